"""A NumPy function as a PyTensor Op, for what is worked out once a draw and needs no gradient.

This lets a trace hold the effects without a second statement of their formulas.
"""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesmaze._core.ops import Array, Value


class Callback(Op):
    """From a vector to a matrix of this shape."""

    def __init__(self, function: Callable[[Array], Array], shape: tuple[int, int]) -> None:
        self.function, self.shape = function, shape

    def make_node(self, *inputs: Value) -> Apply:
        return Apply(self, [pt.as_tensor(*inputs)], [pt.tensor(dtype="float64", shape=self.shape)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[tuple[int, int]]:
        return [self.shape]

    def perform(self, node: Apply, inputs: Sequence[Array], storage: list[list[Any]]) -> None:
        storage[0][0] = self.function(*inputs)


@register_funcify_and_cache_key(Callback)
def _for_numba(op: Callback, node: Apply, **_: Any) -> tuple[Any, None]:
    """With no cache key, since the function lives only in this process."""

    def function(values: Array) -> Array:
        return np.ascontiguousarray(op.function(values))

    @numba_njit
    def callback(values: Array) -> Array:
        with numba.objmode(result="float64[:, ::1]"):
            result = function(values)
        return result

    return callback, None


def offer_to_jax() -> None:
    if not find_spec("jax"):
        return
    import jax
    from pytensor.link.jax.dispatch import jax_funcify

    @jax_funcify.register(Callback)
    def for_jax(op: Callback, **_: Any) -> Callable[[Any], Any]:
        def function(values: Any) -> Array:
            return op.function(np.asarray(values))

        result = jax.ShapeDtypeStruct(op.shape, "float64")
        return lambda values: jax.pure_callback(function, result, values, vmap_method="sequential")
