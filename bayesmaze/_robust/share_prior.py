"""A prior on the share of the zeros that are false, less what the data rule out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.errors import InputError, NoSolutionError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent
from bayesmaze._robust.reweighting import TOO_THIN, Reweighting, why_no_share
from bayesmaze._robust.zeros import largest_share
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.study import Study

_QUANTILES = (np.arange(20_000) + 0.5) / 20_000
_MOST_RULED_OUT = 0.5
_MOST_TOO_THIN = 0.05


@dataclass(frozen=True, eq=False)
class SharePrior:
    draws: Array
    """Of the whole prior. One on η can imply more false zeros than there are zeros."""
    largest: float
    """That the data allow."""
    reach: float
    """The largest that also leaves enough rows to estimate from."""
    words: str
    is_on_eta: bool

    @staticmethod
    def is_stated(study: Study, priors: Priors) -> bool:
        """A prior on η counts only if the model has an η to estimate."""
        given, mechanism = priors.false_share, study.false_zeros
        on_eta, why_not = priors.eta != Priors.eta, why_no_share(study)
        if given is None:
            return on_eta and not why_not and mechanism is not None and not mechanism.fixed_eta
        if why_not:
            raise InputError(f"The prior false_share cannot be used. {why_not}")
        if on_eta or (mechanism and mechanism.fixed_eta):
            raise InputError(
                "η decides the share of false zeros. State it, or false_share, but not both."
            )
        return True

    @staticmethod
    def of(study: Study, priors: Priors) -> "SharePrior | None":
        if not SharePrior.is_stated(study, priors):
            return None
        if (given := priors.false_share) is None:
            draws, words = _from_eta(study, priors.eta), "from the prior on η"
        elif len(given) == 2:
            draws = given[0] + (given[1] - given[0]) * _QUANTILES
            words = "uniform from {} to {}".format(*map(percent, given))
        else:
            draws = np.array(given)
            words = percent(given[0]) if len(given) == 1 else f"from {len(given):,} given draws"
        draws = np.where(draws < 1e-9, 0.0, draws)  # η cannot be found from less
        largest, reach = largest_share(study), min(largest_share(study, estimable=True), 0.999)
        if draws.min() > reach:
            why = "The data allow" if draws.min() > largest else "There are only rows enough for"
            raise NoSolutionError(
                f"{why} up to {percent(largest if draws.min() > largest else reach)} of the zeros "
                f"to be false, and the whole prior ({words}) lies above that. Give one that "
                "reaches lower."
            )
        return SharePrior(draws, largest, reach, words, given is None)

    @cached_property
    def kept(self) -> Array:
        return self.draws[self.draws <= self.reach]

    @property
    def mean(self) -> float:
        return float(self.kept.mean())

    @property
    def ruled_out(self) -> float:
        return float(np.mean(self.draws > self.largest))

    @property
    def too_thin(self) -> float:
        """The part of the prior that the data allow, but that cannot be drawn from."""
        return float(np.mean((self.draws > self.reach) & (self.draws <= self.largest)))

    @property
    def sentence(self) -> str:
        cut = "none of that"
        if self.ruled_out:
            cut = f"the {percent(self.ruled_out)} of that which is above {percent(self.largest)}"
        if self.too_thin:
            cut += f", and the draws stop at {percent(self.reach)}"
        return f"The share of false zeros is {self.words}; the data rule out {cut}."

    def cautions(self) -> Iterator[Finding]:
        if self.ruled_out > _MOST_RULED_OUT:
            yield Finding(
                "prior-ruled-out",
                f"The data rule out {percent(self.ruled_out)} of your prior on the false zeros, "
                f"since at most {percent(self.largest)} of the zeros can be false. Check the prior "
                "and the false-zero limit, with plot.false_share().",
            )
        if self.too_thin > _MOST_TOO_THIN * (1 - self.ruled_out):
            yield Finding(
                "prior-cut-short",
                f"If over {percent(self.reach)} of the zeros were false, {TOO_THIN}. So "
                f"{percent(self.too_thin)} of your prior is left out although the data allow it, "
                "and the intervals carry less doubt than you stated. Report that limit with them.",
            )


def _from_eta(study: Study, normal: tuple[float, float]) -> Array:
    assert study.false_zeros
    limit, grid = study.false_zeros.limit, np.linspace(-4.5, 4.5, 361)
    log_rates = normal[0] + normal[1] * grid - min(study.units.log_typical_value, math.log(limit))
    etas = np.exp(np.clip(log_rates, -200, 200) / 2)
    shares = [Reweighting(study, limit, eta).false_share for eta in etas]
    return np.interp(ndtri(_QUANTILES), grid, shares)
