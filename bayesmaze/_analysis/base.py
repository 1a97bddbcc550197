"""What a fit and a posterior have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._inference.estimate import Estimate, false_share
from bayesmaze._inference.optimum import Optimum
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._bayes.draws import Draws


@dataclass(frozen=True, eq=False)
class Analysis(ABC):
    optimum: Optimum
    """The estimate or, for a posterior, its mode."""
    seed: int
    findings: tuple[Finding, ...]
    draws: "Draws | None"

    @property
    def estimate(self) -> Estimate:
        return self.optimum.estimate

    @property
    def study(self) -> Study:
        return self.estimate.study

    @property
    def table(self) -> Table:
        return self.study.table

    @property
    def form(self) -> Form:
        return self.estimate.form

    @property
    def alerts(self) -> list[Finding]:
        return warnings_among(self.findings)

    @property
    def false_share(self) -> float:
        """Of the recorded zeros, by the likelihood."""
        return false_share(self.table, self.memberships) if self.form.mechanism else 0.0

    @property
    @abstractmethod
    def method(self) -> str:
        """In a word."""

    @property
    @abstractmethod
    def memberships(self) -> Array: ...

    @abstractmethod
    def effects(self, estimand: Estimand) -> pd.DataFrame: ...

    @abstractmethod
    def coefficients(self, level: float) -> pd.DataFrame: ...

    @abstractmethod
    def sets(self, most: int) -> Array:
        """The estimate's coefficients alone, or evenly spaced draws of them."""
