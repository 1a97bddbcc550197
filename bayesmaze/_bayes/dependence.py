"""Whether the arrays in a user's term were made from the exposure or the mediator.

NumPy leaves no record of that, so it is read from the numbers. Only an exact relation is proof:
a confounder goes with the exposure too.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.stats import f, rankdata

from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._data.frames import column_names
from bayesmaze._data.table import Table

_MOST_LEVELS = 12
"""A number with more distinct values is taken as continuous."""
_FEW_CELLS = 6
"""So few are taken for the exposure crossed with a column, unless the table has them as sites."""
_MOST_COLUMNS = 50
_MOST_ROWS = 2000
"""Enough to show an exact relation."""


def are_made_from(table: Table, name: Hashable, arrays: Array) -> bool:
    """Whether any array is a function of this column, alone or with others of the user's table."""
    cause = _numbers(table.frame[name])
    arrays = arrays[:, np.ptp(arrays, axis=0) > 1e-9 * np.abs(arrays).max(0)]
    is_number = table.frame[name].dtype == float
    alone = _basis(cause, 8) if is_number else pd.get_dummies(cause).to_numpy(float)
    if _fits(alone, arrays).any() or any(_is_cut_by(cause, a) for a in arrays.T):
        return True
    rows = np.random.default_rng(0).permutation(len(table))[:_MOST_ROWS]
    cause, arrays = cause[rows], arrays[rows]
    in_model = [_numbers(column)[rows] for key, column in table.frame.items() if key != name]
    spare = [column[rows] for column in _spare_columns(table)]
    for sites in (column for column in spare if len(np.unique(column)) <= _FEW_CELLS):
        arrays = arrays[:, ~_fits(_basis(sites, 1), arrays)]
    # A column of the table can be had back from one that mixes it with the cause, so it is tried
    # only against the model's columns.
    for others in (in_model, in_model + spare):
        for other in others:
            arrays = arrays[:, ~_fits(_basis(other, 8), arrays)]
        if arrays.size and _mix(cause, others, arrays):
            return True
    return False


def go_with(table: Table, name: Hashable, arrays: Array) -> bool:
    """Whether the level or the spread of any array changes with this column, beyond chance."""
    basis, arrays = _basis(_numbers(table.frame[name]), 1), arrays[:, np.ptp(arrays, axis=0) > 0]
    ranks = rankdata(np.hstack([arrays, np.abs(arrays - np.median(arrays, axis=0))]), axis=0)
    ranks = ranks[:, np.ptp(ranks, axis=0) > 0]
    left, rank = _unexplained(basis, ranks)
    ratios = (1 - left) / (rank - 1) / np.maximum(left / (len(basis) - rank), 1e-300)
    return bool((f.sf(ratios, rank - 1, len(basis) - rank) * len(left) < 1e-4).any())


def _mix(cause: Array, others: list[Array], arrays: Array) -> bool:
    """Whether an array needs the cause beside these columns: smoothly with one, or linearly."""
    pieces = int(np.clip(np.sqrt(len(cause) / 3) - 3, 1, 8))
    linear = [_basis(column, 0) for column in others]
    together = np.hstack([linear[0], *(line[:, 1:] for line in linear[1:])])
    for without in [*(_basis(column, pieces) for column in others), *linear, together]:
        for own in (_basis(cause, 0), _basis(cause, pieces)):
            if 2 * own.shape[1] * without.shape[1] > len(cause):
                continue
            both = (own[:, :, None] * without[:, None]).reshape(len(cause), -1)
            found = arrays[:, _fits(both, arrays)]
            for array in found.T[~_fits(without, found)]:
                # What is constant within sites is fitted by any basis with a column for each site.
                cells = len(np.unique(np.c_[cause, array], axis=0))
                if cells <= _FEW_CELLS or cells >= np.linalg.matrix_rank(both) + 5:
                    return True
    return False


def _is_cut_by(cause: Array, array: Array) -> bool:
    """Whether it is 0 just where the cause is 0, or just on one side of a value of the cause."""
    off, on = np.unique(cause[array == 0]), np.unique(cause[array != 0])
    if np.sum(array == 0) < 10 or not len(on):
        return False
    if len(off) == 1:
        return bool(off[0] not in on and (off[0] == 0 or len(on) == 1))
    # A few values on one side may be those of one site.
    return bool(min(len(off), len(on)) >= 10 and (off[-1] < on[0] or on[-1] < off[0]))


def _spare_columns(table: Table) -> Iterator[Array]:
    """Those of the user's table that have no role in the model."""
    names = [] if table.source is None else column_names(table.source)
    for name in [name for name in names if name not in table.frame][:_MOST_COLUMNS]:
        with suppress(InputError, TypeError):  # it cannot be read, so no term was made from it
            if np.isfinite(column := _numbers(table.column(name, "term"))).all():
                yield column


def _numbers(column: pd.Series) -> Array:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return column.factorize(sort=True)[0].astype(float)


def _basis(column: Array, pieces: int) -> Array:
    """A column for each level; or cubic splines with so many pieces, and for none a line."""
    levels, codes = np.unique(column, return_inverse=True)
    if len(levels) <= (_MOST_LEVELS if pieces else 2):
        return np.eye(len(levels))[codes]
    degree = 3 if pieces else 1
    knots = np.unique(np.quantile(column, np.linspace(0, 1, max(pieces, 1) + 1)))
    return BSpline.design_matrix(column, np.pad(knots, degree, "edge"), degree).toarray()


def _fits(basis: Array, arrays: Array) -> Array:
    return _unexplained(basis, arrays)[0] < 1e-4


def _unexplained(basis: Array, arrays: Array) -> tuple[Array, int]:
    """The share of each array's variance, and the rank of the basis."""
    coefficients, _, rank, _ = np.linalg.lstsq(basis, arrays)
    with np.errstate(all="ignore"):
        return (arrays - basis @ coefficients).var(0) / arrays.var(0), int(rank)
