"""The mediators, wherever they are held, read one column at a time in the order of the data."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmaze._core.errors import InputError, listing, suggestion
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._data import frames

_MOST_IDS_SHOWN = 50


@dataclass(frozen=True)
class Mediators:
    names: list[Hashable]
    column: Callable[[int], Any]
    """The values of the mediator at this position, as an array."""

    @staticmethod
    def of(data: Any, given: Any, sample_id: Any, row_ids: Any, column_names: Any) -> "Mediators":
        is_matrix = sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2)
        if not is_matrix and (row_ids is not None or column_names is not None):
            raise InputError("row_ids and column_names apply only when mediators is a matrix.")
        if is_matrix:
            mediators = _from_matrix(data, given, sample_id, row_ids, column_names)
        elif hasattr(given, "obs_names"):
            mediators = _from_anndata(data, given, sample_id)
        elif isinstance(given, pd.DataFrame | Mapping) or hasattr(given, "get_column"):
            mediators = _from_table(data, given, sample_id)
        elif sample_id is not None:
            raise InputError("sample_id applies only when mediators is a separate table or matrix.")
        else:
            mediators = _from_columns(data, given)
        if not mediators.names:
            raise InputError("There are no mediators; give at least one.")
        if repeated := _repeated(mediators.names):
            raise InputError(f"Some mediators are named more than once: {listing(repeated)}.")
        return mediators


def _from_columns(data: Any, given: Any) -> Mediators:
    known = frames.column_names(data)
    counts = Counter(known)  # searching the list for each of thousands would take minutes
    names = [
        name
        if isinstance(name, str) and counts[name] == 1
        else frames.find_column(name, known, "mediator")
        for name in as_list(given)
    ]
    return Mediators(names, lambda j: _values(data, names[j]))


def _from_table(data: Any, table: Any, sample_id: Any) -> Mediators:
    names = frames.column_names(table)
    own = _id_column(table, sample_id)
    ids = _ids(table, sample_id, "the mediators")
    names = [name for name in names if own is None or name != own]
    order = _match(_ids(data, sample_id, "the data"), ids, names)
    return Mediators(names, lambda j: _values(table, names[j])[order])


def _from_anndata(data: Any, annotated: Any, sample_id: Any) -> Mediators:
    matrix = annotated.X
    if matrix is None:
        raise InputError("The AnnData has no X. Put the layer to screen there.")
    if hasattr(matrix, "to_memory"):  # sparse and on disk, where a column costs a whole pass
        matrix = matrix.to_memory()
    own = _id_column(annotated.obs, sample_id)
    ids = annotated.obs_names if own is None else annotated.obs[own]
    return _from_matrix(data, matrix, sample_id, ids, annotated.var_names)


def _from_matrix(data: Any, matrix: Any, sample_id: Any, ids: Any, names: Any) -> Mediators:
    rows, columns = matrix.shape
    wanted = _ids(data, sample_id, "the data")
    if ids is None and wanted != _as_text(range(rows)):
        raise InputError(
            f"The matrix of mediators has no sample IDs, and the data's rows are not simply "
            f"numbered 0 to {rows - 1:,}. Pass row_ids=, with an ID for each row of the matrix."
        )
    ids = wanted if ids is None else _as_text(as_list(ids))
    names = list(range(columns)) if names is None else as_list(names)
    if (len(ids), len(names)) != (rows, columns):
        raise InputError(
            f"The matrix of mediators has {rows:,} rows and {columns:,} columns, but there are "
            f"{len(ids):,} row_ids and {len(names):,} column_names. A row is a sample."
        )
    order = _match(wanted, ids, names)
    if not sparse.issparse(matrix):
        return Mediators(names, lambda j: _unmasked(matrix[:, j])[order])
    by_column = sparse.csc_array(matrix)
    return Mediators(names, lambda j: by_column[:, j : j + 1].toarray()[order, 0])


def _unmasked(column: Any) -> Array:
    if np.ma.isMaskedArray(column):
        column = np.ma.filled(column.astype(float), np.nan)
    return np.asarray(column).ravel()


def _values(table: Any, name: Hashable) -> Any:
    column = table[name] if isinstance(table, pd.DataFrame) else frames.select(table, [name])[name]
    is_plain = isinstance(column.dtype, np.dtype | pd.SparseDtype)
    return column.to_numpy() if is_plain else column.array


def _id_column(table: Any, sample_id: Any) -> Hashable | None:
    known = frames.column_names(table)
    if sample_id is not None:
        with suppress(InputError):
            return frames.find_column(sample_id, known, "sample_id")
    return None


def _ids(table: Any, sample_id: Any, owner: str) -> list[str | None]:
    """The `sample_id` column if the table has it, and otherwise its index."""
    if (name := _id_column(table, sample_id)) is not None:
        return _as_text(_values(table, name))
    known = frames.column_names(table)
    index = frames.select(table, known[:1]).index
    if sample_id is not None and index.name is None and index.dtype.kind in "iu":
        raise InputError(
            f"There is no sample ID column {sample_id!r} in {owner}, whose rows have no names "
            f"either. {suggestion(sample_id, known)}"
        )
    return _as_text(index)


def _as_text(ids: Iterable[Any]) -> list[str | None]:
    """So that 7, 7.0 and "7" are one sample, and "007" is another."""

    def spelled(value: Any) -> str | None:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        whole = isinstance(value, float | np.floating) and value.is_integer()
        return unicodedata.normalize("NFC", str(int(value) if whole else value)).strip() or None

    return list(map(spelled, ids))


def _match(wanted: list[str | None], held: list[str | None], names: list[Hashable]) -> Array:
    """For each row of the data, its row among the mediators."""
    faults = []
    for owner, ids, other, others in (
        ("the data", wanted, "the mediators", set(held)),
        ("the mediators", held, "the data", set(wanted)),
    ):
        if None in ids:
            raise InputError(f"Row {ids.index(None) + 1:,} of {owner} has no sample ID.")
        if repeated := _repeated(ids):
            raise InputError(f"Some sample IDs occur twice in {owner}: {listing(repeated)}.")
        if unmatched := [sample for sample in ids if sample not in others]:
            shown = listing(unmatched, _MOST_IDS_SHOWN)
            faults.append(f"{len(unmatched):,} in {owner} but not in {other}: {shown}.")
    if faults:
        if set(wanted) <= set(_as_text(names)):
            hint = "The mediators seem to have a column for each sample: transpose them."
        elif set(wanted).isdisjoint(held):
            hint = "If the IDs are in a column, name it with sample_id=."
        else:
            hint = "Correct the IDs, or keep only the samples that both have."
        raise InputError(f"Some sample IDs are unmatched. {' '.join(faults)} {hint}")
    return pd.Index(held).get_indexer(wanted)


def _repeated(values: Iterable[Hashable]) -> list[Hashable]:
    return [value for value, count in Counter(values).items() if count > 1]
