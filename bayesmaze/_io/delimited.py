"""From delimited text to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from bayesmaze._core.errors import InputError
from bayesmaze._io.layout import Grid, Row, check_size, usual
from bayesmaze._io.numerals import is_number

# In order of preference: commas and spaces are the likeliest to occur inside a cell.
_SEPARATORS = "\t;|, "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,; \t]*$', re.IGNORECASE | re.MULTILINE)
_SAMPLE_ROWS = 100
_SAMPLE_CHARACTERS = 2_000_000


def split(text: str, separator: str | None) -> Grid:
    """Split text by the given separator, or by the one that makes a table of it."""
    if hint := _EXCEL_HINT.match(text):
        separator = separator or hint[1]
        text = text[hint.end() :]
    separator = separator or _find_separator(text[:_SAMPLE_CHARACTERS])
    # Counting is quick, and splitting a table that is too large would not be.
    length = max(text.count("\n") - 1, 1)
    check_size(length, 1 if separator == " " else text.count(separator) // (length + 2))
    lines, rows = [], []
    for line, row in _records(text, separator, strict=True):
        lines.append(line)
        rows.append(row)
    # Unquoted decimal commas also leave the header a cell short; R quotes its header.
    return Grid(rows, lines, separator, short_header=separator != "," or text.startswith('"'))


def check_separator(separator: str) -> None:
    if not isinstance(separator, str) or not re.fullmatch(r'[^"\r\n]', separator):
        raise InputError(
            f"separator must be one character, such as ',', ';', '\\t' or ' '; got {separator!r}."
        )


def _records(text: str, separator: str, *, strict: bool) -> Iterator[tuple[int, Row]]:
    """Yield each row that is not empty, with the line that it starts on."""
    if separator != " " and '" ' in text:
        # The csv module takes padding before a quoted cell but not after it.
        text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    # StringIO would hold four bytes a character.
    source: Iterator[str] = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8")
    if separator == " ":
        source = (line.replace("\t", " ").strip() + "\n" for line in source)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, tuple(row)
            line = reader.line_num + 1
    except csv.Error as error:
        start = text.split("\n", line)[line - 1][:60]
        raise InputError(
            f"line {line}, {start!r}, cannot be split at {separator!r} ({error}). Close each "
            "quoted cell and double any quotation mark inside it, or pass separator=."
        ) from None


def _find_separator(sample: str) -> str:
    scores = {sep: _score(sample, sep) for sep in _SEPARATORS if sep in sample}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _score(sample: str, separator: str) -> float:
    """The right separator gives rows of one width and leaves numbers whole."""
    rows = []
    with suppress(InputError):
        for _, row in islice(_records(sample, separator, strict=False), _SAMPLE_ROWS):
            rows.append(row)
    # A title full of spaces or a header full of semicolons is no evidence by itself.
    body = rows[len(rows) // 2 :]
    width = usual(map(len, body))
    even = sum(len(row) == width for row in rows)
    if width < 2 or (separator == " " and even < len(body)):
        return 0
    cells = [cell.strip() for row in body for cell in row[:50]]
    return even / len(rows) + sum(map(is_number, cells)) / len(cells)
