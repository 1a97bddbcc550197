"""Keeps a link to the outcome from resting on the few rows that hold a mediator's variance.

The fit passes close to such rows, so their residuals say too little of their errors and the usual
sandwich is far too small. With a skewed outcome, the model's own variance is too small as well.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from bayesmaze._core.ops import Array
from bayesmaze._data.design import SamplingDesign
from bayesmaze._robust.equations import Equations
from bayesmaze._robust.model import RobustModel
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._spec.estimand import Estimand

_NORMAL_KURTOSIS = 3.0


@dataclass(frozen=True, eq=False)
class Leverage:
    """Of the rows in the outcome's regression on the mediator as recorded."""

    model: RobustModel
    sampling: SamplingDesign
    pull: Array
    """What a standardised error in each row does to each coefficient."""
    own_share: Array
    """The diagonal of the hat matrix."""

    @staticmethod
    def of(model: RobustModel) -> "Leverage":
        equations = Equations(model, Reweighting(model.study))
        design, weight = equations.outcome_rows.design, equations.weight
        if not model.outcome.linear:
            part = model.outcome.part(equations.outcome_rows)
            if np.isfinite(theta := part.solve(weight[None])[0]).all():
                weight = weight * part.working(theta, weight)[0][1]
        weighted = design * np.sqrt(weight)[:, None]
        pull = weighted @ np.linalg.pinv(weighted.T @ weighted, 1e-12, hermitian=True)
        return Leverage(model, model.study.table.design, pull, (pull * weighted).sum(1))

    def slope(self, estimand: Estimand, path: str) -> Array:
        """The combination of coefficients that is the outcome's slope on amount, or on presence."""
        model, combination = self.model, np.zeros(self.pull.shape[1])
        [row] = model.standardise(estimand.after, estimand.per)
        combination[model.span(path)] = row[model.columns[path]]
        return combination

    def jackknife_variance(self, influence: Array, slope: Array) -> float:
        """From each row's influence: what leaving it out would do, as in HC3. A cluster has at
        least the leverage of its share in the slope."""
        share = self.own_share
        if self.sampling.is_clustered:
            share = np.maximum(share, self._shares(slope)[self.sampling.unit])
        left_out = influence / np.maximum(1 - share, 1e-6)
        return float(np.square(self.sampling.totals(left_out)).sum())

    def p_value(self, statistic: float, slope: Array) -> float:
        """Of a squared z from the jackknife's variance. Its degrees of freedom are the effective
        clusters behind the slope: Satterthwaite's, scaled so that normal rows count in full."""
        shares = self._shares(slope)
        scale = 1.0 if self.sampling.is_clustered else _NORMAL_KURTOSIS
        freedom = min(scale / (shares @ shares), self.sampling.freedom or len(shares) - 1)
        return float(fdtrc(1, freedom, statistic))

    def _shares(self, slope: Array) -> Array:
        """Of each cluster, in the slope's variance."""
        squares = self.sampling.sums((self.pull @ slope) ** 2)
        return squares / squares.sum()
