"""What a result prints: the answer, on one screen."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.next_steps import next_checks
from bayesmaze._core.findings import warnings_among
from bayesmaze._core.text import counted, percent, show_value
from bayesmaze._display import sensitivity
from bayesmaze._display.answers import (
    Answers,
    answers_of,
    confounding_of_answer,
    is_blank,
    warnings_of,
)
from bayesmaze._display.facts import (
    components,
    design_clauses,
    learnt_facts,
    method_fact,
    stated_share,
    title,
)
from bayesmaze._display.grids import MEANINGS, with_limits
from bayesmaze._display.imputation import imputation_facts
from bayesmaze._display.page import Block, Bullets, Grid, Paragraph, to_text
from bayesmaze._engine.tables import Caption
from bayesmaze._spec.means import NATURAL_EFFECTS

MOST_LINES = 30
_MOST_ROWS = 10
_GAP = Paragraph("")


def in_brief(
    analysis: Analysis, answers: Sequence[Answers] = (), more: str = "summary()"
) -> list[Block]:
    """By default, at the default contrasts. `more` names where the rest is."""
    analysis = analysis.answering
    answers = answers or answers_of(analysis, {})
    blocks: list[Block] = [
        title(analysis.study),
        Paragraph(f"{_data(analysis)} {_model(analysis)}"),
        *map(Paragraph, learnt_facts(analysis)),
        _GAP,
        *answer_blocks(analysis, answers, more),
    ]
    checks = warnings_among(next_checks(analysis, answers[0].recommended, answers[0].estimand))
    warnings = list(dict.fromkeys([*warnings_of(analysis, answers), *checks]))
    confounding = (
        confounding_of_answer(analysis, answers[0].estimand) if len(answers) == 1 else None
    )
    if confounding and np.isfinite(confounding.table.loc["NIE"].iloc[1:]).any():
        robust = "" if analysis.verdict.recommended == "robust" else "the robust "
        blocks.append(Paragraph(sensitivity.sentence(confounding, robust)))
    for shown in range(len(warnings), -1, -1):
        left = len(warnings) - shown
        rest = [f"{counted(left, 'more warning')}: see {more}."] if left else []
        ending: list[Block] = [_GAP, Bullets([*warnings[:shown], *rest])] if warnings else []
        if shown <= 1 or to_text(blocks + ending).count("\n") < MOST_LINES:
            break
    return blocks + ending


def answer_blocks(analysis: Analysis, answers: Sequence[Answers], more: str) -> list[Block]:
    return [
        Paragraph(_caption(analysis, answers)),
        _side_by_side(analysis, answers, more),
        _GAP,
        *map(Paragraph, imputation_facts(analysis, answers[0])),
        Paragraph(" ".join(analysis.verdict.reasons)),
    ]


def _data(analysis: Analysis) -> str:
    table, zeros = analysis.table, len(analysis.table) - analysis.study.positives
    roles, dropped = table.roles, table.rows_given - len(table)
    rows = f"{len(table):,} rows ({dropped:,} dropped)" if dropped else f"{len(table):,} rows"
    words = ", ".join([rows, *design_clauses(table)])
    if table.kind != "amount":
        return f"{words}; {roles.mediator} is {table.kind}."
    if not zeros:
        return f"{words}; {roles.mediator} has no zeros."
    words += f"; {roles.mediator} is zero in {percent(zeros / len(table))}"
    share = stated_share(analysis)
    return words + ("." if share is None else f", and about {percent(share)} of those look false.")


def _model(analysis: Analysis) -> str:
    table, outcome, clauses = analysis.table, analysis.study.outcome, []
    if analysis.likelihood:
        clauses.append(f"{analysis.form.mediator.label}, {components(analysis.form)}")
    if analysis.likelihood and isinstance(analysis, PointAnalysis):
        tried = analysis.candidates
        facts = [f"best of {len(tried)}"] if len(tried) > 1 else []
        facts += [f"{analysis.criterion.upper()} {score:,.1f}" for score in tried["score"].head(1)]
        clauses[0] += f" ({', '.join([*facts, 'MAP'] if analysis.estimate.priors else facts)})"
    event = f", whose event is {table.event_level(table.roles.outcome)}" if outcome.binary else ""
    clauses.append(f"{outcome.label} outcome{event}")
    clauses.append(
        counted(len(table.confounders), "confounder") if table.confounders else "no confounders"
    )
    if table.roles.modifiers:
        clauses.append(f"effects may differ by {', '.join(map(str, table.roles.modifiers))}")
    words = f"Model: {'; '.join(clauses)}."
    return words if isinstance(analysis, PointAnalysis) else f"{words} {method_fact(analysis)}"


def _caption(analysis: Analysis, answers: Sequence[Answers]) -> str:
    estimand, tables = answers[0].estimand, answers[0].tables
    kind = "intervals" if isinstance(analysis, PointAnalysis) else "credible intervals"
    if resampled := [name for name in tables if "resamples" in tables[name].attrs]:
        kind += (
            ", by bootstrap" if len(resampled) == len(tables) else ", the likelihood's by bootstrap"
        )
    caption = Caption.of(analysis.study, estimand, f"{100 * estimand.level:g}% {kind}.")
    return caption.but(end="each level") if len(answers) > 1 else caption


def _side_by_side(analysis: Analysis, answers: Sequence[Answers], more: str) -> Grid:
    """With several contrasts, as many of the effects as there is room for."""
    order = analysis.estimators
    names = {
        "likelihood": "likelihood" if analysis.draws is None else "posterior",
        "robust": "robust",
    }
    header = [
        f"{names[name]} (recommended)" if name == analysis.verdict.recommended else names[name]
        for name in order
    ]
    effects = list(answers[0].recommended.index)
    if len(answers) > 1:
        effects = list(NATURAL_EFFECTS[0 if 4 * len(answers) <= _MOST_ROWS else 2 :])
    rows = []
    for one in answers[: _MOST_ROWS // 2]:
        for effect in effects:
            label = f"to {show_value(one.estimand.contrast[1])}"
            label = (
                label if len(answers) > 1 else MEANINGS[effect].format(one.estimand.mediator_value)
            )
            rows.append([effect, label, *(_cell(one.tables[name], effect) for name in order)])
    if (left := len(answers) - _MOST_ROWS // 2) > 0:
        rows.append(["…", f"{left} more: see {more}", *("" for _ in order)])
    return Grid(["", "", *header], rows, "<<" + ">" * len(order))


def _cell(table: pd.DataFrame, effect: str) -> str:
    if is_blank(table):
        return "n/a"
    return with_limits(*table.loc[effect, ["estimate", "lower", "upper"]])
