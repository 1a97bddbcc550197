"""How a positive mediator comes to be recorded as zero: q(m) = P(M* = 0 | M = m).

Every mechanism has q = 0 above its `limit`. `log_rate` is log η² where the mechanism has an η.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bayesmaze._core.errors import InputError, is_number
from bayesmaze._core.ops import Array, Ops, Value
from bayesmaze._families.scalar import Scalar
from bayesmaze._families.second_looks import SecondLook


class Mechanism(ABC):
    limit: float
    rate: ClassVar[Scalar | None] = None

    @staticmethod
    @abstractmethod
    def log_missed(ops: Ops, m: Value, log_rate: Value) -> Value:
        """log q(m) within the limit. It must not rise with m."""

    @staticmethod
    @abstractmethod
    def log_seen(ops: Ops, m: Value, log_rate: Value) -> Value:
        """log(1 − q(m)) within the limit."""

    @abstractmethod
    def reaches(self, m: Value) -> Value:
        """Whether a value is within the limit."""

    @abstractmethod
    def describe(self) -> str: ...

    @property
    def fixed_eta(self) -> float | None:
        return None

    def forbids(self, m: Array) -> Array:
        """Which of these positive values could never have been recorded."""
        return self.reaches(m) & (self.rate is None)  # with no rate, all within reach is missed

    @property
    def largest_count(self) -> int:
        """The largest whole number within the limit."""
        count = math.floor(self.limit)
        return count if self.reaches(count) else count - 1


@dataclass(frozen=True)
class Exponential(Mechanism):
    """A positive value m is recorded as zero with probability exp(−η² m), up to a limit.

    Parameters
    ----------
    limit
        No value above this, in the mediator's own units, is ever missed.
    eta
        Fixes η. By default it is estimated.
    """

    limit: float = 20
    eta: float | None = None

    rate = Scalar(
        "eta",
        lower=-25.0,
        upper=25.0,
        at_lower="every value up to the limit looks missed. If the limit is a detection limit, "
        "say so with false_zeros=DetectionLimit(limit)",
        at_infinity="the best fit has no false zeros, and takes every zero as true. This is "
        "common; profile_false_zeros() shows what other values would imply",
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", _positive("limit", self.limit))
        if self.eta is not None:
            object.__setattr__(self, "eta", _positive("eta", self.eta))

    @staticmethod
    def log_missed(ops: Ops, m: Value, log_rate: Value) -> Value:
        return -ops.exp(log_rate) * m

    @staticmethod
    def log_seen(ops: Ops, m: Value, log_rate: Value) -> Value:
        return ops.log1mexp(-ops.exp(log_rate) * m)

    def reaches(self, m: Value) -> Value:
        return m <= self.limit

    def describe(self) -> str:
        fixed = "" if self.eta is None else f", with η fixed at {self.eta:g}"
        return f"a value m up to {self.limit:g} is missed with probability exp(−η² m){fixed}"

    @property
    def fixed_eta(self) -> float | None:
        return self.eta


@dataclass(frozen=True)
class DetectionLimit(Mechanism):
    """Every positive value below `limit` is recorded as zero, and no other."""

    limit: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", _positive("limit", self.limit))

    @staticmethod
    def log_missed(ops: Ops, m: Value, log_rate: Value) -> Value:
        return 0.0

    @staticmethod
    def log_seen(ops: Ops, m: Value, log_rate: Value) -> Value:
        return -math.inf

    def reaches(self, m: Value) -> Value:
        return m < self.limit

    def describe(self) -> str:
        return f"every value below the detection limit of {self.limit:g} is missed"


def check_mechanism(given: object) -> Mechanism | SecondLook | None:
    if given is not None and not isinstance(given, Mechanism | SecondLook):
        raise InputError(
            "false_zeros must be Exponential(limit), DetectionLimit(limit) or None; or a second "
            f"look, Repeats, Replicates or Validated; got {given!r}."
        )
    return given


def _positive(name: str, value: object) -> float:
    if not is_number(value) or value <= 0:
        raise InputError(
            f"The false-zero {name} must be a finite number above 0; got {value!r}. "
            "For no false zeros, pass false_zeros=None."
        )
    return float(value)


MECHANISMS: dict[str, type[Exponential] | type[DetectionLimit]] = {
    "exponential": Exponential,
    "detection_limit": DetectionLimit,
}


def mechanism_name(mechanism: Mechanism) -> str:
    return next(name for name, kind in MECHANISMS.items() if isinstance(mechanism, kind))
