"""What a careful analyst would look at next. Each is a warning if it matters, and else a note."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.text import number
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.means import NIE

_MOST_ROWS = 2_000


def effect_checks(
    analysis: Analysis, effects: pd.DataFrame, estimand: Estimand
) -> Iterator[Finding]:
    """`effects` is the answer's table."""
    se = effects.at["NIE", "se"]
    if np.isfinite(se) and not (analysis.draws and analysis.draws.is_shifted):
        by_likelihood = effects.attrs["estimator"] == "likelihood"
        estimate = analysis.estimate if by_likelihood else analysis.robust_estimate()
        se /= effects.at["NIE", "estimate"] if estimand.scale == "ratio" else 1.0
        with suppress(InfiniteMeanError):
            yield from _average(estimate, estimand, se)
            yield from _margins(estimate, estimand, se)


def _average(estimate: PointEstimate, estimand: Estimand, se: float) -> Iterator[Finding]:
    study = estimate.study
    if estimand.at != "mean" or not study.table.confounders:
        return
    rows = study.order[:: 1 + len(study.table) // _MOST_ROWS]
    some = replace(estimand, at="average").on(study).rows(rows)
    if estimate.rests_on_one_row(some):
        return
    here, averaged = (estimate.point_effects(one)[NIE] for one in (estimand, some))
    gap = abs(averaged - here) / se if se else 0.0
    text = (
        f"Averaged over the rows, NIE is about {_shown(averaged, estimand)}, {gap:.1f} SEs from its"
        " value at the means."
    )
    if gap > 1:
        yield Finding("average", f"{text} For the whole sample, use at='average'.")
    else:
        yield note("average", text)


def _margins(estimate: PointEstimate, estimand: Estimand, se: float) -> Iterator[Finding]:
    study = estimate.study
    if estimand.margins or not study.has_zeros or study.table.kind != "amount":
        return
    estimand = replace(estimand, margins=True)
    value = dict(zip(means.effect_names(estimand), estimate.point_effects(estimand), strict=True))
    text = (
        f"About {_shown(value['NIEany'], estimand)} of NIE comes from more or fewer rows having any"
        f" {study.table.roles.mediator}, and {_shown(value['NIEamount'], estimand)} from larger or"
        " smaller amounts: see margins=True."
    )
    if abs(value["NIEany"] - value["NIE2"]) > max(abs(value["NIE"]) / 3, 2 * se):
        yield Finding("margins", f"NIE2 is not the effect of having any. {text}")
    else:
        yield note("margins", text)


def _shown(value: float, estimand: Estimand) -> str:
    return number(np.exp(value) if estimand.scale == "ratio" else value)
