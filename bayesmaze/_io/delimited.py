"""From delimited text to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile, islice
from operator import not_

from bayesmaze._core.errors import InputError
from bayesmaze._io.bulk import Bulk
from bayesmaze._io.cells import is_number
from bayesmaze._io.layout import TOP_ROWS, Cells, Row, check_size, usual

# In order of preference: commas and spaces are the likeliest to occur inside a cell.
_SEPARATORS = "\t;|, "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,; \t]*$', re.IGNORECASE | re.MULTILINE)
# A tab at a line's edge, or beside another separator, is only padding.
_SEPARATING_TAB = re.compile(r"[^\s,;|] *\t *[^\s,;|]")
_QUOTED = re.compile(r' *"((?:[^"]|"")*)" *')
# Opening comments have widths of their own. The last is kept, since it may be the header.
_COMMENTS = re.compile(r"\A(?:\s*#.*\n(?=\s*#))+")
_SAMPLE_CHARACTERS = 2_000_000
_HEAD_LINES, _FOOT_LINES = 200, 20


def split(text: str, separator: str | None) -> Cells:
    """Split text by the given separator, or by the one that makes a table of it."""
    if hint := _EXCEL_HINT.match(text):
        separator = separator or hint[1]
        text = text[hint.end() :]
    separator = separator or _find_separator(text)
    rows, bulk = _around_bulk(text, separator) or (_rows(text, separator), None)
    # Unquoted decimal commas also leave the header a cell short; R quotes its header.
    short_header = separator != "," or text.startswith('"')
    return Cells(rows, separator, short_header, bulk=bulk)


def _around_bulk(text: str, separator: str) -> tuple[dict[int, Row], Bulk] | None:
    """The first and last rows of a long, regular file, and all those between."""
    start, stop = 0, len(text)
    for _ in range(_HEAD_LINES):
        start = text.find("\n", start) + 1 or stop
    for _ in range(_FOOT_LINES):
        stop = text.rfind("\n", 0, max(stop - 1, 0)) + 1
    if start >= stop or separator not in "\t;|,":
        return None
    if bulk := Bulk.of(text, start, stop, separator, _HEAD_LINES + 1):
        check_size(bulk.lines[-1] + _FOOT_LINES - 1, bulk.width)
        with suppress(InputError):  # reading it all gives the same fault, with its true line
            head, foot = (_rows(end, separator) for end in (text[:start], text[stop:]))
            if sum(len(row) == bulk.width for row in head.values()) >= TOP_ROWS:
                return head | {bulk.lines[-1] + line: row for line, row in foot.items()}, bulk
    return None


def _rows(text: str, separator: str) -> dict[int, Row]:
    """The rows that are not empty, by the line that each starts on."""
    # Counting is quick, and splitting a table that is too large would not be.
    length = max(text.count("\n") - 1, 1)
    check_size(length, 1 if separator == " " else text.count(separator) // (length + 2))
    # Programs seldom quote between tabs, so there a quotation mark can be just text.
    if separator == "\t" and '"' in text and _has_even_tabs(lines := text.split("\n")):
        rows = (tuple(map(_unquoted, line.split("\t"))) for line in lines)
        return {line: row for line, row in enumerate(rows, 1) if any(map(str.strip, row))}
    return dict(_records(text, separator, strict=True))


def _unquoted(cell: str) -> str:
    return found[1].replace('""', '"') if (found := _QUOTED.fullmatch(cell)) else cell


def _has_even_tabs(lines: list[str]) -> bool:
    """Whether, below any titles, every line has the same number of tabs."""
    counts = [line.count("\t") for line in lines if line.strip()]
    table = list(dropwhile(not_, counts))
    return len(set(table)) == 1 and len(table) > max(len(counts) / 2, 1)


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


def _find_separator(text: str) -> str:
    sample = _COMMENTS.sub("", text[:_SAMPLE_CHARACTERS])
    if "\t" in sample:
        lines = sample.split("\n")[: -1 if len(text) >= _SAMPLE_CHARACTERS else None]
        header = next((line for line in lines if "\t" in line), "")
        if _has_even_tabs(lines) and _SEPARATING_TAB.search(header):
            return "\t"
    scores = {sep: _score(sample, sep) for sep in _SEPARATORS if sep in sample}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _score(sample: str, separator: str) -> float:
    """The right separator gives rows of one width and leaves numbers whole."""
    rows = []
    with suppress(InputError):
        for _, row in islice(_records(sample, separator, strict=False), TOP_ROWS):
            rows.append(row)
    # A title full of spaces or a header full of semicolons is no evidence by itself.
    body = rows[len(rows) // 2 :]
    width = usual(map(len, body))
    even = sum(len(row) == width for row in rows)
    if width < 2 or (separator == " " and even < len(body)):
        return 0
    cells = [cell.strip() for row in body for cell in row[:50]]
    return even / len(rows) + sum(map(is_number, cells)) / len(cells)
