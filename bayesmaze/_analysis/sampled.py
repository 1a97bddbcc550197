"""An analysis by a posterior: the likelihood's by NUTS, or the robust estimator's."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._analysis.base import Analysis
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.idata import effects_dataset
from bayesmaze._bayes.tree import Tree, groups_of
from bayesmaze._checks import inputs
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import (
    InputError,
    NoLikelihoodError,
    NoSolutionError,
    UndefinedError,
    listing,
)
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Samples
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._robust.confounding import not_linear
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.posterior import BayesianBootstrap
from bayesmaze._robust.share_prior import SharePrior
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.form import Design
from bayesmaze._spec.means import EFFECTS
from bayesmaze._spec.priors import Priors, changed_priors
from bayesmaze._spec.study import Study

FEWEST_BESIDE_NUTS = 1000
"""Of the robust draws, where the number that was asked for is meant for NUTS."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorAnalysis(Analysis):
    priors: Priors
    robust_draws: int = FEWEST_BESIDE_NUTS
    saved: xr.DataTree | None = None
    """`idata`, if it came whole from a file."""
    drawn: BayesianBootstrap | None = None
    """The robust estimator's draws, if they are known already."""

    @property
    def method(self) -> str:
        return "posterior"

    @property
    def own(self) -> Estimator:
        """Whose draws `idata.posterior` holds."""
        return "robust" if self.draws is None else "likelihood"

    @cached_property
    def idata(self) -> xr.DataTree:
        if self.saved is not None:
            return self.saved
        groups, source = self._groups.copy(), self.answering
        with suppress(UndefinedError):
            estimator = self.verdict.recommended
            drawn = source._groups if source.own == estimator else source._robust_groups
            names = [name for name in (*EFFECTS, "false_share") if name in drawn["posterior"]]
            groups["answer"] = drawn["posterior"][names].assign_attrs(estimator=estimator)
        return Tree.of(groups)

    @cached_property
    def robust_study(self) -> Study:
        if self.draws and (changed := self.draws.extension.changed):
            raise NoSolutionError(
                f"The robust estimator cannot use the terms that you added to {listing(changed)}. "
                "Make them confounders or groups=, or report effects()."
            )
        grouping = self.draws.grouping if self.draws else None
        return self.study.with_table(grouping.clustered(self.table)) if grouping else self.study

    @property
    def memberships(self) -> Array:
        return self.draws.memberships if self.draws else super().memberships

    @property
    def false_share(self) -> float:
        return super().false_share if self.draws else float(self.bootstrap().shares.mean())

    def bootstrap(self, false_share: float | None = None) -> BayesianBootstrap:
        if false_share is None:
            return self.drawn or self._bootstrap
        return BayesianBootstrap(self.robust_estimate(false_share), self.seed, self.robust_draws)

    def robust_estimate(self, false_share: float | None = None) -> RobustEstimate:
        """Under a prior on the share, by default at the mean of what the data leave of it."""
        if false_share is None:
            return self.bootstrap().estimate
        return super().robust_estimate(false_share)

    @property
    def has_share_prior(self) -> bool:
        return SharePrior.is_stated(self.study, self.priors)

    @property
    def unheeded_priors(self) -> list[str]:
        """Those that were stated, and that the robust estimator has no place for."""
        heeded = {"false_share", "eta"} if self.has_share_prior else set()
        return sorted(changed_priors(self.priors) - heeded)

    def doubts(self, estimator: Estimator, remedy: str = "Report answer().") -> list[Finding]:
        stands = self.verdict.recommended == "robust" or self.has_share_prior
        if estimator == "robust" and stands and not self.refinement:
            return []
        return super().doubts(estimator, remedy)

    def coefficients(self, level: float) -> pd.DataFrame:
        if self.draws:
            return self.draws.coefficient_table(level)
        bootstrap = self.bootstrap()
        index, values = bootstrap.estimate.form.labelled(bootstrap.coefficients)
        columns = Samples(values[None]).summary(values[0], level).columns
        return pd.DataFrame(columns, index).drop(columns=["ess", "r_hat"])

    def designs(self, most: int) -> Iterator[Design]:
        return map(self.chains.shifted.design, self.chains.spaced(most))

    @property
    def typical_design(self) -> Design:
        return (
            super().typical_design if self.chains.is_plain else self.chains.shifted.mean().design(0)
        )

    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        return self.chains.mean_of(function, most)

    @property
    def chains(self) -> Draws:
        if self.draws is None:
            raise NoLikelihoodError(
                "This needs the likelihood's posterior, and these draws are the robust estimator's."
            )
        return self.draws

    def _effects(
        self,
        estimator: Estimator,
        estimand: Estimand,
        false_share: float | None = None,
        seed: int | None = None,
        rho: Any = None,
        **_: Any,
    ) -> Effects[Samples]:
        if estimator == "likelihood":
            return self.chains.effects(estimand, seed)
        if seed is not None:
            raise InputError(
                "The robust estimator's draws follow the seed that sample() was given."
            )
        if rho is not None and not isinstance(self.study.outcome, Gaussian):
            subject = not_linear(self.study, "Effects under a prior for ρ")
            raise InputError(f"{subject} For E-values, ask the Fit.")
        effects = self.bootstrap(false_share).effects(estimand, rho)
        findings = list(inputs.clusters(self.robust_study))
        if false_share is None:
            findings += [one for one in self.judgement.findings if one.code == "zeros-left-out"]
        if unheeded := self.unheeded_priors:
            effects = effects.saying(f"It does not use the priors on {listing(unheeded)}.")
        return effects.saying(findings=findings)

    @cached_property
    def _bootstrap(self) -> BayesianBootstrap:
        prior = SharePrior.of(self.robust_study, self.priors)
        estimate = super().robust_estimate(prior.mean if prior else None)
        return BayesianBootstrap(estimate, self.seed, self.robust_draws, prior)

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        return groups_of(self.draws.idata) if self.draws else self._robust_groups

    @cached_property
    def _robust_groups(self) -> dict[str, xr.Dataset]:
        """As one chain, since the draws are independent."""
        bootstrap, estimands = self.bootstrap(), ask_each(self.robust_study, {})
        posterior = effects_dataset([self.effects("robust", one) for one in estimands])
        if bootstrap.prior is None:
            return {"posterior": posterior}
        dims, shares = ("chain", "draw"), bootstrap.shares[None, bootstrap.solved]
        whole = np.random.default_rng([self.seed, 6]).choice(bootstrap.prior.draws, shares.shape)
        prior = xr.Dataset({"false_share": (dims, whole)}, {d: posterior[d] for d in dims})
        return {"posterior": posterior.assign(false_share=(dims, shares)), "prior": prior}
