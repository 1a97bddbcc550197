"""A positive parameter that all rows share, such as σ or η."""

from dataclasses import dataclass

from bayesmaze._core.ops import Value

VANISHED = 36.0
"""On the log scale, a stand-in for infinity: e⁻³⁶ is lost in rounding beside 1."""


@dataclass(frozen=True)
class Scalar:
    """Bounds are on the log of the standardised parameter, which is what the search moves."""

    name: str
    lower: float
    upper: float
    at_lower: str
    """What it means when the estimate stops at `lower`, and what to do."""
    at_infinity: str | None = None
    """If the model stays valid in the limit: what that limit means. `upper` then leads there."""


def has_vanished(log_value: Value) -> Value:
    """Whether a log stands for infinity, allowing for rounding in a change of units."""
    return log_value > VANISHED - 0.5
