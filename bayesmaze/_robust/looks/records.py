"""All the records of the mediator, side by side and checked."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._data.columns import refuse
from bayesmaze._spec.parts import amount_seen
from bayesmaze._spec.study import Study

_FEWEST_ROWS = 20
"""With a given further record."""


@dataclass(frozen=True, eq=False)
class Records:
    """Each array is (records, rows), with the mediator's own column first."""

    names: tuple[Hashable, ...]
    known: Array
    values: Array
    depths: Array
    """Both are 0 where a row lacks the record."""
    amounts: Array
    """As the outcome sees them."""

    @staticmethod
    def of(study: Study) -> "Records":
        table, look = study.table, study.second_look
        assert look
        count, columns = len(look.records), table.roles.records
        names = table.roles.mediator, *columns[:count]
        values = table.frame[list(names)].to_numpy(float).T
        known, depths = ~np.isnan(values), np.tile(table.per, (len(names), 1))
        if look.per and table.roles.per is None:
            raise InputError("The further records have depths, so give the first's too, with per=.")
        for j, name in enumerate(columns[count:], start=1):
            depths[j] = table.frame[name]
            refuse(table.frame[name], known[j] & ~(depths[j] > 0), "per column", "is not above 0")
        values, depths = np.where(known, values, 0.0), np.where(known, depths, 0.0)
        amounts = amount_seen(NUMPY, study.options["amount"], values / np.where(known, depths, 1))
        records = Records(names, known, values, depths, amounts)
        records._check()
        return records

    @cached_property
    def present(self) -> Array:
        return self.values > 0

    @cached_property
    def counts(self) -> Array:
        return self.known.sum(0)

    @cached_property
    def again(self) -> Array:
        """Which rows had a second look."""
        return self.counts > 1

    def agree(self, first: int, second: int) -> bool:
        """In every row that has both, if enough do."""
        both = self.known[first] & self.known[second]
        one, other = self.values[first, both], self.values[second, both]
        return bool((one > 0).sum() >= _FEWEST_ROWS and (one == other).all())

    def copied(self, first: int, second: int) -> InputError:
        return InputError(
            f"The record {self.names[second]!r} is a copy of {self.names[first]!r}, so it is no "
            "second look. Name a column that was measured separately."
        )

    def _check(self) -> None:
        for name, known, present in zip(self.names, self.known, self.present, strict=True):
            if (self.again.sum() < _FEWEST_ROWS and name != self.names[0]) or not known.any():
                raise InputError(
                    f"Too few rows have the further record {name!r}: {known.sum()}, where a second "
                    f"look needs {_FEWEST_ROWS}."
                )
            if not present.any():
                raise InputError(
                    f"The further record {name!r} has no positive values. Where it was not made, "
                    "leave it empty rather than 0."
                )
        given = np.where(self.known, self.values, np.nan)
        for first, second in combinations(range(len(self.names)), 2):
            if np.array_equal(given[first], given[second], equal_nan=True):
                raise self.copied(first, second)
