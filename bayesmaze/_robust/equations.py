"""The robust estimator's estimating equations, stacked, and their one sandwich."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bayesmaze._core.ops import NUMPY, Array, take_rows
from bayesmaze._core.threads import LONG, map_threads
from bayesmaze._data.table import Table
from bayesmaze._engine.delta import Influence
from bayesmaze._families.outcome_model import OutcomeRows
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._robust.measurement import STEP, Measurement, Seen
from bayesmaze._robust.model import RobustModel
from bayesmaze._robust.ratios import RatioLaw
from bayesmaze._solver.losses import from_log_density, least_squares, logit, quasi_poisson
from bayesmaze._solver.newton import TOLERANCE
from bayesmaze._solver.regression import Linearised, Part, Regression, side_by_side


@dataclass(frozen=True, eq=False)
class Equations:
    model: RobustModel
    measurement: Measurement

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "measurement": self.measurement}  # the parts hold closures

    @property
    def table(self) -> Table:
        return self.model.study.table

    @property
    def setting(self) -> Array:
        return self.measurement.setting

    @cached_property
    def design(self) -> Array:
        """Standardised, for the stacked rows."""
        rows = self.model.standardise(self.table.rows, self.table.per)
        return take_rows(rows, self.measurement.owner)

    @cached_property
    def weight(self) -> Array:
        """Of the stacked rows."""
        return self._stacked(self.table.weight[None], self.setting[None])[0]

    @cached_property
    def seen(self) -> Seen:
        return self.measurement.seen(self.model, self.design, self.setting)

    @cached_property
    def outcome_rows(self) -> OutcomeRows:
        return self._outcome_rows(self.seen)

    @cached_property
    def parts(self) -> list[Part]:
        """The outcome, the mediator's presence if it has zeros, and each curve of its amount."""
        return [self.model.outcome.part(self.outcome_rows), *self._of_mediator(self.seen)]

    @property
    def nearby_parts(self) -> Iterator[list[Part]]:
        """After a step in each element of the setting, if the setting moves the values."""
        steps = STEP * np.eye(len(self.setting)) if self.measurement.moves_values else ()
        return (self._parts_at(self.setting + step) for step in steps)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each part's parameters stand in a set."""
        ends = np.cumsum([0, *(len(part.start) for part in self.parts)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def solve(
        self,
        weights: Array,
        start: Array | None = None,
        tolerance: float = TOLERANCE,
        settings: Array | None = None,
    ) -> Array:
        """A parameter set for each row of weights, (problems, rows), with NaN if it has none."""
        settings = self.measurement.settings(weights) if settings is None else settings
        stacked = self._stacked(weights, settings)

        def solved(parts: list[Part], stacked: Array) -> Array:
            starts = [None if start is None else start[span] for span in self.spans]
            return np.hstack(self._each(lambda j: parts[j].solve(stacked, starts[j], tolerance)))

        if not self.measurement.moves_values:
            return self._carried(solved(self.parts, stacked), settings)
        return np.vstack(list(map(solved, map(self._parts_at, settings), stacked[:, None])))

    def linearised(self, theta: Array) -> list[Linearised]:
        parts, spans, weight = self.parts, self.spans, self.weight
        return self._each(lambda j: parts[j].linearised(theta[spans[j]], weight))

    def influence(self, theta: Array) -> tuple[Array, Influence]:
        """How far each of the table's rows moves θ; and that, as the sampling design has it."""
        near, design = self.linearised(theta), self.table.design
        moves = np.hstack(self._each(lambda j: near[j].moves()))
        changes, on_setting = None, self.measurement.on_setting
        if (moved := on_setting.any(0)).any():
            ends = self.setting + STEP * np.eye(len(moved))[moved]
            changes = self._changes(theta, near, moves, ends)
        by_row = self.by_owner(np.multiply(moves, self.weight[:, None], out=moves))
        if changes is not None:
            by_row += on_setting[:, moved] @ changes / STEP
        units, rests = design.totals(by_row), []
        for (_, inverse, _, information), span in zip(near, self.spans, strict=True):
            if information and design.is_clustered:
                size = len(information(np.zeros(len(self.weight), dtype=bool)))
                own = slice(span.start, span.start + size)
                of_rows = partial(_of_owners, information, self.measurement.owner)
                units[:, own], rest = design.jackknifed(
                    by_row[:, own], inverse[:size, :size], of_rows
                )
                rests.append(np.pad(rest, [(0, 0), (own.start, len(theta) - own.stop)]))
        rest = np.sum(rests, 0) if rests else by_row[:0]
        return by_row, Influence(units, rest, block_diag(*(one.flat for one in near)))

    def by_owner(self, values: Array) -> Array:
        """A row and its copies count as one."""
        owner, rows = self.measurement.owner, len(self.table)
        if len(owner) == rows:
            return values
        return sparse.csc_array((np.ones(len(owner)), owner, np.arange(len(owner) + 1))) @ values

    def _each[Result](self, function: Callable[[int], Result]) -> list[Result]:
        """For each part, by its position."""
        return map_threads(function, range(len(self.parts)), len(self.table) > LONG)

    def _stacked(self, weights: Array, settings: Array) -> Array:
        return weights.take(self.measurement.owner, 1) * self.measurement.factors(settings)

    def _changes(self, theta: Array, near: list[Linearised], moves: Array, ends: Array) -> Array:
        """In θ, as the setting goes to each of these near ones."""
        if self.measurement.mixes_terms:
            return self._carried(np.tile(theta, (len(ends), 1)), ends) - theta
        if not self.measurement.moves_values:
            return (self._stacked(self.table.weight[None], ends) - self.weight) @ moves

        def drift(parts: list[Part]) -> Array:
            each = zip(parts, self.spans, near, strict=True)
            return np.hstack([p.gradient(theta[s], self.weight) @ at.inverse for p, s, at in each])

        return np.array([drift(self._parts_at(end)) for end in ends]) - drift(self.parts)

    def _carried(self, sets: Array, settings: Array) -> Array:
        width = self.outcome_rows.design.shape[1]
        for j in range(len(self.model.outcome.part_names) * self.measurement.mixes_terms):
            own = slice(j * width, (j + 1) * width)
            sets[:, own] = self.measurement.carried(sets[:, own], settings)
        return sets

    def _parts_at(self, setting: Array) -> list[Part]:
        seen = self.measurement.seen(self.model, self.design, setting)
        return [self.model.outcome.part(self._outcome_rows(seen)), *self._of_mediator(seen)]

    def _outcome_rows(self, seen: Seen) -> OutcomeRows:
        table, owner, base = self.table, self.measurement.owner, self.model.columns["base"]
        design, roles = np.hstack([self.design[:, base], seen.terms]), table.roles
        entry = np.zeros(len(table)) if roles.entry is None else table.frame[roles.entry].to_numpy()
        dummies = () if roles.baseline is None else table.positions([roles.baseline])
        baseline = list(map(base.index, dummies))
        response, is_copy = self.model.response[owner], np.arange(len(owner)) >= len(table)
        return OutcomeRows(design, response, table.event[owner], entry[owner], baseline, is_copy)

    def _of_mediator(self, seen: Seen) -> Iterator[Part]:
        model, table, present = self.model, self.table, seen.present
        if model.study.has_zeros:
            yield Regression.of(logit, present, self.design[:, model.columns["odds"]])
        design, depth = self.design[:, model.columns["mean"]], np.ones(len(table))
        if (
            model.amount == "raw"
        ):  # a rate weighted by its depth has the score of a count with an offset
            depth = table.per / table.per[table.present].mean()
        for k, size in reversed(list(enumerate(model.curve_sizes))):
            amounts = seen.curves[k] / model.ceilings.get(k, size)
            is_spread = k == 0 and not model.outcome.linear
            if model.is_normal:
                yield (
                    _normal(amounts, design)
                    if is_spread
                    else Regression.of(least_squares, amounts, design)
                )
                continue
            amounts = np.divide(amounts, present, out=np.zeros(len(present)), where=present != 0)
            mean = replace(
                Regression.of(logit if k else quasi_poisson, amounts, design),
                size=present * depth[self.measurement.owner],
            )
            columns = self.design[:, model.columns["masses"]]
            yield (
                RatioLaw(mean, present, columns, model.ratios)
                if is_spread and len(model.ratios)
                else mean
            )


def _normal(amounts: Array, design: Array) -> Regression:
    """With log σ after the coefficients."""
    loss = from_log_density(lambda m, *at: Gaussian().log_density(NUMPY, m, 1.0, *at))
    return Regression(
        loss, amounts, side_by_side(design, design[:, :1]), np.zeros(design.shape[1] + 1)
    )


def _of_owners(information: Callable[[Array], Array], owner: Array, rows: Array) -> Array:
    return information(rows[owner])
