"""Keeps a link to the outcome from resting on the few rows that hold a mediator's variance.

The fit passes close to such rows, so their residuals say too little of their errors and the usual
sandwich is far too small. With a skewed outcome, the model's own variance is too small as well.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._mle.curvature import sum_by_cluster
from bayesmaze._robust.equations import Equations
from bayesmaze._robust.laws import TwoPartLaws
from bayesmaze._robust.regression import NoSolutionError
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._spec.estimand import Estimand

_NORMAL_KURTOSIS = 3.0


@dataclass(frozen=True, eq=False)
class Leverage:
    """Of the rows in the outcome's regression on the mediator as recorded."""

    laws: TwoPartLaws
    pull: Array
    """What a standardised error in each row does to each coefficient."""
    own_share: Array
    """The diagonal of the hat matrix."""

    @staticmethod
    def of(equations: Equations) -> "Leverage":
        if len(equations.owner) > len(equations.table):
            equations = Equations(equations.laws, Reweighting())
        regression, weight = equations.parts[0].regression, equations.table.weight
        design = regression.designs[0]
        if equations.laws.outcome.link != "identity":
            with suppress(NoSolutionError):
                predictors = design @ regression.solve(weight)
                weight = weight * -regression.family(predictors[:, None])[2][:, 0, 0]
        weighted = design * np.sqrt(weight)[:, None]
        pull = weighted @ np.linalg.pinv(weighted.T @ weighted, 1e-12, hermitian=True)
        return Leverage(equations.laws, pull, (pull * weighted).sum(1))

    @property
    def table(self) -> Table:
        return self.laws.study.table

    def slope(self, estimand: Estimand, path: str) -> Array:
        """The combination of coefficients that is the outcome's slope on amount, or on presence."""
        laws, combination = self.laws, np.zeros(self.pull.shape[1])
        [row] = laws.standardise(estimand.after, estimand.per)
        combination[laws.spans[path]] = row[laws.columns[path]]
        return combination

    def jackknife_variance(self, influence: Array, slope: Array) -> float:
        """From each row's influence: what leaving it out would do, as in HC3. A cluster has at
        least the leverage of its share in the slope."""
        share = self.own_share
        if self.table.roles.cluster is not None:
            share = np.maximum(share, self._shares(slope)[self.table.cluster])
        left_out = influence / np.maximum(1 - share, 1e-6)
        return float((sum_by_cluster(left_out[:, None], self.table) ** 2).sum())

    def p_value(self, statistic: float, slope: Array) -> float:
        """Of a squared z from the jackknife's variance. Its degrees of freedom are the effective
        clusters behind the slope: Satterthwaite's, scaled so that normal rows count in full."""
        shares = self._shares(slope)
        scale = _NORMAL_KURTOSIS if self.table.roles.cluster is None else 1.0
        return float(fdtrc(1, min(scale / (shares @ shares), len(shares) - 1), statistic))

    def _shares(self, slope: Array) -> Array:
        """Of each cluster, in the slope's variance."""
        squares = np.bincount(self.table.cluster, (self.pull @ slope) ** 2)
        return squares / squares.sum()
