"""The law of a positive amount over its mean, as masses at a few nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayesmaze._core.ops import Array
from bayesmaze._solver.newton import TOLERANCE
from bayesmaze._solver.regression import Linearised, Regression

_NODES = 32


def nodes_for(ratios: Array) -> Array:
    """They span the ratios, and lie close where a skewed amount crowds them."""
    small, largest = np.quantile(ratios, [0.05, 1])
    return small * np.expm1(np.linspace(0, np.log1p(largest / small), _NODES))


@dataclass(frozen=True, eq=False)
class RatioLaw:
    """A `Part`: the amount's regression, and then least squares for the masses at each node."""

    mean: Regression
    present: Array
    columns: Array
    """What the masses may depend on: (rows, columns)."""
    nodes: Array

    @property
    def start(self) -> Array:
        return np.pad(self.mean.start, (0, self.columns.shape[1] * len(self.nodes)))

    def solve(
        self, weights: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        slopes = self.mean.solve(weights, None if start is None else start[: self._size], tolerance)
        if np.isnan(slopes).all():
            return np.full((len(weights), len(self.start)), np.nan)
        # The ratios are worked out once for the batch, and follow each problem's slopes linearly.
        middle, weights = np.nanmedian(slopes, 0), weights * self.present
        levers = weights[:, None] * self.columns.T
        sums = levers @ self._cardinal(middle)
        sums -= np.matvec(self._shrinking(middle, weights.mean(0)), (slopes - middle)[:, None])
        masses = np.linalg.pinv(levers @ self.columns, hermitian=True) @ sums
        return np.hstack([slopes, masses.reshape(len(weights), -1)])

    def gradient(self, theta: Array, weight: Array) -> Array:
        masses = (self.columns.T * weight) @ self._residuals(theta)
        return np.append(self.mean.gradient(theta[: self._size], weight), masses)

    def working(self, theta: Array, weight: Array) -> list[tuple[Array, Array]]:
        return self.mean.working(theta[: self._size], weight)

    def linearised(self, theta: Array, weight: Array) -> Linearised:
        own, weight = self.mean.linearised(theta[: self._size], weight), weight * self.present
        inverse = np.linalg.pinv(self.columns.T * weight @ self.columns, hermitian=True)
        by_slopes = -np.tensordot(inverse, self._shrinking(theta[: self._size], weight), 1)
        by_slopes = by_slopes.reshape(-1, self._size).T
        whole = block_diag(own.inverse, np.kron(inverse, np.eye(len(self.nodes))))
        whole[: self._size, self._size :] = own.inverse @ by_slopes
        flat = np.pad(own.flat, [(0, by_slopes.shape[1]), (0, 0)])

        def moves() -> Array:
            first = own.moves()
            direct = (self.columns @ inverse)[..., None] * self._residuals(theta)[:, None]
            return np.hstack([first, direct.reshape(len(weight), -1) + first @ by_slopes])

        return Linearised(moves, whole, flat, own.information)

    @property
    def _size(self) -> int:
        return len(self.mean.start)

    def _residuals(self, theta: Array) -> Array:
        masses = theta[self._size :].reshape(self.columns.shape[1], -1)
        return (self._cardinal(theta[: self._size]) - self.columns @ masses) * self.present[:, None]

    def _shrinking(self, slopes: Array, weight: Array) -> Array:
        """How the masses' sums fall as each slope rises: (columns, nodes, slopes)."""
        pull = self._cardinal(slopes, derivative=True).T * weight
        return np.array([pull * column @ self.mean.designs[0] for column in self.columns.T])

    def _cardinal(self, slopes: Array, derivative: bool = False) -> Array:
        """What each row adds to each node, so that a smooth function has the same mean over the few
        nodes as over the many ratios; or its derivative by the log of the row's ratio."""
        # A predicted amount over a predicted chance near 0 can be anything, and counts for little.
        ratios, small = np.clip(ratios_of(self.mean, slopes), 0, 3 * self.nodes[-1]), self._small
        values = self._spline(np.log1p(ratios / small), int(derivative))
        return values * (ratios / (small + ratios))[:, None] if derivative else values

    @property
    def _small(self) -> float:
        """Above it, the nodes are spaced evenly in the log."""
        return self.nodes[1] ** 2 / (self.nodes[2] - 2 * self.nodes[1])

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import

        return CubicSpline(np.log1p(self.nodes / self._small), np.eye(len(self.nodes)))


def ratios_of(mean: Regression, slopes: Array) -> Array:
    return mean.response * np.exp(-mean.designs[0] @ slopes)
