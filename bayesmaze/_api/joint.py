"""Many mediators in one model."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd

from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._api.result import warned
from bayesmaze._core.errors import check_choice, warn
from bayesmaze._core.findings import warnings_among
from bayesmaze._core.options import takes
from bayesmaze._data.mediators import Mediators
from bayesmaze._display.joint import summary
from bayesmaze._display.page import Block, Displayed
from bayesmaze._display.summary import Page
from bayesmaze._engine.adjust import METHODS
from bayesmaze._spec.estimand import At
from bayesmaze._spec.joint import JointOptions, JointStudy
from bayesmaze._spec.options import Scale


@dataclass(frozen=True, eq=False, repr=False)
class Joint(Displayed):
    """What `joint` returns. Print it for a summary."""

    _analysis: JointAnalysis

    @property
    def mediators(self) -> pd.DataFrame:
        """A row for each mediator, in the order given: its effects, its tests, or in `status`
        why it was left out."""
        return self._analysis.mediators.copy()

    @property
    def p_value(self) -> float:
        """Of the global test, whose null is that no mediator has both links of a path."""
        return self._analysis.p_value

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._analysis.findings

    @property
    def nobs(self) -> int:
        return len(self._analysis.spec.table)

    def effects(
        self,
        contrast: Any = None,
        *,
        at: At | None = None,
        level: float | None = None,
        scale: Scale = "difference",
        proportion: bool = False,
    ) -> pd.DataFrame:
        """NIE1, NIE2 and NIE through all the mediators together, with NDE and TE.

        The arguments are as for `Fit.effects`. `contrast`, `at` and `level` default to those
        that `joint` was given.
        """
        asked = {"contrast": contrast, "at": at, "level": level, "proportion": proportion}
        return warned(self._analysis.effects(scale=scale, **asked))

    answer = effects

    def summary(self) -> Page:
        """All that printing the result shows, with every discovery."""
        return Page.of(summary(self._analysis, self._analysis.tables(), most=None))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `bayesmaze.load`. It holds the analysed columns."""
        from bayesmaze._store import netcdf  # xarray is slow to import

        netcdf.save_joint(path, self._analysis)

    def _blocks(self) -> list[Block]:
        return summary(self._analysis, self._analysis.tables())


@takes(JointOptions)
def joint(
    data: Any,
    *,
    exposure: Hashable,
    mediators: Any,
    outcome: Hashable,
    sample_id: Any = None,
    row_ids: Iterable[Any] | None = None,
    column_names: Iterable[Hashable] | None = None,
    unmatched: str = "raise",
    contrast: Any = None,
    at: At = "mean",
    level: float = 0.95,
    adjust: str = "adaptive",
    **options: Unpack[JointOptions],
) -> Joint:
    """Put every mediator in one outcome model, and find which of them carry the effect.

    There may be two mediators, or more of them than rows. Zeros are taken at face value.

    Parameters
    ----------
    mediators, sample_id, row_ids, column_names, unmatched
        As for `screen`: names of columns of `data`, or a separate table, matrix or AnnData.
    contrast
        (from, to). Without one, the tests take in every level of the exposure.
    at, level
        As for `Fit.effects`.
    adjust
        How `q_value` is found, as for `screen`.
    """
    check_choice("adjust", adjust, METHODS)
    source = Mediators.of(data, mediators, sample_id, row_ids, column_names, unmatched)
    spec = JointStudy.of(source, exposure=exposure, outcome=outcome, **options)
    at = dict(at) if isinstance(at, Mapping) else at
    analysis = JointAnalysis.of(spec, contrast, at, level, adjust, source.findings)
    warn(warnings_among(analysis.findings))
    return Joint(analysis)
