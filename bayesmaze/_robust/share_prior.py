"""A prior on the share of the zeros that are false, less what the data rule out."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent
from bayesmaze._robust.reweighting import Reweighting, why_no_share
from bayesmaze._robust.zeros import largest_share
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.study import Study

_PRIOR_DRAWS = 100_000


@dataclass(frozen=True, eq=False)
class SharePrior:
    draws: Array
    """Of the whole prior. One on η can imply more false zeros than there are zeros."""
    largest: float
    """That the data allow, and that leaves enough rows to estimate from."""
    words: str

    @staticmethod
    def of(study: Study, priors: Priors) -> "SharePrior | None":
        """None unless a prior on the share, or one on η, was stated."""
        given, of_eta = priors.false_share, priors.eta != Priors.eta
        if given is None and not of_eta:
            return None
        if given is None and (
            why_no_share(study) or not study.false_zeros or study.false_zeros.fixed_eta
        ):
            return None  # the model has no η to estimate, of which `unused_priors` warns
        if reason := why_no_share(study):
            raise InputError(f"The prior false_share cannot be used. {reason}")
        if given is not None and (of_eta or (study.false_zeros and study.false_zeros.fixed_eta)):
            raise InputError(
                "η decides the share of false zeros. State it, or false_share, but not both."
            )
        quantiles = (np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS
        if given is None:
            draws, words = _from_eta(study, priors.eta, quantiles), "from the prior on η"
        elif len(given) == 2:
            low, high = given
            draws, words = (
                low + (high - low) * quantiles,
                f"uniform from {percent(low)} to {percent(high)}",
            )
        else:
            draws = np.array(given)
            words = percent(given[0]) if len(given) == 1 else f"from {len(given):,} given draws"
        prior = SharePrior(draws, largest_share(study, estimable=True), words)
        if prior.ruled_out == 1:
            raise InputError(
                f"The data allow at most {percent(prior.largest)} of the zeros to be false, which "
                f"rules out the whole prior ({words}). Give one that reaches lower."
            )
        return prior

    @property
    def ruled_out(self) -> float:
        return float(np.mean(self.draws > self.largest))

    @property
    def sentence(self) -> str:
        cut = f"the data rule out {percent(self.ruled_out)} of that, above {percent(self.largest)}"
        return (
            f"The share of false zeros is {self.words};"
            f" {cut if self.ruled_out else 'the data rule out none of that'}."
        )

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.choice(self.draws[self.draws <= self.largest], count)


def _from_eta(study: Study, normal: tuple[float, float], quantiles: Array) -> Array:
    assert study.false_zeros
    limit, grid = study.false_zeros.limit, np.linspace(-5, 5, 201)
    log_rates = normal[0] + normal[1] * grid - min(study.units.log_typical_value, math.log(limit))
    etas = np.exp(np.clip(log_rates, -200, 200) / 2)
    return np.interp(
        ndtri(quantiles), grid, [Reweighting(study, limit, eta).false_share for eta in etas]
    )
