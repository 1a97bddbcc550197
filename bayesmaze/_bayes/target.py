"""The posterior density, in coordinates that make it close to a standard normal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._em.objective import Objective

type Density = Callable[[Array], tuple[float, Array]]

_WIDEST = 3.0
"""No direction is scaled by more than this: about the SD of the widest default prior."""

_PROBES = 100


@dataclass(frozen=True, eq=False)
class Target:
    """θ = centre + axes @ z. This does the work of a dense mass matrix."""

    objective: Objective
    centre: Array
    axes: Array

    @staticmethod
    def at_mode(objective: Objective, theta: Array) -> "Target":
        curvatures, directions = np.linalg.eigh(-objective.evaluate(theta).hessian)
        spreads = np.maximum(np.abs(curvatures), _WIDEST**-2) ** -0.5
        return Target(objective, theta, directions * spreads)

    def theta(self, z: Array) -> Array:
        return self.centre + z @ self.axes.T

    def is_near_normal(self, rng: np.random.Generator) -> bool:
        """Whether the gradient is close to a standard normal's, −z, where that has its mass."""
        density, points = self.density(), rng.standard_normal((_PROBES, len(self.centre)))
        with np.errstate(all="ignore"):
            return bool(np.mean([(density(z)[1] + z) ** 2 for z in points]) < _NEAR_NORMAL)

    def density(self) -> Density:
        """The log density of z and its gradient, for the use of one thread."""
        assert self.objective.prior
        likelihood = self.objective.likelihood.gradient_function()
        prior, centre, axes = self.objective.prior.value_and_gradient, self.centre, self.axes

        @np.errstate(all="ignore")  # the sampler rejects a point that is not finite
        def value_and_gradient(z: Array) -> tuple[float, Array]:
            theta = centre + axes.dot(z)
            loglik, score = likelihood(theta)
            log_prior, pull = prior(theta)
            return loglik + log_prior, (score + pull).dot(axes)

        return value_and_gradient
