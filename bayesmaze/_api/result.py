"""What `Fit` and `Posterior` share."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.model import Model
from bayesmaze._checks.verdict import Verdict
from bayesmaze._core.errors import InputError, check_level, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import takes
from bayesmaze._display.brief import in_brief
from bayesmaze._display.measurement import found
from bayesmaze._display.page import Block, Displayed
from bayesmaze._display.summary import Page, in_full
from bayesmaze._engine.subgroups import subgroup_estimands
from bayesmaze._mle.tables import memberships_frame
from bayesmaze._robust.looks.base import Look
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.options import CurveOptions, TableOptions, only


@dataclass(frozen=True, repr=False, eq=False)
class Measured(Displayed):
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

    def _blocks(self) -> list[Block]:
        return found(self._look)


class Result(Displayed):
    model: Model
    warnings: tuple[str, ...]
    seed: int
    _analysis: Analysis

    @property
    def family(self) -> str | None:
        """Of the mediator. None for an amount that no likelihood was fitted to."""
        return self.model.family

    @property
    def components(self) -> int | None:
        return self.model.components

    @property
    def nobs(self) -> int:
        return self.model.nobs

    @property
    def verdict(self) -> Verdict:
        """Whether the data support false zeros, which estimator to report, and why."""
        return self._analysis.verdict

    @property
    def measurement(self) -> Measured | None:
        """What a second look at the mediator found. None if there was none."""
        return Measured(look) if (look := self._analysis.answering.look) else None

    @takes(TableOptions)
    def answer(self, contrast: Any = None, **options: Unpack[TableOptions]) -> pd.DataFrame:
        """The effects to report: those of `effects` or of `robust`, as the verdict recommends, with
        any learnt terms.

        `attrs["estimator"]` says which. The contrast is as for `Fit.effects`.
        """
        return self._table("recommended", contrast, options)

    @takes(TableOptions)
    def robust(
        self,
        contrast: Any = None,
        *,
        false_share: float | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The effects from regressions that assume no shape for the outcome or the mediator.

        A fit gives sandwich errors, and a posterior a Bayesian bootstrap.

        Parameters
        ----------
        contrast
            As for `Fit.effects`.
        false_share
            The share of the recorded zeros to take as false. By default, that of the η which you
            fixed or that a second look measured, or else none. With a second look, 0 gives the
            estimate from the first record alone.
        """
        return self._table("robust", contrast, options, false_share=false_share)

    @takes(TableOptions)
    def effects_by(
        self,
        column: Hashable,
        contrast: Any = None,
        *,
        values: Any = None,
        estimator: str = "likelihood",
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The effects at each value of a modifier, then their differences from those at the first.

        Parameters
        ----------
        column
            One of the model's `modifiers`.
        contrast
            As for `Fit.effects`.
        values
            By default the column's levels, its two values, or its quartiles.
        estimator
            "likelihood" as in `effects`, "robust", or "recommended" as in `answer`.
        """
        analysis, chosen = self._analysis.source(estimator)
        estimands = subgroup_estimands(analysis.study, column, values, contrast, options)
        advice = analysis.doubts(chosen, "Pass estimator='recommended'.")
        return warned(analysis.by_subgroup(estimands, chosen), advice)

    @takes(CurveOptions)
    def sensitivity_to_zeros(
        self, contrast: Any = None, *, shares: Any = None, **options: Unpack[CurveOptions]
    ) -> pd.DataFrame:
        """The robust effects as more of the zeros are taken to be false: a row for each share.
        They have any learnt terms, as `answer` does.

        `attrs` has the `largest_share` that the data allow, and `conclusion_changes_at`: the
        share at which NIE's interval first gains or loses the value of no effect, or None.

        Parameters
        ----------
        contrast
            As for `effects`.
        shares
            Of the recorded zeros. By default from 0 in steps of 0.05, until too few rows carry the
            weight.
        """
        analysis = self._analysis.answering
        estimand = ask(analysis.study, contrast, **only(options, CurveOptions))
        return warned(analysis.zeros(estimand, shares))

    def summary(self) -> Page:
        """All that printing the result shows, with both estimators' errors, the candidates, the
        priors, and every warning and note."""
        return Page.of(in_full(self._analysis))

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Every parameter in the data's units, by part of the model and the user's column names."""
        check_level(level)
        return self._analysis.coefficients(level)

    def memberships(self) -> pd.DataFrame:
        """For each row used, the probability that it is a true zero, a false zero, or a positive
        record from each component. A row sums to 1."""
        self._analysis.table.need_observed("memberships()")
        return memberships_frame(self._analysis.table, self._analysis.memberships)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `bayesmaze.load` or ArviZ. It holds the analysed columns."""
        from bayesmaze._store import netcdf  # xarray is slow to import

        posterior = getattr(self, "posterior", None)
        netcdf.save(path, self._analysis, *([posterior._analysis] if posterior else []))

    def _table(
        self, estimator: str, contrast: Any, options: Mapping[str, Any], **settings: Any
    ) -> pd.DataFrame:
        analysis, chosen = self._analysis.source(estimator)
        effects = analysis.effects(chosen, ask(analysis.study, contrast, **options), **settings)
        is_assumed = settings.get("false_share") is not None and not analysis.refinement
        doubts = [] if is_assumed or estimator == "recommended" else analysis.doubts(chosen)
        return warned(effects.table(), doubts)

    def _blocks(self) -> list[Block]:
        return in_brief(self._analysis)


def analysis_of(result: Any) -> Analysis:
    """The plain record behind a result, for the layers that draw or report it."""
    if not isinstance(result, Result):
        raise InputError(f"Expected a Fit or a Posterior; got {type(result).__name__}.")
    return result._analysis


def warned(table: pd.DataFrame, doubts: Iterable[Finding] = ()) -> pd.DataFrame:
    table.attrs["warnings"] = (*doubts, *table.attrs["warnings"])
    warn(table.attrs["warnings"])
    return table
