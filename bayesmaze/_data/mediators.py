"""The mediators, wherever they are held, read one column at a time in the order of the data."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmaze._core.errors import InputError, check_choice, listing, suggestion
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._data import frames
from bayesmaze._data.codes import MissingCodes
from bayesmaze._io.identifiers import as_text, names_samples, repeated

type _Separate = tuple[list[Hashable], Ids, Callable[[int], Any]]
"""Names, samples, and each mediator's values in the order of those samples."""

_MOST_IDS_SHOWN = 50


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
        check_choice("unmatched", unmatched, ("raise", "drop"))
        is_matrix = sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2)
        if not is_matrix and (row_ids is not None or column_names is not None):
            raise InputError("row_ids and column_names apply only when mediators is a matrix.")
        is_table = isinstance(given, pd.DataFrame | Mapping) or hasattr(given, "get_column")
        if is_matrix or is_table or hasattr(given, "obs_names"):
            name, own_name = _id_names(sample_id, data)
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


@dataclass(frozen=True)
class Ids:
    values: Sequence[Any]
    column: Hashable | None = None
    """The column that holds them, if the index does not."""

    @staticmethod
    def of(table: Any, name: Any, owner: str, *, required: bool = False) -> "Ids":
        """From the column of this name if the table has it, and otherwise from its index."""
        known = frames.column_names(table)
        if name is not None:
            with suppress(InputError):
                return Ids.in_column(table, frames.find_column(name, known, "sample_id"))
        index = frames.select(table, known[:1]).index
        ids = Ids(index)
        if name is not None and (ids.are_row_numbers or (required and index.name != name)):
            raise InputError(
                f"There is no sample ID column {name!r} in {owner}. {suggestion(name, known)} If "
                "the two tables name it differently, pass sample_id=[the data's, the mediators']."
            )
        return ids

    @staticmethod
    def in_column(table: Any, name: Hashable) -> "Ids":
        return Ids(frames.select(table, [name])[name].tolist(), name)

    @property
    def are_row_numbers(self) -> bool:
        index = self.values
        return isinstance(index, pd.Index) and index.name is None and index.dtype.kind in "iu"

    def or_obvious(self, table: Any) -> "Ids":
        """In place of row numbers, the table's one column with a name such as "sample-id"."""
        named = list(filter(names_samples, frames.column_names(table)))
        return Ids.in_column(table, named[0]) if self.are_row_numbers and len(named) == 1 else self


def _id_names(sample_id: Any, data: Any) -> tuple[Any, Any]:
    """The ID column's name in the data, and among the mediators."""
    if not isinstance(sample_id, list | tuple) or sample_id in frames.column_names(data):
        return sample_id, sample_id
    if len(sample_id) != 2:
        raise InputError(
            f"sample_id must be one name, or two: the data's and the mediators'; got {sample_id!r}."
        )
    return sample_id[0], sample_id[1]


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
    """Pairs the rows of the data with those of the mediators, by the samples' IDs."""
    names, own_ids, column = separate
    if not own_ids.are_row_numbers and set(as_text(ids.values)) != set(as_text(own_ids.values)):
        ids = ids.or_obvious(data)
    wanted, held = _comparable(ids.values, own_ids.values)
    faults = []
    for owner, samples, other, others in (
        ("the data", wanted, "the mediators", set(held)),
        ("the mediators", held, "the data", set(wanted)),
    ):
        if None in samples:
            raise InputError(f"Row {samples.index(None) + 1:,} of {owner} has no sample ID.")
        if twice := repeated(samples):
            raise InputError(f"Some sample IDs occur twice in {owner}: {listing(twice)}.")
        if alone := [sample for sample in samples if sample not in others]:
            shown = listing(alone, _MOST_IDS_SHOWN)
            faults.append(f"{len(alone):,} in {owner} but not in {other}: {shown}.")
    order = pd.Index(held).get_indexer(wanted)
    kept = np.flatnonzero(order >= 0)
    if not faults:
        return Mediators(names, lambda j: column(j)[order], data, [])
    if len(set(wanted) & set(as_text(names))) > max(len(kept), len(wanted) / 2):
        hint = "The mediators seem to have a column for each sample: transpose them."
    elif not len(kept) or ids.are_row_numbers != own_ids.are_row_numbers:
        # Row numbers that happen to equal some IDs would pair the wrong samples.
        hint = "If the IDs are in a column, name it with sample_id=."
    elif unmatched == "raise":
        hint = "Correct the IDs, or keep the samples that both have with unmatched='drop'."
    else:
        text = f"Only the {len(kept):,} samples in both tables are used. {' '.join(faults)}"
        findings, order = [Finding("unmatched-samples", text)], order[kept]
        data = _rows(data, kept) if len(kept) < len(wanted) else data
        return Mediators(names, lambda j: column(j)[order], data, findings)
    raise InputError(f"Some sample IDs are unmatched. {' '.join(faults)} {hint}")


def _comparable(first: Sequence[Any], second: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    # An ID such as 10317.000001010 that was read as a number has lost its last zero.
    if any(isinstance(value, float) and value % 1 > 0 for value in (*first, *second)):
        first, second = ([_as_float(value) for value in ids] for ids in (first, second))
    wanted, held = as_text(first), as_text(second)
    if set(wanted).isdisjoint(held) and None not in held:
        # Pipelines name a sample after its file: S1_profile, or S1.bracken.
        for ending in re.findall(r"(?=([._-][^\W\d].*))", "".join(map(str, held[:1]))):
            stems = [str(sample).removesuffix(ending) for sample in held]
            if set(stems).isdisjoint(held) and not set(stems).isdisjoint(wanted):
                return wanted, list(stems)
    return wanted, held


def _as_float(value: Any) -> Any:
    is_decimal = isinstance(value, str) and re.fullmatch(r"\d+\.\d+", value.strip())
    return float(value) if is_decimal else value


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
