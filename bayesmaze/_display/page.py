"""A summary as neutral blocks, rendered for a terminal or a browser. Text stays text in both."""

import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from rich.cells import cell_len

from bayesmaze._core.text import printable

_WIDTH = 98
_IN_ASCII = {"→": "->", "─": "-", "•": "*", "×": "x", "−": "-", "²": "^2", "≤": "<=", "≥": ">="}


@dataclass(frozen=True)
class Heading:
    words: str

    def text(self) -> str:
        words = _shown(self.words)
        return f"\n{words}\n{_shown('─') * min(cell_len(words), _WIDTH)}"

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
        return "\n".join(_wrapped(item, _shown("• ")) for item in self.items)

    def html(self) -> str:
        return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in self.items) + "</ul>"


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    alignment: str
    """For each column, "<" or ">"."""

    def text(self) -> str:
        lines = [[_shown(cell) for cell in line] for line in (self.header, *self.rows)]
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


def in_ascii(character: str) -> str:
    """A readable stand-in: -> for an arrow, beta for β, and an escape for the rest."""
    greek = unicodedata.name(character, "").partition("GREEK SMALL LETTER ")[2].lower()
    return _IN_ASCII.get(character) or greek or ascii(character)[1:-1]


def _shown(words: str) -> str:
    """What standard output can take. On Windows, when redirected, that is only a code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else in_ascii(c) for c in printable(words))


def _wrapped(words: str, bullet: str = "") -> str:
    return textwrap.fill(
        _shown(words),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
