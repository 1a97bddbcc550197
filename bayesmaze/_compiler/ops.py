"""`Ops` for lanes and jets, and sums of exponentials that carry their derivatives."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import reduce

from bayesmaze._compiler import elementary
from bayesmaze._compiler.jets import Jet, value_of
from bayesmaze._compiler.program import Index, Lanes, Program, Variable, operand
from bayesmaze._core.ops import LOG_SQRT_2PI, Ops, Value

LOG_NOTHING = -1e300
"""Stands for log 0 where a difference of two infinities must be avoided."""

type _Moments = dict[Hashable, Value]


class TracedOps(Ops):
    def __init__(self, program: Program) -> None:
        self.program = program

    def _lanes(self, x: Value) -> Lanes:
        x = value_of(x)
        return x if isinstance(x, Lanes) else Lanes(self.program, operand(x))

    def exp(self, x: Value) -> Value:
        y = elementary.exp(self._lanes(x))
        return x.through(y, y, y) if isinstance(x, Jet) else y

    def expm1(self, x: Value) -> Value:
        y = elementary.expm1(self._lanes(x))
        return x.through(y, y + 1.0, y + 1.0) if isinstance(x, Jet) else y

    def log(self, x: Value) -> Value:
        y = elementary.log(self._lanes(x))
        return _through_log(x, y, x.value) if isinstance(x, Jet) else y

    def log1p(self, x: Value) -> Value:
        y = elementary.log1p(self._lanes(x))
        return _through_log(x, y, 1.0 + x.value) if isinstance(x, Jet) else y

    def sqrt(self, x: Value) -> Value:
        y = elementary.sqrt(self._lanes(x))
        return x.through(y, 0.5 / y, -0.25 / (y * x.value)) if isinstance(x, Jet) else y

    def softplus(self, x: Value) -> Value:
        v = self._lanes(x)
        small = self.exp(self.where(v > 0, -v, v))
        y = self.maximum(v, 0.0) + self.log1p(small)
        if not isinstance(x, Jet):
            return y
        share = 1.0 / (1.0 + small)
        return x.through(y, self.where(v > 0, share, small * share), small * share * share)

    def log_ndtr(self, x: Value) -> Value:
        v = self._lanes(x)
        y = elementary.log_ndtr(v)
        if not isinstance(x, Jet):
            return y
        hazard = self.exp(-0.5 * v * v - LOG_SQRT_2PI - y)
        return x.through(y, hazard, -hazard * (v + hazard))

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        if not isinstance(yes, Jet) and not isinstance(no, Jet):
            return condition.choose(yes, no)
        a, b = (x if isinstance(x, Jet) else Jet(x, {}, None) for x in (yes, no))

        def choose[Key](left: dict[Key, Value], right: dict[Key, Value]) -> dict[Key, Value]:
            return {k: condition.choose(left.get(k, 0.0), right.get(k, 0.0)) for k in left | right}

        first_order = a.hessian is None and b.hessian is None
        hessian = None if first_order else choose(a.hessian or {}, b.hessian or {})
        return Jet(condition.choose(a.value, b.value), choose(a.gradient, b.gradient), hessian)

    def log_sum(self, terms: Sequence[Value], spread: Value = 1.0) -> Value:
        """log Σ exp(term).

        Its Hessian is the terms' mean Hessian plus `spread` times the covariance of their
        gradients (Louis's identity). When the terms are latent states, a spread of 1 gives the
        true Hessian, and 0 the Hessian of EM's surrogate.
        """
        if len(terms) == 1:
            return terms[0]
        top = reduce(self.maximum, map(self._lanes, terms))
        moments: _Moments = {}
        for term in terms:
            for key, share in _weighted(term, self.exp(value_of(term) - top), spread).items():
                moments[key] = moments.get(key, 0.0) + share
        return self._from_moments(top, moments, spread)

    def log_sums(
        self,
        start: Index | int,
        stop: Index,
        terms: Callable[[Index], Iterable[Value]],
        spread: Value,
    ) -> list[Value]:
        """`log_sum` over a loop, for several series of terms at once."""
        before = self.program.bookmark()
        series: list[tuple[Variable, dict[Hashable, Variable]]] = []
        with self.program.loop(start, stop) as index:
            for term in terms(index):
                # Sums are kept relative to the largest term so far; one exp serves both cases.
                top = self.program.variable(LOG_NOTHING, before)
                highest, value = top.get(), self._lanes(term)
                rises = value > highest
                ratio = self.exp(self.where(rises, highest - value, value - highest))
                keep, weight = self.where(rises, ratio, 1.0), self.where(rises, 1.0, ratio)
                top.set(self.where(rises, value, highest))
                shares = _weighted(term, weight, spread)
                sums: dict[str, Variable] = {}  # equal derivatives share one sum
                for share in shares.values():
                    if operand(share) not in sums:
                        sums[operand(share)] = total = self.program.variable(0.0, before)
                        total.set(total.get() * keep + share)
                series.append((top, {key: sums[operand(share)] for key, share in shares.items()}))
        return [
            self._from_moments(top.get(), {key: s.get() for key, s in totals.items()}, spread)
            for top, totals in series
        ]

    def _from_moments(self, top: Lanes, moments: _Moments, spread: Value) -> Value:
        mass = self.maximum(moments[None], math.ulp(1.0))  # below 1 only if the sum is empty
        value, inverse = top + self.log(mass), 1.0 / mass
        gradient = {key: m * inverse for key, m in moments.items() if isinstance(key, int)}
        hessian = {key: m * inverse for key, m in moments.items() if isinstance(key, tuple)}
        if not gradient:
            return value
        if not hessian:
            return Jet(value, gradient, None)
        for pair, product in Jet(value, gradient, None).outer_gradient(spread):
            hessian[pair] = hessian.get(pair, 0.0) - product
        return Jet(value, gradient, hessian)


def _through_log(x: Jet, y: Lanes, argument: Lanes) -> Jet:
    inverse = 1.0 / argument
    return x.through(y, inverse, -inverse * inverse)


def _weighted(term: Value, weight: Lanes, spread: Value) -> _Moments:
    """A term's share of the total (key None), of the gradient (i) and of the Hessian (i, j)."""
    if not isinstance(term, Jet):
        return {None: weight}
    jet = term.through(weight, weight, weight * spread)
    return dict([(None, weight), *jet.gradient.items(), *(jet.hessian or {}).items()])
