"""Wraps the row likelihood in loops over the data, and compiles it.

Rows come in blocks of `WIDTH`: those with a positive mediator first, then the zeros. A block
holds one vector for each of `Fields`, then one for each design column.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations_with_replacement

from bayesmaze._compiler.jets import Jet, value_of
from bayesmaze._compiler.machine import compile_kernel
from bayesmaze._compiler.ops import LOG_NOTHING, TracedOps
from bayesmaze._compiler.program import Index, Memory, Program
from bayesmaze._core.ops import Value
from bayesmaze._likelihood.quadrature import Quadrature
from bayesmaze._likelihood.rows import Fields, Row, RowForm, Settings, States
from bayesmaze._spec.form import AMOUNT, BASE, FIRST_COMPONENT, PRESENCE, RATE, SCALE, SHAPE, ZERO

ARGUMENTS = ("theta", "out", "blocks", "data", "sizes", "reals", "starts", "columns", "sums")
"""theta   the free parameters
out     the result, as vectors
blocks  the first block, the first block of zeros, and the end
data    the blocks
sizes   vectors in a block, the largest count that can be missed, the number of sums
reals   the limit, the amount's unit, then each predictor's offset
starts  where each predictor's parameters start in theta
columns where each parameter's design column is in a block
sums    for each sum: a position in the row's jet, and two columns to multiply it by
"""
_ALL_ARGUMENTS = (*ARGUMENTS, "spread", "rules", "spans")

type Kernel = Callable[..., None]


def jet_positions(predictors: int) -> dict[tuple[int, ...], int]:
    """Where a row's value (), gradient (a,) and Hessian (a, b) stand when laid end to end."""
    numbers = range(predictors)
    keys = [(), *((a,) for a in numbers), *combinations_with_replacement(numbers, 2)]
    return {key: position for position, key in enumerate(keys)}


@cache
def summing_kernel(form: RowForm, order: int, weights_vary: bool = False) -> Kernel:
    """Adds up the weighted log-likelihood and its derivatives by θ, one sum to a vector."""
    sweep = _Sweep(form, order, weights_vary)
    program, out, sums = sweep.program, sweep.memory("out"), sweep.memory("sums")
    positions = jet_positions(sweep.predictors)
    jet = program.scratch(len(positions))
    for _, block, loglik, _ in sweep.blocks():
        entries = _entries(loglik * block[Fields._fields.index("weight")])
        for key, position in positions.items():
            if len(key) <= order:
                jet[position] = entries.get(key, 0.0)
        with program.loop(0, sweep.memory("sizes").integer(2)) as i:
            entry, left, right = (sums.integer(i * 3 + part) for part in range(3))
            out[i] = out[i] + jet[entry] * block[left] * block[right]
    return sweep.compile()


@cache
def rowwise_kernel(form: RowForm, order: int, binned: bool, weights_vary: bool = False) -> Kernel:
    """Writes each row's log-likelihood, then its states (order 0) or its gradient (order 1)."""
    sweep = _Sweep(form, order, weights_vary, binned)
    for number, _, loglik, states in sweep.blocks():
        if order:
            entries = _entries(loglik)
            details = [entries.get((a,), 0.0) for a in range(sweep.predictors)]
        else:
            details = (states.absent or [LOG_NOTHING]) + (
                states.present or [LOG_NOTHING] * form.components
            )
        out = sweep.memory("out").after(number * (1 + len(details)))
        for position, value in enumerate([loglik, *details]):
            out[position] = value_of(value)
    return sweep.compile()


class _Sweep:
    def __init__(
        self, form: RowForm, order: int, weights_vary: bool = False, binned: bool = False
    ) -> None:
        self.weights_vary = weights_vary
        self.form, self.order, self.binned = form, order, binned
        self.program = Program(*_ALL_ARGUMENTS)
        self.memory = self.program.argument
        self.predictors = FIRST_COMPONENT + 2 * form.components

    def blocks(self) -> Iterator[tuple[Index, Memory, Value, States]]:
        """Yields once inside the loop over positive blocks, and once inside that over zeros."""
        form, memory = self.form, self.memory
        ops = TracedOps(self.program)
        settings = Settings(
            limit=memory("reals").real(0),
            largest_count=memory("sizes").integer(1),
            amount_unit=memory("reals").real(1),
            spread=memory("spread").real(0),
            quadrature=Quadrature(ops, memory("rules"), memory("spans")),
        )
        varying, shared = self._predictors_in_use()
        predictors: list[Value] = [0.0] * self.predictors
        for a in shared:  # outside the loops, so that what depends on them alone is done once
            predictors[a] = self._predictor(a, None)
        kinds = [Row.binned if self.binned else Row.positive] + [Row.zero] * form.has_zeros
        for i, kind in enumerate(kinds):
            with self.program.loop(*map(memory("blocks").integer, (i, i + 1))) as number:
                block = memory("data").after(number * memory("sizes").integer(0))
                for a in varying:
                    predictors[a] = self._predictor(a, block)
                fields = Fields(*(block[field] for field in range(len(Fields._fields))))
                yield number, block, *kind(Row(form, ops, settings, fields, predictors))

    def compile(self) -> Kernel:
        return compile_kernel(self.program.text(), len(_ALL_ARGUMENTS))

    def _predictors_in_use(self) -> tuple[list[int], list[int]]:
        """Those that vary by row, and those that do not. The first weight is always 0."""
        form = self.form
        varying = [BASE, AMOUNT, *range(FIRST_COMPONENT, self.predictors, 2)]
        varying += [PRESENCE, ZERO] * form.has_zeros
        scalars = {
            SCALE: form.outcome.scale,
            SHAPE: form.mediator.shape,
            RATE: form.mechanism and form.mechanism.rate,
        }
        weights = range(FIRST_COMPONENT + 3, self.predictors, 2)
        shared = list(filter(scalars.get, scalars))
        (varying if self.weights_vary else shared).extend(weights)
        return varying, shared

    def _predictor(self, a: int, block: Memory | None) -> Value:
        memory = self.memory
        total = self.program.variable(memory("reals").real(2 + a))
        with self.program.loop(memory("starts").integer(a), memory("starts").integer(a + 1)) as j:
            column = block[memory("columns").integer(j)] if block else 1.0
            total.set(total.get() + memory("theta").real(j) * column)
        return Jet.input(total.get(), a, self.order)


def _entries(jet: Jet) -> dict[tuple[int, ...], Value]:
    gradient = {(a,): entry for a, entry in jet.gradient.items()}
    return dict([((), jet.value), *gradient.items(), *(jet.hessian or {}).items()])
