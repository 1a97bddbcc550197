"""Delta-method errors for whatever depends on a point estimate, however that was found."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._mle.curvature import Curvature, sum_by_cluster, value_and_jacobian
from bayesmaze._spec import effects as formulas
from bayesmaze._spec.effects import Laws
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study


class PointEstimate(ABC):
    if TYPE_CHECKING:  # fields or properties, as each kind of estimate prefers

        @property
        def study(self) -> Study: ...
        @property
        def form(self) -> Form | Laws: ...
        @property
        def theta(self) -> Array: ...
        @property
        def curvature(self) -> Curvature: ...
        @property
        def influence(self) -> Array:
            """How far each cluster moves θ."""

    @abstractmethod
    def sets(self, thetas: Array) -> Array:
        """From θ to the parameter sets that the effects' formulas take. Accepts leading axes."""

    @cached_property
    def coefficients(self) -> Array:
        return self.sets(self.theta)

    def delta(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Value and covariance of an analytic function from parameter sets to (sets, outputs)."""
        value, jacobian = self.differentiate(function)
        return value, self.curvature.covariance(jacobian)

    def links(self, estimand: Estimand) -> tuple[Array, Array]:
        """The two links of each indirect path, and their covariance."""
        return self.delta(lambda sets: formulas.links(self.form, sets, estimand))

    def point_effects(self, estimand: Estimand) -> Array:
        return formulas.effects(self.form, self.coefficients[None], estimand)[0]

    def effects(self, *estimands: Estimand) -> tuple[Array, Array]:
        """Each estimand's effects, end to end, and their covariance; ratios come as logs."""
        value, jacobian = self.differentiate(
            lambda sets: np.hstack([formulas.effects(self.form, sets, one) for one in estimands])
        )
        averaged = len(estimands[0].weight) > 1
        own = np.hstack([self._influence_of_rows(one) for one in estimands]) if averaged else None
        return value, self.curvature.covariance(jacobian, own)

    def differentiate(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return value_and_jacobian(lambda thetas: function(self.sets(thetas)), self.theta)

    def _influence_of_rows(self, estimand: Estimand) -> Array:
        """How far each cluster's confounders move effects that are averaged over the rows."""
        steps = formulas.row_steps(self.form, self.coefficients, estimand)
        mean = estimand.weight @ steps
        _, jacobian = value_and_jacobian(
            lambda sets: formulas.combine(self.form, sets, estimand.scale), mean
        )
        influence = (steps - mean) * estimand.weight[:, None] @ jacobian.T
        return sum_by_cluster(influence, self.study.table)
