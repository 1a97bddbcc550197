"""The compiled likelihood as a function of each row's linear predictors, whatever made them.

`kernels` forms the predictors from θ itself. This serves models with further terms: groups'
intercepts, or anything that a user adds in PyMC. Everything is in the data's units.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesmaze._compiler.jets import Jet, value_of
from bayesmaze._compiler.machine import compile_kernel
from bayesmaze._compiler.ops import TracedOps
from bayesmaze._compiler.program import Program
from bayesmaze._compiler.strided import Strided, descriptors, in_blocks
from bayesmaze._core.ops import NUMPY, Array, Value
from bayesmaze._data.table import Table
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._likelihood.quadrature import Quadrature, rule_tables
from bayesmaze._likelihood.rows import Fields, Row, RowForm, Settings
from bayesmaze._spec.form import FIRST_COMPONENT, LOCATIONS, WEIGHTS, Form, softmax


class Known(NamedTuple):
    """The kernel's first arrays. Then come the predictors, the log-likelihood and the details.

    Predictors are laid out as in `Predictors`, but with log ψ, up to a constant, for ψ.
    """

    order: Value
    """The rows with a positive mediator, then the zeros. Rows that are alike should be close."""
    sizes: Value
    """How many rows are positive, how many there are, and the largest count that can be missed."""
    limit: Value
    rules: Value
    spans: Value
    m: Value
    log_m: Value
    response: Value
    event: Value
    inverse_per: Value


PREDICTOR_ARRAYS = FIRST_COMPONENT + 2


class Kernel(NamedTuple):
    run: Callable[[int], None]
    """Takes the address of the arrays' descriptors."""
    digest: str
    """Changes whenever the code does."""


@cache
def predicted_kernel(form: RowForm, gradient: bool) -> Kernel:
    """The details are the gradient by each array of predictors, or else one array of `States`."""
    program = Program("arrays")
    ops, numbers = TracedOps(program), iter(range(99))

    def take(count: int) -> list[Strided]:
        return [Strided.described(program.argument("arrays"), next(numbers)) for _ in range(count)]

    known, inputs = Known(*take(len(Known._fields))), take(PREDICTOR_ARRAYS)
    [loglik], details = take(1), take(PREDICTOR_ARRAYS if gradient else 1)
    places = [(a, 0) for a in range(FIRST_COMPONENT)]
    places += [(FIRST_COMPONENT + part, k) for k in range(form.components) for part in (0, 1)]
    positives, total, largest_count = map(known.sizes.memory.integer, range(3))
    quadrature = Quadrature(ops, known.rules.memory, known.spans.memory)
    settings = Settings(known.limit.memory.real(0), largest_count, 1.0, 1.0, quadrature)

    kinds = [(Row.positive, 0, positives), *[(Row.zero, positives, total)] * form.has_zeros]
    for kind, start, stop in kinds:
        with in_blocks(known.order.memory, start, stop) as rows:
            m, log_m, response, event, inverse_per = (array.gather(rows) for array in known[-5:])
            fields = Fields(m, log_m, response, event, 1.0, 0.0, inverse_per)
            predictors = [
                Jet.input(inputs[array].gather(rows, k), a, gradient)
                for a, (array, k) in enumerate(places)
            ]
            result, states = kind(Row(form, ops, settings, fields, predictors))
            loglik.scatter(rows, value_of(result))
            if gradient:
                for a, (array, k) in enumerate(places):
                    details[array].scatter(rows, result.gradient.get(a, 0.0), k)
            else:
                for column, state in enumerate(states.in_full(form.components)):
                    details[0].scatter(rows, state, column)
    text = program.text()
    return Kernel(compile_kernel(text, 1), hashlib.sha256(text.encode()).hexdigest())


def reach_of(mechanism: Mechanism | None) -> tuple[float, int]:
    """The limit and the largest count that can be missed."""
    return (mechanism.limit, min(mechanism.largest_count, 2**62)) if mechanism else (0.0, 0)


def known_of(form: Form, table: Table) -> Known:
    m, (limit, largest_count) = table.m, reach_of(form.mechanism)
    return Known(
        np.lexsort((table.y, m == 0)).astype(np.int64),
        np.array([np.count_nonzero(m), len(m), largest_count], np.int64),
        np.array([limit]),
        *rule_tables(),
        *np.array([m, np.log(m + (m == 0)), form.outcome.response(NUMPY, table.y)], float),
        *np.array([table.event, 1 / table.per], float),
    )


class PredictedLikelihood:
    """On one table, for the use of one thread. Fill `predictors`, then call a method."""

    def __init__(self, form: Form, table: Table) -> None:
        n, self._form, self._known = len(table), RowForm.of(form), known_of(form, table)
        self._log_jacobian = form.outcome.log_jacobian(NUMPY, table.y, table.event)
        self.predictors = np.zeros((form.predictors, n))
        """Locations include the log of `per`."""
        self._loglik, self._gradient = np.empty(n), np.empty((form.predictors, n))
        self._states = np.empty((n, 1 + form.components))
        common = [*self._known, *_arrays(self.predictors), self._loglik]
        self._descriptors = {
            True: descriptors(common + _arrays(self._gradient)),
            False: descriptors([*common, self._states]),
        }

    def pointwise(self) -> Array:
        return self._run(gradient=False)

    def with_gradient(self) -> tuple[Array, Array]:
        """Each row's log-likelihood, and its gradient, which the next call overwrites."""
        return self._run(gradient=True), self._gradient

    def memberships(self) -> Array:
        """For each row, the probability that M is 0, then that it is positive from component k."""
        self._run(gradient=False)
        return softmax(self._states)

    def _run(self, gradient: bool) -> Array:
        predicted_kernel(self._form, gradient).run(self._descriptors[gradient].ctypes.data)
        return self._loglik + self._log_jacobian


def _arrays(predictors: Array) -> list[Array]:
    return [*predictors[:FIRST_COMPONENT], predictors[LOCATIONS].T, predictors[WEIGHTS].T]
