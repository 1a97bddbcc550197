"""Turns the arguments of `effects` into a `Question` about one table."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._effects import Question, Scale
from bayesmaze._errors import InputError, check_choice, listing, warn
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._ops import Array
from bayesmaze._table.frames import find_column
from bayesmaze._table.table import Table

type Contrast = tuple[Any, Any]
type At = str | Mapping[Any, Any]


def default_contrasts(table: Table) -> list[Contrast]:
    """Each level against the first, or one contrast for a numeric exposure."""
    if levels := table.exposure.levels:
        return [(levels[0], level) for level in levels[1:]]
    x = table.rows[:, 1]
    low, high = table.quantile(x, [0.25, 0.75])
    if low == high or len(np.unique(x)) == 2:
        low, high = x.min(), x.max()
    return [(float(low), float(high))]


def ask(
    table: Table,
    outcome: OutcomeFamily,
    contrast: Any = None,
    at: At = "mean",
    mediator_value: float = 0,
    scale: Scale = "difference",
) -> Question:
    check_choice("scale", scale, ("difference", "ratio"))
    if scale == "ratio" and outcome.ratio is None:
        raise InputError(
            f"Ratios are for binary, count and survival outcomes, not a {outcome.label} one."
        )
    if not isinstance(mediator_value, Real) or not 0 <= float(mediator_value) < math.inf:
        raise InputError(f"mediator_value must be a number, 0 or more; got {mediator_value!r}.")
    contrast = _resolve_contrast(table, contrast)
    rows, per, weight, setting = _confounder_rows(table, at)
    before, after = rows.copy(), rows.copy()
    x = list(table.positions([table.roles.exposure]))
    before[:, x], after[:, x] = map(table.exposure.encode, contrast)
    weight = weight / weight.sum()
    return Question(contrast, before, after, per, weight, float(mediator_value), scale, setting)


def extrapolation(table: Table, question: Question) -> list[str]:
    """Warnings about anything asked for that lies outside the data."""
    asked = np.vstack([question.before, question.after])
    low, high = table.rows.min(0), table.rows.max(0)
    notes = [
        f"The {'contrast' if j == 1 else 'value in at='} lies outside the data: {table.labels[j]!r}"
        f" runs from {low[j]:g} to {high[j]:g}. The effects extrapolate the model; choose values "
        "within that range."
        for j in np.flatnonzero(
            (asked.min(0) < low - 1e-9 * (high - low)) | (asked.max(0) > high + 1e-9 * (high - low))
        )
    ]
    if question.mediator_value > (largest := (table.m / table.per).max()):
        notes.append(
            f"mediator_value lies outside the data, whose largest is {largest:g}, so CDE "
            "extrapolates the model. Choose a smaller value."
        )
    if question.per.min() < table.per.min() or question.per.max() > table.per.max():
        notes.append(
            f"The value in at= lies outside the data: {table.roles.per!r} runs from "
            f"{table.per.min():g} to {table.per.max():g}. Choose a value within that range."
        )
    return notes


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


def show_value(value: Any) -> str:
    """A float keeps all of its whole part, so that dates and years can be told apart."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.1f}".removesuffix(".0") if 1e5 <= abs(value) < 1e15 else f"{value:g}"


def describe(table: Table, outcome: OutcomeFamily, question: Question) -> str:
    """The contrast, the setting and the scale, as every display states them."""
    first, second = map(show_value, question.contrast)
    setting = f", {question.setting}" if question.setting else ""
    return (
        f"Effects of moving {table.roles.exposure} from {first} to {second}{setting}. "
        f"Scale: {scale_name(table, outcome, question.scale)}."
    )


def scale_name(table: Table, outcome: OutcomeFamily, scale: Scale) -> str:
    name = table.roles.outcome
    subject = f"{name} = {table.event_level(name)}" if outcome.binary else name
    return (outcome.ratio if scale == "ratio" and outcome.ratio else outcome.difference).format(
        subject
    )


def _resolve_contrast(table: Table, contrast: Any) -> Contrast:
    term = table.exposure
    if contrast is None:
        first, *others = default_contrasts(table)
        if others:
            warn(
                [
                    f"The exposure {term.name!r} has levels {listing(term.levels or ())}, and "
                    f"these effects compare only {first[0]!r} with {first[1]!r}. Name two with "
                    "contrast=."
                ]
            )
        return first
    ordered = pd.api.types.is_list_like(contrast, allow_sets=False)
    if not ordered or isinstance(contrast, Mapping) or len(contrast) != 2:
        raise InputError(
            f"contrast must be two values of the exposure, (from, to); got {contrast!r}."
        )
    first, second = map(term.resolve, contrast)
    if first == second:
        raise InputError(f"The two values of the contrast are the same: {first!r}.")
    return first, second


def _confounder_rows(table: Table, at: At) -> tuple[Array, Array, Array, str]:
    """Design rows, their `per` and weights, and the same in words."""
    roles = table.roles
    terms = {term.name: term for term in table.confounders}
    if not isinstance(at, Mapping):
        check_choice("at, unless it maps confounders to values,", at, ("mean", "average"))
        if at == "average" and (terms or roles.per is not None):
            return table.rows, table.per, table.weight, "averaged over the rows"
        at = {}
    row = np.average(table.rows, axis=0, weights=table.weight)
    row[0] = 1.0  # rounding would put the intercept outside the data
    per = 1.0 if roles.per is None else float(table.quantile(table.per, 0.5))
    known = [*terms, *([] if roles.per is None else [roles.per])]
    if at and not known:
        raise InputError(f"at names {listing(at)}, but the model has no confounders.")
    fixed = {find_column(name, known, "confounder in at="): value for name, value in at.items()}
    said = []
    for name, value in fixed.items():
        if name in terms:
            row[list(table.positions([name]))] = terms[name].encode(value)
            said.append(f"{name} = {show_value(terms[name].resolve(value))}")
        elif isinstance(value, Real) and 0 < float(value) < math.inf:
            per = float(value)
        else:
            raise InputError(f"at must give {name!r} a number above 0; got {value!r}.")
    if len(said) < len(terms):
        said.append(f"{'other ' if said else ''}confounders at their means")
    if roles.per is not None:
        said.append(f"{roles.per} = {per:g}")
    return row[None], np.array([per]), np.ones(1), "with " + ", ".join(said) if said else ""
