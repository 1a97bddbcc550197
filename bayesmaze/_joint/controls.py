"""What a term's link to the outcome is adjusted for, when there are too many terms to take all.

Columns here have had the design regressed out, and are multiplied by the roots of the weights.
"""

import warnings

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._joint.regressions import Projection

_MOST_FACTORS = 10
_TERMS_A_FACTOR = 20
_ROWS_A_FACTOR = 20
_ROWS_A_SELECTION = 4
_OFFERED, _KEPT = 0.6, 0.9
"""The z at which a column is offered and kept, as a share of the largest by chance."""
_ROUNDS = 4
_NEIGHBOURS = 6
_BLOCK = 500


def shared_factors(amounts: Array, presences: Array) -> Array:
    """The principal components that stand clear of the noise: (rows, factors)."""
    amounts = unit(amounts)
    # A mediator's two terms would make a component of their own.
    columns = np.hstack([amounts, unit(presences - amounts * (amounts * presences).sum(0))])
    columns = columns[:, columns.any(0)]
    rows, terms = columns.shape
    sizes, axes = np.linalg.eigh(columns @ columns.T if rows < terms else columns.T @ columns)
    edge = (1 + np.sqrt(terms / rows)) ** 2  # Marchenko and Pastur's, for independent columns
    most = min(_MOST_FACTORS, terms // _TERMS_A_FACTOR, rows // _ROWS_A_FACTOR)
    leading = axes[:, ::-1][:, : min(most, int((sizes > edge).sum()))]
    return unit(leading if rows < terms else columns @ leading) * np.sqrt(rows)


def select(rows: Projection, columns: Array, response: Array) -> Array:
    """The positions of the columns that predict the response.

    A lenient lasso offers them, and least squares keeps the strong: the lasso alone misses columns
    whose slopes offset each other.
    """
    columns, response, chosen = unit(columns), unit(response), np.arange(0)
    for _ in range(_ROUNDS):
        residuals = response - columns[:, chosen] @ np.linalg.lstsq(columns[:, chosen], response)[0]
        offered = lasso(rows, columns, response, residuals)
        kept = offered[_pruned(rows, columns[:, offered], response, _KEPT * _chance(columns))]
        if np.array_equal(kept, chosen):
            break
        chosen = kept
    return chosen


def lasso(rows: Projection, columns: Array, response: Array, noise: Array) -> Array:
    """The positions of the unit columns that the lasso takes, given a guess at the residuals.

    Each column's penalty follows the noise in its own score, as in Belloni, Chernozhukov and
    Hansen, so that skew, weights and clusters do not let noise in.
    """
    from sklearn.exceptions import ConvergenceWarning  # slow to import
    from sklearn.linear_model import lasso_path

    plain = max(noise @ noise / len(rows), 1e-12)
    scaled = columns / np.sqrt(np.maximum(rows.variance(columns * noise[:, None]), plain))
    penalty = _OFFERED * _chance(columns) / len(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the choice settles long before
        _, path, _ = lasso_path(scaled, response, alphas=[penalty], precompute=False)
    sizes, most = np.abs(path[:, 0]), (len(rows) - rows.design.shape[1]) // _ROWS_A_SELECTION
    return np.sort(np.argsort(-sizes)[: min(int(np.count_nonzero(sizes)), most)])


def _chance(columns: Array) -> float:
    """About the largest z among this many columns of noise."""
    return np.sqrt(2 * np.log(max(columns.shape[1], 2)))


def _pruned(rows: Projection, columns: Array, response: Array, least: float) -> Array:
    """The positions left by dropping the weakest column until every t statistic is large."""
    kept, products = np.arange(columns.shape[1]), columns.T @ columns
    while len(kept):
        inverse = np.linalg.inv(products[np.ix_(kept, kept)] + 1e-10 * np.eye(len(kept)))
        solvers = columns[:, kept] @ inverse
        slopes = response @ solvers
        residuals = response - columns[:, kept] @ slopes
        freedom = len(rows) - rows.design.shape[1] - len(kept)
        plain = residuals @ residuals / len(rows) * np.diag(inverse)
        variance = np.maximum(rows.variance(solvers * residuals[:, None]), plain + 1e-300)
        squares = slopes**2 / variance * freedom / len(rows)
        if squares.min() > least**2:
            break
        kept = np.delete(kept, squares.argmin())
    return kept


def neighbours(own: Array, others: Array, positions: Array) -> Array:
    """For each of these terms, its mediator's other term and the terms most like it: a row each,
    with -1 for none. Without these, a term could stand in for a neighbour that the lasso missed."""
    rows, terms = own.shape
    own, others = unit(own[:, positions]).astype(np.float32), unit(others).astype(np.float32)
    chance, most = np.sqrt(2 * np.log(terms) / rows), min(_NEIGHBOURS, terms - 1)
    found = np.full((len(positions), 1 + most), -1)
    found[:, 0] = partners = (positions + terms // 2) % terms
    for start in range(0, len(positions), _BLOCK):
        block = slice(start, start + _BLOCK)
        likeness = np.abs(own[:, block].T @ others)
        np.put_along_axis(likeness, np.c_[positions[block], partners[block]], 0, 1)
        nearest = np.argpartition(-likeness, most - 1, axis=1)[:, :most]
        found[block, 1:] = np.where(np.take_along_axis(likeness, nearest, 1) > chance, nearest, -1)
    return found


def unit(columns: Array) -> Array:
    """Each column scaled to a length of 1, or left at 0."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1.0)
