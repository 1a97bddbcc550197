"""A fitted model."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmaze import _checks, _inference, _profile, _summary
from bayesmaze._bootstrap import Bootstrap
from bayesmaze._effects import Scale
from bayesmaze._errors import InputError, check_choice, warn
from bayesmaze._estimate import Estimate
from bayesmaze._frames import memberships_frame
from bayesmaze._model import Model
from bayesmaze._page import to_html, to_text
from bayesmaze._parallel import serial_blas
from bayesmaze._params import to_params
from bayesmaze._priors import Priors
from bayesmaze._question import At, ask, check_level
from bayesmaze._solution import Solution

if TYPE_CHECKING:
    from bayesmaze._posterior import Posterior


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What `bayesmaze.fit` and `Model.fit` return. Frozen; print it for a summary."""

    model: Model
    criterion: str
    """What ranked the candidates."""
    seed: int
    warnings: tuple[str, ...]
    """All that a reader of these results should know, each with a next step."""
    _solution: Solution
    _candidates: pd.DataFrame
    _alerts: tuple[str, ...] = ()
    """The warnings that are also raised as Python warnings."""
    posterior: "Posterior | None" = None
    """The chosen model's posterior, if the criterion was WAIC or LOO."""

    @staticmethod
    def _of(
        model: Model,
        solution: Solution,
        candidates: pd.DataFrame,
        criterion: str,
        seed: int,
        warnings: Sequence[str] = (),
    ) -> "Fit":
        findings = [*warnings, *_checks.examine(solution)]
        alerts = tuple(finding for finding in findings if not isinstance(finding, _checks.Remark))
        return Fit(model, criterion, seed, tuple(map(str, findings)), solution, candidates, alerts)

    @property
    def _estimate(self) -> Estimate:
        return self._solution.estimate

    @property
    def family(self) -> str:
        return self.model.family

    @property
    def components(self) -> int:
        return self.model.components

    @property
    def nobs(self) -> int:
        return self.model.nobs

    @property
    def priors(self) -> Priors | None:
        return self._estimate.priors

    @property
    def converged(self) -> bool:
        return bool(self._solution.converged)

    @property
    def loglik(self) -> float:
        """At the estimate, with any prior left out."""
        return self._estimate.loglik

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self._estimate.layout.size

    @property
    def bic(self) -> float:
        return -2 * self.loglik + math.log(self.nobs) * self._estimate.layout.size

    @property
    def params(self) -> dict[str, Any]:
        """The estimate in the data's units, as `Model.loglik` and `simulate` take it."""
        return to_params(self._estimate.structure, self._estimate.natural)

    @property
    def candidates(self) -> pd.DataFrame:
        """Every model tried, best first. `score` ranks them; `status` is "ok" or a reason."""
        return self._candidates.copy()

    def effects(
        self,
        contrast: Any = None,
        *,
        at: At = "mean",
        mediator_value: float = 0,
        level: float = 0.95,
        proportion: bool = False,
        scale: Scale = "difference",
        method: str = "delta",
        resamples: int | None = None,
        reselect: bool = False,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """NIE1, NIE2, NIE, NDE, CDE and TE, with intervals.

        Parameters
        ----------
        contrast
            The exposure's values (from, to). By default its first two levels, or its first and
            third quartiles.
        at
            "mean" holds the confounders at their means, a mapping fixes those it names, and
            "average" averages the effects over the rows.
        mediator_value
            Where CDE holds the mediator.
        level
            Of the intervals.
        proportion
            Adds a row for NIE/TE, which is unstable when TE is near 0.
        scale
            "difference" or, for binary, count and survival outcomes, "ratio".
        method
            "delta" for Wald intervals, or "bootstrap" for percentile intervals from resampled rows
            (or clusters). Wald intervals are widened where η is weakly determined, or where both
            links of a path are imprecise, and are then not the estimate ± a multiple of `se`.
        resamples, reselect, seed
            For the bootstrap: how many resamples (1,000), whether to choose among the candidates
            again in each, and the seed (0).
        """
        check_level(level)
        check_choice("method", method, ("delta", "bootstrap"))
        if method == "delta" and (resamples is not None or reselect or seed is not None):
            raise InputError("resamples, reselect and seed apply only with method='bootstrap'.")
        setup = self.model._setup
        question = ask(setup.table, setup.outcome, contrast, at, mediator_value, scale)
        with serial_blas():
            if method == "delta":
                frame = _inference.wald_effects(
                    self._estimate, question, level, proportion, self._solution.other_etas
                )
            else:
                bootstrap = Bootstrap.of(self, reselect)
                frame = bootstrap.effects(question, level, proportion, resamples, seed)
        warn(frame.attrs["warnings"])
        return frame

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Every parameter in the data's units, by part of the model and the user's column names."""
        check_level(level)
        return _inference.wald_coefficients(self._estimate, level)

    def memberships(self) -> pd.DataFrame:
        """For each row used, the probability that it is a true zero, a false zero, or a positive
        record from each component. A row sums to 1."""
        return memberships_frame(self.model._setup.table, self._estimate.memberships)

    def profile_false_zeros(
        self, contrast: Any = None, *, eta: Any = None, at: At = "mean", level: float = 0.95
    ) -> pd.DataFrame:
        """Refit with η held at each of a range of values, from many false zeros to none.

        A row gives `eta`, `loglik`, `deviance` (twice the fall from the best; above 3.84 is outside
        a 95% interval), `false_share` of the zeros, and the effects, with limits for NIE.
        """
        check_level(level)
        setup = self.model._setup
        question = ask(setup.table, setup.outcome, contrast, at)
        with serial_blas():
            profile = _profile.trace(self._solution, eta)
            frame = _profile.as_frame(profile, question, level, self._estimate)
        warn(frame.attrs["warnings"])
        return frame

    def sample(
        self,
        priors: Priors | None = None,
        *,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        seed: int = 0,
        **options: Any,
    ) -> "Posterior":
        """As `Model.sample`, under the fit's priors if it had any."""
        priors = self.priors if priors is None else priors
        return self.model.sample(
            priors, draws=draws, tune=tune, chains=chains, seed=seed, **options
        )

    def _predictive_score(self, binned: bool) -> tuple["Posterior", float]:
        """The posterior, and −2 elpd by this fit's criterion. Warnings are kept, not raised."""
        from bayesmaze._bayes.sampling import sample

        posterior = sample(self.model, self.priors, seed=self.seed, keep_interrupted=False)
        elpd = posterior._elpd(self.criterion, binned=binned)
        return replace(posterior, warnings=posterior.warnings + elpd.warnings), -2 * elpd.elpd

    def _with_posterior(self, posterior: "Posterior") -> "Fit":
        new = tuple(warning for warning in posterior.warnings if warning not in self.warnings)
        warnings, alerts = new + self.warnings, new + self._alerts
        return replace(self, posterior=posterior, warnings=warnings, _alerts=alerts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `bayesmaze.load`. It holds the analysed columns."""
        from bayesmaze._store import save

        save(self, path)

    def __repr__(self) -> str:
        return to_text(_summary.of_fit(self))

    def _repr_html_(self) -> str:
        return to_html(_summary.of_fit(self))
