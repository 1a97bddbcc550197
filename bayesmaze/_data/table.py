"""The user's columns, checked for their roles, with incomplete rows dropped."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array
from bayesmaze._data import columns, frames
from bayesmaze._data.codes import MissingCodes
from bayesmaze._data.columns import Term, refuse
from bayesmaze._data.roles import Roles
from bayesmaze._families.outcomes import OutcomeFamily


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
    source: Any = field(default=None, repr=False)
    kept: Array | None = field(default=None, repr=False)
    """The user's data, and which of its rows are used. Neither is saved."""

    def __len__(self) -> int:
        return len(self.frame)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": None}  # only the analysed columns travel

    @cached_property
    def terms(self) -> dict[Hashable, Term]:
        return {term.name: term for term in (self.exposure, *self.confounders)}

    @cached_property
    def rows(self) -> Array:
        """Design rows d = (1, x, z) in the data's units. z ends with exposure × modifier."""
        columns = (term.matrix(self.frame[name]) for name, term in self.terms.items())
        return self.with_products(np.hstack([np.ones((len(self), 1)), *columns]))

    @cached_property
    def labels(self) -> list[str]:
        main = ["intercept", *(label for term in self.terms.values() for label in term.labels)]
        return main + [f"{main[x]} × {main[v]}" for x, v in self._factors]

    def positions(self, names: Iterable[Hashable]) -> tuple[int, ...]:
        """Where these terms stand in a design row."""
        spans, start = {}, 1
        for name, term in self.terms.items():
            spans[name] = range(start, start + len(term.labels))
            start = spans[name].stop
        return tuple(position for name in names for position in spans[name])

    def adjusters(self, part: str) -> tuple[int, ...]:
        """Where one part's z stands in a design row."""
        products = range(len(self.labels) - len(self._factors), len(self.labels))
        return *self.positions(self.roles.confounders[part]), *products

    def with_products(self, rows: Array) -> Array:
        """Design rows, with their products of exposure and modifiers worked out afresh."""
        if not self._factors:
            return rows
        x, v = np.transpose(self._factors)
        return np.hstack([rows[:, : len(self.labels) - len(x)], rows[:, x] * rows[:, v]])

    @cached_property
    def _factors(self) -> list[tuple[int, int]]:
        exposure = self.positions([self.roles.exposure])
        return [(x, v) for v in self.positions(self.roles.modifiers) for x in exposure]

    def column(self, name: Any, role: str) -> pd.Series:
        """Any column of the user's data, in the rows used. It may have missing values."""
        if self.source is None or self.kept is None or name in list(self.frame):
            return self.frame[frames.find_column(name, list(self.frame), role)]
        found = frames.find_column(name, frames.column_names(self.source), role)
        return columns.tidy(frames.select(self.source, [found])[found].iloc[self.kept])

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
    def freedom(self) -> int | None:
        """Of the t distribution behind an interval. Without clusters it is normal."""
        return None if self.roles.cluster is None else int(self.cluster.max())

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
        return replace(self, frame=self.frame.iloc[positions], source=None)

    def _values(self, name: Hashable | None) -> Array:
        if name is None:
            return np.ones(len(self))
        column = self.frame[name]
        is_levels = isinstance(column.dtype, pd.CategoricalDtype)
        return (column.cat.codes if is_levels else column).to_numpy(float)


def build_table(
    data: Any, roles: Roles, outcome: OutcomeFamily, missing: str, codes: MissingCodes
) -> Table:
    frame = codes.blank_all(frames.select(data, roles.names))
    rows_given = len(frame)
    if rows_given > limits.ROWS:
        raise InputError(f"The table has {rows_given:,} rows; the limit is {limits.ROWS:,}.")
    frame, kept, gaps = _complete_rows(frame, missing)
    complete = len(frame)
    if roles.weights is not None:
        frame[roles.weights] = weights = _weights(frame[roles.weights])
        frame, kept = frame[weights.to_numpy() > 0], kept[weights.to_numpy() > 0]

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
        term, frame[name] = columns.as_term(frame[name], role, roles.splines.get(name))
        terms.append(term)
    source = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    counts = rows_given, gaps, complete - len(frame)
    table = Table(roles, frame, terms[0], tuple(terms[1:]), *counts, source, kept)
    if (width := len(table.labels) - 1) > limits.DESIGN_COLUMNS:
        raise InputError(
            f"The exposure and confounders make {width:,} columns; the limit is "
            f"{limits.DESIGN_COLUMNS}. Leave some out, or merge their levels."
        )
    if roles.cluster is not None and frame[roles.cluster].nunique() < 2:
        raise InputError(f"The cluster column {roles.cluster!r} has too few clusters: only one.")
    return table


def _complete_rows(
    frame: pd.DataFrame, missing: str
) -> tuple[pd.DataFrame, Array, dict[Hashable, int]]:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "OSU":
            frame[name] = columns.tidy(frame[name])
    absent = dict(zip(frame.columns, frame.isna().to_numpy().T, strict=True))
    gaps = {name: int(rows.sum()) for name, rows in absent.items() if rows.any()}
    if missing == "raise":
        for name in gaps:
            hint = "Pass missing='drop' to leave such rows out."
            refuse(frame[name], absent[name], "column", "is a missing value", hint)
    kept = np.flatnonzero(~np.any(list(absent.values()), axis=0))
    complete = frame.iloc[kept].copy() if gaps else frame
    if len(complete) < 2:
        cause = f" Missing values by column: {gaps}." if gaps else ""
        raise InputError(f"Too few rows: {len(complete)} of {len(frame):,} are complete.{cause}")
    return complete, kept, gaps


def _weights(column: pd.Series) -> pd.Series:
    weights = columns.numbers(column, "weights column")
    refuse(weights, weights < 0, "weights column", "is negative")
    if not weights.any():
        raise InputError(f"Every weight in {column.name!r} is 0.")
    return weights


def _mediator(column: pd.Series) -> pd.Series:
    values = columns.numbers(column, "mediator")
    m = values.to_numpy()
    refuse(values, m < 0, "mediator", "is negative", columns.NOT_AN_AMOUNT)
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
    hint += " Recode it, or name a code for missing in missing_codes=."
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
