"""From columns of text to columns of numbers, truth values or clean text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from bayesmaze._core.errors import InputError, listing, warn

# "None" and "null" are absent on purpose: they are a dose and a genotype.
MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"})

_TRUTH = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
_PADDED = re.compile(r"\n0\d")
_GROUPED_TWICE = {".": re.compile(r",\d{2,3},"), ",": re.compile(r"\.\d{3}\.")}
_SAMPLE = 10_000
_LONG = re.compile(r"\d{16}")
_OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    point, comma = re.escape(mark), re.escape(_OTHER_MARK[mark])
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{comma} '’])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if mark == "." else ""
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?"
    grouped = rf"(?:{lakhs}{thousands})(?:{point}\d*)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}|inf(?:inity)?)", re.I | re.ASCII)


_NUMBER = {mark: _grammar(mark) for mark in _OTHER_MARK}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in _OTHER_MARK.items()}
_TO_ASCII = str.maketrans("−–\xa0\u2009\u202f０１２３４５６７８９．，－＋", "--   0123456789.,-+")


def respell(cell: str, mark: str) -> str | None:
    """The number in a cell as Python spells it, or None if the cell is not a number."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.translate(_TO_PYTHON[mark]) if _NUMBER[mark].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(respell(cell, ".") or respell(cell, ","))


def clean(cell: str) -> str:
    """Trim a cell and give its accents one spelling."""
    return unicodedata.normalize("NFC", cell.strip())


class Column:
    """One column of a file. Each distinct cell is read once, and missing ones are set aside."""

    numbers: np.ndarray | None = None
    """The whole column, if pandas has read it. The cells are then only the first and last."""

    def __init__(self, name: str, cells: np.ndarray, lines: Sequence[int] | np.ndarray) -> None:
        self.name = name
        self.lines = lines
        sample = cells[:: len(cells) // _SAMPLE + 1]
        if len(cells) > _SAMPLE and len(set(sample)) == len(sample):  # as IDs are: nothing to save
            self.codes, distinct = np.arange(len(cells)), cells
        else:
            self.codes, distinct = pd.factorize(cells, size_hint=_SAMPLE)
        self.values = list(map(str.strip, distinct))
        self.present = np.ones(len(self.values), dtype=bool)
        if not MISSING.isdisjoint(self.values):
            self.present[:] = [cell not in MISSING for cell in self.values]
            self.values = [cell for cell in self.values if cell not in MISSING]
        # One search of the joined text is far quicker than a search of each cell.
        self.text = "\n" + "\n".join(self.values)

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some number in this column proves."""
        return set(filter(self._proves, _OTHER_MARK)) if self.has_marks() else set()

    def ambiguous_cell(self) -> tuple[int, str] | None:
        """The line and text of the first cell whose value depends on the decimal mark."""
        if self.numbers is None and self.has_marks():
            for code, cell in zip(np.flatnonzero(self.present), self.values, strict=True):
                point, comma = respell(cell, "."), respell(cell, ",")
                if point and comma and point != comma:
                    return int(self.lines[int(np.argmax(self.codes == code))]), cell
        return None

    def has_marks(self) -> bool:
        if "." not in self.text and "," not in self.text:
            return False
        return self._holds_only("eE+-.,") or self._is_mostly_numbers

    def as_text(self) -> ExtensionArray:
        values = self.values if self.text.isascii() else list(map(clean, self.values))
        return self._spread(values, "str")

    def typed(self, mark: str) -> np.ndarray | ExtensionArray:
        if self.numbers is not None:
            return self.numbers
        if self._holds_only(f"eE+-{mark}") and not self._is_identifier():
            with suppress(ValueError):  # Dates and ranges are made of the same characters.
                return self._numbers(
                    self.values if mark == "." else [v.replace(mark, ".") for v in self.values]
                )
        if all(cell in _TRUTH for cell in self.values):
            truth = self._spread([_TRUTH[cell] for cell in self.values], "boolean")
            return truth.to_numpy(bool) if self.present.all() else truth
        if self._is_identifier() or not self._is_mostly_numbers:
            return self.as_text()
        numbers = {
            cell: respell(cell, mark) or respell(cell, _OTHER_MARK[mark]) for cell in self.values
        }
        values = [numbers[cell] or clean(cell) for cell in self.values]
        # Beside a cell such as ND the numbers stay text, but text that float() reads.
        return self._numbers(values) if all(numbers.values()) else self._spread(values, "str")

    @cached_property
    def _is_mostly_numbers(self) -> bool:
        # Counted over distinct cells, so that ND weighs once however often it occurs.
        sample = self.values[:: len(self.values) // 200 + 1]
        return 3 * sum(map(is_number, sample)) >= len(sample)

    def _proves(self, mark: str) -> bool:
        """Whether a cell is a number under this mark alone: 1.5 and 1,234,567 prove the point."""
        if mark not in self.text and not _GROUPED_TWICE[mark].search(self.text):
            return False
        return any(respell(v, mark) and not respell(v, _OTHER_MARK[mark]) for v in self.values)

    def _holds_only(self, signs: str) -> bool:
        allowed = f"0123456789\n{signs}".encode()
        # The start alone rules out most text.
        return not any(
            part.encode().translate(None, allowed) for part in (self.text[:99], self.text)
        )

    def _is_identifier(self) -> bool:
        """Whether the cells are digits that a number would not keep: 007, or a long barcode."""
        if not self._holds_only(""):
            return False
        if _PADDED.search(self.text):
            return True
        if not _LONG.search(self.text):
            return False
        largest = 2**63 - 1 if self.present.all() else 2**53
        return any(len(cell) > 19 or int(cell) > largest for cell in self.values)

    def _numbers(self, values: list[str]) -> np.ndarray:
        if self.present.all():
            with suppress(ValueError, OverflowError):
                return np.fromiter(map(int, values), np.int64, len(values))[self.codes]
        numbers = np.full(len(self.present), np.nan)
        numbers[self.present] = np.fromiter(map(float, values), float, len(values))
        return numbers[self.codes]

    def _spread(self, values: Sequence[object], dtype: str) -> ExtensionArray:
        cells = np.full(len(self.present), None)
        cells[self.present] = values
        return pd.array(cells, dtype=dtype).take(self.codes)


def decimal_marks(
    columns: dict[int, Column], decimal: str | None, separator: str | None
) -> dict[int, str]:
    """For each column, the mark that settles cells such as 1,234: `decimal`, or what its own
    numbers prove, or what the whole file's do. An error if that leaves some cell in doubt."""
    votes = Counter(mark for column in columns.values() for mark in column.proven_marks)
    usual = decimal or ("," if votes[","] > votes["."] else ".")
    result = {}
    for j, column in columns.items():
        own = column.proven_marks
        if decimal:
            settling = {decimal} if decimal in own else own | {decimal}
        elif not own and separator == "," and usual == "." and "," not in column.text:
            settling = {"."}  # A program that separates by commas and quotes none writes points.
        else:
            settling = own or set(votes)
        if len(settling) != 1 and (found := column.ambiguous_cell()):
            line, cell = found
            cause = (
                f"the column's other cells contradict decimal={decimal!r}. Leave that option out, "
                "or write one mark throughout."
                if decimal
                else "the other cells do not settle which. Pass one of the two."
            )
            raise InputError(
                f"line {line}, column {column.name!r}: {cell!r} is {respell(cell, '.')} with "
                f"decimal='.' and {respell(cell, ',')} with decimal=',', and {cause}"
            )
        result[j] = next(iter(settling)) if len(settling) == 1 else usual
    other = _OTHER_MARK[usual]
    if odd := [column.name for column in columns.values() if other in column.proven_marks]:
        warn(
            [
                f"The file's decimal mark is {usual!r}, but {listing(odd)} holds numbers such as "
                f"1{other}5, which are read as one and a half. Check that they are numbers."
            ]
        )
    return result
