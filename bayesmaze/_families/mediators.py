"""Distributions of one mixture component of the mediator.

`location` is the component's linear predictor α·d, and `log_shape` the log of the parameter that
components share (None where there is none).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesmaze._core.ops import LOG_SQRT_2PI, NUMPY, Array, Ops, Value
from bayesmaze._families.scalar import Scalar


@dataclass(frozen=True)
class MediatorFamily(ABC):
    name: ClassVar[str]
    label: ClassVar[str]
    discrete: ClassVar[bool]
    shape: ClassVar[Scalar | None] = None
    limiting: ClassVar["MediatorFamily | None"] = None
    """The family that this one becomes as its shape goes to infinity."""

    @abstractmethod
    def log_density(
        self, ops: Ops, m: Value, log_m: Value, location: Value, log_shape: Value
    ) -> Value:
        """log f(m), for m > 0. A count may be 0 too, and needs no `log_m`."""

    @abstractmethod
    def mean(self, location: Array, log_shape: Value) -> Array: ...

    @abstractmethod
    def log_mgf(self, t: Array, location: Array, log_shape: Value) -> Array:
        """log E exp(tM); infinite where the expectation is."""

    @abstractmethod
    def positive_rule(self, location: Array, log_shape: Value) -> tuple[Array, Array]:
        """Nodes m and weights on a new last axis, with Σ weight · g(m) = E[g(M); M > 0]."""

    @abstractmethod
    def cdf(self, m: Array, location: Array, log_shape: Value) -> Array: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, location: Array, log_shape: Value) -> Array: ...

    def start_shape(self, m: Array, location: Array) -> float:
        """A rough log shape, from positive values and their fitted locations."""
        raise NotImplementedError

    def log_zero(self, ops: Ops, location: Value, log_shape: Value) -> Value:
        """log f(0), for a discrete family."""
        raise NotImplementedError

    def reach(self, ops: Ops, log_shape: Value, depth: Value) -> Value:
        """For a continuous family: how far log m can be from its mode, at the location, before
        the density of log m has fallen by the factor exp(−depth)."""
        raise NotImplementedError

    def zero_probability(self, location: Array, log_shape: Value) -> Array:
        if not self.discrete:
            return np.zeros_like(location)
        return np.exp(self.log_zero(NUMPY, location, log_shape))


class LogNormal(MediatorFamily):
    name = "lognormal"
    label = "log-normal"
    discrete = False
    shape = Scalar(
        "sigma",
        lower=-9.0,
        upper=5.0,
        at_lower="the components have collapsed onto heaped values of the mediator, where a "
        "density can grow without bound. Use fewer components or a count family",
    )

    def log_density(
        self, ops: Ops, m: Value, log_m: Value, location: Value, log_shape: Value
    ) -> Value:
        z = (log_m - location) * ops.exp(-log_shape)
        return -0.5 * z * z - (log_shape + LOG_SQRT_2PI) - log_m

    def reach(self, ops: Ops, log_shape: Value, depth: Value) -> Value:
        return ops.exp(log_shape) * ops.sqrt(2.0 * depth)

    def mean(self, location: Array, log_shape: Value) -> Array:
        return np.exp(location + np.exp(2 * log_shape) / 2)

    def log_mgf(self, t: Array, location: Array, log_shape: Value) -> Array:
        m, weight = self.positive_rule(location, log_shape)
        falling = np.where(t.real > 0, 0.0, t)[..., None]
        return np.where(t.real > 0, np.inf, np.log((weight * np.exp(falling * m)).sum(-1)))

    def positive_rule(self, location: Array, log_shape: Value) -> tuple[Array, Array]:
        # The trapezoid rule, with steps of at most 0.15 in log m and room for g to grow like m².
        sigma = np.exp(log_shape)
        widest = min(float(np.max(sigma.real)), 8.0)
        step = min(0.25, 0.15 / widest)
        z = np.arange(-8.0, 8.0 + 2 * widest, step)
        m = np.exp(location[..., None] + np.asarray(sigma)[..., None] * z)
        return m, np.broadcast_to(step * np.exp(-z * z / 2 - LOG_SQRT_2PI), m.shape)

    def cdf(self, m: Array, location: Array, log_shape: Value) -> Array:
        with np.errstate(divide="ignore"):
            return special.ndtr((np.log(np.maximum(m, 0)) - location) * np.exp(-log_shape))

    def draw(self, rng: np.random.Generator, location: Array, log_shape: Value) -> Array:
        return rng.lognormal(location, np.exp(log_shape))

    def start_shape(self, m: Array, location: Array) -> float:
        return float(np.log(max(np.std(np.log(m) - location), 0.02)))


class CountFamily(MediatorFamily):
    """With variance μ + μ²/r, where r is the shape, or else infinite."""

    discrete = True

    def mean(self, location: Array, log_shape: Value) -> Array:
        return np.exp(location)

    def positive_rule(self, location: Array, log_shape: Value) -> tuple[Array, Array]:
        # Small counts are summed. Large ones are smooth on the scale of one count, so their sum
        # is an integral, taken in log m. A gradual handover keeps both parts accurate.
        def handover(m: Array) -> Array:
            return special.ndtr((m - 24) / 2)

        mean = np.exp(location.real)
        excess = np.exp(-log_shape).real if self.shape else 0.0
        gamma_shape = 1 / (1 / mean + excess)
        low = np.log(np.maximum(12, mean * special.gammaincinv(gamma_shape, 1e-16) / gamma_shape))
        high = np.log(np.maximum(60, mean * special.gammainccinv(gamma_shape, 1e-16) / gamma_shape))
        nodes = int(np.clip(np.max(np.nan_to_num(high - low)) / 0.06, 40, 400))
        step = ((high - low) / (nodes - 1))[..., None]
        large = np.exp(low[..., None] + step * np.arange(nodes))
        small = np.broadcast_to(np.arange(1.0, 38.0), (*large.shape[:-1], 37))
        m = np.concatenate([small, large], -1)
        cell = np.concatenate([1 - handover(small), step * large * handover(large)], -1)
        log_shape = None if log_shape is None else np.asarray(log_shape)[..., None]
        return m, cell * np.exp(self.log_density(NUMPY, m, None, location[..., None], log_shape))


class Poisson(CountFamily):
    name = "poisson"
    label = "Poisson"

    def log_density(
        self, ops: Ops, m: Value, log_m: Value, location: Value, log_shape: Value
    ) -> Value:
        return m * location - ops.exp(location) - ops.log_factorial(m)

    def log_zero(self, ops: Ops, location: Value, log_shape: Value) -> Value:
        return -ops.exp(location)

    def log_mgf(self, t: Array, location: Array, log_shape: Value) -> Array:
        return np.exp(location) * np.expm1(t)

    def cdf(self, m: Array, location: Array, log_shape: Value) -> Array:
        return np.where(m < 0, 0.0, special.pdtr(np.maximum(m, 0), np.exp(location)))

    def draw(self, rng: np.random.Generator, location: Array, log_shape: Value) -> Array:
        return _draw_poisson(rng, np.exp(location))


class NegativeBinomial(CountFamily):
    name = "negbin"
    label = "negative binomial"
    limiting = Poisson()
    shape = Scalar(
        "r",
        lower=-9.0,
        upper=20.0,
        at_lower="the counts are more dispersed than a negative binomial can describe. Try the "
        "lognormal family or more components",
        at_infinity="the counts vary no more than Poisson counts do, so the poisson family gives "
        "the same fit with one parameter fewer",
    )

    def log_density(
        self, ops: Ops, m: Value, log_m: Value, location: Value, log_shape: Value
    ) -> Value:
        r, log_odds = ops.exp(log_shape), ops.softplus(location - log_shape)
        coefficient = ops.log_rising(m, r) - ops.log_factorial(m)
        return coefficient + m * (location - log_odds) - r * log_odds

    def log_zero(self, ops: Ops, location: Value, log_shape: Value) -> Value:
        return -ops.exp(log_shape) * ops.softplus(location - log_shape)

    def log_mgf(self, t: Array, location: Array, log_shape: Value) -> Array:
        growth = np.exp(location - log_shape) * np.expm1(t)
        finite = growth.real < 1
        value = -np.exp(log_shape) * NUMPY.log1p(-np.where(finite, growth, 0.0))
        return np.where(finite, value, np.inf)

    def cdf(self, m: Array, location: Array, log_shape: Value) -> Array:
        count = np.floor(np.maximum(m, 0))
        above = special.betainc(count + 1, np.exp(log_shape), special.expit(location - log_shape))
        return np.where(m < 0, 0.0, 1 - above)  # betaincc takes ten times as long

    def draw(self, rng: np.random.Generator, location: Array, log_shape: Value) -> Array:
        return _draw_poisson(rng, rng.gamma(np.exp(log_shape), np.exp(location - log_shape)))

    def start_shape(self, m: Array, location: Array) -> float:
        mean = np.exp(location)
        excess = np.mean(((m - mean) ** 2 - mean) / mean**2)
        return float(-np.log(np.clip(excess, 0.02, 2.0)))


def _draw_poisson(rng: np.random.Generator, mean: Array) -> Array:
    # NumPy refuses means beyond 64-bit integers, where the noise is lost in rounding anyway.
    huge = ~(mean < 1e18)
    return np.where(huge, mean, rng.poisson(np.where(huge, 0.0, mean)))


MEDIATORS: dict[str, MediatorFamily] = {
    family.name: family for family in (LogNormal(), Poisson(), NegativeBinomial())
}
