"""The path diagram."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number, shortened
from bayesmaze._spec.estimand import Estimand, ask
from bayesmaze._spec.means import links
from bayesmaze._spec.parts import MeanModel
from bayesmaze.plot import _style
from bayesmaze.plot._results import Drawable, effects_of, scale_words, setting, with_interval

_ROWS_AT_ONCE = 500
_LEFT, _RIGHT, _MIDDLE = 0.09, 0.91, 0.53


def paths(
    result: Drawable,
    *,
    estimator: str = "recommended",
    ax: Axes | None = None,
    **effects_arguments: Any,
) -> Axes:
    """The three routes from exposure to outcome, each with its effect and interval.

    An arrow into the mediator gives the change in its mean, or in its chance of being positive.
    An arrow out gives the outcome model's coefficient, at the contrast's second value.
    `estimator` may be "likelihood" or "robust"; the other arguments are those of `Fit.effects`.
    """
    analysis, _ = analysis_of(result).source(estimator)
    if any(map(effects_arguments.get, ("proportion", "four_way", "margins"))):
        raise InputError(
            "The proportion mediated, the four-way split and the margins are not paths."
        )
    table = effects_of(result, estimator, effects_arguments)
    study, roles = analysis.study, analysis.table.roles
    estimand = ask(analysis.study, table.attrs["contrast"], at=effects_arguments.get("at", "mean"))
    links = _links(analysis, estimand, table.attrs.get("estimator"))

    ax = _style.axes(ax, (7.5, 4.4))
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    exposure = _node(ax, _LEFT, _MIDDLE, shortened(str(roles.exposure), 39), _style.GREY, 13)
    outcome = _node(ax, _RIGHT, _MIDDLE, shortened(str(roles.outcome), 39), _style.GREY, 13)

    def write_effect(name: str, y: float) -> None:
        words = f"{name} = {with_interval(table.loc[name])}"
        ax.text(0.5, y, words, ha="center", va="center", fontweight="bold", fontsize="small")

    mediator = shortened(str(roles.mediator), 26)
    amount = mediator if roles.per is None else f"{mediator} / {shortened(str(roles.per), 14)}"
    amount = amount if study.options["amount"] == "raw" else f"log(1 + {amount})"
    unit = f"\n({study.outcome.unit} scale)" if study.outcome.unit else ""
    slope = "{} a unit, on average" if study.mediator_knots else "{} a unit"
    level = f"level of {amount}" + (", zeros included" if study.has_zeros else "")
    routes = [("NIE1", 1, level, "mean {}", slope + unit, links[:2])]
    if study.table.kind == "binary":
        routes = [("NIE2", 1, mediator, "probability {}", "{}" + unit, links[2:])]
    if study.has_zeros and study.table.kind == "amount":
        texts = f"{mediator} above zero", "probability {}", "jump of {}" + unit
        routes.append(("NIE2", -1, *texts, links[2:]))
    else:
        ax.set_ylim(0.33, 1)
    for name, side, words, into, out_of, (first, second) in routes:
        colour = _style.EFFECT_COLOURS[name]
        node = _node(ax, 0.5, _MIDDLE + 0.3 * side, words, colour, 32)
        _arrow(ax, exposure, node, colour)
        _arrow(ax, node, outcome, colour)
        style: dict[str, Any] = {"va": "bottom" if side > 0 else "top", "fontsize": "small"}
        y = _MIDDLE + 0.17 * side
        ax.text(0.28, y, into.format(_signed(first)), ha="right", **style)
        if len(study.outcome.part_names) == 1:  # else no one coefficient is the link
            ax.text(0.72, y, out_of.format(_signed(second)), ha="left", **style)
        write_effect(name, _MIDDLE + 0.42 * side)
    _arrow(ax, exposure, outcome, _style.EFFECT_COLOURS["NDE"])
    write_effect("NDE", _MIDDLE + 0.04)
    totals = ";  ".join(f"{name} = {with_interval(table.loc[name])}" for name in ("NIE", "TE"))
    _style.label(ax, setting(table))
    scale = _style.literal(scale_words(table), 90)
    ax.set_xlabel(f"{totals}\n{scale}", fontsize="small", linespacing=1.6)
    return ax


def _links(analysis: Analysis, estimand: Estimand, estimator: str | None) -> np.ndarray:
    rows = len(estimand.weight)
    parts = [estimand.rows(slice(i, i + _ROWS_AT_ONCE)) for i in range(0, rows, _ROWS_AT_ONCE)]

    def summed(form: MeanModel, sets: Array) -> Array:
        batches = np.array_split(sets, min(len(sets), 20))
        return np.vstack([sum(links(form, batch, part) for part in parts) for batch in batches])

    if estimator == "robust":
        robust = analysis.robust_estimate()
        return summed(robust.form, robust.theta[None])[0]
    return analysis.mean_of(partial(summed, analysis.form), max(20, 4000 // rows))


def _signed(value: float) -> str:
    return ("−" if value < 0 else "+") + number(abs(value))


def _node(ax: Axes, x: float, y: float, words: object, colour: str, width: int) -> Text:
    box = {"boxstyle": "round,pad=0.55", "facecolor": (colour, 0.12), "edgecolor": colour}
    return ax.text(x, y, _style.literal(words, width), ha="center", va="center", bbox=box)


def _arrow(ax: Axes, start: Text, end: Text, colour: str) -> None:
    arrow = {
        "arrowstyle": "-|>",
        "color": colour,
        "linewidth": 1.6,
        "mutation_scale": 15,
        "patchA": start.get_bbox_patch(),
        "patchB": end.get_bbox_patch(),
        "shrinkA": 3,
        "shrinkB": 3,
    }
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=arrow)
