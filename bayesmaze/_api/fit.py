"""A fitted model."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.fitting import analyse
from bayesmaze._analysis.imputed import analyse_imputed
from bayesmaze._api.confounding import ConfoundingSensitivity
from bayesmaze._api.model import Model, as_model, posterior_of
from bayesmaze._api.result import Result, warned
from bayesmaze._core.errors import warn
from bayesmaze._core.findings import warnings_among
from bayesmaze._core.options import takes
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle import profile
from bayesmaze._spec.estimand import At, ask
from bayesmaze._spec.options import (
    ROBUST_ONLY,
    CurveOptions,
    FitOptions,
    SamplerOptions,
    TableOptions,
    model_and_choice,
    only,
)
from bayesmaze._spec.params import to_params
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._analysis.sampled import PosteriorAnalysis
    from bayesmaze._api.posterior import Posterior


@takes(FitOptions)
def fit(
    data: Any,
    *,
    exposure: Hashable,
    mediator: Hashable,
    outcome: Hashable,
    **options: Unpack[FitOptions],
) -> "Fit":
    """Estimate the direct and indirect effects, and judge which estimate to report.

    Parameters
    ----------
    data
        A pandas or polars DataFrame, or a dict of arrays. It is never changed.
    exposure, mediator, outcome
        Column names. The exposure may be numeric, boolean, text or categorical.
    """
    model, choice = model_and_choice(options)
    [named, *_] = choice["family"] or [None]
    kind: Any = named if named is None or named in ROBUST_ONLY else "amount"
    read = partial(Study.of, data, kind, exposure=exposure, mediator=mediator, outcome=outcome)
    fitted: PointAnalysis
    if (study := read(**model)).table.gaps:
        complete = partial(read, **model | {"missing": "drop"})
        fitted, chains = analyse_imputed(study, complete, **choice), None
    else:
        fitted, chains = analyse(study, **choice)
    warn(fitted.alerts)
    if chains is None:
        return as_fit(fitted)
    from bayesmaze._analysis.sampling import of_chains  # ArviZ is slow to import

    return as_fit(fitted, of_chains(chains, fitted))


def fitted_of(result: "Fit") -> PointAnalysis:
    return result._analysis


def as_fit(fitted: PointAnalysis, sampled: "PosteriorAnalysis | None" = None) -> "Fit":
    posterior = None
    if sampled:
        from bayesmaze._api.posterior import as_posterior  # ArviZ is slow to import

        posterior = as_posterior(sampled)
    model, warnings = as_model(fitted), tuple(map(str, fitted.findings))
    return Fit(model, fitted.criterion, fitted.seed, warnings, fitted, posterior)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """What `bayesmaze.fit` and `Model.fit` return. Frozen; print it for a summary."""

    model: Model
    criterion: str
    """What ranked the candidates."""
    seed: int
    warnings: tuple[str, ...]
    """All that a reader of these results should know, each with a next step."""
    _analysis: PointAnalysis
    posterior: "Posterior | None" = None
    """The chosen model's posterior, if the criterion was WAIC or LOO."""

    @cached_property
    def refined(self) -> "Fit":
        """A fit with the learnt terms stated, whose recommended estimate is this one's `answer`.
        With no learnt terms it is this fit itself."""
        return as_fit(refinement) if (refinement := self._analysis.refinement) else self

    @property
    def priors(self) -> Priors | None:
        return self._analysis.estimate.priors if self._analysis.likelihood else None

    @property
    def converged(self) -> bool:
        return self._analysis.likelihood is None or bool(self._analysis.optimum.converged)

    @property
    def loglik(self) -> float:
        """At the estimate, with any prior left out."""
        self._analysis.table.need_observed("The log-likelihood")
        return self._analysis.estimate.loglik

    @property
    def aic(self) -> float:
        self._analysis.table.need_observed("AIC")
        return self._analysis.estimate.aic

    @property
    def bic(self) -> float:
        self._analysis.table.need_observed("BIC")
        return self._analysis.estimate.bic

    @property
    def params(self) -> dict[str, Any]:
        """The estimate in the data's units, as `Model.loglik` and `simulate` take it."""
        return to_params(self._analysis.estimate.form, self._analysis.estimate.natural)

    @property
    def candidates(self) -> pd.DataFrame:
        """Every model tried, best first. `score` ranks them; `status` is "ok" or a reason."""
        return self._analysis.candidates.copy()

    @takes(TableOptions)
    def effects(
        self,
        contrast: Any = None,
        *,
        method: str = "delta",
        resamples: int | None = None,
        reselect: bool = False,
        seed: int | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """NIE1, NIE2, NIE, NDE, CDE and TE by the likelihood, with intervals. See also `answer`.

        They have only the stated terms. A model with no likelihood gives the robust estimate.

        Parameters
        ----------
        contrast
            The exposure's values (from, to). By default its first two levels, or its first and
            third quartiles.
        method
            "delta" for Wald intervals, or "bootstrap" for percentile intervals from resampled rows
            (or clusters). Wald intervals are widened where η is weakly determined, or where both
            links of a path are imprecise, and are then not the estimate ± a multiple of `se`.
        resamples, reselect, seed
            For the bootstrap: how many resamples (1,000), whether to choose among the candidates
            again in each, and the seed (0).
        """
        settings = {"method": method, "resamples": resamples, "reselect": reselect, "seed": seed}
        return self._table("likelihood", contrast, options, **settings)

    @takes(TableOptions)
    def answer(
        self,
        contrast: Any = None,
        *,
        method: str = "delta",
        resamples: int | None = None,
        reselect: bool = False,
        seed: int | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The effects to report: by the estimator that the verdict recommends, with any learnt
        terms.

        `attrs["estimator"]` says which. The arguments are as for `effects`.
        """
        settings = {"method": method, "resamples": resamples, "reselect": reselect, "seed": seed}
        return self._table("recommended", contrast, options, **settings)

    @takes(CurveOptions)
    def sensitivity_to_confounding(
        self,
        contrast: Any = None,
        *,
        benchmarks: Iterable[Hashable] = (),
        false_share: float | None = None,
        **options: Unpack[CurveOptions],
    ) -> ConfoundingSensitivity:
        """What an unmeasured confounder of mediator and outcome would do to the robust effects.
        They have any learnt terms, as `answer` does.

        Parameters
        ----------
        contrast, false_share
            As for `robust`.
        benchmarks
            Measured confounders, to compare the unmeasured one with.
        """
        analysis = self._analysis.answering
        estimand = ask(analysis.study, contrast, **only(options, CurveOptions))
        confounding = analysis.confounding(estimand, benchmarks, false_share)
        warn(warnings_among(confounding.table.attrs["warnings"]))
        return ConfoundingSensitivity(confounding)

    def profile_false_zeros(
        self, contrast: Any = None, *, eta: Any = None, at: At = "mean", level: float = 0.95
    ) -> pd.DataFrame:
        """Refit with η held at each of a range of values, from many false zeros to none.

        A row gives `eta`, `loglik`, `deviance` (twice the fall from the best; above 3.84 is outside
        a 95% interval), `false_share` of the zeros, and the effects, with limits for NIE.
        """
        analysis = self._analysis
        analysis.table.need_observed("A profile of the likelihood")
        estimand, optimum = ask(analysis.study, contrast, at=at, level=level), analysis.optimum
        with serial_blas():
            table = profile.as_frame(profile.trace(optimum, eta), estimand, optimum.estimate)
        return warned(table, analysis.doubts("likelihood") if analysis.refinement else [])

    @takes(SamplerOptions)
    def sample(
        self, priors: Priors | None = None, **options: Unpack[SamplerOptions]
    ) -> "Posterior":
        """As `Model.sample`, under the fit's priors if it had any."""
        priors = self.priors if priors is None else priors
        return posterior_of(self.model, priors, self._analysis, options)
