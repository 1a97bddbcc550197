"""Distributions of the outcome, given its linear predictor.

Densities are of the *response*: the outcome itself, or the log of a survival time. `event` is 1
except for a censored time, and `log_scale` is log δ (None where there is no δ). Every log density
must be concave in the predictor, which the false-zero integral relies on.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from bayesmaze._core.ops import LOG_SQRT_2PI, NUMPY, Array, Ops, Value
from bayesmaze._families.mediators import CountFamily, NegativeBinomial, Poisson
from bayesmaze._families.outcome_model import OutcomeModel, OutcomeRows, risks_from_hazards
from bayesmaze._families.scalar import Scalar
from bayesmaze._solver.losses import from_log_density, least_squares, logit, quasi_poisson
from bayesmaze._solver.regression import Part, Regression, side_by_side

_RESIDUAL_SCALE = Scalar(
    "delta",
    lower=-12.0,
    upper=5.0,
    at_lower="the outcome is an almost exact function of the other columns. Check that none of "
    "them was computed from it",
)


class OutcomeFamily(OutcomeModel):
    """An outcome that has a likelihood too."""

    link: ClassVar[Literal["identity", "logit", "log"]]
    """From the mean of the response to the predictor."""
    difference: ClassVar[str] = "difference in mean {}"
    """What an effect is, with {} for the outcome's name."""
    ratio: ClassVar[str | None] = None
    scale: ClassVar[Scalar | None] = None
    discrete: ClassVar[bool] = False
    informs_zeros: ClassVar[bool] = False
    """Whether an outcome can say much about which zeros are false."""
    node_factor: ClassVar[float] = 1.5
    """Quadrature nodes needed, relative to a Gaussian bump of the same curvature."""

    @abstractmethod
    def log_density(
        self, ops: Ops, response: Value, event: Value, predictor: Value, log_scale: Value
    ) -> Value: ...

    @abstractmethod
    def best_predictor(self, ops: Ops, response: Value, event: Value) -> Value:
        """Where the density of this response is greatest; may be infinite."""

    @abstractmethod
    def cdf(self, response: Array, predictor: Array, log_scale: Value) -> Array: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, predictor: Array, log_scale: Value) -> Array:
        """Outcomes in their own units, uncensored."""

    def effect_in_words(self, subject: str, ratio: bool) -> str | None:
        words = self.ratio if ratio else self.difference
        return words and words.format(subject)

    def log_jacobian(self, ops: Ops, y: Value, event: Value) -> Value:
        """Added to the response's log density, it gives the outcome's."""
        return 0.0 * y

    def mean(self, predictor: Array) -> Array:
        return predictor

    def working_response(self, response: Array) -> Array:
        """Something that least squares can fit to get starting coefficients."""
        return response

    def centre_and_spread(self, response: Array, weight: Array) -> tuple[float, float]:
        centre = np.average(response, weights=weight)
        return centre, np.sqrt(np.average((response - centre) ** 2, weights=weight))


class Gaussian(OutcomeFamily):
    name = "gaussian"
    label = "Gaussian"
    link = "identity"
    scale = _RESIDUAL_SCALE
    linear = informs_zeros = True
    node_factor = 1.0

    def part(self, rows: OutcomeRows) -> Part:
        return Regression.of(least_squares, rows.response, rows.design)

    def log_density(
        self, ops: Ops, response: Value, event: Value, predictor: Value, log_scale: Value
    ) -> Value:
        z = (response - predictor) * ops.exp(-log_scale)
        return -0.5 * z * z - (log_scale + LOG_SQRT_2PI)

    def best_predictor(self, ops: Ops, response: Value, event: Value) -> Value:
        return response

    def cdf(self, response: Array, predictor: Array, log_scale: Value) -> Array:
        return special.ndtr((response - predictor) * np.exp(-log_scale))

    def draw(self, rng: np.random.Generator, predictor: Array, log_scale: Value) -> Array:
        return rng.normal(predictor, np.exp(log_scale))


class Binomial(OutcomeFamily):
    name = "binomial"
    label = "binary (logit link)"
    link = "logit"
    difference = "difference in the probability of {}"
    ratio = "risk ratio for {}"
    support = "0 or 1, or one of two text levels"
    binary = discrete = True
    node_factor = 4.0  # the logistic shoulder has poles close to the real axis
    unit = "logit"

    def part(self, rows: OutcomeRows) -> Part:
        return Regression.of(logit, rows.response, rows.design, special.logit(rows.response.mean()))

    def log_density(
        self, ops: Ops, response: Value, event: Value, predictor: Value, log_scale: Value
    ) -> Value:
        return -ops.softplus((1.0 - 2.0 * response) * predictor)

    def best_predictor(self, ops: Ops, response: Value, event: Value) -> Value:
        return ops.where(response > 0.5, np.inf, -np.inf)

    def cdf(self, response: Array, predictor: Array, log_scale: Value) -> Array:
        return np.where(response < 0, 0.0, np.where(response < 1, special.expit(-predictor), 1.0))

    def draw(self, rng: np.random.Generator, predictor: Array, log_scale: Value) -> Array:
        return rng.binomial(1, special.expit(predictor)).astype(float)

    def allows(self, y: Array) -> Array:
        return (y == 0) | (y == 1)

    def mean(self, predictor: Array) -> Array:
        return NUMPY.expit(predictor)

    def working_response(self, response: Array) -> Array:
        share = response.mean()
        return special.logit(share) + (response - share) / max(share * (1 - share), 0.1)

    def centre_and_spread(self, response: Array, weight: Array) -> tuple[float, float]:
        return special.logit(np.average(response, weights=weight)), 1.0


class _CountOutcome(OutcomeFamily):
    counts: ClassVar[CountFamily]
    link = "log"
    ratio = "ratio of mean {}"
    support = "a whole number, 0 or more"
    discrete = True
    unit = "log"

    def part(self, rows: OutcomeRows) -> Part:
        start = np.log(rows.response.mean())
        return Regression.of(quasi_poisson, rows.response, rows.design, start)

    def log_density(
        self, ops: Ops, response: Value, event: Value, predictor: Value, log_scale: Value
    ) -> Value:
        return self.counts.log_density(ops, response, None, predictor, log_scale)

    def best_predictor(self, ops: Ops, response: Value, event: Value) -> Value:
        return ops.where(response > 0, ops.log(ops.maximum(response, 1.0)), -np.inf)

    def cdf(self, response: Array, predictor: Array, log_scale: Value) -> Array:
        return self.counts.cdf(response, predictor, log_scale)

    def draw(self, rng: np.random.Generator, predictor: Array, log_scale: Value) -> Array:
        return self.counts.draw(rng, predictor, log_scale)

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y == np.floor(y))

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def working_response(self, response: Array) -> Array:
        return np.log(0.75 * response + 0.25 * response.mean())

    def centre_and_spread(self, response: Array, weight: Array) -> tuple[float, float]:
        return np.log(np.average(response, weights=weight)), 1.0


class PoissonOutcome(_CountOutcome):
    name = "poisson"
    label = "Poisson (log link)"
    counts = Poisson()


class NegativeBinomialOutcome(_CountOutcome):
    name = "negbin"
    label = "negative binomial (log link)"
    counts = NegativeBinomial()
    node_factor = 4.0  # a logistic shoulder again
    scale = replace(
        _RESIDUAL_SCALE,
        lower=-9.0,
        upper=20.0,
        at_lower="the outcome is more dispersed than a negative binomial can describe. Check it "
        "for extreme values",
        at_infinity="the outcome varies no more than Poisson counts do, so "
        "outcome_family='poisson' gives the same fit with one parameter fewer",
    )


class _FailureTime(OutcomeFamily):
    """log time = predictor + δ · error, censored on the right."""

    link = "identity"
    difference = "difference in mean log {}"
    ratio = "time ratio for {}"
    support = "a time above 0"
    scale = _RESIDUAL_SCALE
    linear = censored = True
    node_factor = 2.0
    unit = "log time"

    def part(self, rows: OutcomeRows) -> Part:
        """The family's own score, in the predictor and log δ."""
        loss = from_log_density(lambda y, *at: self.log_density(NUMPY, y, rows.event, *at))
        designs = side_by_side(rows.design, rows.design[:, :1])
        return Regression(loss, rows.response, designs, np.zeros(designs[0].shape[1]))

    def extra_parameters(self, response: Array) -> int:
        return 1

    def best_predictor(self, ops: Ops, response: Value, event: Value) -> Value:
        return ops.where(event > 0.5, response, np.inf)

    def allows(self, y: Array) -> Array:
        return y > 0

    def response(self, ops: Ops, y: Value) -> Value:
        return ops.log(y)

    def log_jacobian(self, ops: Ops, y: Value, event: Value) -> Value:
        return -event * ops.log(y)


class Weibull(_FailureTime):
    name = "weibull"
    label = "Weibull accelerated failure time"

    def as_risk_ratios(
        self, log_ratios: Array, extras: Array, event_share: float
    ) -> tuple[Array, str]:
        return risks_from_hazards(log_ratios / np.exp(extras[0]), event_share)

    def log_density(
        self, ops: Ops, response: Value, event: Value, predictor: Value, log_scale: Value
    ) -> Value:
        z = (response - predictor) * ops.exp(-log_scale)
        return event * (z - log_scale) - ops.exp(z)

    def cdf(self, response: Array, predictor: Array, log_scale: Value) -> Array:
        z = (response - predictor) * np.exp(-log_scale)
        return -np.expm1(-np.exp(np.minimum(z, 50.0)))

    def draw(self, rng: np.random.Generator, predictor: Array, log_scale: Value) -> Array:
        return np.exp(-rng.gumbel(-predictor, np.exp(log_scale)))


class LogNormalTime(_FailureTime):
    name = "lognormal"
    label = "log-normal accelerated failure time"

    def as_risk_ratios(
        self, log_ratios: Array, extras: Array, event_share: float
    ) -> tuple[Array, str]:
        return np.exp(0.91 * log_ratios / np.exp(extras[0])), "standardised differences in log time"

    def log_density(
        self, ops: Ops, response: Value, event: Value, predictor: Value, log_scale: Value
    ) -> Value:
        observed = Gaussian().log_density(ops, response, event, predictor, log_scale)
        survived = ops.log_ndtr((predictor - response) * ops.exp(-log_scale))
        return ops.where(event > 0.5, observed, survived)

    def cdf(self, response: Array, predictor: Array, log_scale: Value) -> Array:
        return Gaussian().cdf(response, predictor, log_scale)

    def draw(self, rng: np.random.Generator, predictor: Array, log_scale: Value) -> Array:
        return rng.lognormal(predictor, np.exp(log_scale))


OUTCOMES: dict[str, OutcomeFamily] = {
    family.name: family
    for family in (
        Gaussian(),
        Binomial(),
        PoissonOutcome(),
        NegativeBinomialOutcome(),
        Weibull(),
        LogNormalTime(),
    )
}
