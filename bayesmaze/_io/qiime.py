"""QIIME's metadata files, whose comments and directives would otherwise pass for samples."""

import re
from dataclasses import replace

import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._io.grid import Grid, Row
from bayesmaze._io.layout import to_frame

_ID_HEADER = re.compile(r"#Sample ?ID|(?i:sample-id)")
_DIRECTIVE = "#q2:"
_INSDC_MISSING = frozenset(
    {"not applicable", "missing", "not collected", "not provided", "restricted access"}
)


def header_line(grid: Grid) -> int | None:
    """Where the names are, if this is such a file."""
    above = None
    for line, row in grid.top.items():
        if _ID_HEADER.fullmatch(row[0].strip()):
            return line
        if above and row[0].strip().startswith(_DIRECTIVE):
            return above
        if not above or _is_comment(grid.rows[above]) or not _is_comment(row):
            above = line
    return None


def read_metadata(grid: Grid, start: int, decimal: str | None) -> pd.DataFrame:
    """The IDs are text, and numbers in a column declared categorical are levels."""
    grid = grid.whole()
    names = grid.rows[start]
    below = [(line, row) for line, row in grid.rows.items() if line > start]
    types = _directive("types", below, ("categorical", "numeric"))
    schemes = _directive("missing", below, ("blank", "no-missing", "insdc:missing"))
    coded = {j for j, scheme in schemes.items() if scheme == "insdc:missing"}

    def cells(row: Row) -> Row:
        # The format lets a row stop at its last value.
        row += ("",) * (len(names) - len(row))
        return tuple(
            "" if j in coded and cell.strip() in _INSDC_MISSING else cell
            for j, cell in enumerate(row)
        )

    samples = {line: cells(row) for line, row in below if not _is_comment(row)}
    levels = {j for j, kind in types.items() if kind == "categorical"}
    grid = replace(grid, rows={start: names} | samples, text={0}, levels=levels)
    return to_frame(grid, start, decimal)


def _is_comment(row: Row) -> bool:
    return row[0].lstrip().startswith("#")


def _directive(name: str, rows: list[tuple[int, Row]], allowed: tuple[str, ...]) -> dict[int, str]:
    """What a row such as #q2:types says of each column after the first."""
    for line, row in rows:
        if row[0].strip() == _DIRECTIVE + name:
            words = {j: cell.strip().lower() for j, cell in enumerate(row) if j and cell.strip()}
            if unknown := [word for word in words.values() if word not in allowed]:
                raise InputError(
                    f"line {line} holds {listing(unknown, 3)}, but {_DIRECTIVE}{name} takes "
                    f"{listing(allowed)}. Correct it."
                )
            return words
    return {}
