"""A fitted model."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from bayesmaze._analysis.fitted import PointAnalysis, choose_model
from bayesmaze._api.confounding import ConfoundingSensitivity
from bayesmaze._api.model import Model, as_model
from bayesmaze._api.result import Result, warned
from bayesmaze._core.errors import InputError, check_choice, warn
from bayesmaze._core.findings import warnings_among
from bayesmaze._core.options import checked, declared, takes
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle import profile
from bayesmaze._robust.zeros import sensitivity_to_zeros
from bayesmaze._spec.estimand import At, ask
from bayesmaze._spec.options import (
    CurveOptions,
    FitOptions,
    SamplerOptions,
    TableOptions,
    model_and_choice,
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
    """Fit every candidate model and return the best.

    Parameters
    ----------
    data
        A pandas or polars DataFrame, or a dict of arrays. It is never changed.
    exposure, mediator, outcome
        Column names. The exposure may be numeric, boolean, text or categorical.
    """
    model, choice = model_and_choice(options)
    study = Study.of(data, exposure=exposure, mediator=mediator, outcome=outcome, **model)
    fitted, sampled = choose_model(study, **choice)
    warn(fitted.alerts)
    return as_fit(fitted, sampled)


def fitted_of(result: "Fit") -> PointAnalysis:
    return result._analysis


def as_fit(fitted: PointAnalysis, sampled: "PosteriorAnalysis | None" = None) -> "Fit":
    posterior = None
    if sampled:
        from bayesmaze._api.posterior import as_posterior  # ArviZ is slow to import

        posterior = as_posterior(sampled)
    model, warnings = as_model(fitted.study, fitted.form), tuple(map(str, fitted.findings))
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

    @property
    def priors(self) -> Priors | None:
        return self._analysis.estimate.priors

    @property
    def converged(self) -> bool:
        return bool(self._analysis.optimum.converged)

    @property
    def loglik(self) -> float:
        """At the estimate, with any prior left out."""
        return self._analysis.estimate.loglik

    @property
    def aic(self) -> float:
        return self._analysis.estimate.aic

    @property
    def bic(self) -> float:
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
        check_choice("method", method, ("delta", "bootstrap"))
        if method == "delta" and (resamples is not None or reselect or seed is not None):
            raise InputError("resamples, reselect and seed apply only with method='bootstrap'.")
        estimand = ask(self._analysis.study, contrast, **options)
        with serial_blas():
            if method == "delta":
                table = self._analysis.effects(estimand)
            else:
                table = self._analysis.bootstrap(reselect).effects(estimand, resamples, seed)
        return warned(table, self._analysis.doubts("likelihood"))

    @takes(CurveOptions)
    def sensitivity_to_zeros(
        self, contrast: Any = None, *, shares: Any = None, **options: Unpack[CurveOptions]
    ) -> pd.DataFrame:
        """The robust effects as more of the zeros are taken to be false: a row for each share.

        `attrs` has the `largest_share` that the data allow, and `conclusion_changes_at`: the
        share at which NIE's interval first gains or loses the value of no effect, or None.

        Parameters
        ----------
        contrast
            As for `effects`.
        shares
            Of the recorded zeros. By default from 0 in steps of 0.05, until too few rows carry the
            weight.
        """
        study = self._analysis.study
        estimand = ask(study, contrast, **checked(options, declared(CurveOptions)))
        with serial_blas():
            return warned(sensitivity_to_zeros(study, estimand, shares))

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

        Parameters
        ----------
        contrast, false_share
            As for `robust`.
        benchmarks
            Measured confounders, to compare the unmeasured one with.
        """
        estimand = ask(self._analysis.study, contrast, **checked(options, declared(CurveOptions)))
        confounding = self._analysis.confounding(estimand, benchmarks, false_share)
        warn(warnings_among(confounding.table.attrs["warnings"]))
        return ConfoundingSensitivity(confounding)

    def profile_false_zeros(
        self, contrast: Any = None, *, eta: Any = None, at: At = "mean", level: float = 0.95
    ) -> pd.DataFrame:
        """Refit with η held at each of a range of values, from many false zeros to none.

        A row gives `eta`, `loglik`, `deviance` (twice the fall from the best; above 3.84 is outside
        a 95% interval), `false_share` of the zeros, and the effects, with limits for NIE.
        """
        estimand, optimum = (
            ask(self._analysis.study, contrast, at=at, level=level),
            self._analysis.optimum,
        )
        with serial_blas():
            fits = profile.trace(optimum, eta)
            return warned(profile.as_frame(fits, estimand, optimum.estimate))

    @takes(SamplerOptions)
    def sample(
        self, priors: Priors | None = None, **options: Unpack[SamplerOptions]
    ) -> "Posterior":
        """As `Model.sample`, under the fit's priors if it had any."""
        return self.model.sample(self.priors if priors is None else priors, **options)
