"""`Ops` for PyTensor, so that each family's one statement of its density also builds a graph."""

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf
from pytensor.gradient import disconnected_grad

from bayesmaze._core.ops import Array, Ops, Value


def as_double(x: Value) -> Value:
    """Left to itself, PyTensor takes a constant such as 6.0 as single precision."""
    return pt.as_tensor(x).astype("float64")


def elements(vector: Value, positions: Array) -> Value:
    """By a slice if that will do, since numba is slow to compile the gradient of an index."""
    steps = set(np.diff(positions).tolist()) or {1}
    if len(steps) > 1:
        return vector[positions]
    return vector[int(positions[0]) : int(positions[-1]) + 1 : steps.pop()]


def static_shape(tensor: Value) -> tuple[int, ...]:
    shape = tensor.type.shape
    return tuple(map(int, tensor.shape.eval(mode="FAST_COMPILE") if None in shape else shape))


def log_sum(terms: Value, axis: int) -> Value:
    """log Σ exp(term), stable in value and gradient whichever rewrites are applied."""
    top = disconnected_grad(terms.max(axis, keepdims=True))
    return top + pt.log(pt.exp(terms - top).sum(axis, keepdims=True))


class _TensorOps(Ops):
    def exp(self, x: Value) -> Value:
        # An infinite term would have weight 0 in a sum, but make its gradient NaN.
        return pt.exp(pt.minimum(as_double(x), 600.0))

    def expm1(self, x: Value) -> Value:
        return pt.expm1(as_double(x))

    def log(self, x: Value) -> Value:
        return pt.log(as_double(x))

    def log1p(self, x: Value) -> Value:
        return pt.log1p(as_double(x))

    def sqrt(self, x: Value) -> Value:
        return pt.sqrt(as_double(x))

    def log_ndtr(self, x: Value) -> Value:
        # Beyond 20 it is 0 anyway, and the gradient of the branch not taken would overflow.
        return normal_lcdf(0.0, 1.0, pt.minimum(as_double(x), 20.0))

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        return pt.where(condition, yes, no)

    def softplus(self, x: Value) -> Value:
        return pt.softplus(as_double(x))

    def log_factorial(self, m: Value) -> Value:
        return pt.gammaln(as_double(m) + 1.0)


TENSOR: Ops = _TensorOps()
