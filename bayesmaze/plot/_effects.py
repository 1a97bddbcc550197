"""Effects and their intervals: side by side, or across the exposure's range."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmaze._api.fit import Fit
from bayesmaze._api.result import analysis_of, warned
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._core.text import joined, show_value
from bayesmaze._data.table import Table
from bayesmaze._display.answers import answer_labels, answers_of
from bayesmaze._engine.tables import PROPORTION, Caption
from bayesmaze._spec.estimand import ask_each, default_contrasts
from bayesmaze._spec.means import EFFECTS
from bayesmaze.plot import _style
from bayesmaze.plot._results import (
    GLOSSES,
    Drawable,
    arguments_for,
    effects_of,
    scale_words,
    setting,
    with_interval,
)

_ATTRS = {"caption", "contrast", "mediator_value", "scale", "ratio", "level"}
_LIMITS = ["estimate", "lower", "upper"]
_MOST_SERIES_WITH_NUMBERS = 4
_POINTS = 25
_LINES = ("-", "--", "-.", ":")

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
    labels, tables = [label for label, _ in series], [_checked(table) for _, table in series]
    _check_one_axis(tables)
    names = [name for name in tables[0].index if all(name in table.index for table in tables)]
    ax = _style.axes(ax, (7.5, min(1.3 + len(names) * max(0.42, 0.08 + 0.2 * len(series)), 14)))

    step, points = 0.8 / (len(series) + 0.3), []
    for i, table in enumerate(table.loc[names] for table in tables):
        y = np.arange(len(names)) + step * (i - (len(series) - 1) / 2)
        style = _style.series_style(i)
        ax.hlines(y, table["lower"], table["upper"], color=style["color"], linewidth=1.8)
        points += ax.plot(table["estimate"], y, linestyle="", markersize=5.5, **style)
        if len(series) <= _MOST_SERIES_WITH_NUMBERS:
            for height, name in zip(y, names, strict=True):
                _style.write_beside(ax, height, with_interval(table.loc[name]))
    ax.locator_params(axis="x", nbins=6)  # the numbers at the side leave little room
    _style.mark_no_effect(ax, "x", tables[0].attrs["ratio"])
    held = ", ".join(dict.fromkeys(f"{table.attrs['mediator_value']:g}" for table in tables))
    glosses = GLOSSES | {"CDE": f"direct, mediator at {held}"}
    _style.name_rows(ax, [f"{name}\n{glosses[name]}" for name in names], labelsize="small")
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=_style.GREY, alpha=0.08, linewidth=0)
    title, details = _title_and_details(tables)
    _style.label(ax, title, scale_words(*tables))
    if len(series) > 1:
        words = [joined(*dict.fromkeys(pair)) for pair in zip(labels, details, strict=True)]
        _style.legend_below(ax, points, words)
    return ax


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
    if not isinstance(result, pd.DataFrame):
        return analysis_of(result).answering.method
    if "fmi" in result:
        return "pooled"
    return "posterior" if "prob_positive" in result else "estimate"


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
            rest += _by_subgroup(name, result) if "versus" in result else [(name, result)]
            continue
        analysis, own = analysis_of(result), arguments_for(result, arguments, beside_a_fit=any_fit)
        leads = estimator == "recommended" and analysis.verdict.recommended == "robust"
        for estimand in ask_each(analysis.study, own):
            asked = own | {"contrast": estimand.contrast}
            if leads:  # the pair says what a warning would
                [(_, tables)] = answers_of(analysis.answering, asked)
                robust.setdefault(estimand.contrast, {})[name] = warned(tables["robust"])
                if "likelihood" in tables:
                    rest.append((name or "likelihood", tables["likelihood"]))
            else:
                rest.append((name, effects_of(result, estimator, asked)))
    for own_tables in robust.values():
        for label, name in answer_labels(own_tables).items():
            yield f"{label}, recommended", own_tables[name]
    yield from rest


def _by_subgroup(name: str, table: pd.DataFrame) -> Iterator[Series]:
    """Each value's effects, without their differences."""
    for value, own in table[table["versus"].isna()].groupby("value", sort=False):
        own = own.set_index("effect")
        own.attrs = table.attrs
        yield joined(name, f"{table.attrs['modifier']} = {show_value(value)}"), own


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    described = table.attrs.keys() >= _ATTRS and isinstance(table.attrs["caption"], Caption)
    has_rows = set(EFFECTS) - {"CDE"} <= set(table.index)
    if not (described and has_rows and set(_LIMITS) <= set(table)):
        raise InputError("A table to draw must be one that effects() or pool() returned, whole.")
    return table.drop(index=PROPORTION, errors="ignore")


def _check_one_axis(tables: list[pd.DataFrame]) -> None:
    for key in ("scale", "level"):
        first, *others = dict.fromkeys(table.attrs[key] for table in tables)
        if others:
            raise InputError(f"These effects differ in {key}: {first!r} and {others[0]!r}.")


def _title_and_details(tables: list[pd.DataFrame]) -> tuple[str, list[str]]:
    """What the tables' settings share, and of each table whatever that leaves unsaid."""
    captions, settings = [table.attrs["caption"] for table in tables], list(map(setting, tables))
    if len(set(settings)) == 1:
        return settings[0], [""] * len(tables)
    titles = {joined(f"Effects of moving {one.exposure}", one.setting) for one in captions}
    if len(titles) == 1:
        return titles.pop(), [f"{one.start} to {one.end}" for one in captions]
    return "Effects", settings


def effect_curve(
    result: Drawable,
    *,
    effects: str | Iterable[str] = ("NIE1", "NIE2", "NDE"),
    reference: Any = None,
    estimator: str = "recommended",
    ax: Axes | None = None,
    **effects_arguments: Any,
) -> Axes:
    """The effects of moving the exposure from one value to each other, with pointwise intervals.

    Parameters
    ----------
    effects
        Which to draw. The default three make up the total effect.
    reference
        Where the exposure starts: by default, where the default contrast does.
    estimator
        "recommended", as in `answer`; "likelihood"; or "robust".
    effects_arguments
        As for `Fit.effects`, apart from `contrast` and `proportion`.
    """
    table = analysis_of(result).table
    term = table.exposure
    names = [effects] if isinstance(effects, str) else list(dict.fromkeys(effects))
    for name in names or [""]:
        check_choice("An effect", name, EFFECTS)
    if "contrast" in effects_arguments or any(
        map(effects_arguments.get, ("proportion", "four_way", "margins"))
    ):
        raise InputError(
            "effect_curve takes reference=, and not contrast=, proportion=, four_way= or margins=."
        )
    start = default_contrasts(table)[0][0] if reference is None else term.resolve(reference)
    values, is_curve = _exposures(table, start)
    frames = {
        value: effects_of(result, estimator, effects_arguments | {"contrast": (start, value)})
        for value in values
        if value != start
    }
    first = next(iter(frames.values()))
    still = pd.DataFrame(float(first.attrs["ratio"]), EFFECTS, _LIMITS)

    ax, handles = _style.axes(ax, (7.0, 4.3)), []
    for i, name in enumerate(names):
        estimate, lower, upper = np.transpose(
            [frames.get(value, still).loc[name, _LIMITS] for value in values]
        )
        colour = _style.EFFECT_COLOURS[name]
        if is_curve:
            ax.fill_between(values, lower, upper, color=colour, **_style.BAND)
            handles += ax.plot(values, estimate, _LINES[i % len(_LINES)], color=colour)
        else:
            x = np.arange(len(values)) + 0.12 * (i - (len(names) - 1) / 2)
            ax.vlines(x, lower, upper, color=colour, linewidth=1.8)
            handles += ax.plot(x, estimate, _style.MARKERS[i], color=colour, markersize=5.5)
    if not is_curve:
        _style.level_ticks(ax, [show_value(value) for value in values])
    _style.mark_no_effect(ax, "y", first.attrs["ratio"])
    title = f"Effects of moving {term.name} from {show_value(start)}"
    title = joined(title, first.attrs["caption"].setting)
    _style.label(ax, title, f"{term.name} moved to", scale_words(first))
    _style.legend_below(ax, handles, [f"{name}, {GLOSSES[name]}" for name in names])
    return ax


def _exposures(table: Table, start: Any) -> tuple[list[Any], bool]:
    """The values to move to, and whether a line should join them."""
    if table.exposure.levels:
        return list(table.exposure.levels), False
    seen = np.unique(table.frame[table.roles.exposure])
    if len(seen) == 2:
        return np.union1d(seen, start).tolist(), False
    return np.union1d(np.linspace(seen[0], seen[-1], _POINTS), start).tolist(), True
