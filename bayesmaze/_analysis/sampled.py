"""An analysis by sampling the posterior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._bayes import diagnostics, tables
from bayesmaze._bayes.bootstrap import BayesianBootstrap, as_chains
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.idata import completed
from bayesmaze._checks import inputs
from bayesmaze._checks.answers import prior_conflict
from bayesmaze._checks.examine import examine
from bayesmaze._checks.verdict import Estimator, Judgement, judge, without_robust
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import serial_blas
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.curvature import FEW_CLUSTERS
from bayesmaze._mle.optimum import Optimum, find_optimum
from bayesmaze._robust.regression import NoSolutionError
from bayesmaze._robust.sensitivity import not_linear
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Design, Form
from bayesmaze._spec.priors import Priors, unused_priors
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class PosteriorAnalysis(Analysis):
    draws: Draws

    @staticmethod
    def of(study: Study, form: Form, priors: Priors | None, **settings: Any) -> "PosteriorAnalysis":
        """The settings are those of `Model.sample`."""
        from bayesmaze._bayes.sampling import draw_posterior  # nutpie is slow to import

        return PosteriorAnalysis._examined(*draw_posterior(study, form, priors, **settings))

    @staticmethod
    def of_trace(given: Draws, priors: Priors) -> "PosteriorAnalysis":
        """From the draws of another sampler."""
        with serial_blas():
            optimum = find_optimum(given.study, given.form, priors, given.seed)
            draws, findings = completed(given, priors, keep_loglik=None)
            findings += [*diagnostics.examine(draws.idata), *draws.extension.cautions(draws.form)]
            if draws.is_plain:
                findings += diagnostics.rivals(draws.theta, optimum)
        return PosteriorAnalysis._examined(draws, optimum, findings)

    @staticmethod
    def _examined(draws: Draws, optimum: Optimum, findings: list[Finding]) -> "PosteriorAnalysis":
        sampled, also = (
            PosteriorAnalysis(optimum, draws.seed, (), draws),
            ["group_sd"] * bool(draws.grouping),
        )
        with serial_blas():
            findings += examine(optimum, sampled=sampled.judgement)
            if not draws.is_shifted:
                findings += prior_conflict(optimum, partial(draws.effect_values, seed=None))
        findings += unused_priors(sampled.priors, [optimum.estimate.layout], also)
        vars(sampled)["findings"] = tuple(findings)  # in place, to keep what was worked out
        return sampled

    @cached_property
    def judgement(self) -> Judgement:
        """The optimum is that of the model without groups or added terms."""
        if self.draws.extension.changed:
            return without_robust(judge(self.optimum), "The robust estimator lacks your terms")
        if (grouping := self.draws.grouping) is None:
            return judge(self.optimum)
        estimate = replace(self.estimate, study=self.robust_study)
        judgement = judge(replace(self.optimum, estimate=estimate))
        if len(grouping) < FEW_CLUSTERS:
            why = (
                f"{len(grouping)} groups have intercepts, too few for the robust estimator's errors"
            )
            return without_robust(judgement, why)
        reasons = (*judgement.verdict.reasons, "The model was judged without its groups.")
        return judgement._replace(verdict=replace(judgement.verdict, reasons=reasons))

    @cached_property
    def robust_study(self) -> Study:
        if changed := self.draws.extension.changed:
            raise NoSolutionError(
                f"The robust estimator cannot use the terms that you added to {listing(changed)}. "
                "Make them confounders or groups=, or report effects()."
            )
        grouping = self.draws.grouping
        return self.study.with_table(grouping.clustered(self.table)) if grouping else self.study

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
        table = bootstrap.table(estimand, bootstrap.effect_values(estimand))
        table.attrs["warnings"] += tuple(inputs.clusters(self.robust_study, FEW_CLUSTERS))
        return table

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
        units = Blocks.of(self.study).in_table_order(np.arange(len(self.table)))  # in any order
        if grouping := self.draws.grouping:
            units = grouping.codes
        return BayesianBootstrap(self.robust_estimate(), self.seed, units)

    def coefficients(self, level: float) -> pd.DataFrame:
        draws = self.draws
        table = tables.coefficients(
            draws.variables, draws.coefficients, level, draws.extension.lost
        )
        if draws.grouping is None:
            return table
        return pd.concat([table, tables.group_sds(draws.grouping, draws.group_sd, level)])

    def designs(self, most: int) -> Iterator[Design]:
        return map(self.draws.shifted.design, self.draws.spaced(most))

    @property
    def typical_design(self) -> Design:
        return (
            super().typical_design if self.draws.is_plain else self.draws.shifted.mean().design(0)
        )

    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        return self.draws.mean_of(function, most)
