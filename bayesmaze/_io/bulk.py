"""The long middle of a regular text file, which pandas splits far faster than the csv module.

The rows at either end go through the careful reader, which finds the layout and the decimal marks
there. pandas' numbers are taken only for a column where that reader would give the same ones.
"""

import io
from bisect import bisect
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmaze._core.threads import map_threads
from bayesmaze._io.cells import MISSING, Column

type Pieces = list[np.ndarray]

_NEWLINE, _QUOTE, _ZERO = b'\n"0'
_BLOCK = 1 << 20
"""Characters checked at once: enough that threads seldom wait for the GIL."""
_PIECE = 1 << 22
"""Characters parsed at once."""


@dataclass(frozen=True, eq=False)
class Bulk:
    """Rows of one width, each on its own line, none empty and with no stray quotation marks."""

    text: str
    """The whole file."""
    pieces: list[slice]
    separator: str
    lines: range
    padded: np.ndarray
    """For each column, whether a cell starts as 007 does or with a space, which pandas drops."""

    @staticmethod
    def of(text: str, start: int, stop: int, separator: str, first_line: int) -> "Bulk | None":
        """The lines between these offsets, or None unless they are that regular."""
        blocks = list(_whole_lines(text, start, stop, _BLOCK))
        found = map_threads(lambda block: _padded_cells(text[block].encode(), separator), blocks)
        regular = [cells for cells in found if cells is not None]
        if len(regular) < len(blocks) or len({cells.shape[1] for cells in regular}) != 1:
            return None
        pieces = list(_whole_lines(text, start, stop, _PIECE))
        lines = range(first_line, first_line + sum(map(len, regular)))
        padded = np.any([cells.any(axis=0) for cells in regular], axis=0)
        return Bulk(text, pieces, separator, lines, padded)

    @property
    def width(self) -> int:
        return len(self.padded)

    def between(
        self, ends: list[Column], cells: np.ndarray, text: Collection[int], decimal: str | None
    ) -> list[Column]:
        """The whole columns, given those of the first and last rows and the cells of those rows."""
        votes = Counter(mark for column in ends for mark in column.proven_marks)
        mark = decimal or max(".,", key=votes.__getitem__)
        settled = {
            j: np.asarray(values)
            for j, end in enumerate(ends)
            if j not in text
            and (values := end.typed(mark)).dtype.kind in "if"
            and (end.proven_marks == {mark} or (values.dtype.kind == "i" and not end.has_marks()))
        }
        middles = self.columns({j: bool(ends[j].proven_marks) for j in settled}, mark)
        cut = bisect(ends[0].lines, self.lines.start)

        def joined(outer: np.ndarray, middle: Pieces) -> np.ndarray:
            return np.concatenate([outer[:cut], *middle, outer[cut:]])

        lines = joined(np.array(ends[0].lines), [np.arange(self.lines.start, self.lines.stop)])
        columns = list(ends)
        for j, middle in enumerate(middles):
            if middle[0].dtype == object:
                columns[j] = Column(ends[j].name, joined(cells[:, j], middle), lines)
            else:
                columns[j].numbers = joined(settled[j], middle)
        return columns

    def columns(self, numeric: Mapping[int, bool], mark: str) -> list[Pieces]:
        """Text, but for those `numeric` columns that hold only numbers. Each says whether it may
        hold fractions and gaps too."""
        hoped = {j for j in numeric if not self.padded[j]}
        columns = self._parsed(list(range(self.width)), hoped, mark)
        kinds = {j: {piece.dtype.kind for piece in columns[j]} for j in hoped}
        if others := [j for j in hoped if kinds[j] - set("if" if numeric[j] else "i")]:
            columns |= self._parsed(others, set(), mark)
        return list(columns.values())

    def _parsed(self, positions: list[int], numeric: set[int], mark: str) -> dict[int, Pieces]:
        def parse(piece: slice) -> pd.DataFrame:
            return pd.read_csv(
                io.BytesIO(self.text[piece].encode()),
                sep=self.separator,
                decimal=mark,
                header=None,
                usecols=positions,
                dtype={j: object for j in positions if j not in numeric},
                keep_default_na=False,
                na_values=dict.fromkeys(numeric, MISSING),
                low_memory=False,
            )

        frames = map_threads(parse, self.pieces)
        return {j: [frame[j].to_numpy() for frame in frames] for j in positions}


def _whole_lines(text: str, start: int, stop: int, size: int) -> Iterator[slice]:
    while start < stop:
        end = text.index("\n", min(start + size, stop - 1)) + 1
        yield slice(start, end)
        start = end


def _padded_cells(raw: bytes, separator: str) -> np.ndarray | None:
    """A matrix with an entry for each cell, or None if the lines are not regular."""
    text = np.frombuffer(raw + b"\n", np.uint8)
    ends = np.flatnonzero((text[:-1] == ord(separator)) | (text[:-1] == _NEWLINE))
    if b'"' in raw:
        quotes = np.flatnonzero(text == _QUOTE)
        is_quoted = np.searchsorted(quotes, ends) % 2 == 1
        if not _are_paired(text, quotes, separator) or _NEWLINE in text[ends[is_quoted]]:
            return None
        ends = ends[~is_quoted]
    last_cells = np.flatnonzero(text[ends] == _NEWLINE)
    width = int(last_cells[0]) + 1
    if (np.diff(last_cells) != width).any():
        return None
    # Column by column, since NumPy is slow along a short last axis.
    starts = np.concatenate([[0], ends[:-1] + 1]).reshape(-1, width).T.copy()
    if b'"' in raw:
        starts += text[starts] == _QUOTE
    first, second = text.take(starts), text[1:].take(starts)
    is_empty = (first == ord(separator)) | (first == _NEWLINE) | (first == _QUOTE)
    is_visible = (first > ord(" ")) & (first < 128)
    if not (is_visible & ~is_empty).any(axis=0).all():
        return None
    return (((first == _ZERO) & (second - _ZERO < 10)) | ~(is_visible | is_empty)).T


def _are_paired(text: np.ndarray, quotes: np.ndarray, separator: str) -> bool:
    """Whether each quotation mark opens a cell, closes one, or is doubled."""
    beside = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(beside, list(f'{separator}\n"'.encode())).all())
