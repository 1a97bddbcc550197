"""What the robust estimator asks of an outcome: a fit, its rows' influence, and a mean."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array, Ops, Value
from bayesmaze._solver.regression import Part

RARE_EVENTS = 0.15
"""Under this share of the rows, a hazard ratio is near a risk ratio."""


class OutcomeRows(NamedTuple):
    design: Array
    """Standardised, with the intercept first."""
    response: Array
    event: Array
    """1, but for a censored time."""
    entry: Array
    """When each row came under observation; 0 if none was late."""
    baseline: list[int]
    """The columns of the design that hold the dummies of the `baseline` column."""
    is_copy: Array
    """Whether a row only corrects another for false zeros."""


class Departures(NamedTuple):
    """From what a model assumes of its slopes."""

    scores: Array
    """Each row's, allowing for the fit: (rows, the design's columns, ways to depart)."""
    code: str
    fault: str
    """With {} for the terms."""
    remedy: str


@dataclass(frozen=True)
class OutcomeModel(ABC):
    """Its parameters are a coefficient for each column of the design, once for each of its
    `part_names`, and then its `extra_parameters`."""

    name: ClassVar[str]
    label: ClassVar[str]
    support: ClassVar[str] = "any finite number"
    unit: ClassVar[str] = ""
    """Of a predictor, such as "logit", unless that is the outcome's own."""
    part_names: ClassVar[tuple[str, ...]] = ("outcome",)
    """One for each linear predictor."""
    linear: ClassVar[bool] = False
    """Whether the mean is the predictor itself. The response is then standardised."""
    censored: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    ordered: ClassVar[bool] = False
    """Whether its column holds ordered levels. The response is then their rank, from 0."""
    other_scale: ClassVar[str] = "Ratios are for binary, count, two-part and survival outcomes."
    """What to do for a scale on which it has no effects."""

    @abstractmethod
    def part(self, rows: OutcomeRows) -> Part:
        """Its estimating equations, which are usually a `Regression`."""

    @abstractmethod
    def mean(self, predictor: Array, /) -> Array:
        """Up to a constant that cancels in effects. It must take complex numbers."""

    @abstractmethod
    def effect_in_words(self, subject: str, ratio: bool) -> str | None:
        """What an effect on this column is; None if it has none on that scale."""

    def expected(self, predictors: Sequence[Array], extras: Array) -> Array:
        """`mean`, for a model with several predictors or with extras, which are on a last axis."""
        return self.mean(predictors[0])

    def extra_parameters(self, response: Array) -> int:
        return 0

    @property
    def columns(self) -> dict[str, Hashable]:
        """Further columns, by their role in `Roles`."""
        return {}

    @property
    def default_scale(self) -> str:
        return "difference" if self.effect_in_words("", ratio=False) else "ratio"

    @property
    def has_intercept(self) -> bool:
        """If not, the coefficients of the intercept and of the baseline's levels mean nothing."""
        return True

    def on(self, outcome: pd.Series) -> "OutcomeModel":
        """With its settings read against the outcome's column."""
        return self

    def examine(self, columns: Mapping[str, pd.Series]) -> Iterator[Finding]:
        """Looks at the table's columns, by their role, and refuses what it cannot fit."""
        yield from ()

    def departures(self, rows: OutcomeRows, theta: Array, weight: Array) -> Departures | None:
        """For a test of what it assumes."""
        return None

    def allows(self, y: Array) -> Array:
        return np.isfinite(y)

    def response(self, ops: Ops, y: Value) -> Value:
        return y

    def centre_and_spread(self, response: Array, weight: Array) -> tuple[float, float]:
        """The predictor's typical level and unit."""
        return 0.0, 1.0

    def as_risk_ratios(
        self, log_ratios: Array, extras: Array, event_share: float
    ) -> tuple[Array, str]:
        """For E-values, with what they are from. A linear model's ratios are standardised."""
        return np.exp(log_ratios), "risk ratios" if self.binary else "ratios of means"


def risks_from_hazards(log_ratios: Array, event_share: float) -> tuple[Array, str]:
    """VanderWeele and Ding's approximation."""
    hazard = np.exp(log_ratios)
    if event_share < RARE_EVENTS:
        return hazard, "hazard ratios"
    risks = (1 - 0.5 ** np.sqrt(hazard)) / (1 - 0.5 ** np.sqrt(1 / hazard))
    return risks, "hazard ratios, turned into risk ratios"
