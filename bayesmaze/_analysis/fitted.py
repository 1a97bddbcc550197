"""An analysis by point estimates."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._em.candidates import as_frame, plan
from bayesmaze._engine.effects import Effects
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._mle.bootstrap import Refitting
from bayesmaze._mle.tables import wald_coefficients
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.options import PREDICTIVE_CRITERIA


@dataclass(frozen=True, eq=False, kw_only=True)
class PointAnalysis(Analysis):
    criterion: str = "bic"
    candidates: pd.DataFrame = field(default_factory=lambda: as_frame([]))
    """Best first."""

    @property
    def method(self) -> str:
        if self.likelihood is None:
            return "robust"
        return "MAP" if self.estimate.priors else "MLE"

    @property
    def ranks_by_bins(self) -> bool:
        """Whether a density was ranked against probabilities."""
        families = self.candidates.dropna(subset="score")["family"]
        return len({MEDIATORS[family].discrete for family in families}) > 1

    def coefficients(self, level: float) -> pd.DataFrame:
        if self.likelihood is None:
            return self.robust_estimate().coefficient_table(level)
        return wald_coefficients(self.estimate, level)

    def _effects(
        self,
        estimator: Estimator,
        estimand: Estimand,
        false_share: float | None = None,
        method: str = "delta",
        resamples: int | None = None,
        reselect: bool = False,
        seed: int | None = None,
        **_: Any,
    ) -> Effects[Any]:
        check_choice("method", method, ("delta", "bootstrap"))
        if method == "delta" and (resamples is not None or reselect or seed is not None):
            raise InputError("resamples, reselect and seed apply only with method='bootstrap'.")
        if estimator == "likelihood":
            if method == "delta":
                return self.optimum.effects(estimand)
            return self._refitting(reselect).effects(estimand, resamples, seed)
        if reselect:
            raise InputError(
                "reselect chooses among the likelihood's models, and this estimate is the robust"
                " one."
            )
        estimate = self.robust_estimate(false_share)
        return (
            estimate.effects(estimand)
            if method == "delta"
            else estimate.bootstrapped(estimand, resamples, seed)
        )

    def _refitting(self, reselect: bool) -> Refitting:
        candidates, tried = None, self.candidates
        if reselect:
            if len(tried) == 1 or self.criterion in PREDICTIVE_CRITERIA:
                raise InputError("reselect needs a fit chosen among several models by BIC or AIC.")
            families, counts = sorted(set(tried["family"])), sorted(set(tried["components"]))
            candidates = plan(self.study, families, counts)
        return Refitting(self.optimum, candidates, self.criterion, self.seed)
