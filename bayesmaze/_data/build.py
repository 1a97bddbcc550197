"""Checks the user's columns for their roles, and drops incomplete rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array
from bayesmaze._core.text import counted
from bayesmaze._data import columns, frames
from bayesmaze._data.codes import MissingCodes
from bayesmaze._data.columns import refuse
from bayesmaze._data.roles import Roles
from bayesmaze._data.table import MediatorKind, Table
from bayesmaze._families.outcome_model import OutcomeModel

_FEWEST_DONORS = 10


def build_table(
    data: Any,
    roles: Roles,
    outcome: OutcomeModel,
    missing: str,
    codes: MissingCodes,
    kind: MediatorKind | None = "amount",
) -> Table:
    """With no `kind`, a mediator that plainly has two levels is taken as binary."""
    frame = given = codes.blank_all(frames.select(data, roles.names))
    rows_given = len(frame)
    if rows_given > limits.ROWS:
        raise InputError(f"The table has {rows_given:,} rows; the limit is {limits.ROWS:,}.")
    imputable = _imputable(roles) if missing == "impute" else []
    frame, kept, gaps = _complete_rows(frame, missing, imputable)
    complete = len(frame)
    if roles.weights is not None:
        frame[roles.weights] = weights = _weights(frame[roles.weights])
        frame, kept = frame[weights.to_numpy() > 0], kept[weights.to_numpy() > 0]
    frame, holes = _with_placeholders(frame, imputable)

    kind = kind or _kind(frame[roles.mediator])
    frame[roles.mediator] = _MEDIATORS[kind](frame[roles.mediator])
    for name in roles.records:
        record = codes.blank_all(frames.select(data, [name]))[name].iloc[kept]
        frame[name] = columns.amounts(columns.tidy(record), "further record")
    frame[roles.outcome] = _outcome(frame[roles.outcome], outcome)
    if roles.event is not None:
        frame[roles.event] = _event(frame[roles.event])
    if roles.entry is not None:
        frame[roles.entry] = entry = columns.numbers(frame[roles.entry], "entry time")
        late = entry.to_numpy() >= frame[roles.outcome].to_numpy()
        refuse(entry, late, "entry time", f"is not before its exit in {roles.outcome!r}")
    if roles.baseline is not None:
        frame[roles.baseline] = frame[roles.baseline].astype("category")
    if roles.per is not None:
        frame[roles.per] = per = columns.numbers(frame[roles.per], "per column")
        refuse(per, per <= 0, "per column", "is not above 0")
    terms = []
    for name in (roles.exposure, *roles.all_confounders):
        role = "exposure" if name == roles.exposure else "confounder"
        term, frame[name] = columns.as_term(frame[name], role, roles.splines.get(name))
        terms.append(term)
    source = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    counts, emptied = (rows_given, gaps, complete - len(frame)), _emptied(given, frame, kept, roles)
    table = Table(
        roles, frame, terms[0], tuple(terms[1:]), *counts, source, kept, kind, emptied, holes
    )
    if (width := len(table.labels) - 1) > limits.DESIGN_COLUMNS:
        raise InputError(
            f"The exposure and confounders make {width:,} columns; the limit is "
            f"{limits.DESIGN_COLUMNS}. Leave some out, or merge their levels."
        )
    if roles.cluster is not None and frame[roles.cluster].nunique() < 2:
        raise InputError(f"The cluster column {roles.cluster!r} has too few clusters: only one.")
    if table.design.freedom == 0:
        raise InputError(
            f"Every stratum of {roles.strata!r} has only one cluster, so no error can be found. "
            "Merge strata, or leave strata= out."
        )
    return table


def _emptied(
    given: pd.DataFrame, frame: pd.DataFrame, kept: Array, roles: Roles
) -> tuple[Any, ...]:
    """As in a survey's domain analysis, a unit still counts when all its rows are dropped."""
    if roles.strata is None:
        return ()
    units = given[list({roles.strata, roles.cluster} - {None})].reset_index(drop=True)
    units = pd.concat([units.iloc[kept], units.drop(index=kept)]).dropna()
    units = units if roles.cluster is None else units.drop_duplicates()
    # Strata that are also a confounder may have been read as numbers.
    read_as = dict(zip(given[roles.strata].iloc[kept], frame[roles.strata], strict=True))
    lost = units[roles.strata][~units.index.isin(kept)].tolist()
    return tuple(read_as.get(label, label) for label in lost)


def _complete_rows(
    frame: pd.DataFrame, missing: str, imputable: list[Hashable]
) -> tuple[pd.DataFrame, Array, dict[Hashable, int]]:
    for name, dtype in frame.dtypes.items():
        if dtype.kind in "OSU":
            frame[name] = columns.tidy(frame[name])
    absent = dict(zip(frame.columns, frame.isna().to_numpy().T, strict=True))
    absent = {name: rows & (name not in imputable) for name, rows in absent.items()}
    gaps = {name: int(rows.sum()) for name, rows in absent.items() if rows.any()}
    if missing == "raise":
        for name in gaps:
            hint = "Pass missing='drop' to leave such rows out."
            refuse(frame[name], absent[name], "column", "is a missing value", hint)
    for name in (name for name, count in gaps.items() if count == len(frame)):
        raise InputError(f"Too few rows: the column {name!r} is wholly missing.")
    kept = np.flatnonzero(~np.any(list(absent.values()), axis=0))
    complete = frame.iloc[kept].copy() if gaps else frame
    if len(complete) < 2:
        cause = f" Missing values by column: {gaps}." if gaps else ""
        raise InputError(f"Too few rows: {len(complete)} of {len(frame):,} are complete.{cause}")
    return complete, kept, gaps


def _imputable(roles: Roles) -> list[Hashable]:
    """How a row was sampled, and how long it was followed, are not guessed."""
    outcome = [roles.outcome] if roles.event is None else []
    names = [roles.exposure, *roles.all_confounders, roles.mediator, *outcome]
    return [name for name in names if name not in (roles.cluster, roles.strata)]


def _with_placeholders(
    frame: pd.DataFrame, names: list[Hashable]
) -> tuple[pd.DataFrame, dict[Hashable, Array]]:
    """A neighbour's value stands in each gap, so that the columns can be checked and typed."""
    holes = {name: np.flatnonzero(frame[name].isna()) for name in names}
    holes = {name: rows for name, rows in holes.items() if len(rows)}
    for name, rows in holes.items():
        if (known := len(frame) - len(rows)) < _FEWEST_DONORS:
            state = f"has only {counted(known, 'value')}" if known else "is wholly missing"
            raise InputError(
                f"Column {name!r} {state}, and imputing it takes at least {_FEWEST_DONORS} values. "
                "Leave it out."
            )
        frame[name] = frame[name].ffill().bfill().infer_objects()
    return frame, holes


def _weights(column: pd.Series) -> pd.Series:
    weights = columns.numbers(column, "weights column")
    refuse(weights, weights < 0, "weights column", "is negative")
    if not weights.any():
        raise InputError(f"Every weight in {column.name!r} is 0.")
    return weights


def _kind(column: pd.Series) -> MediatorKind:
    is_plain = columns.is_text(column) or columns.numbers(column, "mediator").isin([0, 1]).all()
    return "binary" if is_plain and column.nunique() == 2 else "amount"


def _binary(column: pd.Series) -> pd.Series:
    if not columns.is_text(column):
        column = columns.numbers(column, "mediator")
        if set(column) == {0, 1}:
            return column
        column = column.astype("category")
    return _two_levels(column, "mediator")


def _normal(column: pd.Series) -> pd.Series:
    if column.nunique() < 2:
        raise InputError(f"The mediator {column.name!r} is constant in the rows used.")
    return columns.numbers(column, "mediator")


def _amount(column: pd.Series) -> pd.Series:
    values = columns.numbers(column, "mediator")
    m = values.to_numpy()
    hint = f"{columns.NOT_AN_AMOUNT} For a score that can be negative, pass family='normal'."
    refuse(values, m < 0, "mediator", "is negative", hint)
    positive = m[m > 0]
    if not len(positive):
        raise InputError(f"The mediator {column.name!r} has no positive values.")
    if positive.min() == positive.max():
        raise InputError(
            f"The positive values of the mediator {column.name!r} are constant "
            f"({positive[0]:g}), so its amount cannot be told from its presence. Pass "
            "family='binary' to fit()."
        )
    return values


_MEDIATORS = {"amount": _amount, "binary": _binary, "normal": _normal}


def _outcome(column: pd.Series, family: OutcomeModel) -> pd.Series:
    if column.nunique() < 2:
        raise InputError(f"The outcome {column.name!r} is constant in the rows used.")
    if family.ordered:
        return _ordered_levels(column)
    if columns.is_text(column):
        if family.binary:
            return _two_levels(column, "outcome")
        hint = "For ordered levels, pass outcome_family='ordinal'."
        if column.nunique() == 2:
            hint = "For an outcome with two levels, pass outcome_family='binomial'."
        refuse(column, np.ones(len(column)), "outcome", "is not a number", hint)
    values = columns.numbers(column, "outcome")
    hint = f"Under outcome_family={family.name!r} the outcome must be {family.support}."
    hint += " Recode it, or name a code for missing in missing_codes=."
    refuse(values, ~family.allows(values.to_numpy()), "outcome", "is out of range", hint)
    return values


def _ordered_levels(column: pd.Series) -> pd.Series:
    if not (isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered):
        if columns.is_text(column):
            raise InputError(
                f"The levels of the outcome {column.name!r} have no order: "
                f"{listing(column.unique().tolist())}. To give them one, from low to high, use "
                "pandas.Categorical(column, levels, ordered=True)."
            )
        values = columns.numbers(column, "outcome")
        is_whole = (values % 1 == 0) & (values.abs() < 2**53)
        refuse(values, ~is_whole, "outcome", "is not a whole number", "Ordinal levels must be.")
        column = values.astype(int).astype(pd.CategoricalDtype(ordered=True))
    counts = column.value_counts(sort=False)
    if len(empty := counts.index[counts == 0]):
        raise InputError(
            f"The outcome {column.name!r} has an empty level: no row used is at {listing(empty)}. "
            "Leave it out of the levels."
        )
    if len(counts) > limits.LEVELS:
        raise InputError(
            f"The ordinal outcome {column.name!r} has {len(counts):,} levels; the limit is "
            f"{limits.LEVELS}. Merge some, or pass outcome_family='gaussian'."
        )
    return column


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
