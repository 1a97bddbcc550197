"""The whole log density of an unchanged model, as one Op.

numba takes a quarter of a second to compile each node of a graph, and the way from a sampler's
coordinates to the rows' predictors has over a hundred. Here that way is a few loops, forwards and
back. The graph stays the specification, and serves as soon as a user changes anything.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesmaze._bayes.callback import called
from bayesmaze._bayes.compiled import CompiledOp, bound_kernel
from bayesmaze._bayes.parts import GraphParts
from bayesmaze._bayes.tensors import static_shape
from bayesmaze._bayes.variables import STANDARDISED
from bayesmaze._core.ops import NUMPY, Array, Value
from bayesmaze._likelihood.predicted import known_of
from bayesmaze._likelihood.rows import RowForm
from bayesmaze._spec.form import FIRST_COMPONENT, LOCATIONS
from bayesmaze._spec.means import EFFECTS


class FusedModel(pm.Model):
    """`pm.do` and its like return a plain `pm.Model`, and so leave this behind."""

    _fused: tuple[GraphParts, Any] | None = None

    def fuse(self, parts: GraphParts) -> None:
        self._fused = parts, self._state()

    def logp(self, vars: Any = None, jacobian: bool = True, sum: bool = True) -> Any:
        if vars is None and sum and (parts := self._unchanged()):
            return _log_density(parts, self.value_vars[0], jacobian)
        return super().logp(vars, jacobian, sum)

    @property
    def unobserved_value_vars(self) -> list[Value]:
        """What a sampler stores of each draw."""
        stored, parts = super().unobserved_value_vars, self._unchanged()
        if parts is None:
            return stored
        [z] = self.value_vars
        derived = [variable for variable in stored if variable is not z]
        names, shapes = [v.name for v in derived], [static_shape(self[v.name]) for v in derived]
        outputs = called(partial(_stored, parts, names), shapes, z)
        for output, name in zip(outputs, names, strict=True):
            output.name = name
        return [z, *outputs]

    def _unchanged(self) -> GraphParts | None:
        return self._fused[0] if self._fused and self._fused[1] == self._state() else None

    def _state(self) -> list[Any]:
        return [
            *self.basic_RVs,
            *self.potentials,
            *self.deterministics,
            *self.rvs_to_values.values(),
            *self.rvs_to_transforms.values(),
        ]


def _stored(parts: GraphParts, names: list[str], z: Array) -> list[Array]:
    _, mode, root, order = parts.frame
    theta = mode + root @ z
    if order:
        theta += order.push @ np.logaddexp(0, -order.gaps @ theta)
    values = parts.variables.values(theta)
    effects = zip(EFFECTS, parts.effects(*values.values()), strict=True) if parts.effects else ()
    values |= dict(effects) | {STANDARDISED: theta}
    return [values[name] for name in names]


def _log_density(parts: GraphParts, z: Value, jacobian: bool) -> Value:
    layout, table, frame = parts.variables.layout, parts.variables.table, parts.frame
    form, prior, (predictors, columns) = layout.form, frame.prior, layout.positions
    offsets = np.repeat(layout.offsets[:, None], len(table), 1)
    offsets[LOCATIONS] += np.log(table.per)
    constant = prior.constant + form.outcome.log_jacobian(NUMPY, table.y, table.event).sum()
    constant += np.log(np.diag(frame.root)).sum() * jacobian
    unordered = np.empty((0, layout.size))
    constants = (
        np.array([constant, jacobian, prior.concentration], float),
        np.array([frame.mode, prior.mean, layout.factors[predictors]]),
        frame.root,
        frame.order.gaps if frame.order else unordered,
        frame.order.push.T if frame.order else unordered,
        prior.precision,
        prior.logits,
        np.array([predictors, columns]),
        layout.units.standardise(table.rows).T,
        offsets,
        *known_of(form, table),
    )
    op = LogDensity(RowForm.of(form))
    return op.make_node(*map(np.ascontiguousarray, constants), z).outputs[0]


class LogDensity(CompiledOp):
    """From the constants of `_log_density`, and z, to the log density and its gradient."""

    def make_node(self, *inputs: Value) -> Apply:
        tensors = [pt.as_tensor(x) for x in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[-1].type()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[-1]]

    def perform(self, node: Apply, inputs: Sequence[Array], storage: list[list[Any]]) -> None:
        storage[0][0], storage[1][0] = _callable(self.form)(*inputs)


@register_funcify_and_cache_key(LogDensity)
def _for_numba(op: LogDensity, node: Apply, **_: Any) -> tuple[Any, str]:
    return _compiled(op.form)


@cache
def _callable(form: RowForm) -> Any:
    """PyTensor's numba functions can be called only from other ones."""
    return numba.njit(_compiled(form)[0].py_func)


@cache
def _compiled(form: RowForm) -> tuple[Any, str]:
    """In loops, which compile many times as fast as array expressions."""
    call, key = bound_kernel(form)

    @numba_njit
    def log_density(*inputs: Array) -> tuple[Array, Array]:
        scalars, vectors, root, gaps, push = inputs[:5]
        precision, logits, places, columns, offsets = inputs[5:10]
        known, z = inputs[10:-1], inputs[-1]
        value, jacobian, concentration = scalars[0], scalars[1], scalars[2]
        size, rows = len(z), offsets.shape[1]
        theta, slope = np.empty(size), np.empty(size)
        by_z, shortfalls = np.empty(size), np.empty(size)

        # As `free.standardised`: from z to θ, in order.
        for j in range(size):
            theta[j] = vectors[0, j] + _dot(root[j], z)
        for k in range(len(gaps)):
            gap = _dot(gaps[k], theta)
            shortfalls[k] = max(-gap, 0.0) + math.log1p(math.exp(-abs(gap)))
        for k in range(len(gaps)):
            _add(theta, shortfalls[k], push[k])
            value -= jacobian * shortfalls[k]

        # As `PriorDensity`.
        total = 1.0
        for j in range(size):
            slope[j] = _dot(precision[j], vectors[1]) - _dot(precision[j], theta)
            value += 0.5 * slope[j] * (theta[j] - vectors[1, j])
        for j in logits:
            total += math.exp(theta[j])
            value += concentration * theta[j]
        value -= concentration * (len(logits) + 1) * math.log(total)
        for j in logits:
            slope[j] = concentration * (1 - (len(logits) + 1) * math.exp(theta[j]) / total)

        # The likelihood, by way of each row's predictors.
        at, by_at, loglik = offsets.copy(), np.empty(offsets.shape), np.empty(rows)
        for j in range(size):
            _add(at[places[0, j]], theta[j] * vectors[2, j], columns[places[1, j]])
        call(known + _arrays(at) + (loglik,) + _arrays(by_at))
        for i in range(rows):
            value += loglik[i]
        for j in range(size):
            slope[j] += vectors[2, j] * _dot(by_at[places[0, j]], columns[places[1, j]])
            by_z[j] = 0.0

        # And back to z.
        for k in range(len(gaps)):
            shortfalls[k] = math.expm1(-shortfalls[k]) * (_dot(push[k], slope) - jacobian)
        for k in range(len(gaps)):
            _add(slope, shortfalls[k], gaps[k])
        for j in range(size):
            _add(by_z, slope[j], root[j])
        return np.array(value), by_z

    return log_density, key


@numba_njit
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@numba_njit
def _add(total: Array, factor: float, term: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * term[i]


@numba_njit
def _arrays(p: Array) -> tuple[Array, ...]:
    """The predictors as the kernel takes them."""
    locations, weights = p[FIRST_COMPONENT::2].T, p[FIRST_COMPONENT + 1 :: 2].T
    return p[0], p[1], p[2], p[3], p[4], p[5], p[6], locations, weights
