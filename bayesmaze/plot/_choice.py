"""How firmly the data choose: among the candidate models, and along η."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import chdtri

from bayesmaze._api.fit import Fit
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._em.candidates import OK
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze.plot import _style
from bayesmaze.plot._results import likelihood_of, setting


def candidates(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """How far each candidate model's score lies above the chosen one's."""
    table, stated = _checked(fit, "candidates").candidates, analysis_of(fit)
    _ = stated.optimum  # refuses a model that has no likelihood
    gaps, name = table["score"] - table["score"].iloc[0], fit.criterion.upper()
    ax = _style.axes(ax, (6.0, 1.3 + 0.3 * len(table)))
    for i, (gap, status) in enumerate(zip(gaps, table["status"], strict=True)):
        competes = status == OK or i == 0
        if competes:
            colour = _style.BLUE if i else _style.VERMILION
            ax.hlines(i, 0, gap, color=colour, linewidth=1.2)
            ax.plot(gap, i, "o" if i else "D", color=colour)
            words = f"+{gap:,.1f}" if i else f"chosen: {name} {table['score'].iloc[0]:,.1f}"
        else:
            words = status.partition(":")[0].partition(".")[0].lower()
        ax.annotate(
            _style.literal(words),
            (gap if competes else 0, i),
            (7, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
            fontstyle="normal" if competes else "italic",
        )
    widest = max(10.0, np.nan_to_num(gaps[table["status"] == OK].max()))
    ax.set_xscale("symlog", linthresh=10)
    ax.set_xticks([0, 5, *10.0 ** np.arange(1, np.log10(widest) + 0.5)])
    ax.xaxis.set_major_formatter(_style.plain_numbers())
    ax.minorticks_off()
    models = zip(table["family"], table["components"], strict=True)
    _style.name_rows(ax, [f"{MEDIATORS[f].label}, K = {k}" for f, k in models])
    ax.set(xlim=(-0.6, widest * (10 * widest) ** 0.17), ylim=(len(table) - 0.4, -0.6))
    title = f"Candidate models for {stated.table.roles.mediator}"
    title += " (without the learnt terms)" if stated.refinement else ""
    _style.label(ax, title, f"{name} above the chosen model's (log scale beyond 10)")
    return ax


def profile(
    result: Fit | pd.DataFrame, *, show: str = "effects", ax: Axes | None = None, **arguments: Any
) -> Axes:
    """The answer as η is held at each value, from many false zeros to none.

    Parameters
    ----------
    result
        A fit, or the table from its `profile_false_zeros`.
    show
        "effects" for NIE with its band and NDE, or "deviance". Points are filled where the
        likelihood does not rule η out.
    arguments
        As for `Fit.profile_false_zeros`.
    """
    check_choice("show", show, ("effects", "deviance"))
    if not isinstance(result, pd.DataFrame):
        analysis, whose = likelihood_of(fit := _checked(result, "profile"))
        table = (fit if analysis.refinement else fit.refined).profile_false_zeros(**arguments)
    elif arguments or "sandwich" not in result.attrs:
        raise InputError("profile takes a Fit, or its profile_false_zeros() with no arguments.")
    else:
        table, whose = result, ""
    level, finite = table.attrs["level"], np.isfinite(table["eta"].to_numpy())
    x = table["eta"].to_numpy().copy()
    low, high = (x[finite].min(), x[finite].max()) if finite.any() else (1.0, 1.0)
    x[~finite] = high * max(high / low, 2) ** 0.13  # infinity stands apart, on the right
    # The cut-off assumes independent rows of equal weight.
    cut = None if table.attrs["sandwich"] else chdtri(1, 1 - level)
    allowed = np.full(len(x), True) if cut is None else table["deviance"].to_numpy() <= cut

    ax, handles, labels = _style.axes(ax, (7.0, 4.6)), [], []

    def trace(column: str, words: str, colour: str, marker: str) -> None:
        y = table[column].to_numpy()
        ax.plot(x[finite], y[finite], color=colour, linewidth=1.3)
        ax.plot(x[~allowed], y[~allowed], marker, color=colour, mfc="white", markersize=4.5)
        handles.extend(ax.plot(x[allowed], y[allowed], marker, color=colour, markersize=6))
        labels.append(words)

    if show == "effects":
        colour, limits = _style.BLUE, table[["nie_lower", "nie_upper"]].to_numpy()
        ax.fill_between(x[finite], *limits[finite].T, color=colour, **_style.BAND)
        ax.vlines(x[~finite], *limits[~finite].T, color=colour, linewidth=8, alpha=0.18)
        trace("nie", f"NIE, {100 * level:g}% band", colour, "o")
        trace("nde", "NDE", _style.VERMILION, "s")
        ax.axhline(0, color=_style.GREY, linewidth=0.8, zorder=1)
        title, measure = setting(table), table.attrs["scale"]
    else:
        trace("deviance", "deviance", _style.BLUE, "o")
        if cut is not None:
            handles.append(ax.axhline(cut, color=_style.GREY, linestyle=":", linewidth=1))
            labels.append(f"{100 * level:g}% cut-off")
        ax.set_yscale("symlog", linthresh=4)
        ax.yaxis.set_major_formatter(_style.plain_numbers())
        top = max(10, 1.5 * table["deviance"].max())
        ax.set_yticks([0, 2, 4, *10.0 ** np.arange(1, np.log10(top) + 1e-9)])
        ax.set_ylim(-0.3, top)
        ax.minorticks_off()
        title, measure = "Profile likelihood of η", "deviance (log scale beyond 4)"
    if not allowed.all():
        handles += ax.plot([], [], "o", color=_style.GREY, mfc="white", markersize=4.5)
        labels.append(f"η outside its {100 * level:g}% interval")
    _tick_eta(ax, x, table)
    _style.label(ax, title + whose, "η, and the share of zeros that then look false", measure)
    _style.legend_below(ax, handles, labels)
    return ax


def _tick_eta(ax: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
    """At some of the traced values, since only there is the share of false zeros known."""
    _style.log_axis(ax, "x")
    room, shown = np.ptp(np.log(x)) / 9.5, [len(x) - 1]
    for i in reversed(range(len(x) - 1)):
        if np.log(x[shown[-1]] / x[i]) > room:
            shown.append(i)
    rows = table.iloc[shown]
    words = [
        f"{'∞' if np.isinf(eta) else format(eta, '.2g')}\n{share:.0%}"
        for eta, share in zip(rows["eta"], rows["false_share"], strict=True)
    ]
    ax.set_xticks(x[shown], words)


def _checked(fit: Any, plot: str) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"plot.{plot} needs a Fit; got {type(fit).__name__}.")
    return fit
