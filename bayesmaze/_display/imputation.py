"""What imputation added: how much information is missing, and what the complete rows say."""

from collections.abc import Iterator

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.imputed import ImputedAnalysis
from bayesmaze._core.errors import InputError
from bayesmaze._core.text import counted, percent
from bayesmaze._display.answers import Answers, is_blank
from bayesmaze._display.grids import with_limits
from bayesmaze._spec.estimand import Estimand


def of_complete_rows(analysis: ImputedAnalysis, estimand: Estimand) -> pd.DataFrame | None:
    """The answer under missing="drop" to the same question, if those rows have one."""
    if analysis.complete is None:
        return None
    source, estimator = analysis.complete.source("recommended")
    try:
        return source.effects(estimator, estimand.on(source.study)).table()
    except InputError:  # such as a level that no complete row has
        return None


def imputation_facts(analysis: Analysis, answers: Answers) -> Iterator[str]:
    if not isinstance(analysis, ImputedAnalysis):
        return
    table, gaps = answers.recommended, analysis.table.gaps
    counts = ", ".join(f"{name}: {len(rows):,}" for name, rows in list(gaps.items())[:3])
    counts += f", and {counted(len(gaps) - 3, 'more column')}" if len(gaps) > 3 else ""
    words = f"Missing values ({counts}) were imputed {len(analysis.donors)} times"
    if not is_blank(table) and table["fmi"][["NIE", "NDE"]].notna().all():
        nie, nde = map(percent, table["fmi"][["NIE", "NDE"]])
        words += f"; the fraction of missing information is {nie} for NIE and {nde} for NDE"
    if (other := of_complete_rows(analysis, answers.estimand)) is None or not analysis.complete:
        yield f"{words}. The complete rows alone give no answer."
        return
    nie, nde = (with_limits(*other.loc[n, ["estimate", "lower", "upper"]]) for n in ("NIE", "NDE"))
    rows = len(analysis.complete.table)
    yield f"{words}. The {rows:,} complete rows alone give NIE {nie} and NDE {nde}."
