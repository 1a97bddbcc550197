"""Reads one column as numbers or as levels, and refuses what is neither."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, listing, suggestion
from bayesmaze._core.ops import Array
from bayesmaze._core.text import show_value
from bayesmaze._data.splines import basis, place_knots

NOT_AN_AMOUNT = "A mediator is an amount, 0 or more. Name a code for missing in missing_codes=."
_UNDETECTED = re.compile(r"[<≤].*|n\.?/?d\.?|b\.?[dq]\.?l\.?|blq|b?l?lo[dq]|not detected", re.I)


@dataclass(frozen=True)
class Term:
    """An exposure or confounder: a number, its spline basis, or dummies for all levels but the
    first."""

    name: Hashable
    levels: tuple[Any, ...] | None = None
    knots: tuple[float, ...] | None = None

    @property
    def labels(self) -> list[str]:
        if self.knots:
            return [f"{self.name}[spline {j}]" for j in range(1, len(self.knots))]
        if self.levels is None:
            return [str(self.name)]
        return [f"{self.name}[{level}]" for level in self.levels[1:]]

    def matrix(self, column: pd.Series) -> Array:
        if self.levels is None:
            return self._expanded(column.to_numpy(float))
        return np.eye(len(self.levels))[column.cat.codes.to_numpy(), 1:]

    def resolve(self, value: Any) -> Any:
        """The number or level that the user means. A command line gives either as text."""
        if self.levels is None:
            if (number := _as_number(value)) is None:
                raise InputError(f"{self.name!r} is numeric; {value!r} is not a finite number.")
            return number
        for same in (
            lambda level: level == value,
            lambda level: str(level) == _tidy_text(str(value)),
            lambda level: _as_number(level) is not None and _as_number(level) == _as_number(value),
            lambda level: isinstance(level, bool) and str(level).lower() == str(value).lower(),
        ):
            for level in filter(same, () if types.is_list_like(value) else self.levels):
                return level
        raise InputError(
            f"{value!r} is not a level of {self.name!r}. {suggestion(value, self.levels)}"
        )

    def encode(self, value: Any) -> Array:
        value = self.resolve(value)
        if self.levels is None:
            return self._expanded(np.array([value], dtype=float))[0]
        return np.eye(len(self.levels))[self.levels.index(value), 1:]

    def _expanded(self, values: Array) -> Array:
        return basis(self.knots, values) if self.knots else values[:, None]


def tidy(column: pd.Series) -> pd.Series:
    """Trim text, and count a blank as missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        tidied = np.array([*map(_tidy_text, column.cat.categories), None], dtype=object)
        recode, levels = pd.factorize(tidied)
        values = pd.Categorical.from_codes(recode[column.cat.codes], [*levels], column.cat.ordered)
        return pd.Series(values, index=column.index, name=column.name)
    if types.is_string_dtype(column.dtype):
        cells = column.astype(object)
        if types.infer_dtype(column) != "string":
            return cells.map(_tidy_text, na_action="ignore").infer_objects()
        codes, texts = pd.factorize(column)  # each distinct text once
        tidied = np.array([*map(_tidy_text, texts), None], dtype=object)[codes]
        return cells.where(codes < 0, tidied).infer_objects()
    return column


def numbers(column: pd.Series, role: str) -> pd.Series:
    """A column with no missing values, as finite floats."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"The {role} {column.name!r} has type {column.dtype}. Convert it to plain numbers."
        )
    values = _parsed(column)
    sizes = np.abs(values.to_numpy())
    if (unread := np.isnan(sizes)).any():
        cell = column[unread].iloc[0]
        hint = "Correct it, or leave the cell empty if it is missing."
        if role == "mediator" and _UNDETECTED.fullmatch(str(cell)):
            hint = (
                "If it means 'below the detection limit', record it as 0 and pass "
                "false_zeros=DetectionLimit(limit) (on the command line, --detection-limit)."
            )
        refuse(column, unread, role, "is not a number", hint)
    refuse(values, np.isinf(sizes), role, "is infinite")
    refuse(values, sizes > limits.MAGNITUDE, role, "is too large", "Rescale the column.")
    return values


def as_term(column: pd.Series, role: str, spline: Any = None) -> tuple[Term, pd.Series]:
    """A column with no missing values as a term, with its values as floats or a Categorical."""
    if column.nunique() < 2:
        raise InputError(
            f"The {role} {column.name!r} is constant ({_plain(column.iloc[0])!r}) in the rows used."
        )
    if not _holds_levels(column):
        values = numbers(column, role)
        knots = None if spline is None else place_knots(values, spline)
        return Term(column.name, knots=knots), values
    if spline is not None:
        raise InputError(f"A spline needs numbers, and the {role} {column.name!r} holds levels.")
    values = as_levels(column)
    levels = tuple(map(_plain, values.cat.categories))
    if len(levels) > limits.LEVELS:
        raise InputError(
            f"The {role} {column.name!r} has {len(levels):,} levels ({listing(levels, 3)}); the "
            f"limit is {limits.LEVELS}. If it is an ID, leave it out or pass it as cluster=."
        )
    return Term(column.name, levels), values


def as_levels(column: pd.Series) -> pd.Series:
    """A Categorical of the levels in use: in their given order if they have one, else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if types.infer_dtype(column) == "boolean":
        return column.astype(bool).astype("category")
    return column.astype(str).astype("category")


def in_order(column: pd.Series, levels: list[str]) -> pd.Series:
    """An ordered Categorical, from its levels as text."""
    if len(set(levels)) < len(levels):
        raise InputError(f"The order of {column.name!r} names a level twice: {listing(levels)}.")
    texts = tidy(column).astype(object).map(show_value, na_action="ignore")
    hint = "List every level, or leave the cell empty if it is missing."
    refuse(texts, texts.notna() & ~texts.isin(levels), "column", "is not in its order", hint)
    return texts.astype(pd.CategoricalDtype(levels, ordered=True))


def is_text(column: pd.Series) -> bool:
    """Whether no cell reads as a number."""
    return column.dtype.kind in "OSU" and bool(_parsed(column.drop_duplicates()).isna().all())


def refuse(column: pd.Series, bad: Any, role: str, problem: str, hint: str = "") -> None:
    """Raise an error that shows the first bad cell, if there is one."""
    positions = np.flatnonzero(bad)
    if len(positions):
        label, cell = _plain(column.index[positions[0]]), _plain(column.iloc[positions[0]])
        others = f" (and {len(positions) - 1:,} more)" if len(positions) > 1 else ""
        raise InputError(
            f"The {role} {column.name!r} has {cell!r} in row {label!r}{others}, "
            f"which {problem}. {hint}".rstrip()
        )


def _holds_levels(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) or types.infer_dtype(column) == "boolean":
        return True
    if not types.is_string_dtype(column.dtype):
        return False
    # Mostly numbers with some text is a numeric column with a typing slip, not a set of levels.
    parsed = _parsed(column).notna()
    many_numbers = column[parsed].nunique() > max(10, column[~parsed].nunique())
    if (parsed.mean() > 0.5 or many_numbers) and not parsed.all():
        hint = "Correct it or, if the column holds categories, make it a pandas Categorical."
        refuse(column, ~parsed, "column", "is not a number", hint)
    has_codes = column.drop_duplicates().astype(str).str.fullmatch(r"0\d+").any()  # such as "02139"
    return bool(has_codes or not parsed.all())


def _parsed(column: pd.Series) -> pd.Series:
    if column.dtype == float:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    return pd.to_numeric(column, errors="coerce").astype(float)


def _tidy_text(cell: Any) -> Any:
    return unicodedata.normalize("NFC", cell).strip() or None if isinstance(cell, str) else cell


def _as_number(value: Any) -> float | None:
    try:
        number = float(value) if isinstance(value, str | Real | np.bool_) else np.nan
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def amounts(column: pd.Series, role: str) -> Array:
    """Of a tidy column, with NaN where a value is missing."""
    known, values = column.notna().to_numpy(), np.full(len(column), np.nan)
    values[known] = found = numbers(column[known], role)
    refuse(found, found < 0, role, "is negative", NOT_AN_AMOUNT)
    return values
