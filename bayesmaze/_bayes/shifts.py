"""What groups, or a user's own terms, add to each row's linear predictors in each draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._data.table import Table
from bayesmaze._likelihood.predicted import PredictedLikelihood
from bayesmaze._spec.form import LOCATIONS, Design, Form


class Shift(NamedTuple):
    values: Array
    """Shape (draws, parts, levels)."""
    loadings: Array
    """Shape (parts, predictors): 1 where a part enters."""
    codes: Array
    """Each row's level."""

    def at(self, draw: int, rows: slice = slice(None)) -> Array:
        """Shape (predictors, rows)."""
        return self.loadings.T @ self.values[draw].take(self.codes[rows], 1)

    def mean(self) -> "Shift":
        return self._replace(values=self.values.mean(0, keepdims=True))


@dataclass(frozen=True, eq=False)
class Shifted:
    """Draws of a model whose predictors are those of its coefficients, plus shifts."""

    form: Form
    table: Table
    sets: Array
    """Shape (draws, predictors, width)."""
    shifts: list[Shift]

    def mean(self) -> "Shifted":
        sets = self.sets.mean(0, keepdims=True)
        return Shifted(self.form, self.table, sets, [shift.mean() for shift in self.shifts])

    def design(self, draw: int) -> Design:
        if not self.shifts:
            return Design(self.sets[draw], self.table.rows)
        coefficients, rows = [self.sets[draw]], [self.table.rows]
        for values, loadings, codes in self.shifts:
            coefficients.append(loadings.T)
            rows.append(values[draw].T[codes])
        return Design(np.hstack(coefficients), np.hstack(rows))

    def likelihoods(self, draws: Array, rows: slice = slice(None)) -> Iterator[PredictedLikelihood]:
        """One object, set to each of these draws in turn."""
        table = self.table.take(np.arange(len(self.table))[rows])
        likelihood, log_per = PredictedLikelihood(self.form, table), np.log(table.per)
        for draw in draws:
            likelihood.predictors[:] = self.sets[draw] @ table.rows.T
            likelihood.predictors += sum(shift.at(draw, rows) for shift in self.shifts)
            likelihood.predictors[LOCATIONS] += log_per
            yield likelihood

    def loglik_slabs(self, stride: int) -> Iterator[Array]:
        """Of successive rows, each of shape (draws, some rows)."""
        with progress("Scoring rows", len(self.table)) as advance:
            for start in range(0, len(self.table), stride):
                each = self.likelihoods(np.arange(len(self.sets)), slice(start, start + stride))
                yield (slab := np.array([likelihood.pointwise() for likelihood in each]))
                advance(slab.shape[1])
