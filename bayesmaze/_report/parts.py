"""What a page is made of, beyond the blocks of a summary."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import matplotlib.figure
import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes

from bayesmaze import plot
from bayesmaze._core.errors import InputError
from bayesmaze._display.grids import cell, is_blank
from bayesmaze._display.page import Block, Paragraph, Section, filled, markup

_WIDE, _HALF = 7.6, 4.3
"""In inches."""
MOST_CONTRASTS_DRAWN = 4

# Text stays text, for the browser's fonts to draw, and the same result gives the same bytes.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesmaze"}
_NODES = ("exposure", "mediator", "outcome")
_ARROW = 'viewBox="0 0 40 40" aria-hidden="true"><path d="M3 37L36 4M25 5L36 4L35 15"/>'

type Parts = Iterator[Block]


@dataclass(frozen=True)
class Figure:
    caption: str
    content: str
    """As HTML."""
    kind: str

    def text(self) -> str:
        return self.caption

    def html(self) -> str:
        caption = f"<figcaption>{markup(self.caption)}</figcaption>"
        return f'<figure class="{self.kind}">{self.content}{caption}</figure>'


def figure(
    caption: str,
    draw: Callable[..., Axes],
    *results: Any,
    height: float = 4.2,
    half: bool = False,
    **options: Any,
) -> Block:
    """Draw without pyplot, and whatever the user's own style. The height is in inches."""
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        canvas = matplotlib.figure.Figure((_HALF if half else _WIDE, height), layout="constrained")
        try:
            ax = draw(*results, ax=canvas.subplots(), **options)
        except InputError as error:
            return Paragraph(f"A plot is left out. {error}")
        canvas.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    image = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    title = ax.get_title("left").replace("\n", " ").replace(r"\$", "$")
    kind = "half" if half else "plot"
    return Figure(caption, f'<img alt="Plot: {escape(title)}" src="{image}">', kind)


def forest(caption: str, effects: Any, series: int = 1) -> Block:
    return figure(caption, plot.forest, effects, height=3.8 if series == 1 else 2.2 + 1.1 * series)


def diagrams(columns: Sequence[object], tables: Sequence[pd.DataFrame]) -> Parts:
    """The paths between exposure, mediator and outcome, as text that any screen can lay out."""
    for table in (one for one in tables[:MOST_CONTRASTS_DRAWN] if not is_blank(one)):
        texts = dict(zip(_NODES, (markup(str(name)) for name in columns), strict=True))
        for path, effect in (("indirect", "NIE"), ("direct", "NDE")):
            texts[path] = f"{path}, {effect}<br>{markup(cell(table, effect))}"
        boxes = "".join(f'<div class="{kind}">{text}</div>' for kind, text in texts.items())
        arrows = "".join(f'<svg class="{way}" {_ARROW}</svg>' for way in ("up", "down"))
        caption = table.attrs["caption"]
        words = f"From {caption.start} to {caption.end}. The total, TE, is {cell(table, 'TE')}."
        yield Figure(words, f"<div>{boxes}{arrows}</div>", "paths")
    if tables[MOST_CONTRASTS_DRAWN:]:
        yield Paragraph(f"Only the first {MOST_CONTRASTS_DRAWN} contrasts are drawn on this page.")


def extended(sections: Sequence[Section], more: Mapping[str, Iterable[Block]]) -> list[Section]:
    """With more at the end of each, and then any new sections."""
    own = {section.title: section.blocks for section in sections}
    return filled((title, [*own.get(title, ()), *more.get(title, ())]) for title in own | {**more})
