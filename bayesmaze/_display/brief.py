"""What a result prints: the answer, on one screen."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.text import percent, show_value
from bayesmaze._display import sensitivity
from bayesmaze._display.answers import (
    Answers,
    answers_of,
    confounding_of_answer,
    is_blank,
    warnings_of,
)
from bayesmaze._display.facts import method_fact, stated_share, title
from bayesmaze._display.grids import MEANINGS, with_limits
from bayesmaze._display.page import Block, Bullets, Grid, Paragraph, to_text
from bayesmaze._spec.estimand import describe

MOST_LINES = 30
_MOST_ROWS = 10
_GAP = Paragraph("")


def in_brief(
    analysis: Analysis, answers: Sequence[Answers] = (), more: str = "summary()"
) -> list[Block]:
    """By default, at the default contrasts. `more` names where the rest is."""
    answers = answers or answers_of(analysis, {})
    blocks: list[Block] = [
        title(analysis.study),
        Paragraph(f"{_data(analysis)} {_model(analysis)}"),
        _GAP,
        *answer_blocks(analysis, answers, more),
    ]
    warnings = warnings_of(analysis, answers)
    confounding = (
        confounding_of_answer(analysis, answers[0].estimand) if len(answers) == 1 else None
    )
    if confounding and np.isfinite(confounding.table.loc["NIE"].iloc[1:]).any():
        robust = "" if analysis.verdict.recommended == "robust" else "the robust "
        blocks.append(Paragraph(sensitivity.sentence(confounding, robust)))
    for shown in range(len(warnings), -1, -1):
        left = len(warnings) - shown
        rest = [f"{left} more warning{'s' * (left > 1)}: see {more}."] * bool(left)
        ending: list[Block] = [_GAP, Bullets([*warnings[:shown], *rest])] if warnings else []
        if shown <= 1 or to_text(blocks + ending).count("\n") < MOST_LINES:
            break
    return blocks + ending


def answer_blocks(analysis: Analysis, answers: Sequence[Answers], more: str) -> list[Block]:
    return [
        Paragraph(_caption(analysis, answers)),
        _side_by_side(analysis, answers, more),
        _GAP,
        Paragraph(" ".join(analysis.verdict.reasons)),
    ]


def _data(analysis: Analysis) -> str:
    table, zeros = analysis.table, len(analysis.table) - analysis.study.positives
    roles, dropped = table.roles, table.rows_given - len(table)
    words = f"{len(table):,} rows" + f" ({dropped:,} dropped)" * bool(dropped)
    words += f", weighted by {roles.weights}" * (roles.weights is not None)
    words += f", in {table.cluster.max() + 1:,} clusters" * (roles.cluster is not None)
    if not zeros:
        return f"{words}; {roles.mediator} has no zeros."
    words += f"; {roles.mediator} is zero in {percent(zeros / len(table))}"
    share = stated_share(analysis)
    return words + ("." if share is None else f", and about {percent(share)} of those look false.")


def _model(analysis: Analysis) -> str:
    form, table, k = analysis.form, analysis.table, analysis.form.components
    words = f"Model: {form.mediator.label}, {k} component{'s' * (k > 1)}"
    words += " of varying weight" * form.weights_vary
    if isinstance(analysis, PointAnalysis):
        tried, name = analysis.candidates, analysis.criterion.upper()
        best = f"best of {len(tried)}, " * (len(tried) > 1)
        mode = ", MAP" * bool(analysis.estimate.priors)
        words += f" ({best}{name} {tried['score'].iloc[0]:,.1f}{mode})"
    count = len(table.confounders)
    words += f"; {form.outcome.label} outcome"
    if form.outcome.binary:
        words += f", whose event is {table.event_level(table.roles.outcome)}"
    words += f"; {count or 'no'} confounder{'s' * (count != 1)}"
    words += f"; effects may differ by {', '.join(map(str, table.roles.modifiers))}" * bool(
        table.roles.modifiers
    )
    return f"{words}." + ("" if analysis.draws is None else f" {method_fact(analysis)}")


def _caption(analysis: Analysis, answers: Sequence[Answers]) -> str:
    estimand = answers[0].estimand
    caption = describe(analysis.study, estimand)
    if len(answers) > 1:
        first, second = map(show_value, estimand.contrast)
        caption = caption.replace(f" from {first} to {second}", f" from {first} to each level", 1)
    kind = "intervals" if analysis.draws is None else "credible intervals"
    resampled = ", the likelihood's by bootstrap" * (
        "resamples" in answers[0].tables["likelihood"].attrs
    )
    return f"{caption} {100 * estimand.level:g}% {kind}{resampled}."


def _side_by_side(analysis: Analysis, answers: Sequence[Answers], more: str) -> Grid:
    """With several contrasts, as many of the effects as there is room for."""
    order: list[Estimator] = ["likelihood", "robust"]
    names = {
        "likelihood": "likelihood" if analysis.draws is None else "posterior",
        "robust": "robust",
    }
    header = [
        names[name] + " (recommended)" * (name == analysis.verdict.recommended) for name in order
    ]
    effects = list(answers[0].recommended.index)
    if len(answers) > 1:
        effects = ["NIE1", "NIE2"] * (4 * len(answers) <= _MOST_ROWS) + ["NIE", "NDE"]
    rows = []
    for one in answers[: _MOST_ROWS // 2]:
        for effect in effects:
            label = f"to {show_value(one.estimand.contrast[1])}"
            label = (
                label if len(answers) > 1 else MEANINGS[effect].format(one.estimand.mediator_value)
            )
            rows.append([effect, label, *(_cell(one.tables[name], effect) for name in order)])
    if (left := len(answers) - _MOST_ROWS // 2) > 0:
        rows.append(["…", f"{left} more: see {more}", "", ""])
    return Grid(["", "", *header], rows, "<<>>")


def _cell(table: pd.DataFrame, effect: str) -> str:
    if is_blank(table):
        return "n/a"
    return with_limits(*table.loc[effect, ["estimate", "lower", "upper"]])
