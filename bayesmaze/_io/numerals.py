"""Numbers as people write them, with a decimal point or a decimal comma."""

import re

OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    point, comma = re.escape(mark), re.escape(OTHER_MARK[mark])
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{comma} '’])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if mark == "." else ""
    digits = rf"(?:\d+|{lakhs}{thousands})(?:{point}\d*)?|{point}\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.ASCII)


_NUMBER = {mark: _grammar(mark) for mark in OTHER_MARK}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in OTHER_MARK.items()}
_TO_ASCII = str.maketrans("−–\xa0\u2009\u202f０１２３４５６７８９．，－＋", "--   0123456789.,-+")


def respell(cell: str, mark: str) -> str | None:
    """The number in a cell as Python spells it, or None if the cell is not a number."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.translate(_TO_PYTHON[mark]) if _NUMBER[mark].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(respell(cell, ".") or respell(cell, ","))


def proves(cell: str, mark: str) -> bool:
    """Whether a cell is a number under this decimal mark alone: 1.5 is, 1.234 is not."""
    return bool(respell(cell, mark)) and not respell(cell, OTHER_MARK[mark])


def is_ambiguous(cell: str) -> bool:
    """Whether a cell is a different number under each decimal mark."""
    point, comma = respell(cell, "."), respell(cell, ",")
    return bool(point and comma) and point != comma
