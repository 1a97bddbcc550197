"""The posterior density of a model with groups, in the coordinates of its `Approximation`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._bayes.approximation import Approximation, along, by_group
from bayesmaze._bayes.multilevel import Multilevel, Surface
from bayesmaze._bayes.target import Density
from bayesmaze._core.ops import Array


@dataclass(frozen=True, eq=False)
class GroupTarget:
    """z holds θ's coordinates, then the SDs', then the intercepts'."""

    model: Multilevel
    near: Approximation

    @property
    def size(self) -> int:
        return self.near.theta.size + self.near.log_sd.size + self.near.intercepts.size

    def values(self, z: Array) -> tuple[Array, Array, Array]:
        """θ, the SDs and the intercepts, from z of shape (chain, draw, size)."""
        points = [self._point(one)[:3] for one in z.reshape(-1, self.size)]
        theta, sd, intercepts = (
            np.reshape(part, (*z.shape[:2], *part[0].shape)) for part in zip(*points, strict=True)
        )
        return theta, sd, intercepts

    def density(self) -> Density:
        surface, near, scales = Surface(self.model), self.near, self.model.sd_scales
        powers = len(self.model.grouping) - 1  # of 1/τ: the intercepts' prior, less τ's Jacobian

        @np.errstate(all="ignore")  # the sampler rejects a point that is not finite
        def value_and_gradient(z: Array) -> tuple[float, Array]:
            theta, sd, intercepts, w, mean, spread = self._point(z)
            value, by_theta, by_intercepts = surface.slope(theta, intercepts)
            prior = sd[:, None] ** -2
            misfit, size = (w * w * prior).sum(1), (sd / scales) ** 2
            value += np.log(spread).sum() - np.sum(powers * np.log(sd) + (misfit + size) / 2)

            by_intercepts += (by_theta @ near.pull).reshape(w.shape)
            by_w = along(near.axes, by_intercepts) - w * prior
            growth = (
                spread * spread * prior
            )  # of log spread with log τ; log mean grows twice as fast
            by_log_sd = (growth * (by_w * (w + mean) + 1)).sum(1) + misfit - powers - size
            parts = by_theta @ self._root, by_log_sd * near.log_sd_spread, (by_w * spread).ravel()
            return value, np.concatenate(parts)

        return value_and_gradient

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.near.covariance)

    def _point(self, z: Array) -> tuple[Array, ...]:
        near, first = self.near, len(self.near.theta)
        last = first + len(near.log_sd)
        sd = np.exp(near.log_sd + near.log_sd_spread * z[first:last])
        mean, spread = near.given(sd)
        w = mean + spread * z[last:].reshape(mean.shape)
        intercepts = by_group(near.axes, w)
        return near.centre(intercepts) + self._root @ z[:first], sd, intercepts, w, mean, spread
