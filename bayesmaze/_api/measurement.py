"""What `Fit.measurement` holds."""

from dataclasses import dataclass

import pandas as pd

from bayesmaze._display import measurement
from bayesmaze._display.page import to_html, to_text
from bayesmaze._robust.looks.base import Look


@dataclass(frozen=True, repr=False, eq=False)
class Measured:
    """What a second look at the mediator says of a single record. Frozen."""

    _look: Look

    @property
    def false_share(self) -> float:
        """Of the first record's zeros. Under `Repeats` it counts only rows that are positive in
        another record, and so is a lower bound."""
        return self._look.false_share

    @property
    def false_share_interval(self) -> tuple[float, float]:
        """At 95%."""
        lower, upper = self._look.table.loc["false_share", ["lower", "upper"]].tolist()
        return lower, upper

    @property
    def reliability(self) -> float:
        """The squared correlation of one record's amount with the true mediator's."""
        return self._look.reliability

    @property
    def table(self) -> pd.DataFrame:
        """Those two and what else the design found, each with its `estimate`, `se`, and the `lower`
        and `upper` limits of a 95% interval."""
        return self._look.table.copy()

    def __repr__(self) -> str:
        return to_text(measurement.found(self._look))

    def _repr_html_(self) -> str:
        return to_html(measurement.found(self._look))
