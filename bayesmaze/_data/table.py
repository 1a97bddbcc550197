"""The user's columns, checked for their roles, with incomplete rows dropped."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_choice, listing
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._data import columns, frames
from bayesmaze._data.columns import Term, refuse
from bayesmaze._families.outcomes import OutcomeFamily

PARTS = ("outcome", "mediator", "zero")


@dataclass(frozen=True)
class Roles:
    """Which column is what, by the columns' exact names."""

    exposure: Hashable
    mediator: Hashable
    outcome: Hashable
    confounders: dict[str, tuple[Hashable, ...]]
    """For each of `PARTS`."""
    event: Hashable | None = None
    per: Hashable | None = None
    weights: Hashable | None = None
    cluster: Hashable | None = None

    @staticmethod
    def find(data: Any, confounders: Any, **single: Any) -> "Roles":
        known = frames.column_names(data)
        found = {
            role: frames.find_column(name, known, role)
            for role, name in single.items()
            if name is not None or role in ("exposure", "mediator", "outcome")
        }
        by_part = {
            part: tuple(frames.find_column(name, known, "confounder") for name in names)
            for part, names in _by_part(confounders).items()
        }
        for names in by_part.values():
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"The confounder {repeated[0]!r} is listed twice.")
        roles = Roles(confounders=by_part, **found)
        roles._check_distinct(found)
        return roles

    @property
    def all_confounders(self) -> list[Hashable]:
        return list(dict.fromkeys(name for part in PARTS for name in self.confounders[part]))

    @property
    def names(self) -> list[Hashable]:
        main = [self.exposure, self.mediator, self.outcome, *self.all_confounders]
        extra = [self.event, self.per, self.weights, self.cluster]
        return list(dict.fromkeys(main + [name for name in extra if name is not None]))

    def _check_distinct(self, single: dict[str, Hashable]) -> None:
        taken: dict[Hashable, str] = dict.fromkeys(self.all_confounders, "a confounder")
        for role, name in single.items():
            # Adjusting for a site while clustering on it is an ordinary design.
            if name in taken and (role, taken[name]) != ("cluster", "a confounder"):
                raise InputError(
                    f"Column {name!r} is both {taken[name]} and the {role}. Give it one role."
                )
            taken[name] = f"the {role}"


@dataclass(frozen=True)
class Table:
    roles: Roles
    frame: pd.DataFrame
    """The analysed columns and rows, as floats and Categoricals, under the user's index."""
    exposure: Term
    confounders: tuple[Term, ...]
    rows_given: int
    missing: dict[Hashable, int]
    """Missing values in each column that had any."""
    weightless: int = 0
    """Rows dropped for a weight of 0."""

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def rows(self) -> Array:
        """Design rows d = (1, x, z) in the data's units."""
        terms = (self.exposure, *self.confounders)
        return np.hstack([np.ones((len(self), 1)), *(t.matrix(self.frame[t.name]) for t in terms)])

    @cached_property
    def labels(self) -> list[str]:
        terms = (self.exposure, *self.confounders)
        return ["intercept", *(label for term in terms for label in term.labels)]

    def positions(self, names: Iterable[Hashable]) -> tuple[int, ...]:
        """Where these terms stand in a design row."""
        spans, start = {}, 1
        for term in (self.exposure, *self.confounders):
            spans[term.name] = range(start, start + len(term.labels))
            start = spans[term.name].stop
        return tuple(position for name in names for position in spans[name])

    @cached_property
    def m(self) -> Array:
        return self._values(self.roles.mediator)

    @cached_property
    def y(self) -> Array:
        return self._values(self.roles.outcome)

    @cached_property
    def event(self) -> Array:
        return self._values(self.roles.event)

    @cached_property
    def per(self) -> Array:
        return self._values(self.roles.per)

    @cached_property
    def weight(self) -> Array:
        weight = self._values(self.roles.weights)
        return weight / weight.mean()

    @cached_property
    def cluster(self) -> Array:
        """A code from 0 for each row's cluster; without clusters each row is its own."""
        if self.roles.cluster is None:
            return np.arange(len(self))
        return pd.factorize(self.frame[self.roles.cluster], sort=True)[0]

    @property
    def needs_sandwich(self) -> bool:
        return self.roles.weights is not None or self.roles.cluster is not None

    @property
    def whole_mediator(self) -> bool:
        return bool(np.all(self.m == np.floor(self.m)))

    def event_level(self, name: Hashable) -> Any:
        """The level of a two-level column that counts as 1."""
        column = self.frame[name]
        return column.cat.categories[1] if isinstance(column.dtype, pd.CategoricalDtype) else 1

    def quantile(self, values: Array, q: Any) -> Array:
        """NumPy's default quantile, with each row repeated by its weight over the least weight."""
        order = np.argsort(values)
        repeats = self.weight[order] / self.weight.min()
        last = np.cumsum(repeats) - 1
        ranks = np.column_stack([last - repeats + 1, last]).ravel()
        return np.interp(np.asarray(q) * last[-1], ranks, np.repeat(values[order], 2))

    def take(self, positions: Array) -> "Table":
        return replace(self, frame=self.frame.iloc[positions])

    def _values(self, name: Hashable | None) -> Array:
        if name is None:
            return np.ones(len(self))
        column = self.frame[name]
        is_levels = isinstance(column.dtype, pd.CategoricalDtype)
        return (column.cat.codes if is_levels else column).to_numpy(float)


def build_table(data: Any, roles: Roles, outcome: OutcomeFamily, missing: str) -> Table:
    frame = frames.select(data, roles.names)
    rows_given = len(frame)
    if rows_given > limits.ROWS:
        raise InputError(f"The table has {rows_given:,} rows; the limit is {limits.ROWS:,}.")
    frame, gaps = _complete_rows(frame, missing)
    complete = len(frame)
    if roles.weights is not None:
        frame = _weighted_rows(frame, roles.weights)

    frame[roles.mediator] = _mediator(frame[roles.mediator])
    frame[roles.outcome] = _outcome(frame[roles.outcome], outcome)
    if roles.event is not None:
        frame[roles.event] = _event(frame[roles.event])
    if roles.per is not None:
        frame[roles.per] = per = columns.numbers(frame[roles.per], "per column")
        refuse(per, per <= 0, "per column", "is not above 0")
    terms = []
    for name in (roles.exposure, *roles.all_confounders):
        role = "exposure" if name == roles.exposure else "confounder"
        term, frame[name] = columns.as_term(frame[name], role)
        terms.append(term)
    if (width := sum(len(term.labels) for term in terms)) > limits.DESIGN_COLUMNS:
        raise InputError(
            f"The exposure and confounders make {width:,} columns; the limit is "
            f"{limits.DESIGN_COLUMNS}. Leave some out, or merge their levels."
        )
    if roles.cluster is not None and frame[roles.cluster].nunique() < 2:
        raise InputError(f"The cluster column {roles.cluster!r} has too few clusters: only one.")
    return Table(roles, frame, terms[0], tuple(terms[1:]), rows_given, gaps, complete - len(frame))


def _by_part(confounders: Any) -> dict[str, list[Any]]:
    if not isinstance(confounders, Mapping):
        confounders = dict.fromkeys(PARTS, _names(confounders))
    for part in confounders:
        check_choice("A key of confounders", part, PARTS)
    return {part: _names(confounders.get(part)) for part in PARTS}


def _names(given: Any) -> list[Any]:
    return [] if given is None else as_list(given)


def _complete_rows(frame: pd.DataFrame, missing: str) -> tuple[pd.DataFrame, dict[Hashable, int]]:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "OSU":
            frame[name] = columns.tidy(frame[name])
    absent = dict(zip(frame.columns, frame.isna().to_numpy().T, strict=True))
    gaps = {name: int(rows.sum()) for name, rows in absent.items() if rows.any()}
    if missing == "raise":
        for name in gaps:
            hint = "Pass missing='drop' to leave such rows out."
            refuse(frame[name], absent[name], "column", "is a missing value", hint)
    complete = frame[~np.any(list(absent.values()), axis=0)] if gaps else frame
    if len(complete) < 2:
        cause = f" Missing values by column: {gaps}." if gaps else ""
        raise InputError(f"Too few rows: {len(complete)} of {len(frame):,} are complete.{cause}")
    return complete, gaps


def _weighted_rows(frame: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    frame[name] = weights = columns.numbers(frame[name], "weights column")
    refuse(weights, weights < 0, "weights column", "is negative")
    if not weights.any():
        raise InputError(f"Every weight in {name!r} is 0.")
    return frame[(weights > 0).to_numpy()]


def _mediator(column: pd.Series) -> pd.Series:
    values = columns.numbers(column, "mediator")
    hint = "A mediator is an amount, 0 or more; if this is a code for missing, blank the cell."
    m = values.to_numpy()
    refuse(values, m < 0, "mediator", "is negative", hint)
    positive = m[m > 0]
    if not len(positive):
        raise InputError(f"The mediator {column.name!r} has no positive values.")
    if positive.min() == positive.max():
        raise InputError(
            f"The positive values of the mediator {column.name!r} are constant "
            f"({positive[0]:g}), so its amount cannot be told from its presence."
        )
    return values


def _outcome(column: pd.Series, family: OutcomeFamily) -> pd.Series:
    if column.nunique() < 2:
        raise InputError(f"The outcome {column.name!r} is constant in the rows used.")
    if columns.is_text(column):
        if family.binary:
            return _two_levels(column, "outcome")
        if column.nunique() == 2:
            hint = "For an outcome with two levels, pass outcome_family='binomial'."
            refuse(column, np.ones(len(column)), "outcome", "is not a number", hint)
    values = columns.numbers(column, "outcome")
    hint = f"Under outcome_family={family.name!r} the outcome must be {family.support}."
    refuse(values, ~family.allows(values.to_numpy()), "outcome", "is out of range", hint)
    return values


def _event(column: pd.Series) -> pd.Series:
    # Text is refused: which of "censored" and "dead" sorts last would decide the answer.
    hint = "Use 1 or True for an event, and 0 or False for a censored time."
    if columns.is_text(column):
        refuse(column, np.ones(len(column)), "event column", "is not 0 or 1", hint)
    values = columns.numbers(column, "event column")
    refuse(values, ~values.isin([0, 1]), "event column", "is not 0 or 1", hint)
    if not values.any():
        raise InputError(f"The event column {column.name!r} has no events: every time is censored.")
    return values


def _two_levels(column: pd.Series, role: str) -> pd.Series:
    values = columns.as_levels(column)
    if len(levels := values.cat.categories) != 2:
        raise InputError(
            f"The binary {role} {column.name!r} has {len(levels)} levels: {listing(levels)}."
        )
    return values
