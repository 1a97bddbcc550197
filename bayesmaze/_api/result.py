"""What `Fit` and `Posterior` share."""

import os
from collections.abc import Hashable, Iterable
from typing import Any, Unpack

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.model import Model
from bayesmaze._checks.verdict import Verdict
from bayesmaze._core.errors import InputError, check_level, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import takes
from bayesmaze._core.threads import serial_blas
from bayesmaze._display.brief import in_brief
from bayesmaze._display.page import to_html, to_text
from bayesmaze._display.summary import Page, in_full
from bayesmaze._engine.subgroups import subgroup_estimands
from bayesmaze._engine.tables import memberships_frame
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.options import TableOptions


class Result:
    model: Model
    warnings: tuple[str, ...]
    seed: int
    _analysis: Analysis

    @property
    def family(self) -> str:
        return self.model.family

    @property
    def components(self) -> int:
        return self.model.components

    @property
    def nobs(self) -> int:
        return self.model.nobs

    @property
    def verdict(self) -> Verdict:
        """Whether the data support false zeros, which estimator to report, and why."""
        return self._analysis.verdict

    @takes(TableOptions)
    def answer(self, contrast: Any = None, **options: Unpack[TableOptions]) -> pd.DataFrame:
        """The effects to report: those of `effects` or of `robust`, as the verdict recommends.

        `attrs["estimator"]` says which. The contrast is as for `Fit.effects`.
        """
        with serial_blas():
            return warned(self._analysis.answer(ask(self._analysis.study, contrast, **options)))

    @takes(TableOptions)
    def robust(
        self,
        contrast: Any = None,
        *,
        false_share: float | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The effects from regressions that assume no shape for the outcome or the mediator.

        A fit gives sandwich errors, and a posterior a Bayesian bootstrap, which uses no priors.

        Parameters
        ----------
        contrast
            As for `Fit.effects`.
        false_share
            The share of the recorded zeros to take as false. By default, that of the η which you
            fixed, or else none.
        """
        analysis = self._analysis
        with serial_blas():
            table = analysis.robust(ask(analysis.study, contrast, **options), false_share)
        return warned(table, analysis.doubts("robust") if false_share is None else [])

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
        analysis, chosen = self._analysis, self._analysis.estimator(estimator)
        estimands = subgroup_estimands(analysis.study, column, values, contrast, options)
        advice = analysis.doubts(chosen, "Pass estimator='recommended'.")
        with serial_blas():
            return warned(analysis.by_subgroup(estimands, chosen), advice)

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
        return memberships_frame(self._analysis.table, self._analysis.memberships)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `bayesmaze.load` or ArviZ. It holds the analysed columns."""
        from bayesmaze._store import netcdf  # xarray is slow to import

        posterior = getattr(self, "posterior", None)
        netcdf.save(path, self._analysis, *([posterior._analysis] if posterior else []))

    def __repr__(self) -> str:
        return to_text(in_brief(self._analysis))

    def _repr_html_(self) -> str:
        return to_html(in_brief(self._analysis))


def analysis_of(result: Any) -> Analysis:
    """The plain record behind a result, for the layers that draw or report it."""
    if not isinstance(result, Result):
        raise InputError(f"Expected a Fit or a Posterior; got {type(result).__name__}.")
    return result._analysis


def warned(table: pd.DataFrame, doubts: Iterable[Finding] = ()) -> pd.DataFrame:
    table.attrs["warnings"] = (*doubts, *table.attrs["warnings"])
    warn(table.attrs["warnings"])
    return table
