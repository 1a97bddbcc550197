"""Where the table lies among a file's rows: its header, its body and its row names."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, listing
from bayesmaze._io.cells import MISSING, TextColumn, clean, decimal_marks
from bayesmaze._io.numerals import is_number

type Row = tuple[str, ...]

_SAMPLE_ROWS = 100
_SAMPLE_COLUMNS = 200
_SUMMARIES = frozenset(
    {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "totale"}
)


@dataclass(frozen=True)
class Grid:
    """The rows of a file or sheet that are not empty, and the line that each starts on."""

    rows: list[Row]
    lines: list[int]
    separator: str | None = None
    short_header: bool = False  # Whether the header may lack a cell above R's row names.
    marks: Sequence[str] | None = None  # Each column's decimal mark, if already known.


def to_frame(grid: Grid, header_line: int | None, decimal: str | None) -> pd.DataFrame:
    if not grid.rows:
        raise InputError("the file is empty. Export the table again.")
    check_size(len(grid.rows) - 1, max(map(len, grid.rows)))
    start = _find_header(grid) if header_line is None else _row_at(grid, header_line)
    names = [clean(cell) for cell in grid.rows[start]]
    rows, lines = grid.rows[start + 1 :], grid.lines[start + 1 :]
    if rows and not "".join(rows[0]).strip("-–—=_ "):  # A rule, or units that are all "-".
        rows, lines = rows[1:], lines[1:]
    if not rows:
        raise InputError(
            f"no rows of data follow the header on line {grid.lines[start]}, "
            f"{listing(names, 4)}. Export the table again."
        )
    if grid.short_header and _lacks_corner(names, rows):
        names.insert(0, "")
    cells = _rectangle(names, rows, lines, grid.separator)
    _check_no_units(cells, lines)
    _check_no_summary(cells, lines)

    index = None
    columns: dict[int, TextColumn] = {}
    for position, name in enumerate(names):
        column = TextColumn(name or f"column_{position + 1}", cells[:, position].tolist(), lines)
        if position == 0 and not name and column.present.all() and _are_row_names(column.values):
            index = None if _only_count(column.values) else pd.Index(column.values)
        elif name or column.values:
            columns[position] = column
    kept = list(columns.values())
    _check_distinct([column.name for column in kept], grid.lines[start])
    if grid.marks:
        marks = [grid.marks[position] for position in columns]
    else:
        marks = decimal_marks(kept, decimal, comma_separated=grid.separator == ",")
    typed = {column.name: column.typed(mark) for column, mark in zip(kept, marks, strict=True)}
    return pd.DataFrame(typed, index=index)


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


def _find_header(grid: Grid) -> int:
    """The row with the most names, among those down to the first that holds data."""
    rows = [[cell.strip() for cell in row[:_SAMPLE_COLUMNS]] for row in grid.rows[:_SAMPLE_ROWS]]
    filled = [sum(map(bool, row)) for row in rows]
    half = usual(filled) / 2
    full = [i for i, count in enumerate(filled) if count > half]
    first_data = next(
        (i for i in full if any(map(is_number, rows[i])) and not rows[i][0].startswith("#")),
        full[0],
    )

    def merit(i: int) -> tuple[int, bool]:
        names = sum(cell not in MISSING and not is_number(cell) for cell in rows[i])
        return names, not rows[i][0].startswith("# ")

    start = max((i for i in full if i <= first_data), key=merit)
    if _is_like_data(rows[start], rows[start + 1 : start + 21], below_title=start > 0):
        line = grid.lines[start]
        raise InputError(
            f"line {line} holds {listing(rows[start], 4)}, which look like data, and no line above "
            "names all the columns. Add a line of names or, if these are the names, pass "
            f"header_line={line}."
        )
    return start


def _is_like_data(row: list[str], below: list[list[str]], *, below_title: bool) -> bool:
    """Whether a row has numbers where the rows below it do."""
    numeric = [
        cell
        for cell, *column in zip(row, *below, strict=False)
        if cell not in MISSING and any(map(is_number, column))
    ]
    # Skipping lines could lose data, so it takes stronger evidence.
    return bool(numeric) and (any if below_title else all)(map(is_number, numeric))


def _row_at(grid: Grid, line: int) -> int:
    if line not in grid.lines:
        raise InputError(
            f"header_line={line}, but no row starts on that line. Lines count from 1, empty ones "
            f"included; rows start on lines {listing(grid.lines, 5)}."
        )
    return grid.lines.index(line)


def _lacks_corner(names: list[str], rows: list[Row]) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table leaves it."""
    return (
        usual(map(len, rows)) == len(names) + 1
        and any(row[-1].strip() for row in rows)
        and _are_row_names([row[0].strip() for row in rows])
    )


def _are_row_names(cells: Sequence[str]) -> bool:
    distinct = len(set(cells)) == len(cells)
    return distinct and (all(map(str.isdecimal, cells)) or not all(map(is_number, cells)))


def _only_count(names: list[str]) -> bool:
    """Whether row names just number the rows. Other digits, such as 007, may be sample IDs."""
    return any(names == list(map(str, range(first, first + len(names)))) for first in (0, 1))


def _rectangle(
    names: list[str], rows: list[Row], lines: list[int], separator: str | None
) -> np.ndarray:
    """The cells as a matrix. Rows may differ in length only by empty cells past the last name."""
    width = len(names)
    named = max(position for position, name in enumerate(names, 1) if name)
    cells = np.full((len(rows), width), "", dtype=object)
    for i, row in enumerate(rows):
        if len(row) == width:
            cells[i] = row
        elif len(row) >= named and not any(map(str.strip, row[named:])):
            cells[i, :named] = row[:named]
        else:
            raise InputError(
                f"line {lines[i]} has {len(row)} cell(s) where the header has {width}: "
                f"{listing((cell[:40] for cell in row), 8)}. Give each row one cell a column, "
                f"quote cells that hold {separator!r} and delete notes below the table; or pass "
                "separator= or header_line= if the header was misjudged."
            )
    return cells


def _check_distinct(names: list[str], line: int) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"line {line} gives the same name to more than one column: {listing(repeated)}. "
            "Rename them, or pass header_line= if the names are on another line."
        )


def _check_no_units(cells: np.ndarray, lines: list[int]) -> None:
    """Refuse a second header, which would pass for a subject with missing values."""
    first, *below = (
        [cell.strip() for cell in row] for row in cells[:_SAMPLE_ROWS, :_SAMPLE_COLUMNS]
    )
    words = [
        cell
        for cell, *column in zip(first, *below, strict=True)
        if cell not in MISSING and any(map(is_number, column)) and cell not in column
    ]
    if len(words) > 1 and not any(map(is_number, first)):
        raise InputError(
            f"line {lines[0]} holds {listing(words, 4)} above numbers, and looks like units or a "
            "second header. Delete it."
        )


def _check_no_summary(cells: np.ndarray, lines: list[int]) -> None:
    """Refuse a row of totals at the foot, which would pass for one more subject."""
    for row, line in zip(cells[-3:], lines[-3:], strict=True):
        position, label = next((j, cell) for j, cell in enumerate(row) if cell.strip())
        # A label that recurs is a level, as in total and partial gastrectomy.
        if label.strip(" :").casefold() in _SUMMARIES and (cells[:, position] == label).sum() == 1:
            raise InputError(
                f"line {line} starts with {label!r} and looks like a summary of the rows above. "
                "Delete it, or rename it if it is an observation."
            )
