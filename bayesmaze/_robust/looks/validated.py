"""A better measurement on some of the rows: regression calibration (Carroll and others 2006).

In those rows the record's errors are regressed on the record, the exposure and the confounders. The
other rows take the predictions. No law is assumed for the misses, and false positives are allowed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._robust.looks.base import APPROXIMATELY, Look, Tallies
from bayesmaze._robust.looks.linear import determined, fitted, influence_on, standing_for
from bayesmaze._robust.measurement import Seen
from bayesmaze._robust.model import RobustModel

_ROWS_A_COLUMN = 5
_FEWEST = 5
"""Validated rows of each kind."""


@dataclass(frozen=True, eq=False)
class Calibration(Look):
    """The setting holds each group's coefficients, for the error in each of the outcome's terms."""

    moves_values = True
    witness = "the better measurement"
    remedy = "The validated rows predict the others too poorly: use fewer confounders."

    def __post_init__(self) -> None:
        self.need_zeros()
        records, checked = self.records, self.records.again
        for name, present in zip(records.names[::-1], records.present[::-1, checked], strict=True):
            for words, count in {"zeros": (~present).sum(), "positives": present.sum()}.items():
                if count < _FEWEST:
                    raise InputError(
                        f"In the rows that have {self.further!r}, {name!r} has {count or 'no'} "
                        f"{words}. A validation needs at least {_FEWEST} of each kind."
                    )
        self.need_every_exposure()
        if checked.sum() < 2 * (width := sum(columns.shape[1] for _, columns in self._groups)):
            raise InputError(
                f"Too few rows have {self.further!r}: {checked.sum()}, to predict it from {width} "
                "columns. Use fewer confounders."
            )

    @property
    def assumption(self) -> str:
        return f"for {self.further} as the true mediator, predicted where it is missing"

    @property
    def method(self) -> str:
        how = "by regression calibration" if self.study.outcome.linear else APPROXIMATELY
        return (
            f"{self.further} was taken as the true mediator in the {self.records.again.sum():,} "
            f"rows that have it. In the others it was predicted from {self.records.names[0]}, the "
            f"exposure and the confounders, {how}. The record's errors, and the choice of those "
            "rows, were taken not to depend on the outcome."
        )

    def witnessed(self) -> Array:
        return super().witnessed() * [[1], [0]]

    def settings(self, weights: Array) -> Array:
        own = [fitted(x[rows], self._errors[rows], weights[:, rows]) for rows, x in self._groups]
        return np.concatenate(own, 1).reshape(len(weights), -1)

    def influence(self, setting: Array) -> Array:
        weight, parts = self.study.table.weight, []
        for (rows, columns), own in zip(self._groups, self._unpacked(setting), strict=True):
            parts.append(part := np.zeros((len(weight), own.size)))
            if self._errors[rows].any():
                part[rows] = influence_on(own, columns[rows], self._errors[rows], weight[rows])
        return np.hstack(parts)

    def seen(self, model: RobustModel, design: Array, setting: Array) -> Seen:
        terms = self._terms[0] + self._errors + self._predicted(setting, ~self.records.again)
        first, step = len(model.columns["presence"]), len(model.columns["amount"])
        curves = [terms[:, first + k * step] * size for k, size in enumerate(model.curve_sizes)]
        return Seen(terms[:, 0], curves, terms)

    def unseen(self) -> Array:
        residuals, weight = self._residuals, self.study.table.weight
        return residuals.T * (weight * self._for_others) @ residuals / len(weight)

    def tallies(self, setting: Array) -> Tallies:
        place, zero = len(self.model.columns["presence"]), ~self.records.present[0]
        terms, record = self.seen(self.model, self.design, setting).terms, self._terms[0][:, place]
        truth, unseen = terms[:, place], self._for_others * self._residuals[:, place] ** 2
        moments = record, record**2, truth, truth**2 + unseen, record * truth
        return Tallies(zero, zero * terms[:, 0], *moments)

    def details(self) -> dict[str, tuple[float, Array]]:
        recorded, true = self.records.present
        count = self.records.again + self._for_others
        return {
            "share_of_positives_missed": self.ratio(count * true * ~recorded, count * true),
            "false_share_of_positives": self.ratio(count * ~true * recorded, count * recorded),
        }

    def doubts(self) -> Iterator[Finding]:
        checked, outcome = self.records.again, self.study.table.roles.outcome
        given = np.hstack([self.base, self._terms[0]])
        if checked.all() or not self._errors.any():
            return
        yield from self.unchecked_kinds()
        if self.goes_with(checked, self.outcome_columns(), given):
            yield Finding(
                "chosen-rows",
                f"Which rows have {self.further!r} depends on {outcome!r}, which biases the "
                "effects. Fit those rows alone with it as the mediator, and as weights= one over "
                "each row's chance of being chosen.",
            )
        given = np.hstack([self.base, self._terms[1]])
        errors = self._errors[:, [0, len(self.model.columns["presence"])]].T
        if any(self.goes_with(one, self.outcome_columns(), given, checked) for one in errors):
            yield Finding(
                "errors-follow-outcome",
                f"The errors of {self.records.names[0]!r} depend on {outcome!r}, which biases the "
                f"effects. Compare a fit with {self.further!r} as the mediator.",
            )

    @cached_property
    def _terms(self) -> list[Array]:
        """The outcome's, from the record and from the better measurement."""
        model, parts = self.model, zip(self.records.present, self.records.amounts, strict=True)
        return [model.outcome_terms(self.design, 1.0 * b, model.curves(m)) for b, m in parts]

    @cached_property
    def _errors(self) -> Array:
        """0 where they are not known."""
        return (self._terms[1] - self._terms[0]) * self.records.again[:, None]

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """For each regression, its validated rows, and its columns, which are 0 in another's rows.
        The recorded zeros and the positives each have their own, if there are rows enough."""
        present, checked = self.records.present[0], self.records.again
        amounts = self._terms[0][:, len(self.model.columns["presence"]) :]
        others = sorted({*self.model.columns["mean"], *self.model.columns["odds"]})
        shared = self.design[:, sorted({*self.model.columns["base"], *others})]
        if np.ptp(depth := self.study.table.per / self.study.table.per.mean()) > 0:
            shared = np.column_stack([shared, np.log(depth), depth])
        kinds = [(~present, shared), (present, np.hstack([shared, amounts]))]
        if any((rows & checked).sum() < _ROWS_A_COLUMN * own.shape[1] for rows, own in kinds):
            kinds = [(np.ones_like(present), np.hstack([shared, self._terms[0]]))]
        return [
            (np.flatnonzero(rows & checked), rows[:, None] * x[:, determined(x[rows & checked])])
            for rows, x in kinds
        ]

    def _unpacked(self, setting: Array) -> list[Array]:
        ends = np.cumsum([columns.shape[1] for _, columns in self._groups])
        return np.split(setting.reshape(ends[-1], -1), ends[:-1])

    def _predicted(self, setting: Array, rows: Array) -> Array:
        """The errors in the rows of a mask, and 0 elsewhere."""
        each = zip(self._groups, self._unpacked(setting), strict=True)
        return rows[:, None] * sum(columns @ own for (_, columns), own in each)

    @cached_property
    def _residuals(self) -> Array:
        return self._errors - self._predicted(self.setting, self.records.again)

    @cached_property
    def _for_others(self) -> Array:
        """How many of the other rows each validated one stands for."""
        weight, checked = self.study.table.weight[None], self.records.again
        each = [standing_for(x, weight * checked, weight * ~checked)[0] for _, x in self._groups]
        return checked * np.sum(each, 0)
