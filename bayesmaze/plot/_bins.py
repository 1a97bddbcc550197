"""Histogram bins for a column that may be whole numbers, heavy-tailed, or often zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmaze._core.ops import Array
from bayesmaze.plot import _style

_MOST_UNIT_BINS = 50
_WIDEST_ZERO_BAR = 0.45
"""As a share of the span of the other bars."""


@dataclass(frozen=True)
class Bins:
    """Intervals (edge, next edge]. A bar's area, as drawn, is in proportion to its rows."""

    edges: Array
    log: bool
    from_zero: bool = False
    """Whether the first bin, that of 1, also takes every smaller positive value."""
    open_ended: bool = False
    """Whether the last bin also takes every larger value."""

    @staticmethod
    def of(values: Array, *, positive: bool) -> "Bins":
        """Values that are all `positive` get a log axis, unless they are small whole numbers."""
        whole = bool(np.all(values == np.floor(values)))
        low, high = (0.5 if whole and positive else values.min()), values.max()
        common = np.quantile(values, 0.995, method="higher")
        if whole and common - low <= _MOST_UNIT_BINS:
            last = high if high <= common + 3 else common + 1
            return Bins(np.arange(np.ceil(low) - 0.5, last + 1), False, positive, bool(last < high))
        count = int(np.clip(2 * len(values) ** 0.4, 8, 40))
        spaced = np.geomspace if positive else np.linspace
        if whole:
            edges = np.unique(np.round(spaced(values.min(), high + 1, count + 1))) - 0.5
        else:
            edges = spaced(low, high, count + 1)
        return Bins(edges, positive, positive and whole and edges[0] == 0.5)

    @property
    def widths(self) -> Array:
        """As drawn, in units of the usual bin."""
        widths = np.diff(self._along(self.edges))
        return widths / np.median(widths)

    @property
    def centres(self) -> Array:
        along = self._along(self.edges)
        return self._back((along[1:] + along[:-1]) / 2)

    @property
    def cuts(self) -> Array:
        """The edges as they count, rather than as they are drawn."""
        first = 0.0 if self.from_zero else np.nextafter(self.edges[0], -np.inf)
        return np.array([first, *self.edges[1:-1], 1e300 if self.open_ended else self.edges[-1]])

    def heights(self, values: Array, weight: Array) -> Array:
        index = np.searchsorted(self.cuts, values)
        return np.bincount(index, weight, len(self.edges) + 1)[1:-1] / self.widths

    def zero_bar(self, zeros: float, tallest: float) -> tuple[float, float, int]:
        """The left and right of a bar for the zeros, and how many bins wide it is: enough that
        it does not dwarf the others."""
        along = self._along(self.edges)
        step = np.median(np.diff(along))
        widest = max(1, int(_WIDEST_ZERO_BAR * self.widths.sum()))
        bins = int(np.clip(np.ceil(zeros / (1.7 * tallest)), 1, widest))
        right = along[0] - step * (1.5 if self.log else 0.0 if bins == 1 else 0.02 * len(along))
        left, right = self._back(np.array([right - bins * step, right]))
        return left, right, bins

    def mark_zero_bar(self, ax: Axes, bar: tuple[float, float, int], top: float) -> float:
        """Say above a widened bar how wide it is, and return its middle."""
        middle = self._back(self._along(np.array(bar[:2])).mean(keepdims=True)).item()
        if bar[2] > 1:
            ax.annotate(
                f"{bar[2]} bins wide",
                (middle, top),
                (0, 3),
                textcoords="offset points",
                ha="center",
                fontsize="x-small",
            )
        return middle

    def draw(self, ax: Axes, heights: Array, label: str) -> None:
        style: dict[str, Any] = {"color": _style.PALE, "edgecolor": "white", "linewidth": 0.5}
        ax.bar(self.edges[:-1], heights, np.diff(self.edges), align="edge", label=label, **style)

    def set_ticks(self, ax: Axes, zero: float | None = None) -> None:
        """Tick the positive values, and write 0 under the zeros' bar."""
        low, high = self.edges[[0, -1]]
        if self.log:
            _style.log_axis(ax, "x")
            ticks = list(_style.RoundLogTicks().tick_values(low, high))
        else:
            ticks = list(_style.round_ticks(low, high))
        room = high - (0.1 * (high - low) if self.open_ended else 0)
        named = {tick: f"{tick:,.6g}" for tick in ticks if low <= tick <= room}
        if self.open_ended:
            named[high - 0.5] = f"≥{high - 0.5:g}"
        if zero is not None:
            named[zero] = "0"
        ax.set_xticks(list(named), named.values())

    def _along(self, values: Array) -> Array:
        return np.log(values) if self.log else values

    def _back(self, values: Array) -> Array:
        return np.exp(values) if self.log else values
