"""One model on one table."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesmaze import _summary
from bayesmaze._errors import warn
from bayesmaze._families.false_zeros import Exponential, Mechanism
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._ops import Array
from bayesmaze._page import to_html, to_text
from bayesmaze._params import theta_from_params
from bayesmaze._priors import Priors
from bayesmaze._setup import Setup
from bayesmaze._structure import Amount, Structure, Truncation

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

    from bayesmaze._fit import Fit
    from bayesmaze._posterior import Posterior

type Confounders = Iterable[Hashable] | Mapping[str, Iterable[Hashable]]

DEFAULT_FALSE_ZEROS = Exponential(limit=20)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A mediation model with a given family and number of components. Immutable.

    Parameters
    ----------
    data
        A pandas or polars DataFrame, or a dict of arrays. It is never changed.
    exposure, mediator, outcome
        Column names. The exposure may be numeric, boolean, text or categorical.
    family
        Of the mediator's components: "lognormal", "poisson" or "negbin".
    components
        How many components its positive values have.
    confounders
        Column names, or a mapping from "outcome", "mediator" and "zero" to each part's own.
    interactions
        With the exposure, in the outcome: "presence" (of the mediator), "amount", both or neither.
    false_zeros
        How a positive value comes to be recorded as 0: `Exponential`, `DetectionLimit` or None.
    truncation
        "component" reproduces the R package MAZE for count mixtures; otherwise leave it.
    missing
        "drop" leaves out and counts rows with a missing value; "raise" refuses them.
    outcome_family
        "gaussian", "binomial", "poisson" or "negbin"; or, for survival times, "weibull" or
        "lognormal".
    event
        With survival times: a column of 1 for an event and 0 for a censored time.
    amount
        "log1p" puts log(1 + mediator) in the outcome model, for heavy tails.
    per
        A column such as read depth, which multiplies the mediator's means. The outcome sees the
        mediator divided by it.
    weights, cluster
        Columns of sampling weights and of cluster labels. Either gives sandwich errors.
    """

    _setup: Setup
    _structure: Structure

    def __init__(
        self,
        data: Any,
        *,
        exposure: Hashable,
        mediator: Hashable,
        outcome: Hashable,
        family: str,
        components: int = 1,
        confounders: Confounders = (),
        interactions: Iterable[str] = ("presence",),
        false_zeros: Mechanism | None = DEFAULT_FALSE_ZEROS,
        truncation: Truncation = "mixture",
        missing: str = "drop",
        outcome_family: str = "gaussian",
        event: Hashable | None = None,
        amount: Amount = "raw",
        per: Hashable | None = None,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
    ) -> None:
        setup = Setup.of(
            data,
            exposure=exposure,
            mediator=mediator,
            outcome=outcome,
            confounders=confounders,
            interactions=interactions,
            false_zeros=false_zeros,
            truncation=truncation,
            missing=missing,
            outcome_family=outcome_family,
            event=event,
            amount=amount,
            per=per,
            weights=weights,
            cluster=cluster,
        )
        vars(self).update(_setup=setup, _structure=setup.structure(family, components))

    @classmethod
    def _of(cls, setup: Setup, structure: Structure) -> "Model":
        model = object.__new__(cls)
        vars(model).update(_setup=setup, _structure=structure)
        return model

    @property
    def family(self) -> str:
        return self._structure.mediator.name

    @property
    def components(self) -> int:
        return self._structure.components

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._setup.table)

    @property
    def data(self) -> "pd.DataFrame":
        """A copy of the columns and rows used."""
        return self._setup.table.frame.copy()

    def loglik(self, params: Mapping[str, Any]) -> Array:
        """Each used row's log-likelihood, unweighted, at parameters in the data's units."""
        likelihood = Likelihood(self._structure, self._setup.blocks)
        return likelihood.pointwise(theta_from_params(likelihood.layout, params))

    def fit(self, priors: Priors | None = None, seed: int = 0) -> "Fit":
        """The maximum-likelihood estimate or, with `priors`, the posterior mode."""
        from bayesmaze._selection import select

        result = select(self._setup, self.family, self.components, "bic", priors, seed)
        warn(result._alerts)
        return result

    def sample(
        self,
        priors: Priors | None = None,
        *,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        seed: int = 0,
        target_accept: float | None = None,
        max_treedepth: int = 10,
        log_likelihood: bool | None = None,
    ) -> "Posterior":
        """Draw from the posterior by NUTS, under the default priors unless given others.

        Parameters
        ----------
        draws, tune, chains
            Kept and tuning draws in each chain, and the number of chains.
        seed
            The same call gives the same draws, on any number of cores.
        target_accept, max_treedepth
            As in NUTS. Left as None, `tune` and `target_accept` are set by how far the posterior
            is from normal.
        log_likelihood
            Whether `idata` holds the draws × rows table that `arviz.loo` needs. By default it
            does up to 200 MB; `waic()` and `loo()` work without it.
        """
        from bayesmaze._bayes.sampling import sample

        result = sample(
            self,
            priors,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            target_accept=target_accept,
            max_treedepth=max_treedepth,
            log_likelihood=log_likelihood,
        )
        warn(result._alerts)
        return result

    def to_pymc(self, priors: Priors | None = None) -> "pm.Model":
        """The same model as a PyMC model."""
        from bayesmaze._bayes.graph import build

        return build(self, priors)

    def __repr__(self) -> str:
        return to_text(_summary.of_model(self._setup, self._structure))

    def _repr_html_(self) -> str:
        return to_html(_summary.of_model(self._setup, self._structure))
