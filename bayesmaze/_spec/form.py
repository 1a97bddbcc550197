"""The form of a model, apart from any data."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np

from bayesmaze._core.ops import Array, Ops, Value
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MediatorFamily
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._families.scalar import Scalar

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

type Amount = Literal["raw", "log1p"]
type Weighting = Literal["constant", "varying"]
type Truncation = Literal["mixture", "component"]


def amount_seen(ops: Ops, amount: Amount, rate: Value) -> Value:
    """The mediator as it enters the outcome's predictor."""
    return ops.log1p(rate) if amount == "log1p" else rate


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
    def conditions_on_presence(self) -> bool:
        """Whether count components, and their means, are conditioned on M > 0."""
        return self.mediator.discrete and not self.has_zeros

    @property
    def scalars(self) -> dict[int, Scalar]:
        """The estimated positive parameters, by predictor."""
        mechanism = self.mechanism
        rate = mechanism.rate if mechanism and mechanism.fixed_eta is None else None
        slots = {SCALE: self.outcome.scale, SHAPE: self.mediator.shape, RATE: rate}
        return {predictor: scalar for predictor, scalar in slots.items() if scalar}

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


def softmax(logits: Array) -> Array:
    weights = np.exp(logits - logits.real.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)
