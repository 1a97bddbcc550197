"""A display as neutral blocks, rendered for a terminal or a browser. Text stays text in both."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Protocol

from rich.cells import cell_len

from bayesmaze._core.text import RIGHT_TO_LEFT, printable, shown

_WIDTH, _MOST_LINES = 98, 30
_PHONE_WIDTH, _LONG_WORD = 40, 20
"""In characters."""


class Block(Protocol):
    def text(self) -> str: ...
    def html(self) -> str: ...


@dataclass(frozen=True)
class Heading:
    words: str

    def text(self) -> str:
        words = shown(self.words)
        return f"\n{words}\n{shown('─') * min(cell_len(words), _WIDTH)}"

    def html(self) -> str:
        return f"<h3>{markup(self.words)}</h3>"


class Subheading(Heading):
    def text(self) -> str:
        return f"\n{_wrapped(self.words)}:"


@dataclass(frozen=True)
class Paragraph:
    words: str

    def text(self) -> str:
        return _wrapped(self.words)

    def html(self) -> str:
        return f"<p>{markup(self.words)}</p>" if self.words else ""


GAP = Paragraph("")


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def text(self) -> str:
        return "\n".join(_wrapped(item, shown("• ")) for item in self.items)

    def html(self) -> str:
        return "<ul>" + "".join(f"<li>{markup(item)}</li>" for item in self.items) + "</ul>"


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    """Give each column a name: a blank one is lost when the table is copied as text."""
    rows: Sequence[Sequence[str]]
    alignment: str = "<"
    """For the first columns, "<" for words or ">" for numbers. The rest are numbers."""

    @staticmethod
    def of(columns: Mapping[str, Iterable[str]], alignment: str = "<") -> "Grid":
        """From each column's header and cells."""
        return Grid(list(columns), list(zip(*columns.values(), strict=True)), alignment)

    def text(self) -> str:
        lines = [[shown(cell) for cell in line] for line in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

        def padded(cell: str, width: int, side: str) -> str:
            padding = " " * (width - cell_len(cell))
            return cell + padding if side == "<" else padding + cell

        return "\n".join(
            "  " + "  ".join(map(padded, line, widths, self._sides)).rstrip() for line in lines
        )

    def html(self) -> str:
        """A narrow screen stacks a wide table's cells, each under its own label."""

        def cell(tag: str, words: str, side: str, label: str) -> str:
            is_long = max(map(len, words.split()), default=0) > _LONG_WORD
            style = "text-align:left" if side == "<" else "text-align:right"
            style += ";overflow-wrap:anywhere;min-width:7em" if is_long else ""
            named = f' data-label="{escape(label)}"' if tag == "td" and side == ">" else ""
            return f'<{tag} style="{style}"{named}>{markup(words)}</{tag}>'

        def line(tag: str, cells: Sequence[str]) -> str:
            parts = zip(cells, self._sides, self.header, strict=True)
            return f"<tr>{''.join(cell(tag, *part) for part in parts)}</tr>"

        columns = zip(self.header, *self.rows, strict=True)
        width = sum(2 + max(map(len, column)) for column in columns)
        body = "".join(line("td", row) for row in self.rows)
        return (
            f'<table class="{"wide" if width > _PHONE_WIDTH else "narrow"}">'
            f"<thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"
        )

    @property
    def _sides(self) -> str:
        return self.alignment.ljust(len(self.header), ">")


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]

    def text(self) -> str:
        return f"{Heading(self.title).text()}\n{to_text(self.blocks)}"

    def html(self) -> str:
        return "\n".join(block.html() for block in (Heading(self.title), *self.blocks))


def filled(sections: Iterable[tuple[str, Iterable[Block]]]) -> list[Section]:
    """Those that have anything to say."""
    return [Section(title, own) for title, blocks in sections if (own := list(blocks))]


def bullets(items: Iterable[str]) -> list[Block]:
    """Each item once, or no block if there are none."""
    return [Bullets(own)] if (own := list(dict.fromkeys(items))) else []


def to_text(blocks: Sequence[Block]) -> str:
    return "\n".join(block.text() for block in blocks).strip("\n")


def on_one_screen(drafts: Iterable[list[Block]]) -> list[Block]:
    """The first draft that fits, or else the last."""
    for blocks in drafts:
        if to_text(blocks).count("\n") < _MOST_LINES:
            break
    return blocks


def to_html(blocks: Sequence[Block]) -> str:
    # The classes keep a notebook from reading a column's "$" as mathematics.
    body = "\n".join(block.html() for block in blocks)
    return f'<div class="bayesmaze tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


class Displayed(ABC):
    """Shows itself as text in a terminal, and as HTML in a notebook."""

    @abstractmethod
    def _blocks(self) -> Sequence[Block]: ...

    def __repr__(self) -> str:
        return to_text(self._blocks())

    def _repr_html_(self) -> str:
        return to_html(self._blocks())


def markup(words: str) -> str:
    """A browser would break 4.1e-23 at its hyphen, and reorder right-to-left names."""
    pieces = map(escape, RIGHT_TO_LEFT.split(printable(words)))
    text = "".join(f"<bdi>{piece}</bdi>" if i % 2 else piece for i, piece in enumerate(pieces))
    return re.sub(r"-?\d(\.\d+)?e-\d+", r'<span style="white-space:nowrap">\g<0></span>', text)


def _wrapped(words: str, bullet: str = "") -> str:
    return textwrap.fill(
        shown(words),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
