"""Matches the rows of the data to those of separate mediators, by the samples' IDs."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing, suggestion
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._data import frames
from bayesmaze._io.identifiers import as_text, names_samples, repeated

UNMATCHED = ("raise", "drop")

_MOST_IDS_SHOWN = 50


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


@dataclass(frozen=True)
class Matching:
    kept: Array
    """Rows of the data that have mediators."""
    order: Array
    """For each of those, its row among the mediators."""
    findings: list[Finding]


def id_names(sample_id: Any, data: Any) -> tuple[Any, Any]:
    """The ID column's name in the data, and among the mediators."""
    if not isinstance(sample_id, list | tuple) or sample_id in frames.column_names(data):
        return sample_id, sample_id
    if len(sample_id) != 2:
        raise InputError(
            f"sample_id must be one name, or two: the data's and the mediators'; got {sample_id!r}."
        )
    return sample_id[0], sample_id[1]


def match(of_data: Ids, of_mediators: Ids, names: list[Hashable], unmatched: str) -> Matching:
    wanted, held = _comparable(of_data.values, of_mediators.values)
    faults = []
    for owner, ids, other, others in (
        ("the data", wanted, "the mediators", set(held)),
        ("the mediators", held, "the data", set(wanted)),
    ):
        if None in ids:
            raise InputError(f"Row {ids.index(None) + 1:,} of {owner} has no sample ID.")
        if twice := repeated(ids):
            raise InputError(f"Some sample IDs occur twice in {owner}: {listing(twice)}.")
        if alone := [sample for sample in ids if sample not in others]:
            shown = listing(alone, _MOST_IDS_SHOWN)
            faults.append(f"{len(alone):,} in {owner} but not in {other}: {shown}.")
    order = pd.Index(held).get_indexer(wanted)
    kept = np.flatnonzero(order >= 0)
    if not faults:
        return Matching(kept, order, [])
    if len(set(wanted) & set(as_text(names))) > max(len(kept), len(wanted) / 2):
        hint = "The mediators seem to have a column for each sample: transpose them."
    elif not len(kept) or of_data.are_row_numbers != of_mediators.are_row_numbers:
        # Row numbers that happen to equal some IDs would pair the wrong samples.
        hint = "If the IDs are in a column, name it with sample_id=."
    elif unmatched == "raise":
        hint = "Correct the IDs, or keep the samples that both have with unmatched='drop'."
    else:
        text = f"Only the {len(kept):,} samples in both tables are used. {' '.join(faults)}"
        return Matching(kept, order[kept], [Finding("unmatched-samples", text)])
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
