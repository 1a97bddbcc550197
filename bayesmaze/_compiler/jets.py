"""Forward differentiation to second order, done while the code is being recorded."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

from bayesmaze._core.ops import Value

type Derivative = tuple[int, ...]
"""The value (), a slope (i,) or a curvature (i, j) with i ≤ j, by numbered inputs."""


@dataclass(frozen=True, eq=False)
class Jet:
    """A value with its derivatives up to an order. Those that are zero are left out."""

    parts: dict[Derivative, Value]
    order: int

    @staticmethod
    def input(value: Value, number: int, order: int) -> Value:
        return Jet({(): value, (number,): 1.0}, order) if order else value

    @property
    def value(self) -> Value:
        return self.parts[()]

    @property
    def gradient(self) -> dict[int, Value]:
        return {key[0]: part for key, part in self.parts.items() if len(key) == 1}

    def through(self, value: Value, slope: Value, curvature: Value = 0.0) -> Jet:
        """The chain rule, given a function's value and two derivatives at this jet's value."""
        scaled = {key: part * slope if key else value for key, part in self.parts.items()}
        return Jet(scaled, self.order).plus(self.outer_gradient(curvature))

    def outer_gradient(self, factor: Value) -> Iterator[tuple[Derivative, Value]]:
        if self.order == 2 and factor != 0:
            gradient = self.gradient
            for i, j in combinations_with_replacement(sorted(gradient), 2):
                yield (i, j), factor * gradient[i] * gradient[j]

    def plus(self, more: Iterable[tuple[Derivative, Value]]) -> Jet:
        parts = self.parts.copy()
        for key, part in more:
            parts[key] = parts[key] + part if key in parts else part
        return Jet(parts, self.order)

    def __add__(self, other: Value) -> Jet:
        return self.plus(parts_of(other).items())

    def __mul__(self, other: Value) -> Jet:
        result = self.through(self.value * value_of(other), value_of(other))
        if not isinstance(other, Jet):
            return result
        pairs = product(self.gradient.items(), other.gradient.items()) if self.order == 2 else ()
        return (result + other.through(0.0, self.value)).plus(
            ((min(i, j), max(i, j)), left * right * (2.0 if i == j else 1.0))
            for (i, left), (j, right) in pairs
        )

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


def parts_of(x: Value) -> dict[Derivative, Value]:
    return x.parts if isinstance(x, Jet) else {(): x}


def mapped(function: Callable[[Value], Value], x: Value) -> Value:
    """x with a function of each of its parts. Lower orders go first, which gives faster loops."""
    if not isinstance(x, Jet):
        return function(x)
    return Jet({key: function(x.parts[key]) for key in sorted(x.parts, key=len)}, x.order)
