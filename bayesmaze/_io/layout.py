"""A file's rows of cells, and where the table lies among them: its header, body and row names."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, listing
from bayesmaze._io.bulk import Bulk
from bayesmaze._io.cells import MISSING, Column, clean, decimal_marks, is_number
from bayesmaze._io.identifiers import names_identifiers, repeated

type Row = tuple[str, ...]

TOP_ROWS = 100
"""How many rows are looked at to tell a layout."""
_SAMPLE_COLUMNS = 200
_DOTTED = re.compile(r"\s*\d+\.(?!0\s*$)\d+\s*")
_PREFIXED = re.compile(r"\d{3,}\.000\d+")  # as Qiita names samples: the study, then a padded number
_SUMMARIES = frozenset(
    {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "totale"}
)


@dataclass(frozen=True)
class Cells:
    rows: dict[int, Row]
    """Those that are not empty, by the line that each starts on."""
    separator: str | None = None
    short_header: bool = False
    """Whether the header may lack a cell above R's row names."""
    marks: dict[int, str] | None = None
    """Each column's decimal mark, if already known."""
    bulk: Bulk | None = None
    """The middle of a long file, whose rows are then not among `rows`."""
    text: Collection[int] = ()
    """Columns that stay text, whatever they hold."""

    @property
    def top(self) -> dict[int, Row]:
        return dict(islice(self.rows.items(), TOP_ROWS))

    def whole(self) -> "Cells":
        """With every row among `rows`."""
        if self.bulk is None:
            return self
        columns = map(chain.from_iterable, self.bulk.columns({}, "."))
        middle = zip(self.bulk.lines, zip(*columns, strict=True), strict=True)
        return replace(self, rows=dict(sorted([*self.rows.items(), *middle])), bulk=None)


def check_size(rows: int, columns: int) -> None:
    for count, unit, limit in (
        (rows, "rows", limits.ROWS),
        (columns, "columns", limits.FILE_COLUMNS),
        (rows * columns, "cells", limits.FILE_CELLS),
    ):
        if count > limit:
            raise InputError(
                f"it has {count:,} {unit}; the limit is {limit:,}. Keep only what you need."
            )


def usual(counts: Iterable[int]) -> int:
    """The row width that accounts for the most cells, so that short titles weigh little."""
    rows = Counter(counts)
    return max(rows, key=lambda count: count * rows[count], default=0)


def to_frame(grid: Cells, header_line: int | None, decimal: str | None) -> pd.DataFrame:
    if not grid.rows:
        raise InputError("the file is empty. Export the table again.")
    if grid.bulk and header_line and header_line >= grid.bulk.lines.start - 1:
        grid = grid.whole()
    check_size(len(grid.rows) - 1, max(map(len, grid.rows.values())))
    start = header_line or _find_header(grid)
    names, cells, lines = _header_and_body(grid, start)
    if grid.bulk and grid.bulk.width != len(names):
        return to_frame(grid.whole(), header_line, decimal)
    _check_no_units(cells, lines)

    # A number would not keep an ID such as 10317.000001010.
    text = set(grid.text) | {
        j
        for j, name in enumerate(names)
        if names_identifiers(name) and any(map(_DOTTED.fullmatch, cells[:, j]))
    }
    ends = [Column(name or f"column_{j + 1}", cells[:, j], lines) for j, name in enumerate(names)]
    columns = grid.bulk.between(ends, cells, text, decimal) if grid.bulk else ends
    _check_no_summary(cells, lines, columns)
    row_names = None if names[0] else _row_names(columns[0])
    kept = {
        j: column
        for j, column in enumerate(columns)
        if names[j] or (column.values and (j > 0 or row_names is None))
    }
    if twice := repeated(column.name for column in kept.values()):
        raise InputError(
            f"line {start} gives the same name to more than one column: {listing(twice)}. "
            "Rename them, or pass header_line= if the names are on another line."
        )
    free = {j: column for j, column in kept.items() if j not in text}
    marks = grid.marks or decimal_marks(free, decimal, grid.separator)
    values = {c.name: c.typed(marks[j]) if j in free else c.as_text() for j, c in kept.items()}
    return pd.DataFrame(values, index=None if _only_count(row_names) else row_names, copy=False)


def _header_and_body(grid: Cells, start: int) -> tuple[list[str], np.ndarray, list[int]]:
    if start not in grid.rows:
        raise InputError(
            f"header_line={start}, but no row starts on that line. Lines count from 1, empty ones "
            f"included; rows start on lines {listing(grid.rows, 5)}."
        )
    names = [clean(cell) for cell in grid.rows[start]]
    lines = [line for line in grid.rows if line > start]
    rows = [grid.rows[line] for line in lines]
    if rows and not "".join(rows[0]).strip("-–—=_ "):  # A rule, or units that are all "-".
        rows, lines = rows[1:], lines[1:]
    if not rows:
        raise InputError(
            f"no rows of data follow the header on line {start}, {listing(names, 4)}. Export the "
            "table again."
        )
    # R's write.table starts each row with a name that has no header.
    if (
        grid.short_header
        and usual(map(len, rows)) == len(names) + 1
        and any(row[-1].strip() for row in rows)
        and _are_row_names([row[0].strip() for row in rows])
    ):
        names.insert(0, "")
    return names, _rectangle(names, rows, lines, grid.separator), lines


def _row_names(column: Column) -> pd.Index | None:
    """What a first column with no name holds, if it names the rows."""
    if column.numbers is None:
        is_complete = column.present.all() and len(column.values) == len(column.codes)
        return pd.Index(column.values) if is_complete and _are_row_names(column.values) else None
    names = pd.Index(column.numbers)
    if names.dtype.kind != "i" or not names.is_unique or names.min() < 0:
        return None
    return names if _only_count(names) else names.astype(str)


def _find_header(grid: Cells) -> int:
    """The line with the most names, among those down to the first that holds data."""
    rows = [[cell.strip() for cell in row[:_SAMPLE_COLUMNS]] for row in grid.top.values()]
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
    line = list(grid.top)[start]
    if _is_like_data(rows[start], rows[start + 1 : start + 21], below_title=start > 0):
        raise InputError(
            f"line {line} holds {listing(rows[start], 4)}, which look like data, and no line above "
            "names all the columns. Add a line of names or, if these are the names, pass "
            f"header_line={line}."
        )
    return line


def _is_like_data(row: list[str], below: list[list[str]], *, below_title: bool) -> bool:
    """Whether a row has numbers where the rows below it do."""
    numeric = [cell for cell, _ in _above_numbers(row, below)]
    # Skipping lines could lose data, so it takes stronger evidence.
    return bool(numeric) and (any if below_title else all)(map(is_number, numeric))


def _above_numbers(row: list[str], below: list[list[str]]) -> Iterator[tuple[str, list[str]]]:
    for cell, *column in zip(row, *below, strict=False):
        if cell not in MISSING and any(map(is_number, column)):
            yield cell, column


def _are_row_names(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and (
        all(map(str.isdecimal, cells))
        or not all(map(is_number, cells))
        or all(map(_PREFIXED.fullmatch, cells))
    )


def _only_count(names: pd.Index | None) -> bool:
    """Whether row names just number the rows. Other digits, such as 007, may be sample IDs."""
    if names is None or str(names[0]) not in ("0", "1"):
        return False
    counts = pd.RangeIndex(len(names)) + int(names[0])
    return names.equals(counts.astype(names.dtype))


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


def _check_no_units(cells: np.ndarray, lines: list[int]) -> None:
    """Refuse a second header, which would pass for a subject with missing values."""
    first, *below = ([cell.strip() for cell in row] for row in cells[:TOP_ROWS, :_SAMPLE_COLUMNS])
    words = [cell for cell, column in _above_numbers(first, below) if cell not in column]
    if len(words) > 1 and not any(map(is_number, first)):
        raise InputError(
            f"line {lines[0]} holds {listing(words, 4)} above numbers, and looks like units or a "
            "second header. Delete it."
        )


def _check_no_summary(cells: np.ndarray, lines: list[int], columns: list[Column]) -> None:
    """Refuse a row of totals at the foot, which would pass for one more subject."""
    for row, line in zip(cells[-3:], lines[-3:], strict=True):
        position, label = next((j, cell) for j, cell in enumerate(row) if cell.strip())
        is_summary = label.strip(" :").casefold() in _SUMMARIES
        # A label that recurs is a level, as in total and partial gastrectomy.
        if is_summary and (columns[position].as_text() == label.strip()).sum() == 1:
            raise InputError(
                f"line {line} starts with {label!r} and looks like a summary of the rows above. "
                "Delete it, or rename it if it is an observation."
            )
