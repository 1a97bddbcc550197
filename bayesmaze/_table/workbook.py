"""From an Excel workbook to rows of cells."""

import datetime
import warnings
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any

from bayesmaze._errors import InputError, listing, suggestion
from bayesmaze._table.cells import TextColumn, decimal_mark
from bayesmaze._table.formats import optional_reader
from bayesmaze._table.layout import Grid


def read_sheet(path: Path, sheet: str | None, decimal: str | None) -> tuple[Grid, str]:
    """A sheet's cells as text, and the decimal mark that they are written with."""
    with optional_reader("openpyxl", "an Excel workbook") as openpyxl, warnings.catch_warnings():
        # These concern styles and validation rules, which only a writer would lose.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        rows = _values(openpyxl, path, sheet)

    columns = list(zip_longest(*rows))
    lines = range(1, len(rows) + 1)
    # Only numbers stored as text can be in doubt; true numbers are then written to match.
    mark = decimal or decimal_mark(
        [
            TextColumn(
                openpyxl.utils.get_column_letter(position),
                (value if isinstance(value, str) else "" for value in column),
                lines,
            )
            for position, column in enumerate(columns, 1)
        ]
    )
    text = (tuple(_spell(value, mark) for value in row) for row in zip(*columns, strict=True))
    filled = {line: row for line, row in enumerate(text, 1) if any(map(str.strip, row))}
    return Grid(list(filled.values()), list(filled)), mark


def _values(openpyxl: Any, path: Path, sheet: str | None) -> list[list[object]]:
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        chosen = _choose_sheet(book.worksheets, sheet)
        rows = [list(row) for row in chosen.iter_rows()]
        # An empty cell that the file stores is either formatted or a formula with no result.
        blank = {
            cell.coordinate
            for row in rows
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        }
        if blank:
            with closing(openpyxl.load_workbook(file, read_only=True)) as formulas:
                _check_calculated(formulas[chosen.title], blank)
    return [[cell.value for cell in row] for row in rows]


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    for sheet in sheets:
        sheet.reset_dimensions()  # Some writers state too small a size, which would cut rows off.
    if name is not None:
        if name not in by_name:
            raise InputError(f"there is no sheet {name!r}. {suggestion(name, by_name)}")
        return by_name[name]
    used = [
        sheet.title
        for sheet in sheets
        if sheet.sheet_state == "visible" and any(v is not None for r in sheet.values for v in r)
    ]
    if len(used) > 1:
        raise InputError(f"the sheets {listing(used)} all hold data. Choose one with sheet=.")
    return by_name[used[0]] if used else sheets[0]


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
