"""What imputation added: how much information is missing, and what the complete rows say."""

from collections.abc import Iterator

import pandas as pd

from bayesmaze._analysis.imputed import ImputedAnalysis
from bayesmaze._core.errors import InputError
from bayesmaze._core.text import counted, joined, percent
from bayesmaze._display.answers import Account
from bayesmaze._display.grids import cell
from bayesmaze._display.page import Paragraph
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


def imputation(account: Account, most: int | None = None) -> Iterator[Paragraph]:
    """For the first `most` contrasts."""
    if not isinstance(analysis := account.analysis, ImputedAnalysis):
        return
    gaps = analysis.table.gaps
    counts = ", ".join(f"{name}: {len(rows):,}" for name, rows in list(gaps.items())[:3])
    counts += f", and {counted(len(gaps) - 3, 'more column')}" if len(gaps) > 3 else ""
    words = [f"Missing values ({counts}) were imputed {len(analysis.donors)} times."]
    for estimand, table in zip(account.estimands[:most], account.tables, strict=False):
        move = account.move(estimand)
        if "fmi" in table and table["fmi"][["NIE", "NDE"]].notna().all():
            nie, nde = map(percent, table["fmi"][["NIE", "NDE"]])
            subject = joined("The fraction of missing information", move, by=" ")
            words.append(f"{subject} is {nie} for NIE and {nde} for NDE.")
        if (other := of_complete_rows(analysis, estimand)) is None or not analysis.complete:
            words.append("The complete rows alone give no answer.")
        else:
            words.append(
                f"The {len(analysis.complete.table):,} complete rows alone give NIE "
                f"{cell(other, 'NIE')} and NDE {cell(other, 'NDE')}."
            )
    yield Paragraph(" ".join(words))
