"""What every plot shares. Styling goes on the Axes, never into `rcParams`."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from bayesmaze._core.errors import InputError
from bayesmaze._core.text import left_to_right, printable, shortened

# The palette of Okabe and Ito, which every common kind of colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
INK, GREY, PALE = "#333333", "#808080", "#D0D0D0"
MARKERS = ("o", "s", "D", "^", "v", "P", "X")
"""Series differ in shape too, so that they survive printing in grey."""

EFFECT_COLOURS = {
    "NIE1": BLUE,
    "NIE2": GREEN,
    "NIE": PURPLE,
    "NDE": VERMILION,
    "CDE": ORANGE,
    "TE": INK,
}
BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}

_CHARACTERS_AN_INCH = 12
_LONGEST_WORD = 36


def literal(text: object, width: int | None = None) -> str:
    """Text that matplotlib draws as it stands. Given a width in characters it is wrapped, at a
    comma if that will do, and a very long word loses its middle."""
    shown = printable(str(text))
    if width:
        shown = " ".join(shortened(word, _LONGEST_WORD) for word in shown.split(" "))
        head, comma, tail = shown.partition(", ")
        if comma and max(len(head), len(tail)) < width < len(shown):
            shown = f"{head},\n{tail}"
        else:
            shown = textwrap.fill(shown, width)
    return left_to_right(shown).replace("$", r"\$")


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """The user's Axes, or those of a new pyplot figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot  # only here, so that a report needs no display

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(ax: Axes, title: object = "", x: object = "", y: object = "") -> None:
    """Set the title and the axis labels as literal text, wrapped to fit."""
    box = ax.get_position().transformed(ax.figure.transSubfigure)
    across, up = (max(24, int(side / ax.figure.dpi * _CHARACTERS_AN_INCH)) for side in box.size)
    ax.set_title(literal(title, across), loc="left", fontsize="medium", fontweight="bold")
    ax.set_xlabel(literal(x, across + 8))
    ax.set_ylabel(literal(y, up))


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"frameon": False, "fontsize": "small"} | options)


def legend_below(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Under the x label, where it can hide no data."""
    columns = int(np.clip(ax.bbox.width / ax.figure.dpi * 18 // (max(map(len, labels)) + 5), 1, 4))
    bottom = ax.xaxis.get_tightbbox()
    drop = (ax.bbox.y0 - bottom.y0) / ax.figure.dpi + 0.05 if bottom else 0.05
    legend(
        ax,
        handles=handles,
        labels=[literal(words, 70) for words in labels],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        borderaxespad=0,
        ncols=columns,
    )


def log_axis(ax: Axes, axis: str) -> None:
    """Make "x" or "y" logarithmic, with round and plainly written ticks over any span."""
    ax.set(**{f"{axis}scale": "log"})
    ticks = getattr(ax, f"{axis}axis")
    ticks.set_major_locator(RoundLogTicks())
    ticks.set_major_formatter(plain_numbers())
    ticks.set_minor_locator(NullLocator())


def mark_no_effect(ax: Axes, axis: str, ratio: bool) -> None:
    """A line at 0 or, on a log axis, at a ratio of 1."""
    if ratio:
        log_axis(ax, axis)
    line = ax.axvline if axis == "x" else ax.axhline
    line(1 if ratio else 0, color=GREY, linewidth=0.8, zorder=1)


def name_rows(ax: Axes, names: Sequence[str], **tick_style: Any) -> None:
    """Name the positions 0, 1, ... down the left, in place of an axis."""
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, **tick_style)
    ax.spines["left"].set_visible(False)


def write_beside(ax: Axes, y: float, words: str) -> None:
    ax.text(1.02, y, words, transform=ax.get_yaxis_transform(), va="center", fontsize="small")


def shade(ax: Axes, low: float, high: float, words: str, colour: str = GREY) -> None:
    ax.axvspan(low, high, color=colour, alpha=0.15, linewidth=0, label=words)


class RoundLogTicks(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        decades = np.log10(vmax / vmin) if vmin > 0 else np.inf
        if decades < 0.9:
            return [t for t in MaxNLocator(7, steps=[1, 2, 5]).tick_values(vmin, vmax) if t > 0]
        steps = (1, 2, 5) if decades < 2.6 else (1, 3) if decades < 3.6 else (1,)
        return LogLocator(subs=steps, numticks=9).tick_values(vmin, vmax)


def plain_numbers() -> FuncFormatter:
    """For the ticks of a log axis: 0.5 and 2,000 rather than powers of ten."""
    return FuncFormatter(lambda value, _: f"{value:,.6g}")


def series_style(number: int) -> dict[str, Any]:
    return {"color": PALETTE[number % len(PALETTE)], "marker": MARKERS[number % len(MARKERS)]}


def level_ticks(ax: Axes, levels: Sequence[str]) -> None:
    """Name the positions 0, 1, ... along x: wrapped, or slanted if they would still collide."""
    room = 70 // len(levels) - 2
    crowded = any(len(word) > room for level in levels for word in level.split())
    words = [literal(shortened(level, 20)) if crowded else literal(level, room) for level in levels]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(levels)), words, **slant if crowded else {})
    ax.set_xlim(-0.5, len(levels) - 0.5)


def round_ticks(low: float, high: float) -> Sequence[float]:
    """Whole numbers, where the span holds a few."""
    return MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high)
