"""Forward differentiation to second order, done while the code is being recorded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

from bayesmaze._core.ops import Value


@dataclass(frozen=True, eq=False)
class Jet:
    """A value with its derivatives by numbered inputs. Those that are zero are left out.

    The Hessian holds pairs i ≤ j, and is None when only the gradient is wanted.
    """

    value: Value
    gradient: dict[int, Value]
    hessian: dict[tuple[int, int], Value] | None

    @staticmethod
    def input(value: Value, number: int, order: int) -> Value:
        return Jet(value, {number: 1.0}, {} if order == 2 else None) if order else value

    def through(self, value: Value, slope: Value, curvature: Value) -> Jet:
        """The chain rule, given a function's value and two derivatives at this jet's value."""
        result = self._scaled(value, slope)
        if result.hessian is not None and curvature != 0:
            for pair, product in self.outer_gradient(curvature):
                result.hessian[pair] = result.hessian.get(pair, 0.0) + product
        return result

    def outer_gradient(self, factor: Value) -> Iterator[tuple[tuple[int, int], Value]]:
        for i, j in combinations_with_replacement(sorted(self.gradient), 2):
            yield (i, j), factor * self.gradient[i] * self.gradient[j]

    def _scaled(self, value: Value, factor: Value) -> Jet:
        hessian = None if self.hessian is None else _times(self.hessian, factor)
        return Jet(value, _times(self.gradient, factor), hessian)

    def __add__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        hessian = None if self.hessian is None else _plus(self.hessian, other.hessian or {})
        return Jet(self.value + other.value, _plus(self.gradient, other.gradient), hessian)

    def __mul__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return self._scaled(self.value * other, other)
        result = self._scaled(self.value * other.value, other.value)
        result += other._scaled(0.0, self.value)
        if result.hessian is not None:
            for i, left in self.gradient.items():
                for j, right in other.gradient.items():
                    pair = min(i, j), max(i, j)
                    product = left * right * (2.0 if i == j else 1.0)
                    result.hessian[pair] = result.hessian.get(pair, 0.0) + product
        return result

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Value) -> Jet:
        return self + -other

    def __rsub__(self, other: Value) -> Jet:
        return -self + other

    def __truediv__(self, other: Value) -> Jet:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Value) -> Jet:
        inverse = 1.0 / self.value
        square = inverse * inverse
        return self.through(inverse, -square, 2.0 * square * inverse) * other


def value_of(x: Value) -> Value:
    """x with no derivatives."""
    return x.value if isinstance(x, Jet) else x


def _times[Key](entries: dict[Key, Value], factor: Value) -> dict[Key, Value]:
    return {key: entry * factor for key, entry in entries.items()}


def _plus[Key](left: dict[Key, Value], right: dict[Key, Value]) -> dict[Key, Value]:
    return left | {key: left.get(key, 0.0) + entry for key, entry in right.items()}
