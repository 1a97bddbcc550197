"""Least squares of any number of columns on one design."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._data.design import SamplingDesign

ROUNDING = 1e-6
"""A residual shorter than this share of its column is nothing."""


@dataclass(frozen=True, eq=False)
class Projection:
    design: Array
    """(rows, width): the intercept, the exposure's columns, and then the rest, standardised."""
    exposure: slice
    weight: Array
    """The sampling weights, or a logit's working ones."""
    sampling: SamplingDesign

    def __len__(self) -> int:
        return len(self.design)

    @cached_property
    def solver(self) -> Array:
        """(width, rows): times any columns, it gives their coefficients."""
        root = np.sqrt(self.weight)
        return np.linalg.pinv(self.design * root[:, None]) * root

    @cached_property
    def inflation(self) -> Array:
        """Turns a residual into that from a fit without its row. A row that fixes a coefficient
        alone then cannot vouch for it."""
        return 1 / np.maximum(1 - np.vecdot(self.design, self.solver.T), ROUNDING)

    @property
    def freedom(self) -> int:
        return min(len(self) - self.design.shape[1], self.sampling.freedom or len(self))

    def residuals(self, columns: Array) -> Array:
        return columns - self.design @ (self.solver @ columns)

    def errors(self, residuals: Array) -> Array:
        """Times an estimate's solver, they give its influence."""
        scores = residuals.T * self.weight
        scores = self.sampling.left_out(scores, self.design, self.weight, self.inflation)
        return (scores / self.weight).T

    def beyond(self, columns: Array) -> Array:
        """The residuals times the roots of the weights; exactly 0 where only rounding is left."""
        residuals = self.residuals(columns) * np.sqrt(self.weight)[:, None]
        whole = np.sqrt(self.weight @ (columns - columns.mean(0)) ** 2)
        return residuals * ((np.linalg.norm(residuals, axis=0) > ROUNDING * whole) & (whole > 0))

    def widened(self, columns: Array) -> "Projection":
        return replace(self, design=np.hstack([self.design, columns]))

    def mean(self, columns: Array) -> Array:
        return self.weight @ columns / len(self)

    def variance(self, influence: Array) -> Array:
        return np.square(self.sampling.totals(influence)).sum(0)
