"""Cox's partial likelihood with Efron's ties, from running sums over the sorted event times."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmaze._core.ops import Array
from bayesmaze._solver.newton import TOLERANCE, Quadratic, invert, maximise, plausible
from bayesmaze._solver.regression import Linearised


class RiskSets:
    """There is one for each event. Of d tied events, the k-th set has lost k/d of each."""

    def __init__(
        self, entry: Array, time: Array, event: Array, level: Array, is_copy: Array
    ) -> None:
        """Each `level` has risk sets of its own. A row and its copy make one event."""
        times, rows, dead = np.unique(time[event]), np.arange(len(time)), np.flatnonzero(event)
        origin = level * (len(times) + 1)
        enters, leaves = (origin + np.searchsorted(times, t, "right") for t in (entry, time))
        keys, ties = np.unique(leaves[event & ~is_copy], return_counts=True)
        opens, first, last = (np.searchsorted(keys, k, "right") for k in (origin, enters, leaves))

        def marks(places: Array, which: Array) -> sparse.csr_array:
            where = places[which] - 1, which
            return sparse.csr_array((np.ones(len(which)), where), shape=(len(keys), len(time)))

        self._changes = marks(last, rows[last > opens]) - marks(first, rows[first > opens])
        self._deaths = marks(last, dead)
        self._transposed = self._changes.T.tocsr(), self._deaths.T.tocsr()
        self._tie, self._starts = np.repeat(np.arange(len(keys)), ties), ties.cumsum() - ties
        self._ties = ties[self._tie, None]
        self._lost = (np.arange(len(self._tie)) - self._starts[self._tie])[:, None] / self._ties
        levels, ranks = np.divmod(keys, len(times) + 1)
        self._spans = [slice(*ends) for ends in pairwise([*np.unique(opens), len(keys)])]
        self.level, self.time = levels[self._tie], times[ranks - 1][self._tie]

    def sums(self, by_row: Array) -> Array:
        """Over each set's rows: from (rows, columns) to (sets, columns)."""
        at_risk = self._changes @ by_row
        for span in self._spans:
            at_risk[span] = at_risk[span][::-1].cumsum(0)[::-1]
        return at_risk[self._tie] - self._lost * (self._deaths @ by_row)[self._tie]

    def exposures(self, by_set: Array) -> Array:
        """Over each row's sets: the transpose of `sums`."""
        (changes, deaths), running = self._transposed, np.add.reduceat(by_set, self._starts)
        for span in self._spans:
            running[span] = running[span].cumsum(0)
        return changes @ running - deaths @ np.add.reduceat(self._lost * by_set, self._starts)

    def events(self, by_row: Array) -> Array:
        """The mean over each set's tied events."""
        return (self._deaths @ by_row)[self._tie] / self._ties

    def at_event(self, by_set: Array) -> Array:
        """The transpose of `events`: 0 for a censored row."""
        return self._transposed[1] @ np.add.reduceat(by_set / self._ties, self._starts)


class Hazards(NamedTuple):
    """The model at some slopes, under some weights. Each array has two axes."""

    sets: RiskSets
    x: Array
    weight: Array
    risk: Array
    """Each row's relative hazard."""
    events: Array
    """The weight of each set's event."""
    size: Array
    """Each set's weighted sum of risks."""
    mean: Array
    """Of x, in each set."""

    @staticmethod
    def of(sets: RiskSets, x: Array, weight: Array, slopes: Array) -> "Hazards":
        weight, risk = weight[:, None], np.exp(x @ slopes[:, None])
        events, sums = sets.events(weight), sets.sums(weight * risk * np.c_[np.ones(len(x)), x])
        size = np.where(events == 0, 1.0, sums[:, :1])  # a resample can leave a set empty
        return Hazards(sets, x, weight, risk, events, size, sums[:, 1:] / size)

    @property
    def steps(self) -> Array:
        """Of the cumulative hazard."""
        return self.events / self.size

    def residuals(self, factor: Array | float = 1.0) -> Array:
        """Each row's part in the score of x times a factor for each set."""
        both = factor * np.c_[np.ones(len(self.mean)), self.mean]
        sums = self.sets.at_event(both) - self.risk * self.sets.exposures(self.steps * both)
        return self.x * sums[:, :1] - sums[:, 1:]

    def information(self, factor: Array | float = 1.0) -> Array:
        expected = self.weight * self.risk * self.sets.exposures(self.steps * factor)
        return (self.x * expected).T @ self.x - (self.mean * self.events * factor).T @ self.mean

    def information_of(self, rows: Array) -> Array:
        """The part of it that the rows in a mask hold."""
        own = self.weight * self.risk * rows[:, None]
        x, sums = self.x[rows], self.sets.sums(own * np.c_[np.ones(len(own)), self.x]) * self.steps
        squares = (x * (own * self.sets.exposures(self.steps))[rows]).T @ x
        crossed = sums[:, 1:].T @ self.mean
        return squares - crossed - crossed.T + (self.mean * sums[:, :1]).T @ self.mean


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """A `Part`. The columns in `intercepts` have no slopes: their coefficients give each level's
    log cumulative hazard by the horizon, and with no horizon they stay 0."""

    sets: RiskSets
    design: Array
    event: Array
    level: Array
    intercepts: list[int]
    horizon: float | None

    @property
    def start(self) -> Array:
        return np.zeros(self.design.shape[1])

    @cached_property
    def slopes(self) -> Array:
        return np.delete(np.arange(self.design.shape[1]), self.intercepts)

    def at(self, theta: Array, weight: Array) -> Hazards:
        return Hazards.of(self.sets, self._x, weight, theta[self.slopes])

    @np.errstate(all="ignore")
    def solve(
        self, weights: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        totals = weights * self.event @ self._x

        def one(slopes: Array, problem: int) -> tuple[Array, Array, Array]:
            at, total = Hazards.of(self.sets, self._x, weights[problem], slopes), totals[problem]
            value = total @ slopes - np.vdot(at.events, np.log(at.size))
            return value, total - at.events[:, 0] @ at.mean, at.information()

        def objective(points: Array, problems: Array) -> Quadratic:
            return Quadratic(*map(np.array, zip(*map(one, points, problems), strict=True)))

        thetas = np.tile(self.start if start is None else start, (len(weights), 1))
        thetas[:, self.slopes] = maximise(objective, thetas[:, self.slopes], tolerance)
        for theta, weight in zip(thetas, weights, strict=True) if self.horizon else ():
            logs = np.log(self.at(theta, weight).steps[:, 0] @ self._counted)
            theta[self.intercepts] = self._to_intercepts @ np.where(np.isinf(logs), np.nan, logs)
        return thetas

    def gradient(self, theta: Array, weight: Array) -> Array:
        at, gradient = self.at(theta, weight), self.start
        if self.horizon:
            shares, typical = self._typical(at)
            logs = np.log(at.steps[:, 0] @ self._counted) - self._levels @ theta[self.intercepts]
            gradient = logs / (shares**2).sum(0) @ typical
        gradient[self.slopes] += weight @ at.residuals()
        return gradient

    def working(self, theta: Array, weight: Array) -> list[tuple[Array, Array]]:
        at = self.at(theta, weight)
        expected = (at.risk * self.sets.exposures(at.steps))[:, 0]
        return [(self.event - expected, expected)]

    def linearised(self, theta: Array, weight: Array) -> Linearised:
        at, sets = self.at(theta, weight), self.sets
        root, flat = invert(at.information())
        # How θ follows the slopes, and the log hazards at each level's typical row.
        by_slopes, by_logs = np.eye(len(theta))[self.slopes], np.eye(len(theta))[self.intercepts]
        shares, typical = self._typical(at)
        by_logs, variances = self._to_intercepts.T @ by_logs, (shares**2).sum(0)
        by_slopes -= typical[:, self.slopes].T @ by_logs
        inverse = by_slopes.T @ root @ root.T @ by_slopes + by_logs.T * variances @ by_logs
        counted = self._counted.sum(1, keepdims=True) / at.size
        cumulative = np.maximum(at.steps[:, 0] @ self._counted, 1e-300)[self.level, None]
        expected = at.risk * sets.exposures(counted * at.steps) / cumulative
        held = weight * expected[:, 0] / np.maximum(variances, 1e-300)[self.level]

        def moves() -> Array:
            of_logs = (sets.at_event(counted) / cumulative - expected) * by_logs[self.level]
            return at.residuals() @ root @ root.T @ by_slopes + of_logs

        def information(rows: Array) -> Array:
            whole = typical.T * np.bincount(self.level, held * rows, len(typical)) @ typical
            whole[np.ix_(self.slopes, self.slopes)] += at.information_of(rows)
            return whole

        return Linearised(moves, inverse, by_slopes.T @ plausible(flat, at.x @ flat), information)

    def _typical(self, at: Hazards) -> tuple[Array, Array]:
        """Each set's share of its level's cumulative hazard; and for each level, the design row at
        which that does not depend on the slopes."""
        steps = at.steps * self._counted
        shares, typical = steps / np.maximum(steps.sum(0), 1e-300), 0 * self.design[self._firsts]
        typical[:, self.slopes], typical[:, self.intercepts] = shares.T @ at.mean, self._levels
        return shares, typical

    @cached_property
    def _x(self) -> Array:
        return self.design[:, self.slopes]

    @cached_property
    def _counted(self) -> Array:
        """Whether each set adds to each level's hazard by the horizon."""
        is_early = self.sets.time <= (self.horizon or -1)
        return (self.sets.level[:, None] == np.arange(len(self.intercepts))) & is_early[:, None]

    @cached_property
    def _firsts(self) -> Array:
        return np.unique(self.level, return_index=True)[1]

    @cached_property
    def _levels(self) -> Array:
        return self.design[np.ix_(self._firsts, self.intercepts)]

    @cached_property
    def _to_intercepts(self) -> Array:
        return np.linalg.inv(self._levels)
