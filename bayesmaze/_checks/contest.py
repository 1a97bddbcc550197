"""A fair contest between false zeros and other accounts of the same data.

A skewed outcome, or one whose spread differs between rows, can pose as false zeros; so can a
mediator with fewer small values than its family expects. For a Gaussian outcome every side may
therefore have flexible errors, and the rivals may describe the recorded mediator as the model with
false zeros does. These fits only judge: their own effects are poor on heaped outcomes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmaze._checks.shapes import spread_p_value
from bayesmaze._core.ops import Array
from bayesmaze._em.error_mixtures import MOST_NORMALS, OutcomeAlone, WholeModel, error_laws, highest
from bayesmaze._em.starts import outcome_design
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.form import AMOUNT, PRESENCE, SHAPE, Form

CLEAR_MARGIN = 20.0
"""In BIC."""
_NARROWEST = math.log(0.2)
"""A normal's least SD, over that of the errors where the mediator is positive."""
_MOST_ROWS = 20_000
_BANDS = 4


def margin(estimate: Estimate, plain: Estimate) -> float:
    """In BIC, by how much false zeros beat their best rival. No more is tried once they are clearly
    ahead, so above `CLEAR_MARGIN` this is only a lower bound."""
    rows, blocks = len(estimate.study.table), Blocks.of(estimate.study)
    if rows > _MOST_ROWS:
        blocks = blocks.reweighted(1.0 * (np.random.default_rng(0).permutation(rows) < _MOST_ROWS))
    contest = _Contest(estimate, plain, blocks)
    if not isinstance(estimate.form.outcome, Gaussian):
        return contest.as_fitted() - contest.by_mediator_alone()
    rival, best = max(contest.rivals()) + contest.by_mediator_alone(), -math.inf
    for saving in contest.with_false_zeros():
        if (best := max(best, saving)) - rival > CLEAR_MARGIN:
            break
    return best - rival


@dataclass(frozen=True, eq=False)
class _Contest:
    """Each entry is scored by what it saves in BIC on normal errors and no false zeros."""

    estimate: Estimate
    plain: Estimate
    blocks: Blocks

    def rivals(self) -> Iterator[float]:
        """One error law for all rows; one for the zeros; and a spread for each band of exposure."""
        everyone, theta = np.ones(len(self.blocks), dtype=bool), self.plain.theta[: self._size]
        free = np.tile([[-np.inf], [np.inf]], self._size)
        normal = self._outcome.weight @ self._outcome.rows(theta)[0]
        yield 0.0
        for groups, most in (
            ([everyone], MOST_NORMALS),
            ([~self._positive, self._positive], MOST_NORMALS),
            (self._bands, 1),
        ):
            models, start = [self._outcome.take(rows) for rows in groups], theta.copy()
            laws = [self._law(model, theta, most) for model in models]
            if most > 1:  # presence has a coefficient, which takes up the laws' different centres
                presence = self.plain.layout.indices(PRESENCE)[0]
                start[presence] += (laws[-1][0, 0] - laws[0][0, 0]) * np.exp(theta[-1])
            gain = highest(models, laws, start, free, self._size - 1, self._floor) - normal
            yield self._saving(gain, _parameters(laws) - 1)

    def by_mediator_alone(self) -> float:
        """What false zeros save with no word from the outcome, which every rival is given."""
        deaf = self.estimate.matrix.copy()
        deaf[[PRESENCE, AMOUNT]] = 0.0
        plain = np.vstack([deaf[:SHAPE], self.plain.matrix[SHAPE:]])
        gain = self._loglik(self.estimate.form, deaf) - self._loglik(self.plain.form, plain)
        return max(self._saving(gain, 1), 0.0)

    def as_fitted(self) -> float:
        return self._saving(
            self._loglik(self.estimate.form, self.estimate.matrix) - self._baseline, 1
        )

    def with_false_zeros(self) -> Iterator[float]:
        """Under normal errors; then under others, only where the positive rows call for them."""
        estimate, known = self.estimate, self._outcome.take(self._positive)
        theta, objective = estimate.theta, estimate.objective
        yield self.as_fitted()

        def saving(groups: list[Array], laws: list[Array]) -> float:
            wholes = (
                Likelihood(estimate.form, self.blocks.reweighted(1.0 * rows)) for rows in groups
            )
            bounds = np.where(objective.held(theta), theta, [objective.lower, objective.upper])
            top = highest(
                list(map(WholeModel, wholes)), laws, theta, bounds, self._size - 1, self._floor
            )
            return self._saving(top - self._baseline, _parameters(laws))

        if len(law := self._law(known, theta[: self._size], MOST_NORMALS)) > 1:
            yield saving([np.ones(len(self.blocks), dtype=bool)], [law])
        exposure = self.blocks.columns[self._positive][:, list(estimate.form.exposure_columns)]
        rows = estimate.study.table.design, self.blocks.origin[self._positive]
        if spread_p_value(known.residuals(theta[: self._size]), exposure, *rows) < 0.01:
            yield saving(self._bands, [np.zeros((1, 3))] * len(self._bands))

    def _saving(self, gain: float, parameters: int) -> float:
        design_effect = self.estimate.curvature.design_effect
        rows = len(self.blocks) / (
            design_effect if self.estimate.study.table.design.is_clustered else 1
        )
        return 2 * gain / design_effect - parameters * math.log(rows)

    def _loglik(self, form: Form, matrix: Array) -> float:
        likelihood = Likelihood(form, self.blocks)
        return likelihood.total(likelihood.layout.pack(matrix))

    def _law(self, model: OutcomeAlone, theta: Array, most: int) -> Array:
        """The number of normals is chosen roughly, on the residuals as they stand."""
        z, least = model.residuals(theta), self._floor - theta[-1]
        tried = error_laws(z, min(most, 1 + len(z) // 10), least)
        return max(tried, key=lambda one: self._saving(one[1] * len(z), 2 * len(one[0])))[0]

    @cached_property
    def _baseline(self) -> float:
        return self._loglik(self.plain.form, self.plain.matrix)

    @cached_property
    def _outcome(self) -> OutcomeAlone:
        fields = self.blocks.fields
        return OutcomeAlone(
            outcome_design(self.plain.form, self.blocks), fields.response, fields.weight
        )

    @property
    def _size(self) -> int:
        """θ starts with so many parameters of the outcome, of which log δ is the last."""
        return self._outcome.design.shape[1] + 1

    @cached_property
    def _positive(self) -> Array:
        return self.blocks.fields.m > 0

    @cached_property
    def _bands(self) -> list[Array]:
        """The rows by level of the exposure, or by its quartiles."""
        table = self.estimate.study.table
        column = table.frame[table.roles.exposure]
        if not table.exposure.levels and column.nunique() > _BANDS:
            column = pd.qcut(column.to_numpy(), _BANDS, labels=False, duplicates="drop")
        codes = pd.factorize(column, sort=True)[0][self.blocks.origin]
        return [codes == code for code in np.unique(codes)]

    @cached_property
    def _floor(self) -> float:
        theta = self.estimate.theta[: self._size]
        spread = self._outcome.take(self._positive).residuals(theta).std()
        return theta[-1] + math.log(max(spread, 1e-6)) + _NARROWEST


def _parameters(laws: list[Array]) -> int:
    return sum(3 * len(law) - 2 for law in laws)
