"""Regressions of many columns on one design: by least squares, or with a link."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._data.design import SamplingDesign
from bayesmaze._engine.intervals import p_value
from bayesmaze._solver.losses import Loss, logit
from bayesmaze._solver.newton import FLAT
from bayesmaze._solver.regression import Regression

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


@dataclass(frozen=True, eq=False)
class Means:
    """A regression on one design for each of many columns."""

    regression: Regression
    weights: Array
    """(columns, rows), and 0 where a row is not in a column's regression."""
    coefficients: Array
    """(columns, width)."""
    smoothed: Array
    """Which columns had too little to go on, and were drawn a little towards their mean."""

    @staticmethod
    def fit(loss: Loss, design: Array, columns: Array, weight: Array, fewest: int = 0) -> "Means":
        """The columns' means should be of the order of 1. One in `fewest` rows is too thin."""
        response, weights = columns.T, np.broadcast_to(weight, columns.shape).T
        regression = Regression.of(loss, response, design)
        coefficients = regression.solve(weights)
        sizes = np.linalg.eigvalsh(regression.informations(np.nan_to_num(coefficients), weights))
        thin = (sizes > FLAT).sum(1) < (np.linalg.eigvalsh(design.T @ design) > FLAT).sum()
        thin |= np.isnan(coefficients).any(1) | (np.count_nonzero(weights, axis=1) < fewest)
        if thin.any():
            # A level with only zeros has no finite coefficient. So spread made-up data evenly
            # over the rows: half a row for each coefficient, at the column's mean.
            added = thin[:, None] * design.shape[1] / (2 * len(design))
            total = weights * response + added * np.average(response, 1, weights, keepdims=True)
            weights = weights + added
            response = np.divide(total, weights, out=np.zeros_like(total), where=weights > 0)
            coefficients[thin] = replace(regression, response=response[thin]).solve(weights[thin])
        if np.isnan(coefficients).any():
            raise InputError("A regression did not converge. Merge rare levels.")
        return Means(replace(regression, response=response), weights, coefficients, thin)

    def at(self, points: Array) -> tuple[Array, Array]:
        """The means, and their slopes in the predictor: (points, columns) each."""
        _, [residual], [[slope]] = self.regression.loss(0.0, points @ self.coefficients.T)
        return -residual, slope

    def pull(self, points: Array, factors: Array) -> Array:
        """(rows, columns): how each score moves the sum over the points of factor × mean."""
        gradient = (factors * self.at(points)[1]).T @ points
        return self.regression.designs[0] @ np.matvec(self._inverse, gradient).T

    def errors(self, rows: Projection) -> Array:
        """Times `pull`, they give the influence."""
        _, [residual], [[slope]] = self.regression.terms(self.coefficients)
        scores, information = self.weights * residual, self.weights * slope
        design = self.regression.designs[0]
        return rows.sampling.left_out(scores, design, information, rows.inflation).T

    @cached_property
    def _inverse(self) -> Array:
        information = self.regression.informations(self.coefficients, self.weights)
        return np.linalg.pinv(information, rtol=1e-12, hermitian=True)


@dataclass(frozen=True, eq=False)
class Core:
    """One regression of the outcome. A logit is held as the least squares of its last step."""

    rows: Projection
    """With all its columns as the design, under its working weights."""
    coefficients: Array
    residuals: Array
    variance: Array
    """Of each residual, if the model is right."""
    separated: bool = False

    @staticmethod
    def of(rows: Projection, y: Array, binary: bool) -> "Core":
        if not binary:
            residuals = rows.residuals(y)
            variance = rows.mean(residuals**2 * rows.inflation)
            return Core(rows, rows.solver @ y, residuals, np.full(len(y), variance))
        fit = Means.fit(logit, rows.design, y[:, None], rows.weight[:, None])
        mean, slope = (each[:, 0] for each in fit.at(rows.design))
        slope = np.maximum(slope, 1e-10)
        working = replace(rows, weight=rows.weight * slope)
        return Core(working, fit.coefficients[0], (y - mean) / slope, 1 / slope, fit.smoothed[0])

    @cached_property
    def errors(self) -> Array:
        return self.rows.errors(self.residuals)

    def p_values(self, slopes: Array, solvers: Array) -> Array:
        se = self.standard_errors(solvers)
        return p_value(np.where(se > 0, slopes, 0.0), se, self.rows.freedom)

    def standard_errors(self, solvers: Array) -> Array:
        """As for the first link, the more cautious of the sandwich's and the model's."""
        sandwich = self.rows.variance(solvers * self.errors[:, None])
        return np.sqrt(np.maximum(sandwich, self.variance @ solvers**2))

    def p_added(self, columns: Array) -> Array:
        """For each column, a test that the model does not need it."""
        solvers = self.rows.beyond(columns) * np.sqrt(self.rows.weight)[:, None]
        return self.p_values(self.residuals @ solvers, solvers)
