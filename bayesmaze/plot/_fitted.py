"""A Fit and a Posterior, seen alike."""

from dataclasses import dataclass
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmaze._errors import InputError, suggestion
from bayesmaze._estimate import Estimate
from bayesmaze._fit import Fit
from bayesmaze._ops import Array
from bayesmaze._structure import Structure
from bayesmaze._table.table import Table

if TYPE_CHECKING:
    from bayesmaze._posterior import Posterior

type Result = Fit | Posterior


def check_result(result: Any) -> None:
    if isinstance(result, Fit):
        return
    from bayesmaze._posterior import Posterior  # slow to import, and a Fit never needs it

    if not isinstance(result, Posterior):
        raise InputError(f"Expected a Fit or a Posterior; got {type(result).__name__}.")


def arguments_for(
    result: Result, arguments: dict[str, Any], *, beside_a_fit: bool = False
) -> dict[str, Any]:
    """Check the arguments meant for `result.effects`. Beside a fit, a posterior leaves the
    bootstrap's to it."""
    known = list(signature(result.effects).parameters)
    others = signature(Fit.effects).parameters if beside_a_fit else ()
    for name in arguments:
        if name not in known and name not in others:
            kind = type(result).__name__
            raise InputError(f"{kind}.effects has no argument {name!r}. {suggestion(name, known)}")
    return {name: value for name, value in arguments.items() if name in known}


@dataclass(frozen=True)
class Fitted:
    result: Result

    def __post_init__(self) -> None:
        check_result(self.result)

    @property
    def table(self) -> Table:
        return self.result.model._setup.table

    @property
    def structure(self) -> Structure:
        return self.result.model._structure

    @property
    def estimate(self) -> Estimate:
        """For a posterior, its mode."""
        return self.result._solution.estimate

    @property
    def draws(self) -> Array | None:
        """A posterior's coefficients, of shape (draws, predictors, width)."""
        return None if isinstance(self.result, Fit) else np.concatenate(self.result._coefficients)

    @property
    def false_share(self) -> float:
        if isinstance(self.result, Fit) or self.structure.mechanism is None:
            return self.estimate.false_share
        return float(self.result.memberships()["false_zero"][self.table.m == 0].mean())

    def sets(self, most: int) -> Array:
        """The estimate's coefficients alone, or evenly spaced draws."""
        if (draws := self.draws) is None:
            return self.estimate.coefficients[None]
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]

    def band_name(self, level: float) -> str:
        return f"{100 * level:g}% {'Wald' if self.draws is None else 'credible'}"
