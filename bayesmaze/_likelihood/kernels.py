"""Wraps the row likelihood in loops over the data, and compiles it.

Rows come in blocks of `WIDTH`: those with a positive mediator first, then the zeros. A block
holds one vector for each of `Fields`, then one for each design column.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, combinations_with_replacement

from bayesmaze._compiler.jets import Derivative, Jet, value_of
from bayesmaze._compiler.machine import compile_kernel
from bayesmaze._compiler.ops import TracedOps
from bayesmaze._compiler.program import Index, Memory, Program
from bayesmaze._core.ops import Value
from bayesmaze._likelihood.quadrature import Quadrature
from bayesmaze._likelihood.rows import Fields, Row, RowForm, Settings, States
from bayesmaze._spec.form import (
    AMOUNT,
    BASE,
    FIRST_COMPONENT,
    LOCATIONS,
    PRESENCE,
    RATE,
    SCALE,
    SHAPE,
    WEIGHTS,
    ZERO,
)

ARGUMENTS = (
    "theta",  # the free parameters
    "out",
    "blocks",  # the first block, the first block of zeros, and the end
    "data",  # the blocks
    "sizes",  # vectors in a block, and the largest count that can be missed
    "reals",  # the limit, the amount's unit, then each predictor's offset
    "starts",  # where each predictor's parameters start in theta
    "columns",  # where each parameter's design column is in a block
    "groups",  # where each group of derivatives starts among the pairs
    "pairs",  # two columns to multiply a group by, and where its sums stand in out
    "spread",
    "rules",
    "spans",
)
_TILE_VECTORS = 2048
"""Of rows' derivatives, kept on the stack until they are summed."""

type Kernel = Callable[..., None]


@cache
def derivative_groups(form: RowForm, order: int) -> list[list[Derivative]]:
    """Those of a group multiply much the same columns, so the columns' products serve them all."""
    shared, slopes, wide = _predictors_in_use(form)
    groups: dict[tuple[int, ...], list[Derivative]] = {}
    for size in range(order + 1):
        for key in combinations_with_replacement(sorted(shared + slopes + wide), size):
            kinds = tuple(sorted(a in wide for a in key if a not in shared))
            groups.setdefault(kinds, []).append(key)
    return list(groups.values())


@cache
def summing_kernel(form: RowForm, order: int, vanished: bool = False) -> Kernel:
    """Adds up the weighted log-likelihood and its derivatives by θ, a tile of blocks at a time.

    With `vanished` there are no false zeros, but the sums stand where they otherwise would.
    """
    groups = derivative_groups(form, order)
    sweep = _Sweep(replace(form, mechanism=None) if vanished else form, order)
    program, count = sweep.program, sum(map(len, groups))
    tile = _TILE_VECTORS // count
    scratch = program.scratch(count * tile)
    stored = {key: scratch.after(i * tile) for i, key in enumerate(chain(*groups))}
    for kind, start, stop in sweep.kinds():
        with program.loop(0, (stop - start).batches(tile)) as number:
            first = start + number * tile
            size = (stop - first).at_most(tile)
            with program.loop(0, size) as t:
                block = sweep.block(first + t)
                loglik, _ = kind(sweep.row(block))
                entries = (loglik * block[Fields._fields.index("weight")]).parts
                for key, entry in entries.items():
                    stored[key][t] = entry
            for g, group in enumerate(groups):
                if terms := {k: stored[key] for k, key in enumerate(group) if key in entries}:
                    _add_group(sweep, g, terms, first, size)
    return sweep.compile()


def _add_group(
    sweep: "_Sweep", g: int, terms: dict[int, Memory], first: Index, size: Index
) -> None:
    """The chain rule from predictors to θ, over one tile."""
    program, memory = sweep.program, sweep.memory
    with program.loop(*map(memory("groups").integer, (g, g + 1))) as pair:
        left, right, place = (memory("pairs").integer(pair * 3 + part) for part in range(3))
        sums = {k: program.variable(0.0) for k in terms}
        with program.loop(0, size) as t:
            block = sweep.block(first + t)
            product = block[left] * block[right]
            for k, total in sums.items():
                total.set(total.get() + terms[k][t] * product)
        for k, total in sums.items():
            memory("out").add_lanes(place + k, total.get())


@cache
def rowwise_kernel(form: RowForm, order: int, binned: bool) -> Kernel:
    """Writes each row's log-likelihood, then its states (order 0) or its gradient (order 1)."""
    sweep = _Sweep(form, order)
    for kind, start, stop in sweep.kinds(binned):
        with sweep.program.loop(start, stop) as number:
            loglik, states = kind(sweep.row(sweep.block(number)))
            if order:
                details = [loglik.gradient.get(a, 0.0) for a in range(len(sweep.predictors))]
            else:
                details = states.in_full(form.components)
            out = sweep.memory("out").after(number * (1 + len(details)))
            for position, value in enumerate([loglik, *details]):
                out[position] = value_of(value)
    return sweep.compile()


def _predictors_in_use(form: RowForm) -> tuple[list[int], list[int], list[int]]:
    """Those that all rows share, the mediator's slopes, and those that hold the confounders."""
    predictors = range(FIRST_COMPONENT + 2 * form.components)
    scalars = {
        SCALE: form.outcome.scale,
        SHAPE: form.mediator.shape,
        RATE: form.mechanism and form.mechanism.rate,
    }
    shared, slopes = list(filter(scalars.get, scalars)), [AMOUNT]
    wide = [BASE, *predictors[LOCATIONS]]
    if form.has_zeros:
        slopes.append(PRESENCE)
        wide.append(ZERO)
    (wide if form.weights_vary else shared).extend(predictors[WEIGHTS][1:])  # the first is 0
    return shared, slopes, wide


class _Sweep:
    def __init__(self, form: RowForm, order: int) -> None:
        self.form, self.order = form, order
        self.program = Program(*ARGUMENTS)
        self.memory = memory = self.program.argument
        self.ops = TracedOps(self.program)
        self.settings = Settings(
            limit=memory("reals").real(0),
            largest_count=memory("sizes").integer(1),
            amount_unit=memory("reals").real(1),
            spread=memory("spread").real(0),
            quadrature=Quadrature(self.ops, memory("rules"), memory("spans")),
        )
        self.predictors: list[Value] = [0.0] * (FIRST_COMPONENT + 2 * form.components)
        shared, slopes, wide = _predictors_in_use(form)
        self._varying = slopes + wide
        for a in shared:  # outside the loops, so that what depends on them alone is done once
            self.predictors[a] = self._predictor(a, None)

    def kinds(
        self, binned: bool = False
    ) -> Iterator[tuple[Callable[[Row], tuple[Value, States]], Index, Index]]:
        """The positive rows and then the zeros, each with where its blocks start and stop."""
        first, zeros, end = map(self.memory("blocks").integer, range(3))
        yield Row.binned if binned else Row.positive, first, zeros
        if self.form.has_zeros:
            yield Row.zero, zeros, end

    def block(self, number: Index) -> Memory:
        return self.memory("data").after(number * self.memory("sizes").integer(0))

    def row(self, block: Memory) -> Row:
        for a in self._varying:
            self.predictors[a] = self._predictor(a, block)
        fields = Fields(*(block[field] for field in range(len(Fields._fields))))
        return Row(self.form, self.ops, self.settings, fields, self.predictors)

    def compile(self) -> Kernel:
        return compile_kernel(self.program.text(), len(ARGUMENTS))

    def _predictor(self, a: int, block: Memory | None) -> Value:
        memory = self.memory
        total = self.program.variable(memory("reals").real(2 + a))
        with self.program.loop(memory("starts").integer(a), memory("starts").integer(a + 1)) as j:
            column = block[memory("columns").integer(j)] if block else 1.0
            total.set(total.get() + memory("theta").real(j) * column)
        return Jet.input(total.get(), a, self.order)
