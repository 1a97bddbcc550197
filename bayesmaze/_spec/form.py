"""The form of a model, apart from any data."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.ops import NUMPY, Array, Value
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MediatorFamily
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._families.scalar import Scalar
from bayesmaze._spec.parts import Amount, Predictor, Response, amount_seen

# A row sees the parameters only through these linear predictors.
BASE = 0  # β0 + β3 x + β_z·z
PRESENCE = 1  # β2 + β4 x
AMOUNT = 2  # β1 + β5 x
SCALE = 3  # log δ
SHAPE = 4  # log σ or log r
ZERO = 5  # γ·d
RATE = 6  # log η²
FIRST_COMPONENT = 7  # then two for each component:
LOCATIONS = slice(FIRST_COMPONENT, None, 2)  # α_k·d
WEIGHTS = slice(FIRST_COMPONENT + 1, None, 2)  # log(ψ_k / ψ_1)

type Weighting = Literal["constant", "varying"]
type Truncation = Literal["mixture", "component"]


@dataclass(frozen=True)
class Form:
    mediator: MediatorFamily
    components: int
    outcome: OutcomeFamily
    mechanism: Mechanism | None
    has_zeros: bool
    interactions: tuple[str, ...]
    truncation: Truncation
    amount: Amount
    exposure_columns: tuple[int, ...]
    """Positions in a design row d = (1, x, z); likewise the confounders of each part."""
    outcome_columns: tuple[int, ...]
    mediator_columns: tuple[int, ...]
    zero_columns: tuple[int, ...]
    _: KW_ONLY
    modifier_columns: tuple[int, ...] = ()
    """Those that multiply the mediator's amount and presence in the outcome."""
    mixing: Weighting = "constant"

    @property
    def weights_vary(self) -> bool:
        return self.mixing == "varying" and self.components > 1

    @property
    def predictors(self) -> int:
        return FIRST_COMPONENT + 2 * self.components

    @property
    def width(self) -> int:
        """The length of a design row."""
        confounders = self.outcome_columns + self.mediator_columns + self.zero_columns
        return 1 + max(self.exposure_columns + confounders)

    @property
    def scalars(self) -> dict[int, Scalar]:
        """The estimated positive parameters, by predictor."""
        mechanism = self.mechanism
        rate = mechanism.rate if mechanism and mechanism.fixed_eta is None else None
        slots = {SCALE: self.outcome.scale, SHAPE: self.mediator.shape, RATE: rate}
        return {predictor: scalar for predictor, scalar in slots.items() if scalar}

    @property
    def is_closed_form(self) -> bool:
        return self.outcome.linear and self.amount == "raw"

    def parts(self, sets: Array, rows: Array, per: Array) -> tuple[Response, "MixtureLaw"]:
        at = Predictors.at(sets, rows, per)
        predictor = Predictor(at.base, at.presence, [at.amount])
        return Response(self.outcome, [predictor], self.has_zeros), MixtureLaw(self, at, per)

    def free_coefficients(self) -> Array:
        """Which coefficients are estimated: a mask of shape (predictors, width)."""
        free = np.zeros((self.predictors, self.width), dtype=bool)
        x = self.exposure_columns
        free[BASE, [0, *x, *self.outcome_columns]] = True
        free[AMOUNT, [0, *x] if "amount" in self.interactions else [0]] = True
        if self.has_zeros:
            free[PRESENCE, [0, *x] if "presence" in self.interactions else [0]] = True
            free[ZERO, [0, *x, *self.zero_columns]] = True
        free[AMOUNT, list(self.modifier_columns)] = True
        free[PRESENCE, list(self.modifier_columns)] = self.has_zeros
        free[list(self.scalars), 0] = True
        free[LOCATIONS][:, [0, *x, *self.mediator_columns]] = True
        free[WEIGHTS][1:, [0, *x, *self.mediator_columns] if self.weights_vary else [0]] = True
        return free


class Design(NamedTuple):
    """Coefficients, and the table's rows that they multiply. Random intercepts and a user's own
    terms stand in it as further columns."""

    coefficients: Array
    rows: Array


@dataclass(frozen=True)
class Predictors:
    """Every linear predictor, in the data's units, for any array of parameter sets and rows.

    Fields about components have them on the last axis.
    """

    base: Array
    presence: Array
    amount: Array
    log_scale: Array
    log_shape: Array
    zero: Array
    log_rate: Array
    locations: Array
    psi: Array

    @staticmethod
    def at(coefficients: Array, rows: Array, per: Value = 1.0) -> "Predictors":
        """Coefficients (..., predictors, width) at design rows (n, width) give shape (..., n)."""
        values = rows @ np.swapaxes(coefficients, -1, -2)
        locations = values[..., LOCATIONS] + np.log(per * np.ones(len(rows)))[:, None]
        shared = (values[..., predictor] for predictor in range(FIRST_COMPONENT))
        return Predictors(*shared, locations=locations, psi=softmax(values[..., WEIGHTS]))  # type: ignore[misc]


class MixtureLaw:
    """The distribution of the true mediator, for each parameter set and row."""

    def __init__(self, form: Form, at: Predictors, per: Array) -> None:
        self.at, self._form, self._per = at, form, per
        self._log_shape = at.log_shape[..., None]
        self._zero = form.mediator.zero_probability(at.locations, self._log_shape)
        self.mass = at.psi
        """What multiplies each component's density, for positive values."""
        self.present = np.ones_like(at.base)
        """P(M > 0)."""
        if form.has_zeros:
            self.mass = at.psi * NUMPY.expit(-at.zero)[..., None]
            self.present = (self.mass * (1 - self._zero)).sum(-1)
        elif form.mediator.discrete:  # its components, and their means, are conditioned on M > 0
            self.mass = at.psi / (1 - self._zero)

    @property
    def level(self) -> Array:
        """The mean of the amount that the outcome sees, zeros included."""
        if self._form.amount != "raw":
            return self.positive_mean(lambda amount: amount)
        means = self._form.mediator.mean(self.at.locations, self._log_shape)
        return (self.mass * means).sum(-1) / self._per

    @property
    def levels(self) -> list[Array]:
        return [self.level]

    def positive_mean(self, function: Callable[[Array], Array]) -> Array:
        """E[function(amount); M > 0]. The amounts have one more axis, of nodes."""
        m, weight = self._form.mediator.positive_rule(self.at.locations, self._log_shape)
        amount = amount_seen(NUMPY, self._form.amount, m / self._per[:, None, None])
        values = function(amount.reshape(*m.shape[:-2], -1)).reshape(m.shape)
        return (self.mass * (weight * values).sum(-1)).sum(-1)

    def total(self, response: Response, present: float) -> Array:
        form, [(base, presence, [slope])] = self._form, response.predictors
        if form.outcome.link != "log" or form.amount != "raw":
            return self.positive_mean(partial(response.mean, present))
        t = (slope / self._per)[..., None] * np.ones_like(self.at.locations)
        log_mgf = form.mediator.log_mgf(t, self.at.locations, self._log_shape)
        log_mgf = np.where(self.at.psi.real > 1e-15, log_mgf, 0.0)  # not an empty component's
        if not np.all(log_mgf.real < 700):
            raise InfiniteMeanError(
                f"With a log link, the outcome's mean over a {form.mediator.label} mediator "
                "is infinite at this slope, so the natural effects do not exist. Fit with "
                "amount='log1p', which puts log(1 + mediator) in the outcome model."
            )
        growth = (self.mass * (np.exp(log_mgf) - self._zero)).sum(-1)
        return np.exp(base + presence * present) * growth


def softmax(logits: Array) -> Array:
    weights = np.exp(logits - logits.real.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)
