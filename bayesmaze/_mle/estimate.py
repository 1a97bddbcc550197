"""One mixture model at one point estimate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._em.objective import Objective
from bayesmaze._engine.delta import Influence, PointEstimate
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Evaluation
from bayesmaze._mle.curvature import Curvature
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.means import presence
from bayesmaze._spec.params import natural_at_edges
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Estimate(PointEstimate):
    """Of the mixture model, by its likelihood."""

    study: Study
    form: Form
    priors: Priors | None
    matrix: Array
    """Standardised; see `Layout`."""

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.form, Blocks.of(self.study), self.priors)

    @property
    def layout(self) -> Layout:
        return self.objective.layout

    @cached_property
    def theta(self) -> Array:
        return self.layout.pack(self.matrix)

    def sets(self, thetas: Array) -> Array:
        return self.layout.coefficients(thetas)

    @cached_property
    def natural(self) -> Array:
        return natural_at_edges(self.layout, self.theta, self.objective.vanished(self.theta))

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self.objective.likelihood.evaluate(self.theta)

    @property
    def loglik(self) -> float:
        return float(self._evaluation.value)

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.layout.size

    @property
    def bic(self) -> float:
        return -2 * self.loglik + math.log(len(self.study.table)) * self.layout.size

    @cached_property
    def curvature(self) -> Curvature:
        hessian = self.objective.with_prior(self.theta, self._evaluation).hessian
        return Curvature.at(self.objective, self.theta, hessian, self.study.table.design)

    @property
    def influence(self) -> Influence:
        return self.curvature.influence

    @cached_property
    def scores(self) -> Array:
        return self.objective.likelihood.scores(self.theta)

    def moves_by_unit(self, jacobian: Array) -> Array:
        if self.influence.units is not None:
            return super().moves_by_unit(jacobian)
        directions = self.curvature.inverse_information @ jacobian.T
        return self.study.table.design.totals(self.scores @ directions)

    @cached_property
    def memberships(self) -> Array:
        return self.objective.likelihood.memberships(self.theta)

    @cached_property
    def false_share(self) -> float:
        return false_share(self.study.table, self.memberships)

    def deviance(self, other: "Estimate") -> float:
        """Twice the fall in log-likelihood to another fit, allowing for weights and clusters."""
        return 2 * (self.loglik - other.loglik) / self.curvature.design_effect

    def _cautions(self, estimand: Estimand, se: Array) -> Iterator[Finding]:
        yield from super()._cautions(estimand, se)
        if not estimand.is_averaged and self.study.table.confounders and self.form.has_zeros:
            true_zeros = self.memberships[:, 0].mean()
            [present] = presence(self.form, self.coefficients[None], estimand)
            if true_zeros > 0.02 and 1 - present.min() < true_zeros / 50:
                yield Finding(
                    "untypical-setting",
                    "At these confounder values the mediator is almost never truly zero, though it"
                    f" is in {true_zeros:.0%} of the rows, so NIE2 and its error are tiny and"
                    " untypical. For the whole sample, use at='average'.",
                )


def false_share(table: Table, memberships: Array) -> float:
    """The share of the recorded zeros that look false."""
    weight = table.weight * (table.m == 0)
    return float((weight @ memberships[:, 1:]).sum() / weight.sum()) if weight.any() else 0.0
