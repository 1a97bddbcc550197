"""The mediators, wherever they are held, read one column at a time in the order of the data."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmaze._core.errors import InputError, check_choice, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._data import frames
from bayesmaze._data.codes import MissingCodes
from bayesmaze._data.samples import UNMATCHED, Ids, id_names, match
from bayesmaze._io.identifiers import as_text, repeated

type _Separate = tuple[list[Hashable], Ids, Callable[[int], Any]]
"""Names, samples, and each mediator's values in the order of those samples."""


@dataclass(frozen=True)
class Mediators:
    names: list[Hashable]
    column: Callable[[int], Any]
    """The values of the mediator at this position, as an array."""
    data: Any
    """The rows of the data that those values belong to."""
    findings: Sequence[Finding] = ()
    """Which samples were left out."""

    @staticmethod
    def of(
        data: Any,
        given: Any,
        sample_id: Any,
        row_ids: Any,
        column_names: Any,
        unmatched: str = "raise",
    ) -> "Mediators":
        check_choice("unmatched", unmatched, UNMATCHED)
        is_matrix = sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2)
        if not is_matrix and (row_ids is not None or column_names is not None):
            raise InputError("row_ids and column_names apply only when mediators is a matrix.")
        is_table = isinstance(given, pd.DataFrame | Mapping) or hasattr(given, "get_column")
        if is_matrix or is_table or hasattr(given, "obs_names"):
            name, own_name = id_names(sample_id, data)
            ids = Ids.of(data, name, "the data", required=name != own_name)
            if is_matrix:
                separate = _from_matrix(given, row_ids, column_names, ids)
            elif is_table:
                separate = _from_table(given, own_name, ids, required=name != own_name)
            else:
                separate = _from_anndata(given, own_name, ids)
            mediators = _matched(data, ids, separate, unmatched)
        elif sample_id is not None or unmatched != "raise":
            option = "unmatched" if sample_id is None else "sample_id"
            raise InputError(f"{option} applies only when mediators is a separate table or matrix.")
        else:
            mediators = _from_columns(data, given)
        if not mediators.names:
            raise InputError("There are no mediators; give at least one.")
        if twice := repeated(mediators.names):
            raise InputError(f"Some mediators are named more than once: {listing(twice)}.")
        return mediators

    def without(self, missing_codes: Any) -> tuple["Mediators", MissingCodes]:
        """With these codes blanked; and the codes, for the data's other columns."""
        known = dict.fromkeys([*frames.column_names(self.data), *self.names])
        codes = MissingCodes.of(missing_codes, known)

        def column(j: int) -> Any:
            return codes.blank(pd.Series(self.column(j)), self.names[j]).to_numpy()

        return self if missing_codes is None else replace(self, column=column), codes


def _from_columns(data: Any, given: Any) -> Mediators:
    known = frames.column_names(data)
    counts = Counter(known)  # searching the list for each of thousands would take minutes
    names = [
        name
        if isinstance(name, str) and counts[name] == 1
        else frames.find_column(name, known, "mediator")
        for name in as_list(given)
    ]
    return Mediators(names, lambda j: _values(data, names[j]), data)


def _matched(data: Any, ids: Ids, separate: _Separate, unmatched: str) -> Mediators:
    names, own_ids, column = separate
    if not own_ids.are_row_numbers and set(as_text(ids.values)) != set(as_text(own_ids.values)):
        ids = ids.or_obvious(data)
    matching = match(ids, own_ids, names, unmatched)
    if len(matching.kept) < len(ids.values):
        data = _rows(data, matching.kept)
    return Mediators(names, lambda j: column(j)[matching.order], data, matching.findings)


def _from_table(table: Any, sample_id: Any, wanted: Ids, *, required: bool) -> _Separate:
    ids = Ids.of(table, sample_id, "the mediators", required=required)
    if not wanted.are_row_numbers:
        ids = ids.or_obvious(table)
    names = [name for name in frames.column_names(table) if name != ids.column]
    return names, ids, lambda j: _values(table, names[j])


def _from_anndata(annotated: Any, sample_id: Any, wanted: Ids) -> _Separate:
    matrix, samples = annotated.X, annotated.obs
    if matrix is None:
        raise InputError("The AnnData has no X. Put the layer to screen there.")
    # On disk or lazy, a column would cost a pass over the whole matrix.
    for load in ("to_memory", "compute"):
        matrix = getattr(matrix, load)() if hasattr(matrix, load) else matrix
    if hasattr(samples, "to_memory"):
        samples = samples.to_memory()
    ids = Ids.of(samples, sample_id, "the mediators")
    return _from_matrix(matrix, ids.values, annotated.var_names, wanted)


def _from_matrix(matrix: Any, row_ids: Any, names: Any, wanted: Ids) -> _Separate:
    rows, columns = matrix.shape
    if row_ids is None and as_text(wanted.values) != as_text(range(rows)):
        raise InputError(
            f"The matrix of mediators has no sample IDs, and the data's rows are not simply "
            f"numbered 0 to {rows - 1:,}. Pass row_ids=, with an ID for each row of the matrix."
        )
    ids = wanted if row_ids is None else Ids(as_list(row_ids))
    names = list(range(columns)) if names is None else as_list(names)
    if (len(ids.values), len(names)) != (rows, columns):
        raise InputError(
            f"The matrix of mediators has {rows:,} rows and {columns:,} columns, but there are "
            f"{len(ids.values):,} row_ids and {len(names):,} column_names. A row is a sample."
        )
    if not sparse.issparse(matrix):
        return names, ids, lambda j: _unmasked(matrix[:, j])
    by_column = sparse.csc_array(matrix)

    def column(j: int) -> Array:
        values, stored = np.zeros(rows, by_column.dtype), slice(*by_column.indptr[j : j + 2])
        np.add.at(values, by_column.indices[stored], by_column.data[stored])
        return values

    return names, ids, column


def _unmasked(column: Any) -> Array:
    if np.ma.isMaskedArray(column):
        column = np.ma.filled(column.astype(float), np.nan)
    return np.asarray(column).ravel()


def _values(table: Any, name: Hashable) -> Any:
    column = table[name] if isinstance(table, pd.DataFrame) else frames.select(table, [name])[name]
    is_plain = isinstance(column.dtype, np.dtype | pd.SparseDtype)
    return column.to_numpy() if is_plain else column.array


def _rows(data: Any, positions: Array) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        data = frames.select(data, frames.column_names(data))
    return data.iloc[positions]
