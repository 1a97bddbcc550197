"""Finds named columns in whatever kind of table the user holds."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from bayesmaze._core.errors import InputError, listing, suggestion


def column_names(data: Any) -> list[Hashable]:
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, pd.DataFrame) or hasattr(data, "get_column"):
        return list(data.columns)
    hint = " Read a file with bayesmaze.read_table." if isinstance(data, str | PathLike) else ""
    raise InputError(
        "data must be a pandas or polars DataFrame or a dict of arrays; "
        f"got {type(data).__name__}.{hint}"
    )


def find_column(name: Any, known: list[Hashable], role: str) -> Hashable:
    """The column of this name, or the only one that differs from it just in case or spacing."""
    if not isinstance(name, Hashable):
        raise InputError(f"The {role} must be one column's name; got a {type(name).__name__}.")
    matches = [column for column in known if column == name]
    matches = matches or [column for column in known if _spelling(column) == _spelling(name)]
    if not matches:
        if len(parts := re.split(r"\s*[,+]\s*", str(name))) > 1 and set(parts) <= set(known):
            raise InputError(
                f"The {role} {name!r} is not one column. Name {listing(parts)} separately."
            )
        raise InputError(f"The {role} {name!r} is not a column. {suggestion(name, known)}")
    if len(matches) > 1:
        raise InputError(
            f"The {role} {name!r} matches {len(matches)} columns: {listing(matches)}. "
            "Give the columns distinct names, and use one exactly."
        )
    return matches[0]


def select(data: Any, names: Iterable[Hashable]) -> pd.DataFrame:
    """A pandas copy of these columns."""
    if isinstance(data, pd.DataFrame):
        return data[list(names)].copy()
    if not isinstance(data, Mapping):
        return pd.DataFrame({name: _from_polars(data.get_column(name)) for name in names})
    columns = {name: _from_array(name, data[name]) for name in names}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns differ in length: {lengths}.")
    indexes = [data[name].index for name in columns if isinstance(data[name], pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise InputError("The columns are Series with different indexes. Join them first.")
    frame = pd.DataFrame({name: column.array for name, column in columns.items()})
    return frame.set_axis(indexes[0]) if indexes else frame


def _from_polars(column: Any) -> pd.Series:
    levels = getattr(column.dtype, "categories", None)
    if hasattr(levels, "to_list"):  # an Enum, whose order is the user's choice
        return pd.Series(pd.Categorical(column.to_list(), categories=levels.to_list()))  # type: ignore[union-attr]
    return pd.Series(column.to_numpy())


def _from_array(name: Hashable, values: Any) -> pd.Series:
    if pd.api.types.is_list_like(values) and getattr(values, "ndim", 1) == 1:
        return pd.Series(values)
    raise InputError(f"Column {name!r} must be a one-dimensional array.")


def _spelling(name: Hashable) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()
