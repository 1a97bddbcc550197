"""The arithmetic that densities are written in.

A family states its density once, against `Ops`. NumPy evaluates that statement, PyTensor builds
a graph from it, and `_compiler` compiles it with its derivatives.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

type Array = NDArray[Any]
type Value = Any
"""A number, or whatever stands for numbers under one `Ops`: an array, a tensor, a jet."""

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def take_rows(matrix: Array, positions: Array) -> Array:
    """Stored by column, which indexing would not keep. NumPy is slow along a short last axis."""
    return matrix.T.take(positions, 1).T


class Ops(ABC):
    @abstractmethod
    def exp(self, x: Value, /) -> Value: ...
    @abstractmethod
    def expm1(self, x: Value, /) -> Value: ...
    @abstractmethod
    def log(self, x: Value, /) -> Value: ...
    @abstractmethod
    def log1p(self, x: Value, /) -> Value: ...
    @abstractmethod
    def sqrt(self, x: Value, /) -> Value: ...
    @abstractmethod
    def log_ndtr(self, x: Value, /) -> Value: ...
    @abstractmethod
    def where(self, condition: Value, yes: Value, no: Value) -> Value: ...

    def maximum(self, a: Value, b: Value) -> Value:
        return self.where(a < b, b, a)

    def minimum(self, a: Value, b: Value) -> Value:
        return self.where(a > b, b, a)

    def softplus(self, x: Value) -> Value:
        """log(1 + eˣ)."""
        return self.where(x > 0, x, 0.0) + self.log1p(self.exp(self.where(x > 0, -x, x)))

    def expit(self, x: Value) -> Value:
        return self.exp(-self.softplus(-x))

    def log1mexp(self, x: Value) -> Value:
        """log(1 − eˣ), for x < 0."""
        return self.log(-self.expm1(x))

    def log_rising(self, m: Value, r: Value) -> Value:
        """log Γ(r + m) − log Γ(r) − m log r, which goes to 0 as r grows.

        A difference of log-gammas has no digits left by then. So step both arguments up by six
        and subtract their Stirling series term by term; the error is below 1e-11.
        """
        z = r + 6.0
        return (
            (z + m - 0.5) * self.log1p(m / z)
            + m * (self.log1p(6.0 / r) - 1.0)
            + (_stirling_tail(z + m) - _stirling_tail(z))
            - self.log(_six_factors(r + m) / _six_factors(r))
        )

    def log_factorial(self, m: Value) -> Value:
        return self.log_rising(m, 1.0)


def _six_factors(x: Value) -> Value:
    """x (x + 1) ... (x + 5)."""
    outer = x * (x + 5.0)
    return outer * (outer + 4.0) * (outer + 6.0)


def _stirling_tail(z: Value) -> Value:
    inverse = 1.0 / z
    w = inverse * inverse
    return inverse * (1 / 12 + w * (-1 / 360 + w * (1 / 1260 + w * (-1 / 1680 + w * (1 / 1188)))))


class _NumpyOps(Ops):
    """Accepts complex numbers, so that effects can be differentiated by a complex step."""

    exp = staticmethod(np.exp)
    expm1 = staticmethod(np.expm1)
    log = staticmethod(np.log)
    sqrt = staticmethod(np.sqrt)
    log_ndtr = staticmethod(special.log_ndtr)

    def log1p(self, x: Value) -> Value:
        # NumPy's complex log1p loses the digits of a small argument.
        return special.log1p(x) if np.iscomplexobj(x) else np.log1p(x)

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        return np.where(condition, yes, no)


NUMPY: Ops = _NumpyOps()
