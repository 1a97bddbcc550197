"""The robust estimator's estimating equations, on the table with its false zeros undone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._data.table import Table
from bayesmaze._mle.curvature import cluster_moves, plausible, sum_by_cluster
from bayesmaze._robust.laws import TwoPartLaws
from bayesmaze._robust.regression import (
    Family,
    Regression,
    failure_times,
    quasi_likelihood,
)
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._spec.form import amount_seen

_NODES = 32


class Part(NamedTuple):
    """One regression, on some of the stacked rows."""

    regression: Regression
    rows: Array
    multiplier: Array | float = 1.0
    """Of its rows' weights."""


@dataclass(frozen=True, eq=False)
class Equations:
    """The stacked rows are the table's, then a zero copy of each that could have been missed."""

    laws: TwoPartLaws
    reweighting: Reweighting
    small_ratio: float = 1.0
    """Above it, the nodes are spaced evenly in the log."""

    @property
    def table(self) -> Table:
        return self.laws.study.table

    @cached_property
    def owner(self) -> Array:
        """The table's row behind each stacked one."""
        m = self.table.m
        return np.append(np.arange(len(m)), np.flatnonzero((m > 0) & (m <= self.reweighting.limit)))

    def stacked_weights(self, weight: Array) -> Array:
        surplus = self.reweighting.solved(self.table, weight).surplus(self.table.m)
        return weight[self.owner] * self._stacked(1 + surplus, -surplus)

    def solve(self, weight: Array, start: Array | None = None) -> Array:
        """A parameter set, under these weights of the table's rows."""
        stacked, found = self.stacked_weights(weight), np.empty(0)
        for regression, rows, multiplier in self.parts:
            own = None if start is None else start[len(found) :][: len(regression.start)]
            found = np.append(found, regression.solve(stacked[rows] * multiplier, own))
        if not len(self.laws.ratios):
            return found
        weight = stacked[self.parts[-1].rows]
        return np.append(found, self._levers(weight) * weight @ self._cardinal(self.ratios(found)))

    def influence(self, theta: Array) -> tuple[Array, Array]:
        """How far each of the table's rows moves θ, and the directions that no row pins down."""
        stacked = self.stacked_weights(self.table.weight)
        moves, flats, start = [], [], 0
        for regression, rows, multiplier in self.parts:
            own = theta[start : (start := start + len(regression.start))]
            by_weight, flat = regression.influence(own, stacked[rows] * multiplier)
            moves.append(self._by_owner((by_weight.T * multiplier).T, rows, stacked))
            flats.append(flat)
        flats = self._in_plausible_units(flats)
        if len(self.laws.ratios):
            moves.append(self._influence_on_masses(theta, stacked, moves[-1]))
            flats.append(np.empty((moves[-1].shape[1], 0)))
        return np.hstack(moves), block_diag(*flats)

    def by_cluster(self, theta: Array, by_row: Array) -> tuple[Array, Array]:
        """From `influence` to `cluster_moves`, each regression by its own information."""
        moves, within, start = sum_by_cluster(by_row, self.table), np.zeros_like(by_row), 0
        stacked = self.stacked_weights(self.table.weight)
        for regression, rows, multiplier in self.parts * (self.table.roles.cluster is not None):
            own = slice(start, start := start + len(regression.start))
            weight = stacked[rows] * multiplier
            inverse, _ = regression.inverse_information(theta[own], weight)
            of_rows = regression.information_in(theta[own], weight, self.owner[rows])
            moves[:, own], within[:, own] = cluster_moves(
                by_row[:, own], inverse, self.table, of_rows
            )
        return moves, within

    def ratios(self, theta: Array) -> Array:
        """Each positive row's amount over its fitted mean."""
        regression, rows, _ = self.parts[-1]
        return self._amount[rows] * np.exp(
            -regression.designs[0] @ theta[self.laws.spans["log_mean"]]
        )

    def with_nodes(self, theta: Array) -> "Equations":
        """With nodes that span the ratios, and lie close where a skewed amount crowds them."""
        small, largest = np.quantile(self.ratios(theta), [0.05, 1])
        nodes = small * np.expm1(np.linspace(0, np.log1p(largest / small), _NODES))
        return replace(self, laws=replace(self.laws, ratios=nodes), small_ratio=small)

    @cached_property
    def response(self) -> Array:
        """The outcome as its regression sees it."""
        outcome, units = self.laws.outcome, self.laws.study.units
        response = outcome.response(NUMPY, self.table.y[self.owner])
        if outcome.link != "identity":
            return response
        return (response - units.outcome_centre) / units.outcome_spread

    @cached_property
    def parts(self) -> list[Part]:
        """The outcome, the mediator's presence if it has zeros, and last its amount."""
        laws, outcome, every = self.laws, self.laws.outcome, np.arange(len(self.owner))
        of = {name: self._design[:, columns] for name, columns in laws.columns.items()}
        present, positive = self._amount > 0, np.flatnonzero(self._amount)
        terms = [
            of["base"],
            of["presence"] * present[:, None],
            of["amount"] * self._amount[:, None],
        ]

        def regression(family: Family, *designs: Array, intercept: float = 0.0) -> Regression:
            start = np.zeros(sum(design.shape[1] for design in designs))
            start[0] = intercept
            return Regression(family, designs, start)

        if outcome.censored:
            times = failure_times(outcome, self.response, self.table.event[self.owner])
            first = regression(times, np.hstack(terms), of["log_scale"])
        else:
            level = 0.0 if outcome.link == "identity" else laws.study.units.outcome_centre
            family = quasi_likelihood(outcome.link, self.response)
            first = regression(family, np.hstack(terms), intercept=level)
        parts = [Part(first, every)]
        if laws.has_zeros:
            parts.append(
                Part(regression(quasi_likelihood("logit", present), of["log_odds"]), every)
            )
        # A rate weighted by its depth has the score of a count with an offset.
        depth = self.table.per[positive]
        amounts = regression(
            quasi_likelihood("log", self._amount[positive]), of["log_mean"][positive]
        )
        return [
            *parts,
            Part(amounts, positive, depth / depth.mean() if laws.amount == "raw" else 1.0),
        ]

    @cached_property
    def _design(self) -> Array:
        return self.laws.standardise(self.table.rows, self.table.per)[self.owner]

    @cached_property
    def _amount(self) -> Array:
        seen = amount_seen(NUMPY, self.laws.amount, self.table.m / self.table.per)
        return self._stacked(seen, np.zeros(len(seen))) / self.laws.study.units.amount_spread

    def _stacked(self, own: Array, of_copies: Array) -> Array:
        return np.append(own, of_copies[self.owner[len(own) :]])

    def _by_owner(self, moves: Array, rows: Array, stacked: Array) -> Array:
        """From what a unit of weight on each of these stacked rows does, to what each of the
        table's rows does. A row and its copy count as one."""
        table, owner = self.table, self.owner[rows]
        total = np.column_stack(
            [np.bincount(owner, m * stacked[rows], len(table)) for m in moves.T]
        )
        if (share := self.reweighting.share) is None:
            return total
        # A row also moves the η that gives the stated share, and with it every weight.
        surplus = self.reweighting.surplus(table.m)
        growth = table.weight * table.m * surplus * (1 + surplus)
        shortfall = table.weight * (share * (table.m == 0) - surplus)
        return total + np.outer(
            shortfall / growth.sum(), self._stacked(growth, -growth)[rows] @ moves
        )

    def _influence_on_masses(self, theta: Array, stacked: Array, on_log_mean: Array) -> Array:
        regression, rows, _ = self.parts[-1]
        ratios, weight = self.ratios(theta), stacked[rows]
        fitted = self.laws.masses(theta[None], self._design[rows])[0]
        residuals = self._cardinal(ratios) - fitted
        shrinking = self._cardinal(ratios, 1).T * (weight * ratios / (self.small_ratio + ratios))
        return np.hstack(
            [
                self._by_owner(residuals * lever[:, None], rows, stacked)
                - on_log_mean @ (shrinking * lever @ regression.designs[0]).T
                for lever in self._levers(weight)
            ]
        )

    def _levers(self, weight: Array) -> Array:
        """What a unit of each positive row's weight adds to a least-squares fit of the masses."""
        x = self._design[self.parts[-1].rows][:, self.laws.mass_columns]
        return np.linalg.pinv(x.T * weight @ x, hermitian=True) @ x.T

    def _cardinal(self, ratios: Array, derivative: int = 0) -> Array:
        """What each ratio adds to each node, so that a smooth function has the same mean over
        the few nodes as over the many ratios."""
        from scipy.interpolate import CubicSpline  # slow to import

        nodes, at = (np.log1p(one / self.small_ratio) for one in (self.laws.ratios, ratios))
        return CubicSpline(nodes, np.eye(len(nodes)))(at, derivative)

    def _in_plausible_units(self, flats: list[Array]) -> list[Array]:
        designs = [np.hstack(part.regression.designs) for part in self.parts[:-1]]
        designs.append(self._design[:, self.laws.columns["log_mean"]])
        return [plausible(flat, x @ flat) for flat, x in zip(flats, designs, strict=True)]
