"""One model at one point estimate, with delta-method errors for whatever depends on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze import _effects
from bayesmaze._design import Layout
from bayesmaze._effects import Question
from bayesmaze._em.curvature import Curvature, sum_by_cluster, value_and_jacobian
from bayesmaze._em.objective import Objective
from bayesmaze._ops import Array
from bayesmaze._params import natural_at_edges
from bayesmaze._priors import Priors
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure


@dataclass(frozen=True, eq=False)
class Estimate:
    setup: Setup
    structure: Structure
    priors: Priors | None
    matrix: Array
    """Standardised; see `Layout`."""

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.structure, self.setup.blocks, self.priors)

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

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature.at(self.objective, self.theta, self.setup.table)

    @cached_property
    def memberships(self) -> Array:
        return self.objective.likelihood.memberships(self.theta)

    @cached_property
    def false_share(self) -> float:
        """The share of the recorded zeros that look false."""
        table = self.setup.table
        zero = table.m == 0
        false = self.memberships[zero, 1:].sum(1)
        return float(np.average(false, weights=table.weight[zero])) if zero.any() else 0.0

    def deviance(self, other: "Estimate") -> float:
        """Twice the fall in log-likelihood to another fit, allowing for weights and clusters."""
        return 2 * (self.loglik - other.loglik) / self.curvature.design_effect

    def delta(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Value and covariance of an analytic function from coefficient sets to (sets, outputs)."""
        value, jacobian = self._differentiate(function)
        return value, self.curvature.covariance(jacobian)

    def links(self, question: Question) -> tuple[Array, Array]:
        """The two links of each indirect path, and their covariance."""
        return self.delta(lambda sets: _effects.links(self.structure, sets, question))

    def point_effects(self, question: Question) -> Array:
        return _effects.effects(self.structure, self.coefficients[None], question)[0]

    def effects(self, question: Question) -> tuple[Array, Array]:
        """`EFFECTS` and their covariance; ratios come as logs."""
        value, jacobian = self._differentiate(
            lambda coefficients: _effects.effects(self.structure, coefficients, question)
        )
        own = self._influence_of_rows(question) if len(question.weight) > 1 else None
        return value, self.curvature.covariance(jacobian, own)

    def _differentiate(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return value_and_jacobian(lambda sets: function(self.layout.coefficients(sets)), self.theta)

    def _influence_of_rows(self, question: Question) -> Array:
        """How far each cluster's confounders move effects that are averaged over the rows."""
        steps = _effects.row_steps(self.structure, self.coefficients, question)
        mean = question.weight @ steps
        _, jacobian = value_and_jacobian(
            lambda sets: _effects.combine(self.structure, sets, question.scale), mean
        )
        influence = (steps - mean) * question.weight[:, None] @ jacobian.T
        return sum_by_cluster(influence, self.setup.table)


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))
