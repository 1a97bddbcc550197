"""A NumPy function as a PyTensor Op, for what is worked out once a draw and needs no gradient.

This lets a trace hold the effects without a second statement of their formulas.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from bayesmaze._core.ops import Array, Value


def called(
    function: Callable[..., Any], shapes: Sequence[tuple[int, ...]], *inputs: Value
) -> list[Value]:
    """The results of the function, which are arrays of these shapes."""
    ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
    # In one vector, which a sampler that stores them all need not take apart and join again.
    flat: Value = Callback(function, ends[-1])(*inputs)
    return [flat[a:b].reshape(shape) for (a, b), shape in zip(pairwise(ends), shapes, strict=True)]


class Callback(Op):
    def __init__(self, function: Callable[..., Any], size: int) -> None:
        self.function, self.size = function, size

    def make_node(self, *inputs: Value) -> Apply:
        return Apply(
            self, list(map(pt.as_tensor, inputs)), [pt.vector(dtype="float64", shape=(self.size,))]
        )

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[tuple[int]]:
        return [(self.size,)]

    def perform(self, node: Apply, inputs: Sequence[Array], storage: list[list[Any]]) -> None:
        storage[0][0] = self.result(*inputs)

    @np.errstate(all="ignore")  # the first draws of a chain can be wild
    def result(self, *inputs: Any) -> Array:
        return np.concatenate(list(self.function(*map(np.asarray, inputs))), axis=None, dtype=float)


@numba_funcify.register(Callback)
def _for_numba(op: Callback, **context: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of object mode, which is meant here
        return generate_fallback_impl(op, **context)


def offer_to_jax() -> None:
    if not find_spec("jax"):
        return
    import jax
    from pytensor.link.jax.dispatch import jax_funcify

    @jax_funcify.register(Callback)
    def for_jax(op: Callback, **_: Any) -> Callable[..., Any]:
        result = jax.ShapeDtypeStruct((op.size,), "float64")
        return lambda *x: jax.pure_callback(op.result, result, *x, vmap_method="sequential")
