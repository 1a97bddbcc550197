"""What the designs share: their records, and what they say of a single record."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding, note, warnings_among
from bayesmaze._core.ops import Array
from bayesmaze._core.text import in_a_row
from bayesmaze._engine.delta import value_and_jacobian
from bayesmaze._engine.intervals import p_value, wald
from bayesmaze._robust.looks.linear import determined, fitted
from bayesmaze._robust.looks.records import Records
from bayesmaze._robust.measurement import STEP, Measurement
from bayesmaze._robust.model import RobustModel
from bayesmaze._spec.study import Study

APPROXIMATELY = "by regression calibration, which for this outcome is approximate"
_CLEAR = 0.002
"""The p-value under which the data contradict a design."""


class Tallies(NamedTuple):
    """Each row's part in some means. A record is a single one, and the truth is the mediator."""

    zero: Array
    false_zero: Array
    record: Array
    record_squared: Array
    truth: Array
    truth_squared: Array
    product: Array


@dataclass(frozen=True, eq=False)
class Look(Measurement):
    study: Study
    share_is: ClassVar[str] = "About"
    is_exact: ClassVar[bool] = False
    """Whether its correction holds for an outcome that is not linear."""
    witness: ClassVar[str] = "the row's other records"

    def __getstate__(self) -> dict[str, Any]:
        return {"study": self.study}  # a regression may hold a closure

    @property
    @abstractmethod
    def method(self) -> str:
        """Sentences on what was done and assumed."""

    @abstractmethod
    def tallies(self, setting: Array) -> Tallies: ...

    @abstractmethod
    def details(self) -> dict[str, tuple[float, Array]]:
        """What else the design found: each value, with the rows' influence on it."""

    @abstractmethod
    def doubts(self) -> Iterator[Finding]:
        """Where the data contradict the design."""

    @cached_property
    def records(self) -> Records:
        return Records.of(self.study)

    @cached_property
    def model(self) -> RobustModel:
        return RobustModel(self.study)

    @property
    def design(self) -> Array:
        return self.study.standardised

    @cached_property
    def base(self) -> Array:
        """The outcome's columns that do not hold the mediator."""
        return self.design[:, self.model.columns["base"]]

    @cached_property
    def owner(self) -> Array:
        return np.arange(len(self.study.table))

    def factors(self, settings: Array) -> Array:
        return np.ones((len(settings), len(self.owner)))

    @cached_property
    def headline(self) -> Array:
        """The share of the recorded zeros that are false, and the reliability of one record."""
        return self._headline_at(self.setting)

    @property
    def false_share(self) -> float:
        return float(np.clip(self.headline[0], 0, 1))

    @property
    def reliability(self) -> float:
        return float(np.clip(self.headline[1], 0, 1))

    @property
    def further(self) -> str:
        return in_a_row(list(map(str, self.records.names[1:])))

    @cached_property
    def table(self) -> pd.DataFrame:
        weight, tallies = self.study.table.weight, np.transpose(self.tallies(self.setting))
        means = weight @ tallies / len(weight)
        by_row = (tallies - means) @ value_and_jacobian(_headline, means)[1].T
        by_row *= weight[:, None] / len(weight)
        steps = STEP * np.eye(len(self.setting))
        moved = np.array([self._headline_at(self.setting + step) for step in steps])
        by_row += self.on_setting @ (moved.reshape(-1, 2) - self.headline) / STEP
        found = {
            "false_share": (self.headline[0], by_row[:, 0]),
            "reliability": (self.headline[1], by_row[:, 1]),
            **self.details(),
        }
        values, influences = map(np.array, zip(*found.values(), strict=True))
        columns = wald(values, self.errors(influences.T), 0.95, self.study.table.design.freedom)
        frame = pd.DataFrame(columns, pd.Index(found, name="quantity")).drop(columns="p_value")
        shares = frame.index.str.contains("share|reliability"), ["estimate", "lower", "upper"]
        frame.loc[shares] = frame.loc[shares].clip(0, 1)
        return frame

    def cautions(self) -> Iterator[Finding]:
        yield from warnings_among(self.findings)

    def witnessed(self) -> Array:
        """For each record and row, the size that the other records found; 0 if they found none."""
        values, depths = self.records.values, self.records.depths * self.records.present
        others = self.records.known & (self.records.present.sum(0) > self.records.present)
        return others * (values.sum(0) - values) / np.where(others, depths.sum(0) - depths, 1)

    def chances_of_missing(self) -> Array | None:
        """For each record and row, if the design assumes a law."""
        return None

    @property
    def has_own_depths(self) -> bool:
        return bool(self.study.second_look and self.study.second_look.per)

    def need_zeros(self) -> None:
        if self.records.present[0].all():
            raise InputError(
                f"{self.records.names[0]!r} has no zeros, so none can be false. To allow for noise "
                "in its amounts, use Repeats."
            )

    def need_every_exposure(self) -> None:
        if (name := self.study.table.roles.exposure) in self._unchecked:
            raise InputError(
                f"No row has {self.further} at some values of {name!r}, so nothing shows how the "
                "record errs there. A second look must cover every level of the exposure."
            )

    def unchecked_kinds(self) -> Iterator[Finding]:
        if names := self._unchecked:
            yield Finding(
                "unchecked-levels",
                f"No row has {self.further} at some levels of {listing(names)}. There the mediator "
                "and its errors are taken to be as in the other rows, which the data cannot check.",
            )

    @cached_property
    def _unchecked(self) -> list[Hashable]:
        """The columns with a level that had no second look."""
        table, shown = self.study.table, determined(self.design[self.records.again])
        return [name for name in table.terms if not shown.take(table.positions([name])).all()]

    def errors(self, by_row: Array) -> Array:
        return np.linalg.norm(self.study.table.design.totals(by_row), axis=0)

    def ratio(self, top: Array, bottom: Array) -> tuple[float, Array]:
        """Of two weighted sums, with the rows' influence."""
        weight = self.study.table.weight
        total = weight @ bottom or np.nan
        value = weight @ top / total
        return value, weight * (top - value * bottom) / total

    def is_clear(self, value: Any, by_row: Array) -> bool:
        """Whether any of these values differs from 0 beyond doubt."""
        p = p_value(value, self.errors(by_row) + 1e-9, self.study.table.design.freedom)
        return bool((p < _CLEAR / np.size(value)).any())

    def goes_with(self, values: Array, suspects: Array, given: Array, rows: Any = True) -> bool:
        """Whether in these rows the values clearly go with a suspect column, given some others."""
        weight, columns = self.study.table.weight * rows, np.column_stack([values, suspects])
        residuals = columns - given @ fitted(given, columns, weight[None])[0]
        scores = weight[:, None] * residuals[:, :1] * residuals[:, 1:]
        return self.is_clear(scores.sum(0), scores)

    def outcome_columns(self) -> Array:
        return np.column_stack([self.model.response, self.study.table.event])

    def _headline_at(self, setting: Array) -> Array:
        weight = self.study.table.weight
        return _headline(np.array(self.tallies(setting)) @ weight / len(weight))

    @cached_property
    def findings(self) -> list[Finding]:
        findings, look, roles = list(self.doubts()), self.study.second_look, self.study.table.roles
        if roles.per is not None and not self.has_own_depths:
            text = (
                f"Every record is taken to have the depth {roles.per!r}. If they have their own, "
                f"name them with {type(look).__name__}(records, per)."
            )
            findings.append(note("shared-depth", text))
        return findings


@np.errstate(all="ignore")
def _headline(means: Array) -> Array:
    mean = Tallies(*np.moveaxis(means, -1, 0))
    covariance = mean.product - mean.record * mean.truth
    variances = (mean.record_squared - mean.record**2) * (mean.truth_squared - mean.truth**2)
    return np.stack([mean.false_zero / (mean.zero + 1e-300), covariance**2 / variances], -1)
