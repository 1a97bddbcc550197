"""What `Fit.sensitivity_to_confounding` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesmaze._display import sensitivity
from bayesmaze._display.page import Block, Displayed
from bayesmaze._robust.confounding import Confounding


@dataclass(frozen=True, repr=False, eq=False)
class ConfoundingSensitivity(Displayed):
    """How strong an unmeasured confounder of mediator and outcome would have to be. Frozen."""

    _confounding: Confounding

    @property
    def table(self) -> pd.DataFrame:
        """For NIE1, NIE2, NIE and NDE: the |ρ| and the robustness value at which the estimate, or
        its interval, reaches 0; or the E-value. The caption says why the rest are NaN."""
        return self._confounding.table.copy()

    @property
    def benchmarks(self) -> pd.DataFrame:
        """For confounders 1, 2 and 3 times as strong as each benchmark: their partial R², their ρ,
        and the effects if they work wholly against each."""
        return self._confounding.benchmarks.copy()

    def curve(self, rho: Any = None) -> pd.DataFrame:
        """The effects, with intervals, at each ρ: the correlation of the outcome's error with the
        mediator. By default from −0.9 to 0.9."""
        return self._confounding.curve(rho)

    def _blocks(self) -> list[Block]:
        return sensitivity.blocks(self._confounding)


def confounding_of(result: ConfoundingSensitivity) -> Confounding:
    return result._confounding
