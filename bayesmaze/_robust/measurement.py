"""How the recorded mediator stands for the true one: what the regressions are given to see."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Wald
from bayesmaze._robust.model import RobustModel
from bayesmaze._spec.study import Study

STEP = 1e-6
"""Small, for an element of a setting."""


class Seen(NamedTuple):
    """The mediator in each stacked row."""

    present: Array
    """1 or 0, or a chance."""
    curves: list[Array]
    """As `RobustModel.curves` gives them, zeros included."""
    terms: Array
    """For the outcome, as `RobustModel.outcome_terms` gives them."""


class Measurement(ABC):
    """The stacked rows are the table's, and then any copies. A *setting* is a vector of what was
    estimated or assumed about the measurement."""

    study: Study
    moves_values: ClassVar[bool] = False
    """Whether `seen` depends on the setting. If not, only the rows' weights do."""
    mixes_terms: ClassVar[bool] = False
    """Whether `carried` does anything."""
    remedy: ClassVar[str] = "Check it for extreme values."
    """For equations that have no solution."""

    @cached_property
    def setting(self) -> Array:
        """The table's own."""
        return self.settings(self.study.table.weight[None])[0]

    @cached_property
    def on_setting(self) -> Array:
        """The rows' `influence` on the table's own setting."""
        return self.influence(self.setting)

    @property
    @abstractmethod
    def owner(self) -> Array:
        """The table's row behind each stacked one."""

    @abstractmethod
    def settings(self, weights: Array) -> Array:
        """One for each row of weights, which are (problems, the table's rows)."""

    @abstractmethod
    def influence(self, setting: Array) -> Array:
        """How far each of the table's rows, with its weight, moves the setting."""

    @abstractmethod
    def factors(self, settings: Array) -> Array:
        """Of the owners' weights: (problems, stacked rows)."""

    @abstractmethod
    def seen(self, model: RobustModel, design: Array, setting: Array) -> Seen:
        """`design` has the stacked rows, standardised."""

    @property
    @abstractmethod
    def assumption(self) -> str:
        """A clause for captions, which follows "Robust estimator, "."""

    @property
    @abstractmethod
    def false_share(self) -> float:
        """Of the recorded zeros."""

    def cautions(self) -> Iterator[Finding]:
        """What must stand beside any effects that rest on it."""
        yield from ()

    def carried(self, coefficients: Array, settings: Array) -> Array:
        """The outcome's, from the terms that the table's own setting gives to those of others."""
        return coefficients

    def unseen(self) -> Array | None:
        """The covariance of the true terms about those that are seen, if they are predictions."""
        return None

    def completed(self, model: RobustModel, theta: Array) -> RobustModel:
        """With what the effects need beyond the regressions."""
        return model

    def qualified(self, effects: Effects[Wald], model: RobustModel, theta: Array) -> Effects[Wald]:
        """With any doubt that the sandwich cannot carry."""
        return effects
