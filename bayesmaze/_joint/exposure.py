"""The first link of each path: how the exposure moves each mediator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmaze._core.ops import Array
from bayesmaze._joint.means import Means
from bayesmaze._joint.rows import Rows, left_out
from bayesmaze._joint.terms import Terms
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.study import Study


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

    def averaged(self, rows: Rows, values: Array) -> tuple[Array, Array]:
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

    @staticmethod
    def of(terms: Terms) -> "Margins":
        design, weight = terms.rows.design, terms.rows.weight[:, None]
        has_zeros = ~terms.present.all(0)
        presence = Means.fit("logit", design, terms.present[:, has_zeros], weight)
        amount = Means.fit("log", design, terms.amount, weight * terms.present)
        return Margins(terms, has_zeros, presence, amount)

    def changes(self, move: Move) -> tuple[Array, Array]:
        """e(x2) − e(x1) and p(x2) − p(x1), with their influence."""
        terms, rows = self.terms, self.terms.rows
        after, after_influence = self._means(move.after, move.weight)
        before, before_influence = self._means(move.before, move.weight)
        change, influence = move.averaged(rows, after - before)
        fitting = after_influence - before_influence
        if terms.composition:  # the models above are of presence as recorded
            solver, adjustment = move.step @ rows.solver, terms.values - terms.recorded()
            change += solver @ adjustment
            fitting += solver[:, None] * (rows.residuals(adjustment) - terms.anchor_errors())
        return change, influence + fitting * left_out(rows.leverage)[:, None]

    def confounding(self) -> Array:
        """What each row's confounders add to each term's mean."""
        rows = self.terms.rows
        typical, rest = rows.design.copy(), slice(rows.exposure.stop, None)
        typical[:, rest] = rows.mean(rows.design[:, rest])
        return self._means(rows.design, rows.weight)[0] - self._means(typical, rows.weight)[0]

    def _means(self, points: Array, weight: Array) -> tuple[Array, Array]:
        """e and p at each point, and the influence of their weighted means."""
        design, some, weight = self.terms.rows.design, self.has_zeros, weight[:, None]
        positive = self.amount.at(points)
        chance = np.ones_like(positive)
        chance[:, some] = self.presence.at(points)

        def of_presence(factors: Array) -> Array:
            return self.presence.pull(design, points, factors) * self.presence.scores

        on_level = self.amount.pull(design, points, weight * chance) * self.amount.scores
        on_level[:, some] += of_presence(weight * positive[:, some])
        on_chance = np.zeros_like(on_level)
        on_chance[:, some] = of_presence(weight)
        return np.hstack([chance * positive, chance]), np.hstack([on_level, on_chance])


def p_values(margins: Margins, steps: Array) -> Array:
    """Tests that none of these steps in the design moves each amount, presence, and amount where
    present: (3, mediators). They hold whether the confounders act in a line or as in the two-part
    model."""
    terms, rows = margins.terms, margins.terms.rows
    typical = rows.mean(terms.amount) / rows.mean(terms.present)

    def with_positives(values: Array) -> Array:
        amount, presence = np.hsplit(values, 2)
        return np.hstack([values, amount - typical * presence])

    versions = terms.values, terms.values - margins.confounding()
    errors = with_positives(terms.anchor_errors())
    p = np.maximum(*(_tested(rows, with_positives(v), errors, steps) for v in versions))
    p = p.reshape(3, -1)
    if terms.composition:
        # A taxon that grows is missed less often, though it lives in no more samples.
        p[1] = np.maximum(p[1], _tested(rows, terms.net_presence(), np.zeros(()), steps))
    return np.where(terms.paths.reshape(2, -1)[[0, 1, 0]], p, 1.0)


def _tested(rows: Rows, values: Array, anchor_errors: Array, steps: Array) -> Array:
    """The test is linear, so it stays sound where a level has only zeros. It takes the more
    cautious of two errors: the sandwich's can be near 0 by chance, and the plain one assumes equal
    spreads."""
    solvers = steps @ rows.solver
    residuals = rows.residuals(values) - anchor_errors
    inflation = left_out(rows.leverage)[:, None]
    slopes = (solvers @ values).T
    spread = np.maximum(rows.mean(residuals**2 * inflation), 1e-300)
    plain = spread[:, None, None] * (solvers @ solvers.T)
    totals = np.stack([rows.totals(s[:, None] * residuals * inflation).T for s in solvers], axis=1)
    sandwich = totals @ totals.mT + 1e-9 * plain
    statistic = np.minimum(
        *(
            np.vecdot(slopes, np.linalg.solve(v, slopes[..., None])[..., 0])
            for v in (plain, sandwich)
        )
    )
    return special.fdtrc(len(steps), rows.freedom(rows.design.shape[1]), statistic / len(steps))
