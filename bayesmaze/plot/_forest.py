"""Effects and their intervals, from one result or several."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmaze._api.fit import Fit
from bayesmaze._api.result import analysis_of, warned
from bayesmaze._core.errors import InputError
from bayesmaze._core.text import joined, number, show_value
from bayesmaze._display.answers import answer_labels, answers_of
from bayesmaze._engine.tables import PROPORTION, Caption
from bayesmaze._spec.estimand import ask_each
from bayesmaze._spec.means import EFFECTS
from bayesmaze.plot import _style
from bayesmaze.plot._results import arguments_for, by_whom, effects_of

GLOSSES = {
    "NIE1": "level, zeros included",
    "NIE2": "the jump at zero",
    "NIE": "indirect",
    "NDE": "direct",
    "CDE": "controlled direct",
    "TE": "total",
    "INTref": "interaction only",
    "INTmed": "interaction and mediation",
    "PIE": "mediation only",
    "NIEany": "more or fewer have any",
    "NIEamount": "positive amounts move",
}

_ATTRS = {"caption", "contrast", "mediator_value", "scale", "ratio", "level"}
_MOST_SERIES_WITH_NUMBERS = 4

type Series = tuple[str, pd.DataFrame]


def forest(
    *results: Any, estimator: str = "recommended", ax: Axes | None = None, **effects_arguments: Any
) -> Axes:
    """The effects with their intervals; several results stand side by side.

    Parameters
    ----------
    results
        Fits, posteriors or tables of effects (pooled ones too), or a mapping from labels to them.
        A table from `effects_by` is drawn by subgroup.
    estimator
        With "recommended", a result whose verdict is for the robust estimate shows that first, and
        the likelihood's beside it. "likelihood" and "robust" show that one alone.
    effects_arguments
        As for `Fit.effects`. With no `contrast`, every level of the exposure is set against
        the first.
    """
    series = list(_series(_labelled(results), estimator, effects_arguments))
    tables = [table for _, table in series]
    names = [name for name in tables[0].index if all(name in table.index for table in tables)]
    tables = [table.loc[names] for table in tables]
    scale, level = (_shared(tables, key) for key in ("scale", "level"))
    ax = _style.axes(ax, (7.5, min(1.3 + len(names) * max(0.42, 0.08 + 0.2 * len(series)), 14)))

    step = 0.8 / (len(series) + 0.3)
    rows = np.arange(len(names)) + step * (np.c_[: len(series)] - (len(series) - 1) / 2)
    settings = {setting(table) for table in tables}
    points = []
    for i, (table, y) in enumerate(zip(tables, rows, strict=True)):
        style = _style.series_style(i)
        ax.hlines(y, table["lower"], table["upper"], color=style["color"], linewidth=1.8)
        points += ax.plot(table["estimate"], y, linestyle="", markersize=5.5, **style)
    ax.locator_params(axis="x", nbins=6)  # the numbers at the side leave little room
    mark_no_effect(ax, "x", tables[0].attrs["ratio"])
    held = ", ".join(dict.fromkeys(f"{table.attrs['mediator_value']:g}" for table in tables))
    glosses = GLOSSES | {"CDE": f"direct, mediator at {held}"}
    ax.set_yticks(range(len(names)), [f"{name}\n{glosses[name]}" for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.spines["left"].set_visible(False)
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=_style.GREY, alpha=0.08, linewidth=0)
    if len(series) <= _MOST_SERIES_WITH_NUMBERS:
        _write_numbers(ax, rows, tables)
    whose = by_whom(tables[0]) if all(map(by_whom, tables)) else ""
    title = settings.pop() if len(settings) == 1 else _common_title(tables)
    _style.label(ax, title, f"{scale}, with {100 * level:g}% intervals{whose}")
    if len(series) > 1:
        _style.legend_below(ax, points, _legend_labels(series))
    return ax


def setting(table: pd.DataFrame) -> str:
    """The part of a table's caption that gives the contrast and where the confounders stand."""
    return table.attrs["caption"].subject


def with_interval(row: pd.Series) -> str:
    if np.isnan(row["lower"]):
        return f"{number(row['estimate'])} (no interval)"
    words = f"{number(row['estimate'])} ({number(row['lower'])} to {number(row['upper'])})"
    return words.replace("-", "−")


def mark_no_effect(ax: Axes, axis: str, ratio: bool) -> None:
    """A line at 0 or, on a log axis, at a ratio of 1."""
    if ratio:
        _style.log_axis(ax, axis)
    line = ax.axvline if axis == "x" else ax.axhline
    line(1 if ratio else 0, color=_style.GREY, linewidth=0.8, zorder=1)


def _labelled(results: tuple[Any, ...]) -> list[tuple[str, Any]]:
    if len(results) == 1 and isinstance(results[0], Mapping):
        named = [(str(name), result) for name, result in results[0].items()]
    else:
        names = [_default_label(result) if len(results) > 1 else "" for result in results]
        named = [
            (f"{i + 1}: {name}" if names.count(name) > 1 else name, result)
            for i, (name, result) in enumerate(zip(names, results, strict=True))
        ]
    if not named:
        raise InputError("forest needs at least one result.")
    return named


def _default_label(result: Any) -> str:
    if isinstance(result, pd.DataFrame):
        return "pooled" if "fmi" in result else "posterior" if "r_hat" in result else "estimate"
    return ("MAP" if result.priors else "MLE") if isinstance(result, Fit) else "posterior"


def _series(
    named: list[tuple[str, Any]], estimator: str, arguments: dict[str, Any]
) -> Iterator[Series]:
    if arguments.get("proportion"):
        raise InputError("The proportion mediated is not on the effects' scale, so is not drawn.")
    given = [*arguments, *([] if estimator == "recommended" else ["estimator"])]
    if given and all(isinstance(result, pd.DataFrame) for _, result in named):
        raise InputError(
            f"{', '.join(given)} cannot change a table of effects. Pass the result itself."
        )
    any_fit = any(isinstance(result, Fit) for _, result in named)
    robust: dict[Any, dict[str, pd.DataFrame]] = {}
    rest: list[Series] = []
    for name, result in named:
        if isinstance(result, pd.DataFrame):
            rest += _by_subgroup(name, result) if "versus" in result else [(name, _checked(result))]
            continue
        analysis, own = analysis_of(result), arguments_for(result, arguments, beside_a_fit=any_fit)
        leads = estimator == "recommended" and analysis.verdict.recommended == "robust"
        for estimand in ask_each(analysis.study, own):
            if leads:  # the pair says what a warning would
                tables = answers_of(analysis.answering, own | {"contrast": estimand.contrast})[
                    0
                ].tables
                robust.setdefault(estimand.contrast, {})[name] = warned(tables["robust"])
                if "likelihood" in tables:
                    rest.append((name or "likelihood", _checked(tables["likelihood"])))
            else:
                table = effects_of(result, estimator, own | {"contrast": estimand.contrast})
                rest.append((name, _checked(table)))
    for own_tables in robust.values():
        for label, name in answer_labels(own_tables).items():
            yield f"{label}, recommended", _checked(own_tables[name])
    yield from rest


def _by_subgroup(name: str, table: pd.DataFrame) -> Iterator[Series]:
    """Each value's effects, without their differences."""
    for value, own in table[table["versus"].isna()].groupby("value", sort=False):
        own = own.set_index("effect")
        own.attrs = table.attrs
        label = f"{table.attrs['modifier']} = {show_value(value)}"
        yield ", ".join(filter(None, (name, label))), _checked(own)


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    described = table.attrs.keys() >= _ATTRS and isinstance(table.attrs["caption"], Caption)
    complete = set(EFFECTS) - {"CDE"} <= set(table.index) and {"estimate", "lower", "upper"} <= set(
        table
    )
    if not (described and complete):
        raise InputError("A table to draw must be one that effects() or pool() returned, whole.")
    return table.drop(index=PROPORTION, errors="ignore")


def _shared(tables: list[pd.DataFrame], key: str) -> Any:
    first, *others = dict.fromkeys(table.attrs[key] for table in tables)
    if others:
        raise InputError(f"These effects differ in {key}: {first!r} and {others[0]!r}.")
    return first


def _common_title(tables: list[pd.DataFrame]) -> str:
    """What is left of the settings without their contrasts, if that is shared."""
    captions = (table.attrs["caption"] for table in tables)
    titles = {joined(f"Effects of moving {one.exposure}", one.setting) for one in captions}
    return titles.pop() if len(titles) == 1 else "Effects"


def _contrast(table: pd.DataFrame) -> str:
    return " to ".join(map(show_value, table.attrs["contrast"]))


def _legend_labels(series: list[Series]) -> list[str]:
    """Each names whatever the title could not."""
    tables = [table for _, table in series]
    if len(set(map(setting, tables))) == 1:
        return [name for name, _ in series]
    detail = setting if _common_title(tables) == "Effects" else _contrast
    return [", ".join(dict.fromkeys(filter(None, (name, detail(table))))) for name, table in series]


def _write_numbers(ax: Axes, rows: np.ndarray, tables: list[pd.DataFrame]) -> None:
    for ys, table in zip(rows, tables, strict=True):
        for y, (_, row) in zip(ys, table.iterrows(), strict=True):
            ax.text(
                1.02,
                y,
                with_interval(row),
                transform=ax.get_yaxis_transform(),
                verticalalignment="center",
                fontsize="small",
            )
