"""Chained equations with predictive mean matching.

Each gap is filled from a *donor*, a row that has the value, so zeros, heaps and levels are kept.
A column stands for all its terms: dummies, bends, or a mediator's presence and amount. Donors are
matched on the predicted means of them all. A mediator that is then present has its amount matched
again, among the positive rows, since the analysis gives it two parts.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._data.splines import bends, place_knots
from bayesmaze._data.table import Table
from bayesmaze._solver.newton import invert
from bayesmaze._spec.parts import amount_seen
from bayesmaze._spec.study import Study

type Donors = dict[Hashable, Array]
"""For each column with gaps, the row that fills each."""

_FEWEST_TABLES, _MOST_TABLES = 20, 100
_NEAREST = 10
_POOR_MATCH = 0.2
"""In residual SDs."""
_MOST_DIRECTIONS = 8
_DONORS_A_COLUMN, _POSITIVES_A_COLUMN = 10, 3


def incomplete_share(table: Table) -> float:
    return len(np.unique(np.concatenate(list(table.gaps.values())))) / len(table)


def tables_needed(table: Table) -> int:
    """One for each percent of the rows that is incomplete (White, Royston and Wood 2011)."""
    return min(max(round(100 * incomplete_share(table)), _FEWEST_TABLES), _MOST_TABLES)


def filled(table: Table, donors: Donors) -> Table:
    frame = table.frame.copy()
    for name, gaps in table.gaps.items():
        rows = np.arange(len(table))
        rows[gaps] = donors[name]
        frame[name] = frame[name].array[rows]
        if name == table.roles.mediator and table.roles.per is not None:
            frame[name] = _at_own_depth(table, rows)
    return replace(table, frame=frame)


def _at_own_depth(table: Table, rows: Array) -> Array:
    """The outcome sees the mediator over `per`, so a donor gives its rate."""
    given = np.delete(table.m, table.gaps[table.roles.mediator])
    values = table.m[rows] * (table.per / table.per[rows])
    values = values if (given % 1).any() else values.round()
    return np.where(table.m[rows] > 0, np.maximum(values, given[given > 0].min()), 0.0)


class _Columns(NamedTuple):
    """Of one column, standardised: (rows, terms)."""

    values: Array
    straight: int
    """How many of them, from the first, are not bends."""


@dataclass(frozen=True, eq=False)
class Imputer:
    study: Study
    """With every term that the analysis holds. Whatever stands in its gaps plays no part."""
    seed: int

    def draw(self, chain: int) -> Donors:
        """The end of the chain with this number."""
        table, order, rng = self.study.table, self._order, np.random.default_rng([self.seed, chain])
        known = {name: order[~np.isin(order, gaps)] for name, gaps in table.gaps.items()}
        gaps = {name: order[np.isin(order, gaps)] for name, gaps in table.gaps.items()}
        rows = {name: np.arange(len(table)) for name in self._terms}
        for name in gaps:
            rows[name][gaps[name]] = rng.choice(known[name], len(gaps[name]))
        sweeps = 1 if len(gaps) == 1 else 5 + math.ceil(10 * incomplete_share(table))
        for name in [*gaps] * sweeps:
            current = {
                n: own._replace(values=own.values[rows[n]]) for n, own in self._terms.items()
            }
            own, takers, donors = rows[name], gaps[name], known[name]
            design, values = self._predictors(name, current, len(donors)), self._terms[name].values
            weight = table.weight.copy()
            weight[donors] *= rng.exponential(size=len(donors))  # a Bayesian bootstrap
            choose = partial(self._chosen, design, weight, rng)
            own[takers] = choose(values, donors, takers)
            if name == table.roles.mediator and table.kind == "amount" and self.study.has_zeros:
                # The mean of all rows also rises with presence, and would move amounts too far.
                takers, donors = takers[table.present[own[takers]]], donors[table.present[donors]]
                if len(takers) and len(donors) >= _POSITIVES_A_COLUMN * design.shape[1]:
                    own[takers] = choose(values[:, 1:], donors, takers)
        return {name: rows[name][own] for name, own in table.gaps.items()}

    def _predictors(self, target: Hashable, terms: dict[Hashable, _Columns], donors: int) -> Array:
        """The other columns' terms and products. If the target's slope depends on a partner, then
        so does all that the other columns say of the target."""
        roles, others = self.study.table.roles, {n: t for n, t in terms.items() if n != target}
        lines = {name: own.values[:, : own.straight] for name, own in others.items()}
        columns, optional = [self._fixed, *(own.values for own in others.values())], list[Array]()
        for pair in self._pairs:
            if target not in pair:
                columns.append(_product(*(terms[name].values for name in pair)))
                continue
            [partner] = set(pair) - {target}
            for name in (name for name in others if name != partner):
                is_needed = name in (roles.outcome, roles.mediator, roles.exposure)
                (columns if is_needed else optional).append(_product(lines[partner], lines[name]))
        optional += self._of_second_look(lines)
        columns += [_means_by(codes, np.hstack([*lines.values()]))[codes] for codes in self._units]
        has_room = sum(part.shape[1] for part in columns + optional) * _DONORS_A_COLUMN <= donors
        return np.hstack(columns + optional if has_room else columns)

    def _of_second_look(self, lines: dict[Hashable, Array]) -> Iterator[Array]:
        """The analysis sees a mediator made of all the records, and its products."""
        table, mediator = self.study.table, self.study.table.roles.mediator
        if not table.roles.records:
            return
        records = table.frame[list(table.roles.records)].to_numpy(float)
        kinds = 1.0 * np.hstack([np.isnan(records), records > 0])
        amounts = amount_seen(NUMPY, self.study.options["amount"], np.nan_to_num(records))
        terms = np.hstack([kinds, _standardised(amounts, slice(None))])
        if mediator in lines:
            terms = np.hstack([terms, _product(kinds, lines[mediator])])
        yield terms
        for first, partner in self._pairs:
            if first == mediator and partner in lines:
                yield _product(terms, lines[partner])

    def _chosen(
        self,
        design: Array,
        weight: Array,
        rng: np.random.Generator,
        values: Array,
        known: Array,
        takers: Array,
    ) -> Array:
        """A known row for each taker."""
        weight = weight[known]
        weighted = design[known].T * weight
        root, _ = invert(weighted @ design[known])
        means = design @ (root @ (root.T @ (weighted @ values[known])))
        for codes in (*self._strata, *self._units):
            means += _group_effects((values - means)[known], codes, known, rng)
        return known[_donors(values[known], means[known], means[takers], weight, rng)]

    @cached_property
    def _terms(self) -> dict[Hashable, _Columns]:
        study, table, roles = self.study, self.study.table, self.study.table.roles
        terms = {}
        for name, term in table.terms.items():
            lines = [*replace(term, knots=None).matrix(table.frame[name]).T]
            df = len(term.knots) - 1 if term.knots else 1
            terms[name] = self._with_bends(name, lines, df)
        lines = [1.0 * table.present] if study.has_zeros else []
        df = max(len(study.mediator_knots) - 1, 2)
        terms[roles.mediator] = self._with_bends(roles.mediator, [*lines, study.amounts], df)
        lines = [table.event, _cumulative_hazard(table)] if study.outcome.censored else []
        if not study.outcome.linear:
            lines.append(1.0 * (table.y > table.y.min()))
        terms[roles.outcome] = self._with_bends(roles.outcome, [*lines, table.y], 3)
        return terms

    def _with_bends(self, name: Hashable, lines: list[Array], df: int) -> _Columns:
        """The bends are in the last of the lines."""
        table = self.study.table
        known = np.delete(np.arange(len(table)), table.gaps.get(name, []))
        is_seen = table.present[known] if name == table.roles.mediator else slice(None)
        seen, curves = pd.Series(lines[-1][known][is_seen], name=name), []
        if (df := min(df, seen.nunique() - 1)) > 1:
            curves = bends(place_knots(seen, df, tail=0.05), lines[-1])
        return _Columns(_standardised(np.column_stack([*lines, *curves]), known), len(lines))

    @cached_property
    def _pairs(self) -> list[tuple[Hashable, Hashable]]:
        roles = self.study.table.roles
        partners = [roles.exposure] if self.study.options["interactions"] else []
        return [
            *((roles.mediator, name) for name in (*partners, *roles.modifiers)),
            *((roles.exposure, name) for name in roles.modifiers),
            *roles.products,
        ]

    @cached_property
    def _fixed(self) -> Array:
        """The intercept, and the columns that say how the rows were sampled and measured."""
        table = self.study.table
        columns = [table.weight, np.log(table.weight), np.log(table.per)]
        if table.roles.entry is not None:
            columns.append(table.frame[table.roles.entry].to_numpy())
        for record in (table.frame[name].to_numpy() for name in table.roles.records):
            columns += [1.0 * np.isnan(record), 1.0 * (record > 0), np.nan_to_num(record)]
        values = np.reshape([c for c in columns if np.ptp(c) > 0], (-1, len(table))).T
        return np.column_stack([np.ones(len(table)), _standardised(values, slice(None))])

    @cached_property
    def _units(self) -> list[Array]:
        design = self.study.table.design
        return [design.unit] if design.is_clustered else []

    @cached_property
    def _strata(self) -> list[Array]:
        design = self.study.table.design
        return [] if design.stratum is None else [design.stratum[design.unit]]

    @cached_property
    def _order(self) -> Array:
        """Of the rows by their known values, so that the order they came in does not matter."""
        table, keys = self.study.table, [*self._units, *self._strata, *self._fixed.T]
        for name, terms in self._terms.items():
            lines = terms.values[:, : terms.straight].copy()
            lines[table.gaps.get(name, [])] = np.inf
            keys += [*lines.T]
        return np.lexsort(keys)


def _cumulative_hazard(table: Table) -> Array:
    """Nelson and Aalen's, over each row's time at risk (White and Royston 2009)."""
    entry = 0 * table.y - 1 if table.roles.entry is None else table.frame[table.roles.entry]
    times, codes = np.unique(np.append(table.y, entry), return_inverse=True)
    exits, entries = np.split(codes, 2)
    leaving, arriving = (np.bincount(own, table.weight, len(times)) for own in (exits, entries))
    at_risk = np.cumsum((leaving - arriving)[::-1])[::-1]
    events = np.bincount(exits, table.weight * table.event, len(times))
    hazard = np.cumsum(np.divide(events, at_risk, out=0 * events, where=events > 0))
    return hazard[exits] - hazard[entries]


def _group_effects(residuals: Array, codes: Array, known: Array, rng: np.random.Generator) -> Array:
    """For each row, a draw of its group's random intercept."""
    own, count = codes[known], codes.max() + 1
    sizes, means = np.bincount(own, minlength=count)[:, None], _means_by(own, residuals, count)
    groups = np.count_nonzero(sizes)
    if groups == len(own):
        return np.zeros((len(codes), 1))
    within = ((residuals - means[own]) ** 2).sum(0) / (len(own) - groups) + 1e-8
    between = np.maximum(((sizes * means**2).sum(0) - groups * within) / len(own), 0)
    trust = sizes * between / (sizes * between + within)
    return (trust * means + np.sqrt((1 - trust) * between) * rng.normal(size=means.shape))[codes]


def _donors(
    values: Array, means: Array, wanted: Array, weight: Array, rng: np.random.Generator
) -> Array:
    """For each row of `wanted` means, a donor with means like them.

    Where donors are scarce the nearest lie towards the centre, which biases slopes. So a poor match
    is moved by the gap in means (after Abadie and Imbens 2011), to the nearest value that was seen.
    """
    residuals = values - means
    spread = residuals.T * weight @ residuals / weight.sum() + 1e-4 * np.eye(means.shape[1])
    in_sds = np.linalg.inv(np.linalg.cholesky(spread)).T
    chosen = _matched(means @ in_sds, wanted @ in_sds, weight, rng)
    gap = wanted - means[chosen]
    poor = np.linalg.norm(gap @ in_sds, axis=1) > _POOR_MATCH
    chosen[poor] = KDTree(values).query(values[chosen[poor]] + gap[poor])[1]
    return chosen


def _matched(donors: Array, takers: Array, weight: Array, rng: np.random.Generator) -> Array:
    """For each taker, one of its nearest donors, with chances in proportion to their weights."""
    if donors.shape[1] > _MOST_DIRECTIONS:
        axes = np.linalg.eigh(np.cov(donors.T))[1][:, -_MOST_DIRECTIONS:]
        donors, takers = donors @ axes, takers @ axes
    # With few patterns of predictors there are many ties, which a random further axis breaks.
    donors, takers = (np.column_stack([p, 1e-3 * rng.random(len(p))]) for p in (donors, takers))
    _, nearest = KDTree(donors).query(takers, min(_NEAREST, 1 + len(donors) // 5))
    chances = np.cumsum(weight[nearest], axis=1)
    place = (chances < rng.random((len(takers), 1)) * chances[:, -1:]).sum(1)
    return nearest[np.arange(len(takers)), place]


def _means_by(codes: Array, values: Array, count: int = 0) -> Array:
    sums = np.column_stack([np.bincount(codes, column, count) for column in values.T])
    return sums / np.maximum(np.bincount(codes, minlength=count), 1)[:, None]


def _product(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _standardised(values: Array, known: Array | slice) -> Array:
    spread = values[known].std(0)
    return (values - values[known].mean(0)) / np.where(spread > 0, spread, 1.0)
