"""An analysis by sampling the posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._bayes import tables
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.variables import pooled
from bayesmaze._checks.examine import examine_model
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import serial_blas
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.priors import Priors, unused_priors
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Sampled(Analysis):
    draws: Draws

    @staticmethod
    def of(study: Study, form: Form, priors: Priors | None, **settings: Any) -> "Sampled":
        """The settings are those of `Model.sample`."""
        from bayesmaze._bayes.sampling import draw_posterior  # nutpie is slow to import

        draws, optimum, findings = draw_posterior(study, form, priors, **settings)
        with serial_blas():
            findings += examine_model(optimum)
        findings += unused_priors(priors, [optimum.estimate.layout])
        return Sampled(optimum, draws.seed, tuple(findings), draws)

    @property
    def priors(self) -> Priors:
        assert self.estimate.priors
        return self.estimate.priors

    @property
    def method(self) -> str:
        return "posterior"

    @property
    def memberships(self) -> Array:
        return self.draws.memberships

    def effects(self, estimand: Estimand, seed: int | None = None) -> pd.DataFrame:
        return tables.effects(self.study, self.draws.effect_values(estimand, seed), estimand)

    def coefficients(self, level: float) -> pd.DataFrame:
        return tables.coefficients(self.draws.variables, self.draws.coefficients, level)

    def sets(self, most: int) -> Array:
        draws = pooled(self.draws.coefficients)
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]
