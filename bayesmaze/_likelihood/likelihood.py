"""One model's likelihood on one table, as a function of θ."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayesmaze._compiler.program import WIDTH
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import map_threads
from bayesmaze._families.scalar import has_vanished
from bayesmaze._likelihood import kernels
from bayesmaze._likelihood.blocks import FIRST_COLUMN, Blocks, aligned_zeros
from bayesmaze._likelihood.predicted import reach_of
from bayesmaze._likelihood.quadrature import rule_tables
from bayesmaze._likelihood.rows import RowForm
from bayesmaze._spec.form import BASE, FIRST_COMPONENT, RATE, SCALE, Form, softmax
from bayesmaze._spec.scaling import Layout

_CHUNK_BLOCKS = 1024
"""Work is split at fixed places, so that sums do not depend on the number of threads."""


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


class Likelihood:
    def __init__(self, form: Form, blocks: Blocks) -> None:
        self.form, self.blocks = form, blocks
        self.layout = Layout(form, blocks.units)
        self._row_form = RowForm.of(form)
        self._positions = np.array(self.layout.positions, np.int64).tobytes()
        self._rate = self.layout.indices(RATE).tolist()
        self._constant = float(blocks.fields.weight @ blocks.log_jacobian)

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.form, self.blocks)  # addresses must not travel

    def evaluate(self, theta: Array, *, complete: bool = False) -> Evaluation:
        """The weighted log-likelihood with its derivatives.

        With `complete` the Hessian is that of EM's surrogate: the complete-data Hessian averaged
        over the latent component, true-or-false zero and missed value.
        """
        places, sums = self._sums(theta, 2, complete)
        return Evaluation(sums[0] + self._constant, sums[places.gradient], sums[places.hessian])

    def gradient_function(self) -> Callable[[Array], tuple[float, Array]]:
        """A lean function of θ giving the value and gradient, for the use of one thread."""
        kernel, places = kernels.summing_kernel(self._row_form, 1), self._places(1)
        position, out = np.zeros(self.layout.size), np.zeros(places.sums)
        span = np.array([0, self.blocks.positive_blocks, len(self.blocks.packed)], dtype=np.int64)
        own = (position, out, span, places)
        addresses = self._addresses(*own)

        def value_and_gradient(theta: Array, keep_alive: object = own) -> tuple[float, Array]:
            position[:] = theta
            out.fill(0.0)
            kernel(*addresses)
            return out[0] + self._constant, out[places.gradient]

        return value_and_gradient

    def pointwise(self, theta: Array, *, binned: bool = False) -> Array:
        """Each row's unweighted log-likelihood, in the table's order.

        With `binned`, a continuous family scores a whole number by the mass around it.
        """
        binned = binned and not self.form.mediator.discrete
        loglik = self._rows(theta, 0, self.blocks.slots, binned)[0] + self.blocks.log_jacobian
        return self.blocks.in_table_order(loglik)

    def total(self, theta: Array, *, binned: bool = False) -> float:
        """The weighted log-likelihood alone."""
        if not binned or self.form.mediator.discrete:
            return float(self.evaluate(theta).value)
        loglik = self._rows(theta, 0, self.blocks.slots, True)[0]
        return float(loglik @ self.blocks.fields.weight) + self._constant

    def memberships(self, theta: Array) -> Array:
        """For each row, the probability that M is 0, then that it is positive from component k."""
        return softmax(self._rows(theta, 0, self.blocks.table_slots)[1:].T)

    def scores(self, theta: Array) -> Array:
        """Each row's weighted gradient, in the table's order."""
        # Weighted and reordered before they are spread over θ, while they are still narrow.
        blocks, slopes = self.blocks, self._rows(theta, 1, self.blocks.table_slots)[1:]
        slopes *= blocks.in_table_order(blocks.fields.weight)
        return self._gradients(slopes, blocks.in_table_order(blocks.columns.T))

    def sorted_rows(self, theta: Array) -> tuple[Array, Array]:
        """Each row's unweighted log-likelihood and gradient, in the blocks' order."""
        blocks, rows = self.blocks, self._rows(theta, 1, self.blocks.slots)
        return rows[0] + blocks.log_jacobian, self._gradients(rows[1:], blocks.columns.T)

    def _gradients(self, slopes: Array, columns: Array) -> Array:
        """From the slopes in each predictor and the design's columns, both (…, rows), to θ's."""
        gradients = np.empty((self.layout.size, slopes.shape[1]))
        for out, predictor, column in zip(gradients, *self.layout.positions, strict=True):
            np.multiply(slopes[predictor], columns[column], out=out)
        return gradients.T

    def _has_vanished(self, theta: Array) -> bool:
        """Whether η is infinite."""
        return any(has_vanished(theta[j]) for j in self._rate)

    def _sums(self, theta: Array, order: int, complete: bool) -> tuple["_Places", Array]:
        kernel = kernels.summing_kernel(self._row_form, order, self._has_vanished(theta))
        theta, places = np.ascontiguousarray(theta, dtype=float), self._places(order)

        def chunk_sums(span: Array) -> Array:
            out = np.zeros(places.sums)
            kernel(*self._addresses(theta, out, span, places, complete))
            return out

        first, *rest = map_threads(chunk_sums, self._spans)
        with np.errstate(invalid="ignore", over="ignore"):  # the caller rejects such a point
            return places, sum(rest, first)

    def _rows(self, theta: Array, order: int, slots: Array, binned: bool = False) -> Array:
        """What `rowwise_kernel` writes, with these packed rows on the last axis."""
        form = self._row_form
        form = replace(form, mechanism=None) if self._has_vanished(theta) else form
        kernel, places = kernels.rowwise_kernel(form, order, binned), self._places(2)
        width = 1 + (self.form.predictors if order else 1 + self.form.components)
        theta = np.ascontiguousarray(theta, dtype=float)
        out = aligned_zeros(len(self.blocks.packed), width, WIDTH)
        map_threads(lambda span: kernel(*self._addresses(theta, out, span, places)), self._spans)
        return out.transpose(1, 0, 2).reshape(width, -1).take(slots, 1)

    def _places(self, order: int) -> "_Places":
        return _places(self._row_form, self._positions, order)

    def _addresses(
        self, theta: Array, out: Array, span: Array, places: "_Places", complete: bool = False
    ) -> tuple[int, ...]:
        """Of `kernels.ARGUMENTS`."""
        own = theta.ctypes.data, out.ctypes.data, span.ctypes.data
        return *own, *self._given[1], *places.addresses, *_constants(complete)[1]

    @cached_property
    def _given(self) -> tuple[Sequence[Array], list[int]]:
        form, mechanism, packed = self.form, self.form.mechanism, self.blocks.packed
        offsets, amount_unit = self.layout.offsets.copy(), 1 / self.layout.units.amount_spread
        if form.outcome.link == "identity":  # the response itself is standardised
            offsets[[BASE, SCALE]] = 0.0
        limit, largest_count = reach_of(mechanism)
        sizes = np.array([packed.shape[1], largest_count], dtype=np.int64)
        return _with_addresses(packed, sizes, np.array([limit, amount_unit, *offsets]))

    @cached_property
    def _spans(self) -> list[Array]:
        total, zeros = len(self.blocks.packed), self.blocks.positive_blocks
        return [
            np.array(
                [min(max(end, start), start + _CHUNK_BLOCKS) for end in (0, zeros, total)], np.int64
            )
            for start in range(0, total, _CHUNK_BLOCKS)
        ]


class _Places(NamedTuple):
    """Where a kernel finds each parameter, and where it leaves each derivative among its sums."""

    arrays: Sequence[Array]
    addresses: list[int]
    sums: int
    gradient: Array
    hessian: Array


@lru_cache(maxsize=64)
def _places(form: RowForm, positions: bytes, order: int) -> _Places:
    predictors, columns = np.frombuffer(positions, np.int64).reshape(2, -1)
    starts = np.searchsorted(predictors, range(FIRST_COMPONENT + 2 * form.components + 1))
    own = [slice(*ends) for ends in pairwise(starts)]
    gradient, hessian = np.zeros(len(columns), np.intp), np.zeros((len(columns),) * 2, np.intp)
    width, intercept, pairs, count = columns.max() + 1, np.zeros(1, np.intp), [], 0
    for group in kernels.derivative_groups(form, order):
        # A lower derivative multiplies the intercept's column for each predictor that it lacks.
        factors = [[*(columns[own[a]] for a in key), intercept, intercept][:2] for key in group]
        codes = [np.minimum.outer(a, b) * width + np.maximum.outer(a, b) for a, b in factors]
        used = np.unique(np.concatenate(codes, axis=None))
        first = count + len(group) * np.arange(len(used))
        pairs.append(np.column_stack([*np.add(divmod(used, width), FIRST_COLUMN), first]))
        count += len(group) * len(used)
        for k, (key, code) in enumerate(zip(group, codes, strict=True)):
            places = first[np.searchsorted(used, code)] + k
            if len(key) == 1:
                gradient[own[key[0]]] = places[:, 0]
            elif key:
                hessian[own[key[0]], own[key[1]]] = hessian.T[own[key[0]], own[key[1]]] = places
    arrays = starts, columns + FIRST_COLUMN, np.cumsum([0, *map(len, pairs)]), np.vstack(pairs)
    given = _with_addresses(*(np.ascontiguousarray(one, np.int64) for one in arrays))
    return _Places(*given, count, gradient, hessian)


@cache
def _constants(complete: bool) -> tuple[Sequence[Array], list[int]]:
    return _with_addresses(np.array([0.0 if complete else 1.0]), *rule_tables())


def _with_addresses(*arrays: Array) -> tuple[Sequence[Array], list[int]]:
    """The arrays must be kept for as long as their addresses are."""
    return arrays, [array.ctypes.data for array in arrays]
