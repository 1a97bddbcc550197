"""How far the answer leans on what the data cannot show: false zeros, and hidden confounders."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.confounding import ConfoundingSensitivity, confounding_of
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError, UndefinedError, check_choice
from bayesmaze._core.text import number
from bayesmaze._robust.confounding import Confounding
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.means import NATURAL_EFFECTS
from bayesmaze.plot import _style
from bayesmaze.plot._results import GLOSSES, Drawable, setting


def sensitivity_to_zeros(
    fit: Drawable,
    contrast: Any = None,
    *,
    effect: str = "NIE",
    ax: Axes | None = None,
    **arguments: Any,
) -> Axes:
    """A robust effect as more of the zeros are taken as false, with the likelihood's estimate.

    `effect` is "NIE1", "NIE2", "NIE" or "NDE". The rest is as for `Fit.sensitivity_to_zeros`.
    """
    check_choice("effect", effect, NATURAL_EFFECTS)
    analysis, table = analysis_of(fit).answering, fit.sensitivity_to_zeros(contrast, **arguments)
    [estimand] = ask_each(analysis.study, arguments | {"contrast": table.attrs["contrast"]})
    return draw_zeros(analysis, estimand, table, effect, ax)


def draw_zeros(
    analysis: Analysis, estimand: Estimand, table: pd.DataFrame, effect: str, ax: Axes | None
) -> Axes:
    table, ax = table.sort_values("false_share"), _style.axes(ax, (7.0, 4.3))
    _draw_band(ax, table["false_share"], table, effect, table.attrs["level"])
    with suppress(UndefinedError):
        row = analysis.effects("likelihood", estimand).table().loc[effect]
        words = "likelihood"
        if not analysis.shows_false_zeros:
            words += ", whose share is not supported"
        ax.vlines(analysis.false_share, row["lower"], row["upper"], color=_style.INK, linewidth=1.5)
        ax.plot(analysis.false_share, row["estimate"], "D", color=_style.INK, label=words)
    if (largest := table.attrs["largest_share"]) < (end := ax.get_xlim()[1]):
        _style.shade(ax, largest, end, "more than the data allow")
        ax.set_xlim(right=end)
    if effect == "NIE" and (changes := table.attrs["conclusion_changes_at"]) is not None:
        ax.axvline(changes, color=_style.VERMILION, linestyle=":", label="the conclusion changes")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _finish(ax, table, effect, "share of the zeros taken as false")


def confounding(
    sensitivity: ConfoundingSensitivity,
    *,
    show: str = "curve",
    effect: str = "NIE",
    ax: Axes | None = None,
) -> Axes:
    """What an unmeasured confounder would do to an effect, with the benchmarks marked.

    Parameters
    ----------
    sensitivity
        From `Fit.sensitivity_to_confounding`, for a Gaussian outcome.
    show
        "curve" for the effect over ρ; "contours" for it over the confounder's two partial R², if
        that works wholly against it.
    effect
        "NIE1", "NIE2", "NIE" or "NDE".
    """
    check_choice("show", show, ("curve", "contours"))
    check_choice("effect", effect, NATURAL_EFFECTS)
    if not isinstance(sensitivity, ConfoundingSensitivity):
        kind = type(sensitivity).__name__
        raise InputError(f"plot.confounding takes fit.sensitivity_to_confounding(); got {kind}.")
    found = confounding_of(sensitivity)
    found.curve(0)  # refuses an outcome that has no curve
    if not np.isfinite(found.table.at[effect, "rho_zero"]):
        raise InputError(
            f"The model fixes {effect} at 0, or the data do not determine it, so no confounder "
            "moves it."
        )
    return (_curve if show == "curve" else _contours)(found, effect, ax)


def _curve(found: Confounding, effect: str, ax: Axes | None) -> Axes:
    assert found.linear
    marks, row = found.benchmarks.dropna(subset="rho"), found.table.loc[effect]
    zero = row["rho_zero"]
    side = np.sign(row["estimate"]) * found.linear.signs[NATURAL_EFFECTS.index(effect)]
    reach = min(0.95, max(0.3, 1.4 * zero, 1.1 * max(marks["rho"], default=0)))
    curve, ax = found.curve(np.linspace(-reach, reach, 81)), _style.axes(ax, (7.0, 4.3))
    _draw_band(ax, curve["rho"], curve, effect, found.table.attrs["level"])
    ax.axvline(0, color=_style.GREY, linewidth=0.8, zorder=1)
    words = f"0 at ρ = {side * zero:.2f}".replace("-", "−")
    ax.plot(side * zero, 0, "o", color=_style.INK, label=words)
    _mark_benchmarks(ax, marks, side * marks["rho"], marks.get(effect.lower(), marks["rho"]))
    words = "correlation ρ of the outcome's error with the mediator"
    return _finish(ax, found.table, effect, words)


def _contours(found: Confounding, effect: str, ax: Axes | None) -> Axes:
    assert found.linear
    marks, row = found.benchmarks.dropna(subset="rho"), found.table.loc[effect]
    furthest = max(0.05, row["robustness_value"], *marks["r2_mediator"], *marks["r2_outcome"])
    steps = np.linspace(0, min(0.95, 1.5 * furthest), 161)
    r2_mediator, r2_outcome = np.meshgrid(steps, steps)
    strength = np.sqrt(r2_outcome * r2_mediator / (1 - r2_mediator))
    bias = found.linear.reaches[NATURAL_EFFECTS.index(effect)] * strength
    adjusted, ax = row["estimate"] - np.sign(row["estimate"]) * bias, _style.axes(ax, (6.0, 5.6))
    contour = partial(ax.contour, r2_mediator, r2_outcome)
    ticks = MaxNLocator(8).tick_values(adjusted.min(), adjusted.max())
    levels = [x for x in ticks if abs(x) > 1e-9 * bias.max()]
    lines = contour(adjusted, levels, colors=_style.GREY, linewidths=0.8, linestyles="-")
    ax.clabel(lines, fontsize="x-small", fmt="%.3g")
    for column, line, words in (
        ("rho_zero", "-", f"{effect} is 0"),
        ("rho_interval", "--", "its interval reaches 0"),
    ):
        if 0 < (critical := row[column] / np.sqrt(1 - row[column] ** 2)) < strength.max():
            contour(strength, [critical], colors=_style.VERMILION, linestyles=line)
            ax.plot([], [], line, color=_style.VERMILION, label=words)
    _mark_benchmarks(ax, marks, marks["r2_mediator"], marks["r2_outcome"])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    roles = found.study.table.roles
    title = f"{effect}, now {number(row['estimate'])}, under a hidden confounder".replace("-", "−")
    _style.label(
        ax, title, f"its partial R² with {roles.mediator}", f"its partial R² with {roles.outcome}"
    )
    if (legend := ax.get_legend_handles_labels())[0]:
        _style.legend_below(ax, *legend)
    return ax


def _draw_band(ax: Axes, x: pd.Series, curve: pd.DataFrame, effect: str, level: float) -> None:
    name, colour = effect.lower(), _style.EFFECT_COLOURS[effect]
    ax.fill_between(x, curve[f"{name}_lower"], curve[f"{name}_upper"], color=colour, **_style.BAND)
    ax.plot(x, curve[name], color=colour, label=f"robust {effect}, {100 * level:g}% band")


def _mark_benchmarks(ax: Axes, marks: pd.DataFrame, x: pd.Series, y: pd.Series) -> None:
    for i, (name, own) in enumerate(marks.groupby("benchmark", sort=False)):
        words = f"{', '.join(f'{times}×' for times in own['times'])} {name}"
        style = _style.series_style(2 * i + 2)
        ax.plot(x[own.index], y[own.index], ls="", ms=5, label=words, clip_on=False, **style)


def _finish(ax: Axes, table: pd.DataFrame, effect: str, x: str) -> Axes:
    _style.mark_no_effect(ax, "y", table.attrs["ratio"])
    _style.label(ax, setting(table), x, f"{effect} ({GLOSSES[effect]}): {table.attrs['scale']}")
    _style.legend_below(ax, *ax.get_legend_handles_labels())
    return ax
