"""From an Excel workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from bayesmaze._core.errors import InputError, listing, suggestion
from bayesmaze._io.archives import check_zip, content
from bayesmaze._io.cells import TextColumn, decimal_marks
from bayesmaze._io.formats import optional_reader
from bayesmaze._io.grid import Grid, check_size

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")


def read_sheet(path: Path, sheet: str | None, decimal: str | None) -> Grid:
    """A sheet's cells as text."""
    with optional_reader("openpyxl", "an Excel workbook") as openpyxl, warnings.catch_warnings():
        # These concern styles and validation rules, which only a writer would lose.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        rows = _values(openpyxl, path, sheet)

    lines, columns = list(rows), list(zip_longest(*rows.values()))
    # Only numbers stored as text can be in doubt; true numbers are then written to match.
    stored_as_text = [
        TextColumn(
            openpyxl.utils.get_column_letter(position),
            np.array([value if isinstance(value, str) else "" for value in column], object),
            lines,
        )
        for position, column in enumerate(columns, 1)
    ]
    marks = decimal_marks(stored_as_text, decimal)
    text = (tuple(map(_spell, row, marks)) for row in zip(*columns, strict=True))
    return Grid(dict(zip(lines, text, strict=True)), marks=marks)


def _values(openpyxl: Any, path: Path, sheet: str | None) -> dict[int, list[object]]:
    """By line, the rows that hold anything. Formatting can run a million rows past them."""
    rows: dict[int, list[object]] = {}
    blank, width = set(), 0
    file = io.BytesIO(content(path))
    with zipfile.ZipFile(file) as archive:
        check_zip(archive)
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        chosen = _choose_sheet(book.worksheets, sheet)
        for line, cells in enumerate(chosen.iter_rows(), 1):
            # An empty cell that the file stores is either formatted or a formula with no result.
            blank |= {
                cell.coordinate
                for cell in cells
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
            }
            values = [cell.value for cell in cells]
            while values and not _spell(values[-1], ".").strip():
                values.pop()
            if values:
                rows[line], width = values, max(width, len(values))
                check_size(len(rows) - 1, width)
        if blank:
            with closing(openpyxl.load_workbook(file, read_only=True)) as formulas:
                _check_calculated(formulas[chosen.title], blank)
        # A sheet opened read-only has no list of merged cells, and the other mode is far slower.
        with chosen._get_source() as xml:
            for merged in _MERGED.findall(xml.read()):
                _unmerge(rows, openpyxl.utils.range_boundaries(merged.decode()), width)
    return rows


def _unmerge(rows: dict[int, list[object]], bounds: tuple[int, ...], width: int) -> None:
    """Give each cell of a merged range the value that it shows, which only the first stores."""
    left, top, right, bottom = bounds
    if len(first := rows.get(top, [])) < left:
        return
    # A title or a heading that spans columns is not the name of each.
    is_data = any(isinstance(value, int | float) for value in first[: left - 1] + first[right:])
    right = min(right, width) if is_data else left
    for line in range(top, min(bottom, next(reversed(rows))) + 1):
        if row := rows.get(line):  # one with nothing of its own only makes the row above taller
            row += [None] * (right - len(row))
            row[left - 1 : right] = [first[left - 1]] * (right - left + 1)


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    for sheet in sheets:
        sheet.reset_dimensions()  # Some writers state too small a size, which would cut rows off.
    if name is not None:
        if name not in by_name:
            raise InputError(f"there is no sheet {name!r}. {suggestion(name, by_name)}")
        return by_name[name]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    # A sheet with one cell a row holds notes, and counts only if there is nothing else.
    used = _with_a_row_of(2, visible) or _with_a_row_of(1, visible)
    if len(used) > 1:
        raise InputError(f"the sheets {listing(used)} all hold data. Choose one with sheet=.")
    return by_name[used[0]] if used else sheets[0]


def _with_a_row_of(cells: int, sheets: list[Any]) -> list[str]:
    return [
        sheet.title
        for sheet in sheets
        if any(len(row) - row.count(None) >= cells for row in sheet.values)
    ]


def _check_calculated(sheet: Any, blank: set[str]) -> None:
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in blank:
                raise InputError(
                    f"cell {cell.coordinate} holds the formula {cell.value!r} but not its result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _spell(value: object, mark: str) -> str:
    match value:
        case None:
            return ""
        case float():
            return repr(value).replace(".", mark)
        case datetime.datetime():
            return str(value).removesuffix(" 00:00:00")
        case _:
            return str(value)
