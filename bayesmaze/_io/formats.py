"""Files that need a package to read them: Parquet, Stata, SPSS, SAS, Excel."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from importlib import import_module
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing, suggestion
from bayesmaze._io.archives import check_expansion, content, extension, source
from bayesmaze._io.cells import Column, clean, decimal_marks
from bayesmaze._io.layout import Cells, check_size

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")
# By extension: what to call the file, and pyreadstat's function for it.
STATISTICAL = {
    ".dta": ("a Stata file", "read_dta"),
    ".sav": ("an SPSS file", "read_sav"),
    ".zsav": ("an SPSS file", "read_sav"),
    ".sas7bdat": ("a SAS file", "read_sas7bdat"),
    ".xpt": ("a SAS transport file", "read_xport"),
}


@contextmanager
def optional_reader(package: str, kind: str, extra: str = "files") -> Iterator[Any]:
    """Import a reader from an extra, and report its failures as bad input."""
    try:
        module = import_module(package)
    except ImportError as error:
        raise InputError(
            f"reading {kind} needs {package}, from the `{extra}` extra: "
            f"pip install 'bayesmaze[{extra}]'."
        ) from error
    try:
        yield module
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file raises anything from KeyError to zlib.error.
        raise InputError(
            f"it cannot be read as {kind} ({error}). Check the extension, or export it again."
        ) from error


def read_parquet(path: Path) -> pd.DataFrame:
    with optional_reader("pyarrow", "a Parquet file"):
        frame = pd.read_parquet(source(path), engine="pyarrow")
        # pandas hides a column that was the index when the file was written.
        hidden = [name for name in frame.index.names if name is not None and name not in frame]
        return frame.reset_index(hidden) if hidden else frame


def read_statistical(path: Path, encoding: str | None, use_labels: bool) -> pd.DataFrame:
    kind, function = STATISTICAL[extension(path)]
    with optional_reader("pyreadstat", kind) as pyreadstat:
        # By default pyreadstat turns user-missing codes, such as 99 or .a, into NaN.
        frame, metadata = getattr(pyreadstat, function)(source(path), encoding=encoding)
    labels = metadata.variable_value_labels if use_labels else {}
    return pd.DataFrame({name: _labelled(frame[name], labels.get(name, {})) for name in frame})


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Replace codes by their labels, if every code that occurs has one."""
    if pd.api.types.infer_dtype(column) == "string":
        column = column.map(clean, na_action="ignore").astype("str")
        column = column.mask(column == "")
    if not labels:
        return column
    codes = sorted(column.dropna().unique())
    if not codes or not all(code in labels for code in codes):
        return column
    names = {code: clean(labels[code]) for code in codes}
    # Codes that share a label are still different values.
    uses = Counter(names.values())
    levels = [name if uses[name] == 1 else f"{name} ({code})" for code, name in names.items()]
    return column.astype(pd.CategoricalDtype(codes)).cat.rename_categories(levels)


def read_sheet(path: Path, sheet: str | None, decimal: str | None) -> Cells:
    """A sheet's cells as text."""
    with optional_reader("openpyxl", "an Excel workbook") as openpyxl, warnings.catch_warnings():
        # These concern styles and validation rules, which only a writer would lose.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        rows = _values(openpyxl, path, sheet)

    lines, columns = list(rows), list(zip_longest(*rows.values()))
    # Only numbers stored as text can be in doubt; true numbers are then written to match.
    stored_as_text = {}
    for j, column in enumerate(columns):
        cells = np.array([value if isinstance(value, str) else "" for value in column], object)
        stored_as_text[j] = Column(openpyxl.utils.get_column_letter(j + 1), cells, lines)
    marks = decimal_marks(stored_as_text, decimal, None)
    text = (tuple(map(_spell, row, marks.values())) for row in zip(*columns, strict=True))
    return Cells(dict(zip(lines, text, strict=True)), marks=marks)


def _values(openpyxl: Any, path: Path, sheet: str | None) -> dict[int, list[object]]:
    """By line, the rows that hold anything. Formatting can run a million rows past them."""
    rows: dict[int, list[object]] = {}
    blank, width = set(), 0
    file = io.BytesIO(content(path))
    with zipfile.ZipFile(file) as archive:
        check_expansion(sum(member.file_size for member in archive.infolist()))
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
    for cells in (2, 1):
        used = [s for s in visible if any(len(row) - row.count(None) >= cells for row in s.values)]
        if len(used) == 1:
            return used[0]
        if used:
            titles = listing(sheet.title for sheet in used)
            raise InputError(f"the sheets {titles} all hold data. Choose one with sheet=.")
    return sheets[0]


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
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float):
        return repr(value).replace(".", mark)
    return "" if value is None else str(value)
