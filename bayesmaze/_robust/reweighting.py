"""Undoes false zeros by weights.

A positive record that had a chance q of being missed stands for 1/(1 − q) rows like it, of which
all but itself were recorded as zeros. So it takes that weight, and a copy of it with a mediator of
0 takes the surplus away from the zeros. Any weighted sum over the result is unbiased for the same
sum over the true table.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy.optimize import brentq

from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._spec.options import DEFAULT_FALSE_ZEROS
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Reweighting:
    """An assumption about false zeros. With the defaults there are none."""

    limit: float = 0.0
    eta: float = math.inf
    share: float | None = None
    """Of the recorded zeros that are false, if that was stated and η found from it."""

    @staticmethod
    def of(study: Study, share: float | None = None) -> "Reweighting":
        """With no share, at the η that the user fixed, or else with no false zeros."""
        table, mechanism = study.table, study.false_zeros or DEFAULT_FALSE_ZEROS
        has_zeros = study.positives < len(table)
        if share is None:
            eta = mechanism.fixed_eta if has_zeros else None
            return Reweighting(mechanism.limit, eta) if eta else Reweighting()
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) < 1:
            raise InputError(f"false_share must be at least 0 and below 1; got {share!r}.")
        if share == 0:
            return Reweighting()
        if reason := why_no_share(study):
            raise InputError(reason)
        return Reweighting(mechanism.limit, share=float(share)).solved(table, table.weight)

    def solved(self, table: Table, weight: Array) -> "Reweighting":
        """With the η that gives the stated share under these row weights."""
        if self.share is None:
            return self
        missable = (table.m > 0) & (table.m <= self.limit)
        m, own, wanted = table.m[missable], weight[missable], self.share * (weight @ (table.m == 0))

        def excess(log_rate: float) -> float:
            return float(own @ _odds(np.exp(log_rate) * m)) - wanted

        middle = -math.log(m.min())
        return replace(self, eta=math.exp(brentq(excess, middle - 60, middle + 7, xtol=1e-13) / 2))

    def surplus(self, m: Array) -> Array:
        """For each row, how many like it were recorded as zeros: q/(1 − q)."""
        missable = (m > 0) & (m <= self.limit)
        return np.where(missable, _odds(self.eta**2 * np.where(missable, m, 1.0)), 0.0)

    def false_share(self, table: Table) -> float:
        zeros = table.weight @ (table.m == 0)
        return float(table.weight @ self.surplus(table.m) / zeros) if zeros else 0.0


def why_no_share(study: Study) -> str | None:
    """Why no share of false zeros can be assumed, if none can."""
    table, mechanism = study.table, study.false_zeros or DEFAULT_FALSE_ZEROS
    name, smallest = table.roles.mediator, table.m[table.m > 0].min()
    if study.positives == len(table):
        return f"{name!r} has no zeros, so none can be false."
    if mechanism.rate is None:
        return (
            "Under a detection limit no recorded value is like a missed one, so none can stand in "
            "for false zeros. The likelihood, effects(), allows for them."
        )
    if not mechanism.reaches(smallest):
        return (
            f"No positive value of {name!r} is under the false-zero limit of {mechanism.limit:g}, "
            "so none can stand in for false zeros. Fit with false_zeros=Exponential(limit)."
        )
    return None


def _odds(exponent: Array) -> Array:
    return np.exp(-exponent) / -np.expm1(-exponent)
