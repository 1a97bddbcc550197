"""All the mediators at once, as one matrix of amounts."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._data import columns
from bayesmaze._data.mediators import Mediators

MOST_CELLS = 30_000_000
"""A joint fit holds some thirty arrays of this size."""


def as_matrix(mediators: Mediators, index: pd.Index, missing: str) -> Array:
    """(rows, mediators), with NaN where a value is missing. `index` names the rows in errors."""
    shape = len(index), len(mediators.names)
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"{shape[0]:,} rows of {shape[1]:,} mediators are more than the limit of "
            f"{MOST_CELLS:,} cells. Leave out the rarest mediators, or merge them."
        )
    matrix = np.empty(shape, order="F")
    for j, name in enumerate(mediators.names):
        values = mediators.column(j)
        is_plain = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        if not (is_plain and ((values >= 0) & (values < np.float64(limits.MAGNITUDE))).all()):
            values = _checked(pd.Series(values, index), name, missing)
        matrix[:, j] = values
    return matrix


def _checked(column: pd.Series, name: Hashable, missing: str) -> Array:
    column = columns.tidy(column.rename(name))
    absent = column.isna().to_numpy()
    if missing == "raise":
        hint = "Pass missing='drop' to leave such rows out."
        columns.refuse(column, absent, "mediator", "is a missing value", hint)
    if not absent.all() and columns.is_text(column[~absent]):
        raise InputError(f"The mediator {name!r} holds text, not amounts. Leave it out.")
    return columns.amounts(column, "mediator")
