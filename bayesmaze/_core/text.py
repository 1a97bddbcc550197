"""Numbers and the user's own text, as messages and displays spell them."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from typing import Any

_IN_ASCII = {"→": "->", "─": "-", "•": "*", "×": "x", "−": "-", "²": "^2", "≤": "<=", "≥": ">="}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_LETTER = r"[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
RIGHT_TO_LEFT = re.compile(rf"({_LETTER}(?:[-\d_./'\" \u200c]*{_LETTER})*[\d_]*)")
"""A name in Hebrew, Arabic or the like. Unless it is set apart, it reverses its neighbours."""


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(
        ascii(c)[1:-1]
        if unicodedata.category(c) in ("Cc", "Cs") or unicodedata.bidirectional(c) in _REORDERING
        else c
        for c in text
    )


def left_to_right(text: str) -> str:
    """With invisible marks that keep right-to-left names in the order that they were written."""
    return RIGHT_TO_LEFT.sub("\u200e\\1\u200e", text)


def in_ascii(character: str) -> str:
    """A readable stand-in: -> for an arrow, beta for β, and an escape for the rest."""
    greek = unicodedata.name(character, "").partition("GREEK SMALL LETTER ")[2].lower()
    return _IN_ASCII.get(character) or greek or ascii(character)[1:-1]


def shown(words: str) -> str:
    """What standard output can take. On Windows, when redirected, that is only a code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else in_ascii(c) for c in printable(words))


def shortened(text: str, most: int) -> str:
    """More of the end is kept, since that is where a taxon's name differs from its neighbours'."""
    start = most // 3
    return text if len(text) <= most else f"{text[:start]}…{text[start + 1 - most :]}"


def number(value: float, digits: int = 3) -> str:
    """To significant digits, without an exponent unless the number is tiny or huge."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value + 0.0:.{digits}g}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:,.{max(digits - 1 - exponent, 0)}f}"


def percent(share: float) -> str:
    """Never 0% or 100% unless it is."""
    if 0.0005 <= share < 0.01 or 0.99 < share <= 0.9995:
        return f"{share:.1%}"
    if 0 < share < 0.01:
        return "under 0.1%"
    return "over 99.9%" if 0.99 < share < 1 else f"{share:.0%}"


def show_value(value: Any) -> str:
    """A float keeps all of its whole part, so that dates and years can be told apart."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.1f}".removesuffix(".0") if 1e5 <= abs(value) < 1e15 else f"{value:g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def in_a_row(items: Iterable[object], last: str = "and") -> str:
    """As in "a, b and c"."""
    words = list(map(str, items))
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def joined(*clauses: object, by: str = ", ") -> str:
    """The clauses that are not empty."""
    return by.join(str(clause) for clause in clauses if clause)
