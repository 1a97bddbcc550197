"""`Ops` for lanes and jets, and sums of exponentials that carry their derivatives."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

from bayesmaze._compiler import elementary
from bayesmaze._compiler.jets import Jet, mapped, parts_of, value_of
from bayesmaze._compiler.program import Index, Lanes, Program, Variable, operand
from bayesmaze._core.ops import LOG_SQRT_2PI, Ops, Value

LOG_NOTHING = -1e300
"""Stands for log 0 where a difference of two infinities must be avoided."""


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
        if not (jets := [x for x in (yes, no) if isinstance(x, Jet)]):
            return condition.choose(yes, no)
        a, b = parts_of(yes), parts_of(no)
        chosen = {key: condition.choose(a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}
        return Jet(chosen, jets[0].order)

    def log_sum(self, terms: Sequence[Value], spread: Value = 1.0) -> Value:
        """log Σ exp(term).

        Its Hessian is the terms' mean Hessian plus `spread` times the covariance of their
        gradients (Louis's identity). When the terms are latent states, a spread of 1 gives the
        true Hessian, and 0 the Hessian of EM's surrogate.
        """
        if len(terms) == 1:
            return terms[0]
        top = reduce(self.maximum, map(self._lanes, terms))
        total = sum(_weighted(term, self.exp(value_of(term) - top), spread) for term in terms)
        return self._log_of(total, top, spread)

    def log_sums(
        self,
        start: Index | int,
        stop: Index,
        terms: Callable[[Index], Iterable[Value]],
        spread: Value,
    ) -> list[Value]:
        """`log_sum` over a loop, for several series of terms at once."""
        before, series = self.program.bookmark(), []
        with self.program.loop(start, stop) as index:
            for term in terms(index):
                # Sums are kept relative to the largest term so far; one exp serves both cases.
                top = self.program.variable(LOG_NOTHING, before)
                highest, value = top.get(), self._lanes(term)
                rises = value > highest
                ratio = self.exp(self.where(rises, highest - value, value - highest))
                keep, weight = self.where(rises, ratio, 1.0), self.where(rises, 1.0, ratio)
                top.set(self.where(rises, value, highest))
                series.append((top, self._running(_weighted(term, weight, spread), before, keep)))
        return [self._log_of(mapped(Variable.get, sums), top.get(), spread) for top, sums in series]

    def _running(self, term: Value, before: Callable[[str], None], keep: Value = 1.0) -> Value:
        """In a loop: the term plus `keep` times the sum so far, with a `Variable` for each part."""
        sums: dict[str, Variable] = {}  # equal derivatives share one sum

        def added(part: Value) -> Variable:
            if operand(part) not in sums:
                sums[operand(part)] = total = self.program.variable(0.0, before)
                total.set(total.get() * keep + part)
            return sums[operand(part)]

        return mapped(added, term)

    def _log_of(self, total: Value, top: Lanes, spread: Value) -> Value:
        """From a sum of `_weighted` terms, relative to the largest."""
        mass = self.maximum(value_of(total), math.ulp(1.0))  # below 1 only if the sum is empty
        value = top + self.log(mass)
        if not isinstance(total, Jet):
            return value
        mean = total.through(value, 1.0 / mass)
        return mean.plus((pair, -product) for pair, product in mean.outer_gradient(spread))


class CountingOps(TracedOps):
    """For a loop over the counts 1, 2, 3, ..., where a log-gamma is a running sum.

    Make it just before the loop. Its `m` must be the loop's count, and `r` must not change.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._before = program.bookmark()
        self._sums: dict[str, Value] = {}

    def log_rising(self, m: Lanes, r: Value) -> Value:
        """Σ log(1 + j/r) over j < m: one log for each count, in place of three and a series."""
        if (key := operand(value_of(r))) not in self._sums:
            term = self.log((m - 1.0) * (1.0 / r) + 1.0)
            self._sums[key] = mapped(Variable.get, self._running(term, self._before))
        return self._sums[key]


def _through_log(x: Jet, y: Lanes, argument: Lanes) -> Jet:
    inverse = 1.0 / argument
    return x.through(y, inverse, -inverse * inverse)


def _weighted(term: Value, weight: Lanes, spread: Value) -> Value:
    """A term's share of the total, of its gradient and of its Hessian."""
    return term.through(weight, weight, weight * spread) if isinstance(term, Jet) else weight
