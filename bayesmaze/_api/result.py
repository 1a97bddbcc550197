"""What `Fit` and `Posterior` share."""

import os
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.model import Model
from bayesmaze._core.errors import InputError, check_level, warn
from bayesmaze._display import summary
from bayesmaze._display.page import to_html, to_text
from bayesmaze._inference.tables import memberships_frame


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
        return to_text(summary.of_analysis(self._analysis))

    def _repr_html_(self) -> str:
        return to_html(summary.of_analysis(self._analysis))


def analysis_of(result: Any) -> Analysis:
    """The plain record behind a result, for the layers that draw or report it."""
    if not isinstance(result, Result):
        raise InputError(f"Expected a Fit or a Posterior; got {type(result).__name__}.")
    return result._analysis


def warned(table: pd.DataFrame) -> pd.DataFrame:
    warn(table.attrs["warnings"])
    return table
