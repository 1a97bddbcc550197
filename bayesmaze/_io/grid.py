"""A file's rows of cells, before anything is known of its layout."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError
from bayesmaze._io.bulk import Bulk

type Row = tuple[str, ...]

TOP_ROWS = 100
"""How many rows are looked at to tell a layout."""


@dataclass(frozen=True)
class Grid:
    rows: dict[int, Row]
    """Those that are not empty, by the line that each starts on."""
    separator: str | None = None
    short_header: bool = False
    """Whether the header may lack a cell above R's row names."""
    marks: Sequence[str] | None = None
    """Each column's decimal mark, if already known."""
    bulk: Bulk | None = None
    """The middle of a long file, whose rows are then not among `rows`."""
    text: Collection[int] = ()
    """Columns that stay text, whatever they hold."""
    levels: Collection[int] = ()
    """Columns whose numbers are codes."""

    @property
    def top(self) -> dict[int, Row]:
        return dict(islice(self.rows.items(), TOP_ROWS))

    def whole(self) -> "Grid":
        """With every row among `rows`."""
        if self.bulk is None:
            return self
        columns = map(chain.from_iterable, self.bulk.columns({}, "."))
        middle = zip(self.bulk.lines, zip(*columns, strict=True), strict=True)
        return replace(self, rows=dict(sorted([*self.rows.items(), *middle])), bulk=None)


def check_size(rows: int, columns: int) -> None:
    sizes = {
        "rows": (rows, limits.ROWS),
        "columns": (columns, limits.FILE_COLUMNS),
        "cells": (rows * columns, limits.FILE_CELLS),
    }
    for unit, (count, limit) in sizes.items():
        if count > limit:
            raise InputError(
                f"it has {count:,} {unit}; the limit is {limit:,}. Keep only what you need."
            )


def usual(counts: Iterable[int]) -> int:
    """The row width that accounts for the most cells, so that short titles weigh little."""
    rows = Counter(counts)
    return max(rows, key=lambda count: count * rows[count], default=0)
