"""Least squares on the design, and the errors of whatever is estimated from its rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesmaze._core.ops import Array

ROUNDING = 1e-6
"""A residual shorter than this share of its column is nothing."""


@dataclass(frozen=True, eq=False)
class Rows:
    design: Array
    """(rows, width): the intercept, the exposure's columns, and then the rest, standardised."""
    exposure: slice
    weight: Array
    """With a mean of 1."""
    cluster: Array
    """A code from 0; without clusters each row is its own."""

    def __len__(self) -> int:
        return len(self.design)

    @cached_property
    def clusters(self) -> int:
        return int(self.cluster.max()) + 1

    @cached_property
    def solver(self) -> Array:
        """(width, rows): times any columns, it gives their coefficients."""
        root = np.sqrt(self.weight)
        return np.linalg.pinv(self.design * root[:, None]) * root

    @cached_property
    def leverage(self) -> Array:
        return np.vecdot(self.design, self.solver.T)

    def residuals(self, columns: Array) -> Array:
        return columns - self.design @ (self.solver @ columns)

    def unseen(self, residuals: Array) -> Array:
        """Each as it would be from a fit without its cluster, for the jackknife's errors."""
        if self.clusters == len(self):
            return residuals * left_out(self.leverage)
        result, order = residuals.copy(), np.argsort(self.cluster, kind="stable")
        for own in np.split(order, np.cumsum(np.bincount(self.cluster))[:-1]):
            design, solver = self.design[own], self.solver[:, own]
            others = (1 + ROUNDING) * np.eye(len(solver)) - solver @ design
            result[own] += design @ np.linalg.solve(others, solver @ residuals[own])
        return result

    def beyond(self, columns: Array) -> Array:
        """The residuals times the roots of the weights; exactly 0 where only rounding is left."""
        residuals = self.residuals(columns) * np.sqrt(self.weight)[:, None]
        whole = np.sqrt(self.weight @ (columns - columns.mean(0)) ** 2)
        return residuals * ((np.linalg.norm(residuals, axis=0) > ROUNDING * whole) & (whole > 0))

    def widened(self, columns: Array) -> "Rows":
        return replace(self, design=np.hstack([self.design, columns]))

    def mean(self, columns: Array) -> Array:
        return self.weight @ columns / len(self)

    def totals(self, influence: Array) -> Array:
        """Independent parts of the error, whose squares add up to the sandwich variance."""
        if (groups := self.clusters) == len(self):
            return influence
        members = sparse.csr_array((np.ones(len(self)), (self.cluster, np.arange(len(self)))))
        return np.sqrt(groups / (groups - 1)) * (members @ influence)

    def variance(self, influence: Array) -> Array:
        return np.square(self.totals(influence)).sum(0)

    def freedom(self, coefficients: int) -> int:
        return min(len(self) - coefficients, self.clusters - 1)


def left_out(leverage: Array) -> Array:
    """Turns a residual into that from a fit without its row, which gives HC3 errors. A row that
    fixes a coefficient alone then cannot vouch for it."""
    return 1 / np.maximum(1 - leverage, 1e-6)
