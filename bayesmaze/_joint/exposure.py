"""The first link of each path: how the exposure moves each mediator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmaze._core.ops import Array
from bayesmaze._joint.regressions import Means, Projection
from bayesmaze._joint.terms import Terms
from bayesmaze._solver.losses import logit, quasi_poisson
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.study import Study

_ROWS_A_COEFFICIENT = 5


class Move(NamedTuple):
    """An estimand's design rows, standardised."""

    before: Array
    after: Array
    weight: Array

    @staticmethod
    def of(study: Study, estimand: Estimand) -> "Move":
        standardise = study.units.standardise
        return Move(standardise(estimand.before), standardise(estimand.after), estimand.weight)

    @property
    def step(self) -> Array:
        return self.after[0] - self.before[0]

    def averaged(self, rows: Projection, values: Array) -> tuple[Array, Array]:
        """The mean over the points and, if they are the sample's own rows, their influence."""
        mean = self.weight @ values
        is_sample = len(values) == len(rows)
        return mean, self.weight[:, None] * (values - mean) if is_sample else np.zeros(())


@dataclass(frozen=True, eq=False)
class Margins:
    """Each mediator's own two-part model: a logit for presence, and a log link for the amount."""

    terms: Terms
    has_zeros: Array
    presence: Means
    """Of those that have zeros."""
    amount: Means
    """In units of its typical value."""

    @staticmethod
    def of(terms: Terms) -> "Margins":
        design, weight = terms.rows.design, terms.rows.weight[:, None]
        has_zeros, fewest = ~terms.present.all(0), _ROWS_A_COEFFICIENT * design.shape[1]
        presence = Means.fit(logit, design, terms.present[:, has_zeros], weight)
        ratios = terms.amount / terms.typical
        amount = Means.fit(quasi_poisson, design, ratios, weight * terms.present, fewest)
        return Margins(terms, has_zeros, presence, amount)

    def changes(self, move: Move) -> tuple[Array, Array]:
        """e(x2) − e(x1) and p(x2) − p(x1), with their influence."""
        terms, rows, some = self.terms, self.terms.rows, self.has_zeros
        points, weight = np.vstack([move.after, move.before]), np.r_[move.weight, -move.weight]
        (positive, chance), weight = self._parts(points), weight[:, None]
        after, before = np.split(np.hstack([chance * positive, chance]), 2)
        change, influence = move.averaged(rows, after - before)
        of_amount, of_presence = self.amount.errors(rows), self.presence.errors(rows)
        on_level = self.amount.pull(points, weight * chance * terms.typical) * of_amount
        on_level[:, some] += self.presence.pull(points, weight * positive[:, some]) * of_presence
        on_chance = np.zeros_like(on_level)
        on_chance[:, some] = self.presence.pull(points, weight) * of_presence
        influence = influence + np.hstack([on_level, on_chance])
        if terms.composition:  # the models above are of presence as recorded
            solver, adjustment = move.step @ rows.solver, terms.values - terms.recorded()
            change += solver @ adjustment
            residuals = rows.residuals(adjustment) - terms.anchor_errors()
            influence += solver[:, None] * rows.errors(residuals)
        return change, influence

    def confounding(self) -> Array:
        """What each row's confounders add to each term's mean."""
        rows = self.terms.rows
        typical, rest = rows.design.copy(), slice(rows.exposure.stop, None)
        typical[:, rest] = rows.mean(rows.design[:, rest])
        own, usual = (np.hstack([e * p, p]) for e, p in map(self._parts, (rows.design, typical)))
        return own - usual

    def _parts(self, points: Array) -> tuple[Array, Array]:
        """The mean of the positive amounts, and the chance of one."""
        positive = self.amount.at(points)[0] * self.terms.typical
        chance = np.ones_like(positive)
        chance[:, self.has_zeros] = self.presence.at(points)[0]
        return positive, chance


def p_values(margins: Margins, steps: Array) -> Array:
    """Tests that none of these steps in the design moves each amount, presence, and amount where
    present: (3, mediators). They hold whether the confounders act in a line or as in the two-part
    model."""
    terms, rows = margins.terms, margins.terms.rows

    def with_positives(values: Array) -> Array:
        amount, presence = np.hsplit(values, 2)
        return np.hstack([values, amount - terms.typical * presence])

    versions = terms.values, terms.values - margins.confounding()
    errors = with_positives(terms.anchor_errors())
    p = np.maximum(*(_tested(rows, with_positives(v), errors, steps) for v in versions))
    p = p.reshape(3, -1)
    if terms.composition:
        # A taxon that grows is missed less often, though it lives in no more samples.
        p[1] = np.maximum(p[1], _tested(rows, terms.net_presence(), np.zeros(()), steps))
    return np.where(terms.paths.reshape(2, -1)[[0, 1, 0]], p, 1.0)


def _tested(rows: Projection, values: Array, anchor_errors: Array, steps: Array) -> Array:
    """The test is linear, so it stays sound where a level has only zeros. It takes the more
    cautious of two errors: the sandwich's can be near 0 by chance, and the plain one assumes equal
    spreads."""
    solvers = steps @ rows.solver
    residuals = rows.residuals(values) - anchor_errors
    slopes, errors = (solvers @ values).T, rows.errors(residuals)
    spread = np.maximum(rows.mean(residuals**2 * rows.inflation[:, None]), 1e-300)
    plain = spread[:, None, None] * (solvers @ solvers.T)
    totals = np.stack([rows.sampling.totals(s[:, None] * errors).T for s in solvers], axis=1)
    variances = np.array([plain, totals @ totals.mT + 1e-9 * plain])
    statistic = np.vecdot(slopes, np.linalg.solve(variances, slopes[..., None])[..., 0]).min(0)
    return special.fdtrc(len(steps), rows.freedom, statistic / len(steps))
