"""QIIME's metadata files, whose comments and directives would otherwise pass for samples."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing, warn
from bayesmaze._io.cells import MISSING, clean, is_number
from bayesmaze._io.layout import Cells, Row, to_frame

_ID_HEADER = re.compile(r"#Sample ?ID|(?i:sample-id)")
_COMMON_ID_HEADER = re.compile(r"sample_name|#OTU ?ID|(?i:id|(sample|feature)[ -]?id)")
"""QIIME takes these too, but so does any table: only a comment below shows that it is QIIME's."""
_DIRECTIVE = "#q2:"
_INSDC = {"not applicable", "missing", "not collected", "not provided", "restricted access"}


def header_line(grid: Cells) -> int | None:
    """Where the names are, if this is such a file."""
    names = None
    for line, row in grid.top.items():
        if _ID_HEADER.fullmatch(row[0].strip()):
            return line
        if names and row[0].strip().startswith(_DIRECTIVE):
            return names
        if not names or not _is_comment(row) or _is_comment(grid.rows[names]):
            names = line
    common = [n for n, row in grid.top.items() if _COMMON_ID_HEADER.fullmatch(row[0].strip())]
    return common[0] if common and _has_comments(grid, common[0]) else None


def _has_comments(grid: Cells, start: int) -> bool:
    if grid.bulk and grid.bulk.text.find("#", grid.bulk.pieces[0].start) >= 0:
        grid = grid.whole()
    below = [row for line, row in grid.rows.items() if line > start]
    comments = list(filter(_is_comment, below))
    if len(comments) == len(below):  # IDs such as #1
        return False
    if ids := [row[0] for row in comments if any(row[1:])]:
        warn([f"The rows {listing(ids)} are left out as comments. Remove the # to keep them."])
    return bool(comments)


def read_metadata(grid: Cells, start: int, decimal: str | None) -> pd.DataFrame:
    """The IDs are text, and numbers in a column declared categorical are levels."""
    names = grid.rows[start]
    below = {line: row for line, row in grid.whole().rows.items() if line > start}
    types = _directive("types", below, ("categorical", "numeric"))
    schemes = _directive("missing", below, ("blank", "no-missing", "insdc:missing"))
    coded = {j for j, scheme in schemes.items() if scheme == "insdc:missing"}

    def cells(row: Row) -> Row:
        # The format lets a row stop at its last value.
        row += ("",) * (len(names) - len(row))
        return tuple("" if j in coded and x.strip() in _INSDC else x for j, x in enumerate(row))

    samples = {line: cells(row) for line, row in below.items() if not _is_comment(row)}
    levels = {j for j, kind in types.items() if kind == "categorical"}
    grid = replace(grid, rows={start: names} | samples, text={0, *levels}, bulk=None)
    frame = to_frame(grid, start, decimal)
    for j, name in enumerate(map(clean, names)):
        if name and schemes.get(j) == "no-missing":
            column = [clean(row[j]) or None for row in samples.values()]
            if not MISSING.isdisjoint(column):
                frame[name] = pd.array(column, "str")
        if name and j in levels and any(map(is_number, known := frame[name].dropna().unique())):
            numbers = pd.to_numeric(pd.Series(known), errors="coerce").fillna(np.inf)
            order = [level for _, level in sorted(zip(numbers, known, strict=True))]
            frame[name] = pd.Categorical(frame[name], order)
    return frame


def _is_comment(row: Row) -> bool:
    return row[0].lstrip().startswith("#")


def _directive(name: str, rows: dict[int, Row], allowed: tuple[str, ...]) -> dict[int, str]:
    """What a row such as #q2:types says of each column after the first."""
    for line, row in rows.items():
        if row[0].strip() == _DIRECTIVE + name:
            words = {j: cell.strip().lower() for j, cell in enumerate(row) if j and cell.strip()}
            if unknown := [word for word in words.values() if word not in allowed]:
                raise InputError(
                    f"line {line} holds {listing(unknown, 3)}, but {_DIRECTIVE}{name} takes "
                    f"{listing(allowed)}. Correct it."
                )
            return words
    return {}
