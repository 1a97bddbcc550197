"""A summary as neutral blocks, rendered for a terminal or a browser. Text stays text in both."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from rich.cells import cell_len

_WIDTH = 98


@dataclass(frozen=True)
class Heading:
    words: str

    def text(self) -> str:
        return f"\n{printable(self.words)}\n{'─' * min(cell_len(self.words), _WIDTH)}"

    def html(self) -> str:
        return f"<h4>{escape(self.words)}</h4>"


@dataclass(frozen=True)
class Paragraph:
    words: str

    def text(self) -> str:
        return _wrapped(self.words)

    def html(self) -> str:
        return f"<p>{escape(self.words)}</p>"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def text(self) -> str:
        return "\n".join(_wrapped(item, "• ") for item in self.items)

    def html(self) -> str:
        return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in self.items) + "</ul>"


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    alignment: str
    """For each column, "<" or ">"."""

    def text(self) -> str:
        lines = [[printable(cell) for cell in line] for line in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

        def padded(cell: str, width: int, side: str) -> str:
            padding = " " * (width - cell_len(cell))
            return cell + padding if side == "<" else padding + cell

        return "\n".join(
            "  " + "  ".join(map(padded, line, widths, self.alignment)).rstrip() for line in lines
        )

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if side == "<" else "right" for side in self.alignment)
            return "".join(
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )

        body = "".join(f"<tr>{line(row, 'td')}</tr>" for row in self.rows)
        head = f"<tr>{line(self.header, 'th')}</tr>"
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


type Block = Heading | Paragraph | Bullets | Grid


def to_text(blocks: Sequence[Block]) -> str:
    return "\n".join(block.text() for block in blocks).strip("\n")


def to_html(blocks: Sequence[Block]) -> str:
    # The classes keep a notebook from reading a column's "$" as mathematics.
    body = "\n".join(block.html() for block in blocks)
    return f'<div class="bayesmaze tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs") else character
        for character in text
    )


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
    return (
        "under 0.1%" if 0 < share < 0.01 else "over 99.9%" if 0.99 < share < 1 else f"{share:.0%}"
    )


def _wrapped(words: str, bullet: str = "") -> str:
    return textwrap.fill(
        printable(words),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
