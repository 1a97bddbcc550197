"""Which effects are wanted: the arguments of `effects`, checked against one study."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_choice, listing, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.options import checked
from bayesmaze._core.text import show_value
from bayesmaze._data.frames import find_column
from bayesmaze._data.table import Table
from bayesmaze._spec.options import TABLE_OPTIONS, Scale
from bayesmaze._spec.study import Study

type Contrast = tuple[Any, Any]
type At = str | Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class Estimand:
    """Which effects are wanted, as design rows in the data's units."""

    contrast: tuple[Any, Any]
    before: Array
    after: Array
    """Shape (rows, width): the same confounders, with the exposure at x1 and at x2."""
    per: Array
    weight: Array
    """Sums to 1."""
    mediator_value: float = 0.0
    scale: Scale = "difference"
    proportion: bool = False
    """Whether NIE/TE is wanted too."""
    level: float = 0.95
    """Of the intervals."""
    setting: str = ""
    """Where the confounders stand, in words."""

    def rows(self, part: slice) -> "Estimand":
        arrays = (self.before[part], self.after[part], self.per[part], self.weight[part])
        return Estimand(self.contrast, *arrays, self.mediator_value, self.scale)


def default_contrasts(table: Table) -> list[Contrast]:
    """Each level against the first, or one contrast for a numeric exposure."""
    if levels := table.exposure.levels:
        return [(levels[0], level) for level in levels[1:]]
    x = table.rows[:, 1]
    low, high = table.quantile(x, [0.25, 0.75])
    if low == high or len(np.unique(x)) == 2:
        low, high = x.min(), x.max()
    return [(float(low), float(high))]


def ask(study: Study, contrast: Any = None, **given: Any) -> Estimand:
    """The keywords are `TableOptions`."""
    options, table, outcome = checked(given, TABLE_OPTIONS), study.table, study.outcome
    at, mediator_value, scale = options.pop("at"), options.pop("mediator_value"), options["scale"]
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
    held = float(mediator_value)
    return Estimand(contrast, before, after, per, weight, held, setting=setting, **options)


def ask_each(study: Study, arguments: Mapping[str, Any]) -> list[Estimand]:
    """From keywords meant for `effects`: one for their contrast, or one for each default."""
    setting = {name: arguments[name] for name in TABLE_OPTIONS if name in arguments}
    given = arguments.get("contrast")
    contrasts = default_contrasts(study.table) if given is None else [given]
    return [ask(study, contrast, **setting) for contrast in contrasts]


def extrapolation(table: Table, estimand: Estimand) -> list[Finding]:
    """Warnings about anything asked for that lies outside the data."""
    asked = np.vstack([estimand.before, estimand.after])
    low, high = table.rows.min(0), table.rows.max(0)
    notes = [
        Finding(
            "extrapolation",
            f"The {'contrast' if j == 1 else 'value in at='} lies outside the data: "
            f"{table.labels[j]!r} runs from {low[j]:g} to {high[j]:g}. The effects extrapolate "
            "the model; choose values within that range.",
        )
        for j in np.flatnonzero(
            (asked.min(0) < low - 1e-9 * (high - low)) | (asked.max(0) > high + 1e-9 * (high - low))
        )
    ]
    if estimand.mediator_value > (largest := (table.m / table.per).max()):
        notes.append(
            Finding(
                "extrapolation",
                f"mediator_value lies outside the data, whose largest is {largest:g}, so CDE "
                "extrapolates the model. Choose a smaller value.",
            )
        )
    if estimand.per.min() < table.per.min() or estimand.per.max() > table.per.max():
        notes.append(
            Finding(
                "extrapolation",
                f"The value in at= lies outside the data: {table.roles.per!r} runs from "
                f"{table.per.min():g} to {table.per.max():g}. Choose a value within that range.",
            )
        )
    return notes


def describe(study: Study, estimand: Estimand) -> str:
    """The contrast, the setting and the scale, as every display states them."""
    first, second = map(show_value, estimand.contrast)
    setting = f", {estimand.setting}" if estimand.setting else ""
    return (
        f"Effects of moving {study.table.roles.exposure} from {first} to {second}{setting}. "
        f"Scale: {scale_name(study, estimand.scale)}."
    )


def scale_name(study: Study, scale: Scale) -> str:
    table, outcome = study.table, study.outcome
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
