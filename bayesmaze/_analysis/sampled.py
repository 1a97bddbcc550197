"""An analysis by sampling the posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._bayes import tables
from bayesmaze._bayes.bootstrap import BayesianBootstrap, as_chains
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.variables import pooled
from bayesmaze._checks.examine import examine
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import serial_blas
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._inference.robust.sensitivity import not_linear
from bayesmaze._likelihood.blocks import Blocks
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
            findings += examine(optimum, sampled=True)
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
        values = tables.as_reported(self.draws.effect_values(estimand, seed), estimand)
        return tables.effects(self.study, values, estimand)

    def robust(self, estimand: Estimand, false_share: float | None = None) -> pd.DataFrame:
        bootstrap = self.bootstrap(false_share)
        return bootstrap.table(estimand, bootstrap.effect_values(estimand))

    def differences(
        self, estimands: list[Estimand], estimator: Estimator
    ) -> list[dict[str, Array]]:
        if estimator == "robust":
            values = [as_chains(self.bootstrap().effect_values(one)) for one in estimands]
        else:
            values = [self.draws.effect_values(one, None) for one in estimands]
        return tables.differences(values, estimands[0])

    def confounded(self, estimand: Estimand, rho: Any, false_share: float | None) -> pd.DataFrame:
        """The robust effects under a prior for ρ."""
        if not isinstance(self.study.outcome, Gaussian):
            subject = not_linear(self.study, "Effects under a prior for ρ")
            raise InputError(f"{subject} For E-values, ask the Fit.")
        bootstrap = self.bootstrap(false_share)
        draws, prior = bootstrap.prior_draws(rho)
        table = bootstrap.table(estimand, bootstrap.confounded_values(estimand, draws))
        table.attrs["caption"] += f" Corrected for an unmeasured confounder, with {prior}."
        return table

    def bootstrap(self, false_share: float | None = None) -> BayesianBootstrap:
        if false_share is None:
            return self._bootstrap
        return replace(self._bootstrap, estimate=self.robust_estimate(false_share))

    @cached_property
    def _bootstrap(self) -> BayesianBootstrap:
        rows = Blocks.of(self.study).in_table_order(np.arange(len(self.table)))  # in any order
        return BayesianBootstrap(self.robust_estimate(), self.seed, rows)

    def coefficients(self, level: float) -> pd.DataFrame:
        return tables.coefficients(self.draws.variables, self.draws.coefficients, level)

    def sets(self, most: int) -> Array:
        draws = pooled(self.draws.coefficients)
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]
