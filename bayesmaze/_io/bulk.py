"""The long middle of a regular text file, which pandas splits far faster than the csv module.

The rows at either end go through the careful reader, which finds the layout and the decimal marks
there. pandas' numbers are taken only for a column where that reader would give the same ones.
"""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmaze._io.cells import MISSING

_NEWLINE, _QUOTE, _ZERO = b'\n"0'


@dataclass(frozen=True, eq=False)
class Bulk:
    """Rows of one width, each on its own line, none empty and with no stray quotation marks."""

    raw: bytes
    separator: str
    lines: range
    padded: np.ndarray
    """For each column, whether a cell starts as 007 does or with a space, which pandas drops."""

    @staticmethod
    def of(raw: bytes, separator: str, first_line: int) -> "Bulk | None":
        """None unless the rows are that regular. `raw` ends with a line end."""
        text = np.frombuffer(raw + b"\n\n", np.uint8)
        ends = np.flatnonzero((text[:-2] == ord(separator)) | (text[:-2] == _NEWLINE))
        if b'"' in raw:
            quotes = np.flatnonzero(text == _QUOTE)
            if not _are_paired(text, quotes, separator):
                return None
            is_quoted = np.searchsorted(quotes, ends) % 2 == 1
            if (text[ends[is_quoted]] == _NEWLINE).any():
                return None
            ends = ends[~is_quoted]
        last_cells = np.flatnonzero(text[ends] == _NEWLINE)
        width = int(last_cells[0]) + 1
        if (np.diff(last_cells) != width).any():
            return None
        starts = np.concatenate([[0], ends[:-1] + 1]).reshape(-1, width)
        starts += text[starts] == _QUOTE
        first, second = text[starts], text[1:][starts]
        is_empty = (first == ord(separator)) | (first == _NEWLINE) | (first == _QUOTE)
        is_visible = (first > ord(" ")) & (first < 128)
        if not (is_visible & ~is_empty).any(axis=1).all():
            return None
        padded = ((first == _ZERO) & (second - _ZERO < 10)) | ~(is_visible | is_empty)
        lines = range(first_line, first_line + len(starts))
        return Bulk(raw, separator, lines, padded.any(axis=0))

    @property
    def width(self) -> int:
        return len(self.padded)

    def columns(self, numeric: Mapping[int, bool], mark: str) -> list[np.ndarray]:
        """Text, but for those `numeric` columns that hold only numbers. Each says whether it may
        hold fractions and gaps too."""
        hoped = {j for j in numeric if not self.padded[j]}
        columns = self._parsed(list(range(self.width)), hoped, mark)
        others = [j for j in hoped if columns[j].dtype.kind not in ("if" if numeric[j] else "i")]
        if others:
            columns |= self._parsed(others, set(), mark)
        return list(columns.values())

    def _parsed(self, positions: list[int], numeric: set[int], mark: str) -> dict[int, np.ndarray]:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(self.raw),
                sep=self.separator,
                decimal=mark,
                header=None,
                usecols=positions,
                dtype={j: object for j in positions if j not in numeric},
                keep_default_na=False,
                na_values=dict.fromkeys(numeric, MISSING),
            )
        return {j: frame[j].to_numpy() for j in positions}


def _are_paired(text: np.ndarray, quotes: np.ndarray, separator: str) -> bool:
    """Whether each quotation mark opens a cell, closes one, or is doubled."""
    beside = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(beside, list(f'{separator}\n"'.encode())).all())
