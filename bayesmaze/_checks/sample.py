"""Whether the rows used can stand for the comparison that is wanted."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent
from bayesmaze._data import columns, frames
from bayesmaze._solver.losses import least_squares, logit
from bayesmaze._solver.regression import Regression
from bayesmaze._spec.study import Study

_MANY_DROPPED, _UNLIKE = 0.1, 0.2
_SURE, _MANY_SURE = 0.98, 0.1
_FORETOLD = 0.9
_MOST_ROWS = 20_000


def dropped_rows(study: Study) -> Iterator[Finding]:
    """Compares them with the kept ones, on each analysed column that they have."""
    table = study.table
    if table.source is None or table.kept is None or not table.missing:
        return
    roles, is_kept = table.roles, np.isin(np.arange(table.rows_given), table.kept)
    names = [roles.outcome, roles.mediator, *table.terms]
    gaps: dict[Hashable, float] = {}
    for name, column in frames.select(table.source, names).items():
        column = columns.tidy(column)
        for values in _as_numbers(column, table.frame[name]):
            kept, dropped = (values[rows & ~np.isnan(values)] for rows in (is_kept, ~is_kept))
            if len(dropped) >= 10 and kept.std() > 0:
                gap = abs(dropped.mean() - kept.mean()) / kept.std()
                chance = ndtr(-gap / np.sqrt(1 / len(kept) + 1 / len(dropped)))
                gaps[name] = max(gaps.get(name, 0.0), gap * (chance < 0.002 / len(names)))
    share = 1 - (len(table) + table.weightless) / table.rows_given
    opening = f"{percent(share)} of the rows are dropped for missing values"
    worst = max(gaps, key=gaps.__getitem__, default=None)
    if worst is None or gaps[worst] < _UNLIKE:
        yield note("dropped-rows", f"{opening}; in what they have, they are like the kept ones.")
    else:
        yield Finding(
            "dropped-rows",
            f"{opening}, and they differ from the kept ones: in {worst!r} by {gaps[worst]:.1f} SDs."
            " The effects may hold only for complete rows."
            + ("" if table.gaps else " Compare fit() with missing='impute'."),
            "warning" if share > _MANY_DROPPED else "note",
        )


def _as_numbers(given: pd.Series, kept: pd.Series) -> list[Array]:
    if isinstance(kept.dtype, pd.CategoricalDtype):
        texts, levels = given.astype(str), kept.cat.categories[:10].astype(str)
        return [np.where(given.isna(), np.nan, texts == level) for level in levels]
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    # A code for missing lies outside the kept values.
    return [np.where((values < kept.min()) | (values > kept.max()), np.nan, values)]


def overlap(study: Study) -> Iterator[Finding]:
    """Where the confounders all but fix the exposure, the model alone makes the comparison."""
    table, name = study.table, study.table.roles.exposure
    if not table.confounders:
        return
    some = slice(None, None, 1 + len(table) // _MOST_ROWS)
    positions = [0, *table.positions(table.roles.all_confounders)]
    design = study.units.standardise(table.rows[some])[:, positions]
    column, weights = table.frame[name].iloc[some], table.weight[None, some]
    if table.exposure.levels or column.nunique() == 2:
        codes, levels = pd.factorize(column, sort=True)
        unlikely = np.zeros(len(codes), dtype=bool)
        for level in (codes == np.arange(min(len(levels), 10))[:, None]) * 1.0:
            [slopes] = Regression.of(logit, level, design).solve(weights, tolerance=1e-2)
            unlikely |= expit(design @ slopes) < 2 * (1 - _SURE) * level.mean()
        share = np.average(unlikely, weights=weights[0])
        is_poor = share > _MANY_SURE
        fact = (
            f"For {percent(share)} of the rows, the confounders all but rule out a level of"
            f" {name!r}"
        )
    else:
        x = ((column - column.mean()) / column.std()).to_numpy()
        [slopes] = Regression.of(least_squares, x, design).solve(weights)
        spread = np.cov([x, x - design @ slopes], aweights=weights[0])
        is_poor = (share := max(1 - spread[1, 1] / spread[0, 0], 0.0)) > _FORETOLD
        fact = f"The confounders explain {percent(share)} of the variance of {name!r}"
    if not is_poor:
        yield note("overlap", f"{fact}, which leaves enough overlap.")
    else:
        yield Finding(
            "overlap",
            f"{fact}, so the effects lean on the model where it has no rows to compare. Keep to the"
            " rows in which either exposure is possible.",
        )
