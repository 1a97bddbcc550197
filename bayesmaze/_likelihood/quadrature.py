"""Integrates over a continuous mediator, placing nodes row by row.

In u = log m the integrand is the component's bump times a factor from the outcome, which can be
far narrower, lie in the bump's tail, or make a second peak. No fixed rule copes. So each row
brackets its integrand, zooms in on the window that holds its mass, and takes as many nodes as
the curvature found there calls for. They are evenly spaced if the integrand has died away at both
ends of the window, which is the best rule then, and Gauss-Legendre if a bound cuts it off.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from bayesmaze._compiler.ops import TracedOps
from bayesmaze._compiler.program import Index, Lanes, Memory
from bayesmaze._core.ops import Array, Value

type LogIntegrand = Callable[[Lanes, Lanes], Value]
"""Takes m and u = log m."""

DEPTH = 20.0
"""The window holds all that is within exp(−DEPTH) of the peak, and that is the error aimed at."""

_SCAN_CELLS = 15
_MOST_ZOOMS = 16
_RULE_STEP = 4
_RULE_SIZES = (*range(4, 65, _RULE_STEP), 80, 96, 128, 192, 256, 384, 512, 1024, 2048, 4096)
_CHOICES = _RULE_SIZES[-1] // _RULE_STEP
_LARGEST_PANEL = 256
_CLIFF_NODES = 64
_FEWEST_NODES = 15.9
"""For an integrand that stands a full `DEPTH` above what can be neglected; fewer in proportion."""
_EVEN_SURPLUS, _GAUSS_SURPLUS = 1.1, math.pi / 2
"""Nodes to take for each one needed. Gauss's are π/2 times sparser than average at the centre."""


@cache
def rule_tables() -> tuple[Array, Array]:
    """The rules on (0, 1) as rows (node, log weight), and the span of rows to use when between
    `_RULE_STEP` · i and `_RULE_STEP` · (i + 1) nodes are needed: even rules, then Gauss's."""
    rules = [rule(size) for rule in (_even_rule, _gauss_rule) for size in _RULE_SIZES]
    ends = np.cumsum([0, *map(len, rules)])
    chosen = np.searchsorted(_RULE_SIZES, _RULE_STEP * np.arange(1, _CHOICES + 1))
    chosen = np.append(chosen, chosen + len(_RULE_SIZES))
    return np.vstack(rules), np.column_stack([ends[chosen], ends[chosen + 1]]).astype(np.int64)


def _even_rule(size: int) -> Array:
    return np.column_stack([(np.arange(size) + 0.5) / size, np.full(size, -math.log(size))])


def _gauss_rule(size: int) -> Array:
    """The largest rules come in panels: they are for a cliff, such as a censored time makes."""
    panels = -(-size // _LARGEST_PANEL)
    nodes, weights = roots_legendre(size // panels)
    positions = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return np.column_stack([positions.ravel(), np.tile(np.log(weights / 2 / panels), panels)])


class Beside(NamedTuple):
    """What an integral will be added to. Its error need only be small beside that."""

    log_size: Lanes
    fall: Callable[[Lanes], Value]
    """From m upwards, the integrand is lower than its other bounds by at least this log factor."""


@dataclass(frozen=True)
class Quadrature:
    ops: TracedOps
    rules: Memory
    spans: Memory

    def log_integral(
        self,
        integrand: LogIntegrand,
        plain: LogIntegrand,
        *,
        bounds: tuple[Lanes, Lanes],
        mode: Lanes,
        ceiling: Lanes,
        reach: Callable[[Value], Lanes],
        node_factor: float,
        spread: Value,
        beside: Beside | None = None,
    ) -> Value:
        """log ∫ exp(integrand) du within bounds. `plain` is the integrand without derivatives.

        At `reach(depth)` or more from `mode`, the integrand must be below `ceiling` − depth.
        """
        ops = self.ops
        probe = ops.minimum(ops.maximum(mode, bounds[0]), bounds[1])
        known = [beside.log_size] if beside else []
        height = reduce(ops.maximum, known, plain(ops.exp(probe), probe))
        far = reach(ops.maximum(ceiling - height + DEPTH, 0.0))
        # So far down, m is as good as 0 to the outcome, however wild its slope.
        floor = ops.maximum(bounds[0], probe - reach(DEPTH) - 40.0)
        low, high = ops.maximum(mode - far, floor), ops.minimum(mode + far, bounds[1])
        if beside:
            matters = ceiling + beside.fall(ops.exp(low)) > height - DEPTH
            high = ops.where(matters, ops.maximum(high, low), low)
        low, width, needed, cut_off, stature = self._zoom(plain, low, high, known)

        # The rows of a block share one rule. Gauss's also suits a cliff, which lies near an end.
        gauss = ops.where(needed > _CLIFF_NODES, 1.0, cut_off).largest_index(1)
        surplus = ops.where(gauss.as_lanes() > 0, _GAUSS_SURPLUS, _EVEN_SURPLUS) * node_factor
        nodes = ops.maximum(needed * surplus, stature * _FEWEST_NODES)
        size = (nodes * (1 / _RULE_STEP)).largest_index(_CHOICES - 1)
        rule = (gauss * _CHOICES + size) * 2

        def terms(node: Index) -> list[Value]:
            u = low + width * self.rules.real(node * 2)
            return [integrand(ops.exp(u), u) + self.rules.real(node * 2 + 1)]

        wanted = ops.where(width > 0, 1.0, 0.0).largest_index(1) if beside else 1
        start, stop = (self.spans.integer(rule + end) * wanted for end in (0, 1))
        [total] = ops.log_sums(start, stop, terms, spread)
        return total + ops.log(ops.maximum(width, 1e-300))

    def _zoom(
        self, plain: LogIntegrand, start: Lanes, stop: Lanes, known: list[Lanes]
    ) -> tuple[Lanes, ...]:
        """Scan until no row's window halves. Returns its start and width, the nodes needed, 1
        where the integrand is cut off at an end, and the share of `DEPTH` by which it clears the
        floor. A `known` height counts as a peak."""
        ops, program = self.ops, self.ops.program
        low, high, needed = program.variable(start), program.variable(stop), program.variable(0.0)
        rounds = program.variable(ops.where(start < stop, 1.0, 0.0) if known else 1.0)
        cut_off, stature = program.variable(0.0), program.variable(1.0)
        with program.loop(0, lambda: rounds.get().largest_index(_MOST_ZOOMS)) as done:
            top, step = high.get(), (high.get() - low.get()) * (1 / _SCAN_CELLS)
            m, shrink, heights = ops.exp(top), ops.exp(-step), []
            for cell in range(_SCAN_CELLS + 1):
                heights.append(plain(m, top - step * cell))
                m = m * shrink
            floor = reduce(ops.maximum, heights + known) - DEPTH
            first, last, nodes_a_cell = self._read_scan(heights, floor, bool(known))
            ends = ops.maximum(heights[0], heights[-1])
            cut_off.set(ops.where(ends > floor, 1.0, 0.0))
            high.set(top - step * first)
            low.set(top - step * last)
            needed.set(nodes_a_cell * (last - first))
            again = last - first < _SCAN_CELLS / 2
            if known:  # A low, smooth bump is not worth another scan.
                stature.set((reduce(ops.maximum, heights) - floor) * (1 / DEPTH))
                demanding = (stature.get() > 0.7) | (needed.get() > _FEWEST_NODES * 0.7)
                again = again & (last > first) & (demanding | (last - first < 3.0))
            rounds.set(ops.where(again, done.as_lanes() + 2.0, 0.0))
        return low.get(), high.get() - low.get(), needed.get(), cut_off.get(), stature.get()

    def _read_scan(
        self, heights: list[Lanes], floor: Lanes, known: bool
    ) -> tuple[Lanes, Lanes, Lanes]:
        """The grid points that enclose the mass, and the nodes that each cell needs."""
        ops, cells = self.ops, len(heights) - 1
        first: Value = float(cells)
        last: Value = 0.0
        roughness: Value = 0.0
        for i, height in enumerate(heights):
            neighbours = heights[max(i - 1, 0) : i] + heights[i + 1 : i + 2]
            summit = height >= reduce(ops.maximum, neighbours)
            # A narrow peak can hide beside a summit, but no higher than its slopes lead.
            hidden = 2.0 * height - reduce(ops.minimum, neighbours) - floor
            if len(neighbours) == 1:  # a tie there is the floor of a cliff, flat only by rounding
                summit = height > neighbours[0]
                summit = summit & (hidden > 0) if known else summit
            else:
                summit = summit & (hidden > 0)
                bend = neighbours[0] + neighbours[1] - 2.0 * height
                clearance = ops.maximum(height - floor, 0.0)
                clearance = ops.where(summit, ops.minimum(hidden, DEPTH), clearance)
                roughness = ops.maximum(roughness, ops.maximum(bend, -bend) * clearance)
            kept = (height > floor) | summit
            first = ops.minimum(first, ops.where(kept, max(i - 1, 0), cells))
            last = ops.where(kept, min(i + 1, cells), last)
        # Nodes h apart miss a bump of curvature c by exp(−2π²/(c h²)); a bump that stands only
        # `clearance` above the floor needs no more than exp(−clearance).
        return first, ops.maximum(first, last), ops.sqrt(roughness * (1 / (2 * math.pi**2)))
