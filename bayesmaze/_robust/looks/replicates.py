"""One specimen measured several times (after Huggins 1989).

How often a record misses a value of each size shows in the rows where another found it. Rows that
every record missed are then restored by weights, as in `Reweighting`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._robust.bounds import is_estimable
from bayesmaze._robust.looks.base import Look, Tallies
from bayesmaze._robust.measurement import Seen
from bayesmaze._robust.model import RobustModel
from bayesmaze._robust.reweighting import TOO_THIN, odds_of_missing
from bayesmaze._solver.losses import RowTerms
from bayesmaze._solver.regression import Regression
from bayesmaze._spec.parts import amount_seen

_MISSES_FOR_A_SHAPE = 20
"""With fewer, the power is 1 and there is no limit."""
_MOST_NOISE = 0.25
"""The SD of the log of a positive record about its specimen's."""
_BANDS = 6


@dataclass(frozen=True, eq=False)
class Specimen(Look):
    """A record of depth d misses a value m with chance exp(−d η² m^power), up to the largest value
    that was ever missed. The setting is log η² for m over its typical size, and the power."""

    is_exact = True
    remedy = "The replicates imply more false zeros than it can hold: use Repeats."

    def __post_init__(self) -> None:
        self.need_zeros()
        if not (self.records.present.sum(0) > 1).any():
            raise InputError(
                f"No row is positive in both {self.records.names[0]!r} and {self.further}, so they "
                "are not measurements of one specimen."
            )

    @property
    def assumption(self) -> str:
        return f"with false zeros measured by the replicate {self.further}"

    @property
    def method(self) -> str:
        law = f"exp(−η² m^power), up to {self.limit:g}" if self._has_shape else "exp(−η² m)"
        return (
            "The records were taken to measure one specimen, and each to miss a value m "
            f"independently with chance {law}. That chance was estimated from the rows where "
            "another record was positive, and undone by weights (after Huggins 1989)."
        )

    @cached_property
    def values(self) -> Array:
        """Each specimen's, over its depth; 0 if no record found it."""
        records = self.records
        return records.values.sum(0) / np.maximum((records.depths * records.present).sum(0), 1e-300)

    @cached_property
    def missed(self) -> Array:
        """(records, rows)."""
        return self.records.known & ~self.records.present & (self.values > 0)

    @cached_property
    def limit(self) -> float:
        if self.missed.any() and not self._has_shape:
            return np.inf
        return float(self.values[self.missed.any(0)].max(initial=0.0))

    @cached_property
    def missable(self) -> Array:
        return np.flatnonzero((self.values > 0) & (self.values <= self.limit))

    @cached_property
    def owner(self) -> Array:
        return np.append(np.arange(len(self.values)), self.missable)

    def settings(self, weights: Array) -> Array:
        if not len(self.missable):
            return np.zeros((len(weights), 1))
        return self._law.solve(weights[:, self.missable])

    def influence(self, setting: Array) -> Array:
        by_row, rows = np.zeros((len(self.values), len(setting))), self.missable
        if len(weight := self.study.table.weight[rows]):
            by_row[rows] = self._law.linearised(setting, weight).moves() * weight[:, None]
        return by_row

    def factors(self, settings: Array) -> Array:
        surplus = odds_of_missing(self._hazards(settings) * self._depths.sum(0))
        factors = super().factors(settings)
        factors[:, self.missable], factors[:, len(self.values) :] = 1 + surplus, -surplus
        return factors

    def seen(self, model: RobustModel, design: Array, setting: Array) -> Seen:
        amounts = np.pad(self._amounts, (0, len(self.missable)))
        present, curves = 1.0 * (amounts > 0), model.curves(amounts)
        return Seen(present, curves, model.outcome_terms(design, present, curves))

    def tallies(self, setting: Array) -> Tallies:
        count, size = self.factors(setting[None])[0, : len(self.values)], self.model.curve_sizes[0]
        record, truth, zero = self.records.amounts[0] / size, self._amounts / size, self.missed[0]
        moments = record, record**2, count * truth, count * truth**2, record * truth
        return Tallies(record == 0, zero + count - 1, *moments)

    def details(self) -> dict[str, tuple[float, Array]]:
        variance, by_row = self._noise
        noise = variance**0.5, by_row / (2 * variance**0.5 + 1e-12)
        power = {"power": (self.setting[1], self.on_setting[:, 1])} if self._has_shape else {}
        return {"log_noise": noise, **power}

    def chances_of_missing(self) -> Array:
        chances = np.zeros(self.missed.shape)
        chances[:, self.missable] = np.exp(-self._hazards(self.setting[None]) * self._depths)
        return chances

    def doubts(self) -> Iterator[Finding]:
        records, table, both = self.records, self.study.table, f"{self.records.names[0]} and"
        if (noise := self._noise[0] ** 0.5) > _MOST_NOISE:
            yield Finding(
                "replicates-disagree",
                f"Positive values of {both} {self.further} disagree, with an SD of {noise:.2f} in "
                "their logs, so they are not replicates and the effects are biased. Use Repeats.",
            )
        if not len(self.missable):
            if any(records.agree(0, j) for j in range(1, len(records.names))):
                text = f"{both} {self.further} agree in every row. Check that none is a copy."
                yield Finding("records-agree", text)
            return
        surplus = self.factors(self.setting[None])[0, : len(table)] - 1
        if not is_estimable(table.weight, self.values > 0, surplus):
            yield Finding("share-too-large", f"So much is missed that {TOO_THIN}. Use Repeats.")
        if fault := next(self._misfits(), None):
            yield Finding(
                "misses-misfit",
                f"The misses do not follow the assumed law: {fault}. The share of false zeros and "
                "the effects may be off. See plot.measurement, and compare Repeats.",
            )

    def _misfits(self) -> Iterator[str]:
        records, table, rows = self.records, self.study.table, self.missable
        for name, missed, known in zip(records.names, self.missed, records.known, strict=True):
            gaps = table.weight * (missed - known * self.missed.sum(0) / records.counts)
            if not self.has_own_depths and self.is_clear(gaps.sum(), gaps):
                yield f"{name!r} misses {'more' if gaps.sum() > 0 else 'less'} than the others"
        scores, ranks = np.zeros(len(table)), np.zeros(len(table))
        scores[rows], ranks[rows] = self._law.terms(self.setting[None]).slopes[0][0], self._sizes
        bands = np.searchsorted(np.quantile(self._sizes, np.arange(1, _BANDS) / _BANDS), ranks)
        suspects = {
            "their size in another way": np.eye(_BANDS)[bands],
            repr(table.roles.exposure): self.design[:, table.positions([table.roles.exposure])],
            repr(table.roles.outcome): self.outcome_columns(),
        }
        given, used = np.column_stack([ranks**0, ranks]), np.isin(np.arange(len(table)), rows)
        for words, columns in suspects.items():
            if self._has_shape and self.goes_with(scores, columns, given, used & records.again):
                yield f"they depend on {words}"

    @cached_property
    def _has_shape(self) -> bool:
        return bool(self.missed.sum() >= _MISSES_FOR_A_SHAPE)

    @cached_property
    def _amounts(self) -> Array:
        return amount_seen(NUMPY, self.model.amount, self.values)

    @cached_property
    def _depths(self) -> Array:
        """Of the missable rows' records, over the usual one."""
        return self.records.depths[:, self.missable] / self.study.table.per.mean()

    @cached_property
    def _sizes(self) -> Array:
        logs = np.log(self.values[self.missable])
        return logs - logs.mean()

    def _hazards(self, settings: Array) -> Array:
        """Minus the log of the chance of a miss at the usual depth: (problems, missable rows)."""
        if not len(self.missable):
            return np.empty((len(settings), 0))
        return np.exp(settings[:, :1] + (settings[:, 1:] if self._has_shape else 1) * self._sizes)

    @cached_property
    def _law(self) -> Regression:
        """The likelihood of which records are positive, given that one is."""
        depths, found = self._depths, self.records.present[:, self.missable]
        lost, offset = (depths * ~found).sum(0), 0.0 if self._has_shape else self._sizes
        spans = np.vstack([np.where(found, depths, 1.0), depths.sum(0)])[:, None]
        signs = np.vstack([found, -np.ones(len(lost))])[:, None]

        def loss(lost: Array, predictor: Array) -> RowTerms:
            hazard = np.exp(predictor + offset)
            own = hazard * spans
            slope = own * odds_of_missing(own)
            parts = np.log(-np.expm1(-own)), slope, slope * (1 - own - slope)
            value, first, second = ((signs * part).sum(0) - hazard * lost for part in parts)
            return RowTerms(value, [first], [[-second]])

        design = np.column_stack([np.ones(len(lost)), self._sizes][: 1 + self._has_shape])
        return Regression.of(loss, lost, design)

    @cached_property
    def _noise(self) -> tuple[float, Array]:
        """The variance of a positive record's log about its specimen's."""
        present, count = self.records.present, self.records.present.sum(0)
        logs = np.log(np.where(present, self.records.values, 1))
        logs -= np.log(np.where(present, self.records.depths, 1))
        squares = (present * (logs - logs.sum(0) / np.maximum(count, 1)) ** 2).sum(0)
        return self.ratio(squares, np.maximum(count - 1, 0))
