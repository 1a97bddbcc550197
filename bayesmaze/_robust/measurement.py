"""How the recorded mediator stands for the true one: what the regressions are given to see."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._robust.model import RobustModel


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
    estimated or assumed about the measurement, on a scale where 1e-5 is a small step."""

    moves_values: ClassVar[bool] = False
    """Whether `seen` depends on the setting. If not, only the rows' weights do."""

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
