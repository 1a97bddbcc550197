"""What `Posterior.waic` and `Posterior.loo` return."""

import math
from dataclasses import dataclass

import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._display.page import Block, Bullets, Paragraph, to_html, to_text


@dataclass(frozen=True, repr=False, eq=False)
class Elpd:
    """An estimate of the expected log predictive density of new rows. Higher is better."""

    kind: str
    """Which estimate it is: "waic" or "loo"."""
    pointwise: pd.DataFrame
    """Each row's `elpd` and `p`, and for LOO its `pareto_k`."""
    warnings: tuple[Finding, ...]

    @property
    def elpd(self) -> float:
        return float(self.pointwise["elpd"].sum())

    @property
    def se(self) -> float:
        return math.sqrt(len(self.pointwise) * self.pointwise["elpd"].var())

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return float(self.pointwise["p"].sum())

    def _blocks(self) -> list[Block]:
        words = (
            f"{self.kind.upper()} on {len(self.pointwise):,} rows: elpd {self.elpd:,.1f} "
            f"(SE {self.se:,.1f}), with {self.p:,.1f} effective parameters."
        )
        return [Paragraph(words), *([Bullets(self.warnings)] if self.warnings else [])]

    def __repr__(self) -> str:
        return to_text(self._blocks())

    def _repr_html_(self) -> str:
        return to_html(self._blocks())
