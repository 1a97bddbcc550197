"""One model at one point estimate, with delta-method errors for whatever depends on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._em.curvature import Curvature, sum_by_cluster, value_and_jacobian
from bayesmaze._em.objective import Objective
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.effects import combine, effects, links, row_steps
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.params import natural_at_edges
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Estimate:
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

    @cached_property
    def coefficients(self) -> Array:
        return self.layout.coefficients(self.theta)

    @cached_property
    def natural(self) -> Array:
        return natural_at_edges(self.layout, self.theta, self.objective.vanished(self.theta))

    @cached_property
    def loglik(self) -> float:
        return self.objective.likelihood.total(self.theta)

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.layout.size

    @property
    def bic(self) -> float:
        return -2 * self.loglik + math.log(len(self.study.table)) * self.layout.size

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature.at(self.objective, self.theta, self.study.table)

    @cached_property
    def memberships(self) -> Array:
        return self.objective.likelihood.memberships(self.theta)

    @cached_property
    def false_share(self) -> float:
        return false_share(self.study.table, self.memberships)

    def deviance(self, other: "Estimate") -> float:
        """Twice the fall in log-likelihood to another fit, allowing for weights and clusters."""
        return 2 * (self.loglik - other.loglik) / self.curvature.design_effect

    def delta(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Value and covariance of an analytic function from coefficient sets to (sets, outputs)."""
        value, jacobian = self._differentiate(function)
        return value, self.curvature.covariance(jacobian)

    def links(self, estimand: Estimand) -> tuple[Array, Array]:
        """The two links of each indirect path, and their covariance."""
        return self.delta(lambda sets: links(self.form, sets, estimand))

    def point_effects(self, estimand: Estimand) -> Array:
        return effects(self.form, self.coefficients[None], estimand)[0]

    def effects(self, estimand: Estimand) -> tuple[Array, Array]:
        """`EFFECTS` and their covariance; ratios come as logs."""
        value, jacobian = self._differentiate(
            lambda coefficients: effects(self.form, coefficients, estimand)
        )
        own = self._influence_of_rows(estimand) if len(estimand.weight) > 1 else None
        return value, self.curvature.covariance(jacobian, own)

    def _differentiate(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return value_and_jacobian(lambda sets: function(self.layout.coefficients(sets)), self.theta)

    def _influence_of_rows(self, estimand: Estimand) -> Array:
        """How far each cluster's confounders move effects that are averaged over the rows."""
        steps = row_steps(self.form, self.coefficients, estimand)
        mean = estimand.weight @ steps
        _, jacobian = value_and_jacobian(
            lambda sets: combine(self.form, sets, estimand.scale), mean
        )
        influence = (steps - mean) * estimand.weight[:, None] @ jacobian.T
        return sum_by_cluster(influence, self.study.table)


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))


def false_share(table: Table, memberships: Array) -> float:
    """The share of the recorded zeros that look false."""
    zero = table.m == 0
    false = memberships[zero, 1:].sum(1)
    return float(np.average(false, weights=table.weight[zero])) if zero.any() else 0.0
