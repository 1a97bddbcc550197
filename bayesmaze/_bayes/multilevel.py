"""The log density of θ and the groups' intercepts u, given the intercepts' SDs.

Intercepts are in the data's units, with shape (parts, groups).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmaze._bayes.grouping import Grouping
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._likelihood.predicted import PredictedLikelihood
from bayesmaze._spec.form import LOCATIONS
from bayesmaze._spec.priors import PriorDensity, Priors
from bayesmaze._spec.scaling import Layout

_STEP = 1e-4
"""For second derivatives by differences: far above the integral's error, in standardised units."""


@dataclass(frozen=True, eq=False)
class Multilevel:
    layout: Layout
    table: Table
    grouping: Grouping
    priors: Priors

    @property
    def sd_scales(self) -> Array:
        """Of the half-normal priors, in the data's units."""
        return self.priors.group_sd * self.grouping.units(self.layout)


class Information(NamedTuple):
    """Minus the Hessian, in blocks."""

    theta: Array
    """Shape (parameters, parameters)."""
    across: Array
    """Shape (groups, parts, parameters)."""
    within: Array
    """Shape (groups, parts, parts)."""


class GroupedDensity:
    """The log-likelihood and θ's prior, but not the intercepts'. For the use of one thread."""

    def __init__(self, model: Multilevel) -> None:
        layout, table = model.layout, model.table
        self._layout, self._grouping = layout, model.grouping
        self._prior = PriorDensity(model.priors, layout)
        self._likelihood = PredictedLikelihood(layout.form, table)
        self._columns = layout.units.standardise(table.rows)
        self._offsets = np.repeat(layout.offsets[:, None], len(table), 1)
        self._offsets[LOCATIONS] += np.log(table.per)

    def slope(self, theta: Array, intercepts: Array) -> tuple[float, Array, Array]:
        """The value, and its gradients by θ and by the intercepts."""
        layout, grouping, predictors = self._layout, self._grouping, self._likelihood.predictors
        np.matmul(layout.unpack(theta) * layout.factors[:, None], self._columns.T, out=predictors)
        predictors += self._offsets
        predictors += grouping.shifts(intercepts)
        loglik, gradient = self._likelihood.with_gradient()
        log_prior, pull = self._prior.value_and_gradient(theta)
        score = layout.pack(gradient @ self._columns * layout.factors[:, None])
        return loglik.sum() + log_prior, score + pull, grouping.sums(grouping.loadings @ gradient)

    def information(self, theta: Array, intercepts: Array) -> Information:
        """Rows are independent, so moving one predictor in all of them gives each its Hessian."""
        layout, grouping, likelihood = self._layout, self._grouping, self._likelihood
        self.slope(theta, intercepts)
        here = likelihood.with_gradient()[1].copy()
        predictors, columns = layout.positions
        design = self._columns.T[columns] * layout.factors[predictors, None]

        def fall(direction: Array) -> Array:
            step = _STEP * (direction * layout.factors).max()
            likelihood.predictors += step * direction[:, None]
            result = (here - likelihood.with_gradient()[1]) / step
            likelihood.predictors -= step * direction[:, None]
            return result

        square = -self._prior.hessian(theta)
        for a in np.unique(predictors):
            falls = fall(np.eye(len(here))[a])
            square[predictors == a] += design[predictors == a] @ (falls[predictors] * design).T
        by_part = [fall(loading) for loading in grouping.loadings]
        across = np.array([grouping.sums(falls[predictors] * design) for falls in by_part])
        within = np.array([grouping.sums(grouping.loadings @ falls) for falls in by_part])
        return Information(square, across.transpose(2, 0, 1), within.transpose(2, 0, 1))
