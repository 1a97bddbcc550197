"""Finds each model's highest mode, from several starts and from the models nested in it."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._core.progress import heartbeat
from bayesmaze._core.threads import map_threads
from bayesmaze._em.climb import Climb
from bayesmaze._em.objective import Objective, in_component_order
from bayesmaze._em.starts import Starts, released, with_empty_component, with_scalar
from bayesmaze._families.mediators import MediatorFamily
from bayesmaze._families.scalar import VANISHED
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.form import RATE, SHAPE, ZERO, Form
from bayesmaze._spec.priors import Priors

TOLERANCE = 1e-9
"""A climb has converged when a further step would add less than this."""

SIMILAR_HEIGHT = 2.0
"""A mode within this many log units of the highest is not ruled out by the data."""

_TIE = 1e-6
"""A simpler model is preferred if it is this close."""
_ROUGHLY = 1e-3
"""A tolerance for modes that are only compared."""
_EM_STEPS = 2
_RANDOM_STARTS = 3
_RACE_STEPS = 80
_MANY_PARAMETERS = 60
"""With so many, a step takes long enough to be worth a thread."""
_RATES = (-1.5, 0.5, 2.0)
"""Starts for log(η² × typical value): most, some or few of the small values are missed."""
_SUBSAMPLE = 6_000
"""With more than three times as many rows, starts are raced on about this many. A longer table is
reached in stages, each with `_GROWTH` times the rows of the last."""
_GROWTH = 16
_DECISIVE = 50.0
"""A simpler model that is so far behind on the subsample cannot catch up on all the rows. Uneven
weights make the subsample say less, by their design effect."""


class SearchError(RuntimeError):
    """No start gave a finite likelihood."""


@dataclass(frozen=True, eq=False)
class Mode:
    matrix: Array
    value: float
    converged: bool
    others: tuple[tuple[float, Array], ...] = ()
    """Where the other climbs were left, and how high, highest first."""
    rivals: tuple[tuple[float, Array], ...] = ()
    """Other modes of similar height: how much lower each is, and its matrix."""


class Search:
    """The modes of every model on one table. A model's answer does not depend on which others
    were asked for, or in what order."""

    def __init__(self, blocks: Blocks, priors: Priors | None, seed: int) -> None:
        self._blocks, self._priors, self._seed = blocks, priors, seed
        self._found: dict[Form, Mode] = {}
        self._objectives: dict[Form, Objective] = {}
        self._starts: dict[MediatorFamily, Starts] = {}
        self._scout = None
        if len(blocks) > 3 * _SUBSAMPLE:
            stage = len(blocks) // _GROWTH
            size = stage if stage > 3 * _SUBSAMPLE else _SUBSAMPLE
            self._scout = Search(_subsample(blocks, size, seed), priors, seed)

    def objective(self, form: Form) -> Objective:
        if form not in self._objectives:
            self._objectives[form] = Objective(form, self._blocks, self._priors)
        return self._objectives[form]

    def mode(self, form: Form) -> Mode:
        form = form if form.weights_vary else replace(form, mixing="constant")
        if form not in self._found:
            objective = self.objective(form)
            nested = [] if self._priors else list(self._nested_modes(form))
            if self._scout:
                starts, em_steps = self._scouted(self._scout, form), 0
            else:
                starts, em_steps = list(self._fresh_starts(form)), _EM_STEPS
            self._found[form] = highest_mode(objective, starts, nested, em_steps)
        return self._found[form]

    def without_false_zeros(self, form: Form) -> Mode:
        """The mode of the same model with every zero taken as true."""
        plain = replace(form, mechanism=None)
        if form.mechanism is None:
            return self.mode(plain)
        # The search with false zeros may have come upon a better basin for this one too.
        starts = [self.mode(form).matrix]
        return highest_mode(self.objective(plain), starts, [self.mode(plain)])

    def _nested_modes(self, form: Form) -> Iterator[Mode]:
        """The best fits of the simpler models, written as points on this one's edges."""
        for simpler, embed in _nested(form):
            if scout := self._scout:
                lead = scout.mode(form).value - scout.mode(simpler).value
                weight, size = self._blocks.fields.weight, self.objective(form).layout.size
                if lead > (_DECISIVE + 2 * size) * (weight @ weight) / weight.sum():
                    continue
            mode = self.mode(simpler)
            yield replace(mode, matrix=embed(mode.matrix))

    def _fresh_starts(self, form: Form) -> Iterator[Array]:
        family, components = form.mediator, form.components
        if family not in self._starts:
            self._starts[family] = Starts(form, self._blocks)
        starts = self._starts[family]
        rng = np.random.default_rng([self._seed, components, zlib.crc32(family.name.encode())])

        if form.mechanism:
            plain = released(self.mode(replace(form, mechanism=None)).matrix)
            for rate in _RATES if RATE in form.scalars else _RATES[:1]:
                yield with_scalar(plain, RATE, rate)
        if family.limiting:
            limit = self.mode(replace(form, mediator=family.limiting))
            yield released(with_scalar(limit.matrix, SHAPE, 2.5))
        if form.weights_vary:
            yield released(self.mode(replace(form, mixing="constant")).matrix)
        if components == 1:
            yield starts.plain
            return
        smaller = self.mode(replace(form, components=components - 1))
        yield from starts.grown(released(smaller.matrix))
        yield starts.banded(np.arange(1, components) / components)
        for _ in range(_RANDOM_STARTS):
            yield with_scalar(starts.random(components, rng), RATE, rng.normal(0.5, 1.0))

    @staticmethod
    def _scouted(scout: "Search", form: Form) -> list[Array]:
        """The subsample's best mode and two others, which may pull ahead on all the rows."""
        mode = scout.mode(form)
        starts, last = [mode.matrix], mode.value
        for value, matrix in mode.others:
            if mode.value - 10 < value < last - 0.05 and len(starts) < 3:
                starts.append(matrix)
                last = value
        # What the subsample could not detect, all the rows may.
        if not np.array_equal(inside := released(mode.matrix), mode.matrix):
            starts += [inside, *(matrix for _, matrix in mode.others[:1])]
        return starts


def _nested(form: Form) -> Iterator[tuple[Form, Callable[[Array], Array]]]:
    """Each simpler model, and how to write its matrix as one of this model's."""
    if RATE in form.scalars:
        yield replace(form, mechanism=None), lambda matrix: with_scalar(matrix, RATE, VANISHED)
    if limit := form.mediator.limiting:
        yield replace(form, mediator=limit), lambda matrix: with_scalar(matrix, SHAPE, VANISHED)
    if form.weights_vary:
        yield replace(form, mixing="constant"), lambda matrix: matrix
    if form.components > 1:
        yield replace(form, components=form.components - 1), with_empty_component


def highest_mode(
    objective: Objective, starts: list[Array], known: list[Mode], em_steps: int = 0
) -> Mode:
    """The highest of the known modes and of those that the starts lead to."""
    layout = objective.layout
    best = max(known, key=lambda mode: mode.value, default=None)
    record = best.value if best else -np.inf
    climbs = [Climb(objective, layout.pack(start), em_steps) for start in starts]
    _race(climbs, record)
    _finish_close_ones(climbs, record)
    leader = max(climbs, key=lambda climb: climb.value)
    if leader.value > record - 1e-3:
        top = _settled(objective, leader.finish(TOLERANCE))
        if top.value > record + _TIE:
            best = Mode(in_component_order(layout.unpack(top.theta)), top.value, top.gain < 1e-5)
            climbs.remove(leader)
    if best is None or not np.isfinite(best.value):
        raise SearchError("the likelihood was not finite at any starting point")
    ends = [Mode(layout.unpack(c.theta), c.value, c.done(_ROUGHLY)) for c in climbs]
    ends += [mode for mode in known if mode is not best]
    ends = sorted((end for end in ends if np.isfinite(end.value)), key=lambda end: -end.value)
    others = tuple((end.value, end.matrix) for end in ends)
    return replace(best, others=others, rivals=tuple(_rivals(best.value, ends)))


def _race(climbs: list[Climb], record: float) -> None:
    """Step all climbs in turn, dropping each once it shows no prospect of taking the lead."""
    running = climbs
    for _ in range(_RACE_STEPS):
        bar = max(record, *(climb.value for climb in climbs))
        running = [c for c in running if not c.done(1e-5) and _is_contending(c, bar, record)]
        if not running:
            break
        map_threads(Climb.step, running, len(running[0].theta) >= _MANY_PARAMETERS)
        heartbeat()


def _is_contending(climb: Climb, bar: float, record: float) -> bool:
    leads = climb.value == bar > record
    return leads or climb.value + _prospect(climb) > bar + 0.002


def _finish_close_ones(climbs: list[Climb], record: float) -> None:
    """A climb dropped near the lead may be on another hill: a rival, or even the highest."""
    bar = max(record, *(climb.value for climb in climbs))
    close = [climb for climb in climbs if 0.01 < bar - climb.value < 2 * SIMILAR_HEIGHT]
    for climb in sorted(close, key=lambda climb: -climb.value)[:4]:
        climb.finish(_ROUGHLY, most_steps=15)


def _rivals(highest: float, ends: list[Mode]) -> Iterator[tuple[float, Array]]:
    """Of ends in falling order. Two of nearly one height are taken for the same mode."""
    last = highest
    for end in ends:
        if end.converged and highest - SIMILAR_HEIGHT < end.value < last - 0.01:
            last = end.value
            yield float(highest - end.value), in_component_order(end.matrix)


def _prospect(climb: Climb) -> float:
    """A generous guess at how much higher a climb can get."""
    if climb.steps < _EM_STEPS + 2:
        return np.inf
    if climb.concave and climb.gain < 0.02:
        return 3 * climb.gain
    recent = climb.history[-1] - climb.history[-3]
    return 6 * max(recent, climb.gain) + (0 if climb.concave or climb.steps > 15 else 3.0)


def _settled(objective: Objective, best: Climb) -> Climb:
    """Move to its edge any parameter that is drifting there."""
    layout = objective.layout
    if objective.priors:
        return best
    form = objective.form
    edges = [(a, 1) for a, scalar in form.scalars.items() if scalar.at_infinity]
    for predictor, side in edges + [(ZERO, -1)] * form.has_zeros:
        matrix = layout.unpack(best.theta)
        moved = with_scalar(matrix, predictor, side * VANISHED)
        if side * matrix[predictor, 0] > 2 and not np.array_equal(moved, matrix):
            edge = Climb(objective, layout.pack(moved))
            if edge.value > best.value - 0.01 and edge.finish(TOLERANCE).value > best.value - _TIE:
                best = edge
    return best


def _subsample(blocks: Blocks, size: int, seed: int) -> Blocks:
    """Up to half from the positive rows and half from the zeros, weighted to stand for all."""
    rng, factors = np.random.default_rng(seed), np.zeros(len(blocks))
    for stratum in (np.flatnonzero(blocks.fields.m > 0), np.flatnonzero(blocks.fields.m == 0)):
        count = min(len(stratum), size // 2)
        factors[rng.choice(stratum, count, replace=False)] = len(stratum) / max(count, 1)
    return blocks.reweighted(factors * (size / len(blocks)))
