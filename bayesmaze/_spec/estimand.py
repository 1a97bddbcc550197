"""Which effects are wanted: the arguments of `effects`, checked against one study."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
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
    four_way: bool = False
    level: float = 0.95
    """Of the intervals."""
    margins: bool = False
    fixed: Mapping[Hashable, Any] = field(default_factory=dict)
    """The confounders that were given values."""
    rest: tuple[str, ...] = ()
    """Where the others stand, in words, unless the effects are averaged over the rows."""
    modifier: Hashable | None = None
    """The fixed one whose values are being compared."""
    at: At = "mean"

    @property
    def is_averaged(self) -> bool:
        return len(self.weight) > 1

    def setting(self, each: bool = False) -> str:
        """Where the confounders stand, in words; with `each`, for all of the modifier's values."""
        said = [
            f"{name} at each value"
            if each and name == self.modifier
            else f"{name} = {show_value(value)}"
            for name, value in self.fixed.items()
        ]
        clauses = ["averaged over the rows"] if self.is_averaged else []
        if said or self.rest:
            clauses.append(f"with {', '.join([*said, *self.rest])}")
        return ", ".join(clauses)

    def on(self, study: Study) -> "Estimand":
        """The same question, of a study with other terms or other rows."""
        options = {name: getattr(self, name) for name in TABLE_OPTIONS}
        return replace(ask(study, self.contrast, self.fixed, **options), modifier=self.modifier)

    def rows(self, part: slice | Array) -> "Estimand":
        arrays = ("before", "after", "per", "weight")
        return replace(self, **{name: getattr(self, name)[part] for name in arrays})


def default_contrasts(table: Table) -> list[Contrast]:
    """Each level against the first, or one contrast for a numeric exposure."""
    if levels := table.exposure.levels:
        return [(levels[0], level) for level in levels[1:]]
    x = table.frame[table.roles.exposure].to_numpy()
    low, high = table.quantile(x, [0.25, 0.75])
    if low == high or ((x == x.min()) | (x == x.max())).all():
        low, high = x.min(), x.max()
    return [(float(low), float(high))]


def ask(
    study: Study, contrast: Any = None, held: Mapping[Any, Any] | None = None, /, **given: Any
) -> Estimand:
    """The keywords are `TableOptions`. `held` fixes confounders, whatever `at` is."""
    options, table, outcome = checked(given, TABLE_OPTIONS), study.table, study.outcome
    value = options["mediator_value"]
    options["scale"] = given.get("scale", outcome.default_scale)
    if outcome.effect_in_words("", options["scale"] == "ratio") is None:
        raise InputError(
            f"This {outcome.label} outcome has no {options['scale']}s. {outcome.other_scale}"
        )
    if (
        not isinstance(value, Real)
        or not math.isfinite(value)
        or (value < 0 and table.kind != "normal")
    ):
        raise InputError(f"mediator_value must be a number, 0 or more; got {value!r}.")
    if table.kind == "binary" and value not in (0, 1):
        raise InputError(f"For a binary mediator, mediator_value must be 0 or 1; got {value!r}.")
    contrast = _resolve_contrast(table, contrast)
    rows, per, weight, rest, fixed = _confounder_rows(table, options["at"], held or {})
    before, after = rows.copy(), rows.copy()
    x = list(table.positions([table.roles.exposure]))
    before[:, x], after[:, x] = map(table.exposure.encode, contrast)
    ends = table.with_products(before), table.with_products(after)
    options |= {"mediator_value": float(value), "rest": rest, "fixed": fixed}
    return Estimand(contrast, *ends, per, weight / weight.sum(), **options)


def ask_each(study: Study, arguments: Mapping[str, Any]) -> list[Estimand]:
    """From keywords meant for `effects`: one for their contrast, or one for each default."""
    setting = {name: arguments[name] for name in TABLE_OPTIONS if name in arguments}
    given = arguments.get("contrast")
    contrasts = default_contrasts(study.table) if given is None else [given]
    return [ask(study, contrast, **setting) for contrast in contrasts]


def extrapolation(table: Table, estimand: Estimand) -> list[Finding]:
    """Warnings about anything asked for that lies outside the data."""
    asked = {name: [value] for name, value in estimand.fixed.items()}
    notes = []
    for name, values in ({table.roles.exposure: list(estimand.contrast)} | asked).items():
        if table.terms[name].levels:
            continue
        low, high = table.frame[name].min(), table.frame[name].max()
        if max(low - min(values), max(values) - high) > 1e-9 * (high - low):
            what = "value in at=" if name in asked else "contrast"
            notes.append(
                Finding(
                    "extrapolation",
                    f"The {what} lies outside the data: {str(name)!r} runs from {low:g} to "
                    f"{high:g}. The effects extrapolate the model; choose values within that "
                    "range.",
                )
            )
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


def scale_name(study: Study, scale: Scale) -> str:
    table, outcome = study.table, study.outcome
    name = table.roles.outcome
    subject = f"{name} = {table.event_level(name)}" if outcome.binary else str(name)
    return outcome.effect_in_words(subject, scale == "ratio") or ""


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


def _confounder_rows(
    table: Table, at: At, held: Mapping[Any, Any]
) -> tuple[Array, Array, Array, tuple[str, ...], dict[Hashable, Any]]:
    """Design rows, their `per` and weights, `Estimand.rest`, and the confounders fixed."""
    depth, terms = table.roles.per, {term.name: term for term in table.confounders}
    if not isinstance(at, Mapping):
        check_choice("at, unless it maps confounders to values,", at, ("mean", "average"))
    given = {**(at if isinstance(at, Mapping) else {}), **held}
    known = [*terms, *([] if depth is None else [depth])]
    if given and not known:
        raise InputError(f"at names {listing(given)}, but the model has no confounders.")
    given = {find_column(name, known, "confounder in at="): value for name, value in given.items()}
    fixed = {name: terms[name].resolve(value) for name, value in given.items() if name in terms}
    averaged = at == "average" and len(fixed) < len(known)
    rows = table.rows.copy() if averaged else _mean_row(table)[None]
    for name, value in fixed.items():
        rows[:, list(table.positions([name]))] = terms[name].encode(value)
    if averaged:
        return rows, table.per, table.weight, (), fixed
    said = (
        [f"{'other ' if fixed else ''}confounders at their means"]
        if len(fixed) < len(terms)
        else []
    )
    per = 1.0
    if depth is not None:
        per = given.get(depth, float(table.quantile(table.per, 0.5)))
        if not (isinstance(per, Real) and 0 < float(per) < math.inf):
            raise InputError(f"at must give {depth!r} a number above 0; got {per!r}.")
        said.append(f"{depth} = {per:g}")
    return rows, np.array([float(per)]), np.ones(1), tuple(said), fixed


def _mean_row(table: Table) -> Array:
    """A spline stands at its column's mean, which is not the mean of its basis."""
    row = np.average(table.rows, axis=0, weights=table.weight)
    row[0] = 1.0
    for name, term in table.terms.items():
        if term.knots:
            mean = np.average(table.frame[name], weights=table.weight)
            row[list(table.positions([name]))] = term.encode(mean)
    return row
