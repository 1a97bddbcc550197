"""One regression of the outcome, linear or logistic, with tests of its columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._engine.intervals import p_value
from bayesmaze._joint.means import Means
from bayesmaze._joint.rows import Rows, left_out


@dataclass(frozen=True, eq=False)
class Regression:
    """A logit is held as the least-squares problem of its last step."""

    rows: Rows
    """With all its columns as the design, under its working weights."""
    coefficients: Array
    residuals: Array
    variance: Array
    """Of each residual, if the model is right."""
    separated: bool = False

    @staticmethod
    def of(rows: Rows, y: Array, binary: bool) -> "Regression":
        if not binary:
            residuals = rows.residuals(y)
            variance = rows.mean(residuals**2 * left_out(rows.leverage))
            return Regression(rows, rows.solver @ y, residuals, np.full(len(y), variance))
        fit = Means.fit("logit", rows.design, y[:, None], rows.weight[:, None])
        mean = fit.at(rows.design)[:, 0]
        slope = np.maximum(mean * (1 - mean), 1e-10)
        working = replace(rows, weight=rows.weight * slope)
        return Regression(
            working, fit.coefficients[:, 0], (y - mean) / slope, 1 / slope, fit.smoothed[0]
        )

    @cached_property
    def errors(self) -> Array:
        """Times an estimate's solver, they give its influence."""
        return self.rows.unseen(self.residuals)

    @property
    def freedom(self) -> int:
        return self.rows.freedom(len(self.coefficients))

    def p_values(self, slopes: Array, solvers: Array) -> Array:
        """As for the first link, by the more cautious of the sandwich's error and the model's."""
        sandwich = self.rows.variance(solvers * self.errors[:, None])
        se = np.sqrt(np.maximum(sandwich, self.variance @ solvers**2))
        return p_value(np.where(se > 0, slopes, 0.0), se, self.freedom)

    def p_added(self, columns: Array) -> Array:
        """For each column, a test that the model does not need it."""
        solvers = self.rows.beyond(columns) * np.sqrt(self.rows.weight)[:, None]
        return self.p_values(self.residuals @ solvers, solvers)
