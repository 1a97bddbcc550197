"""The two parts that any estimator supplies: the outcome's mean, and the mediator's law.

Arrays have shape (parameter sets, rows), and are at one value of the exposure.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from bayesmaze._core.ops import Array, Ops, Value
from bayesmaze._families.outcome_model import OutcomeModel

type Amount = Literal["raw", "log1p"]


class Predictor(NamedTuple):
    """base + presence · 1(M > 0) + Σ slope · curve(amount)."""

    base: Array
    presence: Array
    slopes: Sequence[Array]


class Law(Protocol):
    """Of the true mediator."""

    @property
    def present(self) -> Array:
        """P(M > 0)."""

    @property
    def levels(self) -> Sequence[Array]:
        """The mean of each curve, zeros included. The first curve is the amount itself."""

    def total(self, response: "Response", present: float) -> Array:
        """E[μ(present, amount); M > 0]."""


@dataclass(frozen=True, eq=False)
class Response:
    """The outcome's mean, μ(present, amount)."""

    outcome: OutcomeModel
    predictors: Sequence[Predictor]
    has_zeros: bool
    curves: Callable[[Array], list[Array]] = lambda amount: [amount]
    extras: Array = field(default_factory=lambda: np.empty((1, 0)))
    varying: Sequence[Predictor] = ()
    """If the mediator is a usual level: the slopes on a record's departure from its mean."""

    def about(self, present: Array, level: Array) -> "Response":
        """Of single records, where the usual level has these means."""
        predictors = [
            Predictor(base + (presence - jump) * present + (slope - own) * level, jump, [own])
            for (base, presence, [slope]), (_, jump, [own]) in zip(
                self.predictors, self.varying, strict=True
            )
        ]
        return replace(self, predictors=predictors, varying=())

    def over(self, law: Law) -> Array:
        return self.floor() + law.present * self.jump + self.lift(law)

    def mean(self, present: float, amounts: Array) -> Array:
        """The amounts, and so the result, have a last axis of nodes."""
        curves, values = self.curves(amounts), []
        for base, presence, slopes in self.predictors:
            terms = (slope[..., None] * curve for slope, curve in zip(slopes, curves, strict=True))
            values.append(sum(terms, (base + presence * present)[..., None]))
        return self.outcome.expected(values, self.extras[:, None, None])

    def at(self, present: float, amount: float = 0.0) -> Array:
        return self.mean(present, np.full(1, amount))[..., 0]

    def floor(self, present: float = 0.0) -> Array:
        """μ at an amount of 0, from which `lift` is measured. A mediator that is never 0 can lie
        so far from there that a curved μ would swamp the effects, and has no need of it."""
        [first, *_] = self.predictors
        if self.outcome.linear:
            return first.base + first.presence * present
        return self.at(present) if self.has_zeros else 0 * first.base

    @property
    def jump(self) -> Array:
        """What presence alone adds."""
        return self.predictors[0].presence if self.outcome.linear else self.floor(1) - self.floor(0)

    def lift(self, law: Law, present: float = 1.0) -> Array:
        """What the amount adds: E[μ(present, amount) − μ(present, 0); M > 0]."""
        if self.outcome.linear or not self.predictors[0].slopes:
            terms = zip(self.predictors[0].slopes, law.levels, strict=True)
            return sum((slope * level for slope, level in terms), 0 * law.present)
        return law.total(self, present) - law.present * self.floor(present)


class MeanModel(Protocol):
    """An estimator's model, whose parameter sets may be of any shape."""

    @property
    def outcome(self) -> OutcomeModel: ...

    @property
    def amount(self) -> Amount: ...

    @property
    def is_closed_form(self) -> bool:
        """Whether its means need no nodes."""

    def parts(self, sets: Array, rows: Array, per: Array) -> tuple[Response, Law]: ...


def amount_seen(ops: Ops, amount: Amount, rate: Value) -> Value:
    """The mediator as it enters the outcome's predictor."""
    return ops.log1p(rate) if amount == "log1p" else rate
