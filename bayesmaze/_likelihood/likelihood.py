"""One model's likelihood on one table, as a function of θ."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesmaze._compiler.program import WIDTH
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import map_threads
from bayesmaze._families.scalar import has_vanished
from bayesmaze._likelihood import kernels
from bayesmaze._likelihood.blocks import FIRST_COLUMN, Blocks, aligned_zeros
from bayesmaze._likelihood.quadrature import rule_tables
from bayesmaze._likelihood.rows import RowForm
from bayesmaze._spec.form import BASE, RATE, SCALE, Form, softmax
from bayesmaze._spec.scaling import Layout

_CHUNK_BLOCKS = 1024
"""Work is split at fixed places, so that sums do not depend on the number of threads."""

_SPREADS = {True: np.zeros(1), False: np.ones(1)}


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


class Likelihood:
    def __init__(self, form: Form, blocks: Blocks) -> None:
        self.form, self.blocks = form, blocks
        self.layout = Layout(form, blocks.units)
        mechanism = form.mechanism
        self._row_form = RowForm(
            form.mediator,
            form.components,
            form.outcome,
            type(mechanism) if mechanism else None,
            form.has_zeros,
            form.truncation,
            form.amount,
        )
        self._row_form_without_false_zeros = replace(self._row_form, mechanism=None)
        self._rate = self.layout.indices(RATE).tolist()
        self._constant = float(blocks.fields.weight @ blocks.log_jacobian)

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.form, self.blocks)  # addresses must not travel

    def evaluate(self, theta: Array, *, complete: bool = False) -> Evaluation:
        """The weighted log-likelihood with its derivatives.

        With `complete` the Hessian is that of EM's surrogate: the complete-data Hessian averaged
        over the latent component, true-or-false zero and missed value.
        """
        call = self._calls[2]
        kernel = kernels.summing_kernel(self._row_form_at(theta), 2, self.form.weights_vary)
        sums = self._sum(kernel, call, theta, complete)
        return Evaluation(sums[0] + self._constant, sums[1 : 1 + len(theta)], sums[self._square])

    def gradient_function(self) -> Callable[[Array], tuple[float, Array]]:
        """A lean function of θ giving the value and gradient, for the use of one thread."""
        kernel, call = (
            kernels.summing_kernel(self._row_form, 1, self.form.weights_vary),
            self._calls[1],
        )
        position, out = np.zeros(self.layout.size), aligned_zeros(call.sums, WIDTH)
        span = np.array([0, self.blocks.positive_blocks, len(self.blocks.packed)], dtype=np.int64)
        own = (position, out, span)
        addresses = call.addresses(*own, complete=False)

        def value_and_gradient(theta: Array, keep_alive: object = own) -> tuple[float, Array]:
            position[:] = theta
            out.fill(0.0)
            kernel(*addresses)
            sums = np.add.reduce(out, 1)
            return sums[0] + self._constant, sums[1:]

        return value_and_gradient

    def pointwise(self, theta: Array, *, binned: bool = False) -> Array:
        """Each row's unweighted log-likelihood, in the table's order.

        With `binned`, a continuous family scores a whole number by the mass around it.
        """
        binned = binned and not self.form.mediator.discrete
        loglik = self._rows(theta, 0, binned)[:, 0] + self.blocks.log_jacobian
        return self.blocks.in_table_order(loglik)

    def total(self, theta: Array, *, binned: bool = False) -> float:
        """The weighted log-likelihood alone."""
        if not binned or self.form.mediator.discrete:
            return float(self.evaluate(theta).value)
        return float(self._rows(theta, 0, True)[:, 0] @ self.blocks.fields.weight) + self._constant

    def memberships(self, theta: Array) -> Array:
        """For each row, the probability that M is 0, then that it is positive from component k."""
        return self.blocks.in_table_order(softmax(self._rows(theta, 0)[:, 1:]))

    def scores(self, theta: Array) -> Array:
        """Each row's weighted gradient, in the table's order."""
        scores = self.sorted_rows(theta)[1]
        return self.blocks.in_table_order(scores * self.blocks.fields.weight[:, None])

    def sorted_rows(self, theta: Array) -> tuple[Array, Array]:
        """Each row's unweighted log-likelihood and gradient, in the blocks' order."""
        (predictors, columns), rows = self.layout.positions, self._rows(theta, 1)
        gradients = rows[:, 1 + predictors] * self.blocks.columns[:, columns]
        return rows[:, 0] + self.blocks.log_jacobian, gradients

    def _row_form_at(self, theta: Array) -> RowForm:
        vanished = self._rate and has_vanished(theta[self._rate[0]])
        return self._row_form_without_false_zeros if vanished else self._row_form

    def _sum(self, kernel: kernels.Kernel, call: "_Call", theta: Array, complete: bool) -> Array:
        theta = np.ascontiguousarray(theta, dtype=float)

        def chunk_sums(span: Array) -> Array:
            out = aligned_zeros(call.sums, WIDTH)
            kernel(*call.addresses(theta, out, span, complete=complete))
            with np.errstate(invalid="ignore", over="ignore"):  # the caller rejects such a point
                return np.add.reduce(out, 1)

        first, *rest = map_threads(chunk_sums, self._spans)
        return sum(rest, first)

    def _rows(self, theta: Array, order: int, binned: bool = False) -> Array:
        kernel = kernels.rowwise_kernel(
            self._row_form_at(theta), order, binned, self.form.weights_vary
        )
        width = 1 + (self.form.predictors if order else 1 + self.form.components)
        theta = np.ascontiguousarray(theta, dtype=float)
        out = aligned_zeros(len(self.blocks.packed), width, WIDTH)
        call = self._calls[1]
        map_threads(lambda s: kernel(*call.addresses(theta, out, s, complete=False)), self._spans)
        return out.transpose(0, 2, 1).reshape(-1, width)[self.blocks.slots]

    @cached_property
    def _spans(self) -> list[Array]:
        total, zeros = len(self.blocks.packed), self.blocks.positive_blocks
        return [
            np.clip([0, zeros, total], start, start + _CHUNK_BLOCKS).astype(np.int64)
            for start in range(0, total, _CHUNK_BLOCKS)
        ]

    @cached_property
    def _square(self) -> Array:
        """Where each element of the Hessian stands among the sums."""
        size = self.layout.size
        i, j = np.triu_indices(size)
        square = np.empty((size, size), dtype=np.intp)
        square[i, j] = square[j, i] = 1 + size + np.arange(len(i))
        return square

    @cached_property
    def _calls(self) -> dict[int, "_Call"]:
        return {order: _Call(self.layout, self.blocks, order) for order in (1, 2)}


class _Call:
    """The arguments of a kernel that stay the same from call to call; see `kernels.ARGUMENTS`."""

    def __init__(self, layout: Layout, blocks: Blocks, order: int) -> None:
        form, mechanism = layout.form, layout.form.mechanism
        predictors, columns = layout.positions[0], layout.positions[1] + FIRST_COLUMN
        sums = _sum_table(form.predictors, predictors, columns, order)
        offsets = layout.offsets.copy()
        if form.outcome.link == "identity":  # the response itself is standardised
            offsets[[BASE, SCALE]] = 0.0
        summed = mechanism.largest_count if mechanism and form.mediator.discrete else 0
        self.sums = len(sums)
        self._arrays = (
            blocks.packed,
            np.array([blocks.packed.shape[1], summed, len(sums)], dtype=np.int64),
            np.array(
                [mechanism.limit if mechanism else 0, 1 / layout.units.amount_spread, *offsets]
            ),
            np.searchsorted(predictors, np.arange(form.predictors + 1)).astype(np.int64),
            columns.astype(np.int64),
            sums,
        )
        fixed = [array.ctypes.data for array in self._arrays]
        rules = [array.ctypes.data for array in rule_tables()]
        self._addresses = {
            complete: (*fixed, spread.ctypes.data, *rules) for complete, spread in _SPREADS.items()
        }

    def addresses(
        self, theta: Array, out: Array, span: Array, *, complete: bool
    ) -> tuple[int, ...]:
        return theta.ctypes.data, out.ctypes.data, span.ctypes.data, *self._addresses[complete]


def _sum_table(count: int, predictors: Array, columns: Array, order: int) -> Array:
    """The chain rule from predictors to θ: value, gradient, then the Hessian's upper triangle."""
    ones = np.full(len(columns), FIRST_COLUMN)
    value = np.array([[0, FIRST_COLUMN, FIRST_COLUMN]])
    parts = [value, np.column_stack([1 + predictors, columns, ones])]
    if order == 2:
        position = np.zeros((count, count), dtype=np.int64)
        position[np.triu_indices(count)] = 1 + count + np.arange(count * (count + 1) // 2)
        i, j = np.triu_indices(len(columns))
        parts.append(
            np.column_stack([position[predictors[i], predictors[j]], columns[i], columns[j]])
        )
    return np.ascontiguousarray(np.vstack(parts), dtype=np.int64)
