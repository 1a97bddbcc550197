"""The posterior density, in coordinates that make it close to a standard normal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._em.objective import Objective

type Density = Callable[[Array], tuple[float, Array]]

_WIDEST = 3.0
"""No direction is scaled by more than this: about the SD of the widest default prior."""

_PROBES = 100


class Whitened(Protocol):
    @property
    def size(self) -> int: ...

    def density(self) -> Density:
        """The log density of z and its gradient, for the use of one thread."""


@dataclass(frozen=True, eq=False)
class Target:
    """θ = centre + axes @ z. This does the work of a dense mass matrix."""

    objective: Objective
    centre: Array
    axes: Array

    @staticmethod
    def at_mode(objective: Objective, theta: Array) -> "Target":
        return Target(objective, theta, axes_of(-objective.evaluate(theta).hessian))

    @property
    def size(self) -> int:
        return len(self.centre)

    def theta(self, z: Array) -> Array:
        return self.centre + z @ self.axes.T

    def density(self) -> Density:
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


def axes_of(information: Array) -> Array:
    """A square root of the inverse, made safe where the curvature is slight or upwards."""
    curvatures, directions = np.linalg.eigh(information)
    return directions * np.maximum(np.abs(curvatures), _WIDEST**-2) ** -0.5


def covariance_of(information: Array) -> Array:
    axes = axes_of(information)
    return axes @ axes.T


def departure_from_normal(target: Whitened, rng: np.random.Generator) -> float:
    """The mean square by which the gradient misses a standard normal's, −z, where that has mass."""
    density, points = target.density(), rng.standard_normal((_PROBES, target.size))
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.mean([(density(z)[1] + z) ** 2 for z in points]), nan=np.inf))
