"""The compiled likelihood as a PyTensor Op: what `density` states, many times as fast.

Under numba the Op is one direct call of our machine code, with no Python in between.
"""

import ctypes
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesmaze._bayes.density import PairLaw, RowInputs
from bayesmaze._bayes.tensors import TENSOR
from bayesmaze._compiler.strided import descriptors
from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array, Value
from bayesmaze._likelihood.predicted import Known, predicted_kernel, reach_of
from bayesmaze._likelihood.quadrature import rule_tables
from bayesmaze._likelihood.rows import RowForm
from bayesmaze._spec.form import FIRST_COMPONENT

_ADVICE = "pass backend='graph'"


def log_likelihood(law: PairLaw, m: Value, y: Value, inputs: RowInputs) -> Value:
    """As `density.log_likelihood`. Each input has a value for each row, or one for all."""
    limit, largest_count = reach_of(law.mechanism)
    by_outcome, positive = pt.argsort(y), m > 0
    known = Known(
        by_outcome[pt.argsort(~positive[by_outcome], stable=True)],
        pt.stack([positive.sum(), m.shape[0], largest_count]).astype("int64"),
        np.array([limit]),
        *rule_tables(),
        m,
        pt.log(pt.where(positive, m, 1.0)),
        law.outcome.response(TENSOR, y),
        inputs.event,
        1 / inputs.per,
    )
    op = RowLikelihood(RowForm.of(law.form(inputs.psi.type.shape[-1])))
    loglik = op.make_node(
        *known, *inputs[: FIRST_COMPONENT + 1], pt.log(inputs.psi + 1e-300)
    ).outputs[0]
    loglik += law.outcome.log_jacobian(TENSOR, y, inputs.event)
    return pt.where(law.can_record(m), loglik, -np.inf)


class CompiledOp(Op):
    """Its first output is a log density, and the others are the gradient by each free input."""

    __props__ = ("form",)

    def __init__(self, form: RowForm) -> None:
        self.form = form

    def __str__(self) -> str:
        return f"{type(self).__name__}{{for JAX, {_ADVICE}}}"

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Value]:
        """The free inputs come last. One that the rows share gets the sum of their gradients."""
        (weight, *higher), gradients = cotangents, outputs[1:]
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in higher):
            raise InputError(f"The compiled likelihood has no second derivatives: {_ADVICE}.")
        known, free = inputs[: -len(gradients)], inputs[-len(gradients) :]
        result = [grad_not_implemented(self, i, x, _ADVICE) for i, x in enumerate(known)]
        for given, gradient in zip(free, gradients, strict=True):
            weighted = (gradient.T * weight).T
            is_shared = given.type.broadcastable[0]
            result.append(weighted.sum(0, keepdims=True) if is_shared else weighted)
        return result


class RowLikelihood(CompiledOp):
    """From `Known` and the predictors to each row's log-likelihood, and its gradient by each."""

    def make_node(self, *inputs: Value) -> Apply:
        tensors = [pt.as_tensor(x) for x in inputs]
        rows = Known(*tensors[: len(Known._fields)]).m.type.shape
        shapes = [rows] * (1 + FIRST_COMPONENT) + [(*rows, self.form.components)] * 2
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[tuple[Value, ...]]:
        return [(*shapes[0], self.form.components)[: output.type.ndim] for output in node.outputs]

    def perform(self, node: Apply, inputs: Sequence[Array], storage: list[list[Any]]) -> None:
        outputs = _empty_outputs(len(inputs[0]), self.form.components)
        described = descriptors([*inputs, *outputs])
        predicted_kernel(self.form, True).run(described.ctypes.data)
        for cell, output in zip(storage, outputs, strict=True):
            cell[0] = output


def _empty_outputs(rows: int, components: int) -> tuple[Array, ...]:
    """The log-likelihood, then a gradient for each array of predictors. numba runs this too."""
    block = np.empty((1 + FIRST_COMPONENT, rows))
    pair = np.empty((rows, components)), np.empty((rows, components))
    return block[0], block[1], block[2], block[3], block[4], block[5], block[6], block[7], *pair


@register_funcify_and_cache_key(RowLikelihood)
def _for_numba(op: RowLikelihood, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = bound_kernel(op.form)
    components, empty_outputs = op.form.components, numba_njit(_empty_outputs)

    @numba_njit
    def row_likelihood(*inputs: Array) -> tuple[Array, ...]:
        outputs = empty_outputs(len(inputs[0]), components)
        call(inputs + outputs)
        return outputs

    return row_likelihood, key


def bound_kernel(form: RowForm) -> tuple[Any, str]:
    """A numba function of the kernel's arrays, and a key for code that calls it.

    Cached code finds the kernel by a name that each process binds to its own address. The name
    holds the kernel's digest, and the key that and this package's, so neither can be stale.
    """
    kernel = predicted_kernel(form, True)
    symbol = f"bayesmaze_{kernel.digest}"
    llvm.add_symbol(symbol, ctypes.cast(kernel.run, ctypes.c_void_p).value)  # type: ignore[arg-type]
    return _caller(symbol), hashlib.sha256(symbol.encode() + _source()).hexdigest()


def _caller(symbol: str) -> Any:
    """A numba function that does what `descriptors` does, and calls the kernel on the result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entries, whole = [], ir.IntType(64)
        values = cgutils.unpack_tuple(builder, arguments[0])
        for kind, value in zip(signature.args[0], values, strict=True):
            array = context.make_array(kind)(context, builder, value)
            shape, strides = (
                cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides)
            )
            entries += [builder.ptrtoint(array.data, whole), shape[0], strides[0], strides[-1]]
        described = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, entries))
        declared = ir.FunctionType(ir.VoidType(), [described.type])
        builder.call(cgutils.get_or_insert_function(builder.module, declared, symbol), [described])

    return intrinsic(lambda context, arrays: (types.void(arrays), generate))


@cache
def _source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
