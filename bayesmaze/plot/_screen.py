"""The mediators of a screen or a joint fit: all of them at a glance, and the best."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmaze._api.joint import Joint
from bayesmaze._core.errors import InputError, check_choice, check_count
from bayesmaze._core.text import number, shortened, show_value
from bayesmaze._display.names import labels_of
from bayesmaze.plot import _style
from bayesmaze.plot._results import GLOSSES, with_interval

_INDIRECT = ("NIE", "NIE1", "NIE2")
_NEEDED = ("exposure", "mediator", "p_value", "q_value", "nie", "scale", "level")


def volcano(
    screen: pd.DataFrame | Joint,
    *,
    effect: str = "NIE",
    fdr: float = 0.05,
    labels: int = 5,
    ax: Axes | None = None,
) -> Axes:
    """Each pair's indirect effect against its p-value, with the discoveries marked.

    Parameters
    ----------
    screen
        What `bayesmaze.screen` or `bayesmaze.joint` returned, or some rows of its table.
    effect
        "NIE", "NIE1" or "NIE2".
    fdr
        A pair whose `q_value` is at most this is a discovery.
    labels
        How many of the strongest discoveries to name.
    """
    check_count("labels", labels, 0)
    pairs = _ranked(screen, effect, fdr)
    ax = _style.axes(ax, (7.0, 4.5))
    pairs = pairs.assign(height=-np.log10(pairs["p_value"].clip(lower=1e-300)))
    # An estimate with no interval is arbitrary, and often large enough to squash the rest.
    drawn = pairs[np.isfinite(pairs["estimate"]) & pairs["lower"].notna()]
    for found, colour, words in (
        (False, _style.GREY, f"q > {fdr:g}"),
        (True, _style.VERMILION, f"q ≤ {fdr:g}"),
    ):
        some = drawn[drawn["found"] == found]
        style: dict[str, Any] = {"marker": "D" if found else "o", "alpha": 0.9 if found else 0.5}
        label = f"{words} ({len(some):,})"
        ax.scatter(some["estimate"], some["height"], 20, colour, lw=0, label=label, **style)
    _style.mark_no_effect(ax, "x", _is_ratio(pairs))
    ax.set_ylim(0, 1.08 * max(2.0, drawn["height"].max()))
    _name_points(ax, drawn[drawn["found"]].head(labels))
    noun = "pairs" if "nde" in pairs else "mediators"  # a joint fit's rows share one NDE
    title = f"{pairs['found'].sum():,} of {len(pairs):,} {noun} tested have q ≤ {fdr:g}"
    if hidden := len(pairs) - len(drawn):
        title += f" ({hidden:,} not drawn: their {effect} is not determined)"
    _style.label(ax, title, _axis_words(pairs, effect), "−log₁₀ p, of the path test")
    _style.legend_below(ax, *ax.get_legend_handles_labels())
    return ax


def top_hits(
    screen: pd.DataFrame | Joint,
    count: int = 15,
    *,
    effect: str = "NIE",
    fdr: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """The indirect effects of the pairs with the smallest p-values, with their intervals.

    Discoveries are filled. `count` is how many pairs to show; the rest is as for `volcano`.
    """
    check_count("count", count, 1)
    pairs = _ranked(screen, effect, fdr).head(count)
    ax = _style.axes(ax, (8.5, min(1.5 + 0.3 * len(pairs), 30)))
    rows, colour = np.arange(len(pairs)), _style.EFFECT_COLOURS[effect]
    determined = pairs["estimate"].where(pairs["lower"].notna())
    ax.hlines(rows, pairs["lower"], pairs["upper"], color=colour, linewidth=1.8)
    faces = np.where(pairs["found"], colour, "white").tolist()
    ax.scatter(determined, rows, 30, faces, edgecolors=colour, zorder=3)
    _style.mark_no_effect(ax, "x", _is_ratio(pairs))
    ax.tick_params(axis="x", labelsize="small")
    _style.name_rows(ax, _names(pairs), labelsize="small")
    for y, (_, pair) in enumerate(pairs.iterrows()):
        shown = "not determined" if np.isnan(pair["lower"]) else with_interval(pair)
        words = f"{shown}, {'log q' if pair.get('by_log') else 'q'} = {number(pair['q_value'], 2)}"
        _style.write_beside(ax, y, words)
    intervals = f"with {100 * pairs['level'].iloc[0]:g}% intervals"
    title = f"The smallest p-values, filled where q ≤ {fdr:g}"
    _style.label(ax, title, f"{_axis_words(pairs, effect)}, {intervals}")
    return ax


def _ranked(screen: pd.DataFrame | Joint, effect: str, fdr: float) -> pd.DataFrame:
    """The tested pairs, best first, with the chosen effect under the usual column names."""
    check_choice("effect", effect, _INDIRECT)
    if not isinstance(fdr, float) or not 0 < fdr < 1:
        raise InputError(f"fdr must lie between 0 and 1, such as 0.05; got {fdr!r}.")
    screen = screen.mediators if isinstance(screen, Joint) else screen
    name = effect.lower()
    renamed = {name: "estimate", f"{name}_lower": "lower", f"{name}_upper": "upper"}
    needed = {*_NEEDED, *renamed, "contrast_from", "contrast_to"}
    if not isinstance(screen, pd.DataFrame) or not needed <= set(screen):
        raise InputError(
            "This plot needs a joint fit, or the table that screen() returned, with all its "
            "columns."
        )
    if "q_value_log" in screen:  # a joint fit's mediators go by the better of its two tests
        better = {c: np.fmin(screen[c], screen[f"{c}_log"]) for c in ("p_value", "q_value")}
        screen = screen.assign(**better, by_log=screen["q_value_log"] < screen["q_value"])
    pairs = screen.dropna(subset="p_value").sort_values("p_value", kind="stable")
    pairs["label"] = pairs["mediator"].map(labels_of(screen["mediator"]).get)
    if pairs.empty:
        raise InputError("No pair was tested, so there is nothing to draw. See the status column.")
    if len(pairs[["scale", "level"]].drop_duplicates()) > 1:
        raise InputError("These rows differ in scale or level, so they cannot share an axis.")
    return pairs.rename(columns=renamed).assign(found=pairs["q_value"] <= fdr)


def _is_ratio(pairs: pd.DataFrame) -> bool:
    return bool(pairs["scale"].iloc[0] == "ratio")


def _moves(pairs: pd.DataFrame) -> list[str]:
    ends = zip(pairs["contrast_from"], pairs["contrast_to"], strict=True)
    return [f"{show_value(first)} to {show_value(second)}" for first, second in ends]


def _axis_words(pairs: pd.DataFrame, effect: str) -> str:
    words = f"{effect} ({GLOSSES[effect]}): {pairs.attrs.get('scale', pairs['scale'].iloc[0])}"
    if pairs["exposure"].nunique() == len(set(moves := _moves(pairs))) == 1:
        return f"{words}, {pairs['exposure'].iloc[0]} from {moves[0]}"
    return f"{words}, at each pair's contrast"


def _names(pairs: pd.DataFrame) -> list[str]:
    """With the exposure and the contrast, where those differ among the pairs."""
    names = pairs["label"].tolist()
    if pairs["exposure"].nunique() > 1:
        exposures = (shortened(str(name), 20) for name in pairs["exposure"])
        names = [f"{x} → {name}" for x, name in zip(exposures, names, strict=True)]
    if pairs.assign(move=_moves(pairs)).groupby("exposure")["move"].nunique().max() > 1:
        names = [f"{name} ({move})" for name, move in zip(names, _moves(pairs), strict=True)]
    return list(map(_style.literal, names))


def _name_points(ax: Axes, pairs: pd.DataFrame) -> None:
    """Each name points inwards, and steps down to clear the one above it."""
    ax.autoscale_view()
    to_axes = ax.transData + ax.transAxes.inverted()
    points = pairs[["estimate", "height"]].to_numpy()
    line, ceiling = 13 / 72 * ax.figure.dpi / ax.bbox.height, np.inf
    for name, point in zip(_names(pairs), points, strict=True):
        x, y = to_axes.transform(point)
        ceiling, side = min(y, ceiling - line), 1 if x < 0.5 else -1
        ax.annotate(
            name,
            tuple(point),
            (x + 0.03 * side, ceiling),
            textcoords="axes fraction",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="x-small",
            arrowprops={"arrowstyle": "-", "color": _style.PALE, "relpos": (side < 0, 0.5)},
        )
