"""The uncertainty of an estimate, and of any smooth function of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._em.objective import Objective
from bayesmaze._likelihood.likelihood import Likelihood

FEW_CLUSTERS = 30
"""Too few for a plain sandwich or a bootstrap."""
_FLAT = 1e-5
"""Information below this, for a standardised parameter, means an SE in the hundreds."""
_PLAUSIBLE_DRIFT = 30.0
"""How far a log odds or a log mean might lie from its estimate, where the data say nothing. Under
separation the search stops at about 20."""
_MOST_JACKKNIFED = 200
"""Clusters. With more, leaving one out changes the information too little to matter."""
_MOST_LEVERAGE = 0.95


@dataclass(frozen=True, eq=False)
class Curvature:
    inverse_information: Array
    """Zero for parameters held at an edge, and along flat directions."""
    flat: Array
    """Columns are the plausible drifts in θ, along directions about which the data say nothing."""
    is_maximum: bool
    influence: Array | None
    """With weights or clusters, how far each cluster moves θ. The sandwich is its Gram matrix."""
    unscored: Array | float = 0.0
    """The covariance that no cluster's score shows: a prior's part, and a cluster's own dummy's."""
    design_effect: float = 1.0
    """What weights or clusters multiply variances by, on average (Rao and Scott's), if above 1."""

    @staticmethod
    def at(objective: Objective, theta: Array, table: Table) -> "Curvature":
        free = ~objective.held(theta)
        information = -objective.evaluate(theta).hessian[np.ix_(free, free)]
        sizes, free_axes = np.linalg.eigh(information)
        axes = np.zeros((len(theta), len(sizes)))
        axes[free] = free_axes
        firm = sizes > _FLAT
        inverse = (axes[:, firm] / sizes[firm]) @ axes[:, firm].T
        flat = axes[:, ~firm]
        moves = objective.layout.unpack(flat.T) @ objective.blocks.columns.T
        plain = Curvature(inverse, plausible(flat, moves.T), bool(sizes[0] > -1e-2), None)
        if not table.needs_sandwich:
            return plain
        by_row = objective.likelihood.scores(theta)
        scores = sum_by_cluster(by_row, table)
        influence, within = cluster_moves(
            by_row @ inverse, inverse, table, partial(_share, objective, theta)
        )
        of_prior = -inverse @ objective.prior.hessian(theta) @ inverse if objective.prior else 0.0
        return replace(
            plain,
            influence=influence,
            unscored=within.T @ within + of_prior,
            design_effect=max(float((scores @ inverse * scores).sum() / max(firm.sum(), 1)), 1.0),
        )

    @np.errstate(over="ignore", invalid="ignore")
    def covariance(self, jacobian: Array, own_influence: Array | None = None) -> Array:
        """Of functions with this Jacobian (functions, θ), by the delta method.

        `own_influence` (clusters, functions) is for functions that also average over the rows.
        A function that moves along a flat direction has no variance to give, and gets NaN.
        """
        own = np.zeros((1, len(jacobian))) if own_influence is None else own_influence
        if self.influence is None:
            covariance = jacobian @ self.inverse_information @ jacobian.T + own.T @ own
        else:
            total = self.influence @ jacobian.T + own
            covariance = total.T @ total + np.dot(jacobian, self.unscored) @ jacobian.T
        drift = np.linalg.norm(jacobian @ self.flat, axis=1)
        undetermined = drift > np.sqrt(np.abs(np.diag(covariance))) + 1e-300
        undetermined |= ~np.isfinite(np.diag(covariance))
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        return covariance


def plausible(flat: Array, moves: Array) -> Array:
    """Flat directions, scaled by what they do to the rows' predictors: `moves` (..., directions).

    A function is undetermined if such a drift moves it by more than its error. A rare level of a
    confounder, which holds little of the mean row, then spoils nothing.
    """
    largest = np.abs(moves).max(tuple(range(moves.ndim - 1)), initial=0.0)
    return flat * _PLAUSIBLE_DRIFT / np.maximum(largest, 1e-4)


def cluster_moves(
    by_row: Array, inverse: Array, table: Table, information: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """From each row's influence to how far θ moves, by one Newton step, when each cluster is left
    out. The fit leans towards every cluster, so with few of them the plain sandwich runs small.

    What one cluster alone determines, such as its own dummy, cannot be judged so. The second array
    has the rows' influence on that. `information` gives the information in the rows of a mask.
    """
    sums, within = sum_by_cluster(by_row, table), np.zeros_like(by_row)
    if table.roles.cluster is None or (count := len(sums)) > _MOST_JACKKNIFED:
        return sums, within
    sizes, axes = np.linalg.eigh(inverse)
    firm = sizes > 1e-14 * sizes.max()
    root, unroot = (axes[:, firm] * sizes[firm] ** power for power in (0.5, -0.5))
    for g in range(count):
        rows = table.cluster == g
        leverages, turn = np.linalg.eigh(root.T @ information(rows) @ root)
        alone, there, back = leverages > _MOST_LEVERAGE, unroot @ turn, (root @ turn).T
        growth = ~alone / (1 - np.clip(leverages, 0, _MOST_LEVERAGE))
        sums[g] = sums[g] @ there * growth @ back * (count - 1) / count
        within[rows] = by_row[rows] @ there[:, alone] @ back[alone]
    return sums, within


def _share(objective: Objective, theta: Array, rows: Array) -> Array:
    blocks = objective.blocks.reweighted(1.0 * rows[objective.blocks.origin])
    return -Likelihood(objective.form, blocks).evaluate(theta).hessian


def sum_by_cluster(values: Array, table: Table) -> Array:
    """Rows' values (n, k) summed by cluster, scaled so that their squares carry G/(G − 1)."""
    sums = np.column_stack([np.bincount(table.cluster, column) for column in values.T])
    return sums * np.sqrt(len(sums) / (len(sums) - 1))


def value_and_jacobian(function: Callable[[Array], Array], theta: Array) -> tuple[Array, Array]:
    """Differentiate a function from (sets, θ) to (sets, outputs) by a complex step.

    This is forward-mode differentiation, exact to rounding: nothing is subtracted.
    """
    step = 1e-30
    result = function(theta + 1j * step * np.eye(len(theta)))
    return result[0].real, result.imag.T / step
