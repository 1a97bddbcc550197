"""What a report is made of, beyond the blocks of a summary."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.figure
import matplotlib.style
from matplotlib.axes import Axes

from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._display.page import Block, Paragraph

WIDE, HALF = (7.6, 4.2), (4.3, 3.6)
"""Sizes in inches."""

# Text stays text, for the browser's fonts to draw, and the same result gives the same bytes.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesmaze"}


@dataclass(frozen=True)
class Figure:
    image: str
    """A data address."""
    description: str
    """For a reader who cannot see it."""
    caption: str
    half: bool


type Parts = Iterator[Block | Figure]


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Block | Figure]

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


@dataclass(frozen=True)
class Document:
    title: str
    sections: Sequence[Section]


def figure(
    caption: str,
    size: tuple[float, float],
    plot: Callable[..., Axes],
    *results: Any,
    **options: Any,
) -> Figure | Paragraph:
    """Draw without pyplot, and whatever the user's own style."""
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        canvas = matplotlib.figure.Figure(size, layout="constrained")
        try:
            ax = plot(*results, ax=canvas.subplots(), **options)
        except InfiniteMeanError as error:
            return Paragraph(f"A plot is left out. {error}")
        canvas.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    image = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    title = ax.get_title("left").replace("\n", " ").replace(r"\$", "$")
    return Figure(image, f"Plot: {title}", caption, half=size == HALF)


def forest_size(series: int) -> tuple[float, float]:
    return WIDE[0], 3.8 if series == 1 else 2.2 + 1.1 * series
