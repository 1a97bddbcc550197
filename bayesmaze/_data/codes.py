"""Values that the user says stand for missing."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from bayesmaze._core.errors import InputError
from bayesmaze._core.options import as_list
from bayesmaze._data.frames import find_column

type GivenCodes = Iterable[float | str] | Mapping[Hashable, Iterable[float | str]] | None


@dataclass(frozen=True)
class MissingCodes:
    everywhere: tuple[Any, ...]
    by_column: dict[Hashable, tuple[Any, ...]]

    @staticmethod
    def of(given: Any, known: Iterable[Hashable]) -> "MissingCodes":
        """A mapping may name any `known` column, so that one codebook serves every analysis."""
        if not isinstance(given, Mapping):
            return MissingCodes(_checked(given), {})
        names, role = list(known), "column in missing_codes"
        return MissingCodes((), {find_column(n, names, role): _checked(given[n]) for n in given})

    def blank(self, column: pd.Series, name: Hashable) -> pd.Series:
        """999 and "999" are one code, whether the column holds numbers or text."""
        if not (codes := self.by_column.get(name, self.everywhere)) or column.dtype.kind in "bmM":
            return column
        numbers = pd.to_numeric(pd.Series(codes), errors="coerce").dropna()
        if column.dtype.kind in "iuf":
            coded = column.isin(numbers)
        else:
            cells = column.astype(object).astype(str).str.strip()
            coded = cells.isin(map(str, codes)) | pd.to_numeric(cells, errors="coerce").isin(
                numbers
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_categories(column[coded].dropna().unique())
        return column.mask(coded) if coded.any() else column

    def blank_all(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.everywhere or self.by_column:
            frame = frame.copy(deep=False)
            for name in frame:
                frame[name] = self.blank(frame[name], name)
        return frame


def _checked(given: Any) -> tuple[Any, ...]:
    for code in (codes := () if given is None else tuple(as_list(given))):
        if not isinstance(code, str | Real) or isinstance(code, bool):
            raise InputError(
                "missing_codes must be numbers or texts, as a list for every column or as a "
                f"mapping such as {{'age': [999]}}; got {code!r}."
            )
    return codes
