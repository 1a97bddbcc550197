"""The long displays: of a model, and of all that an analysis found."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.next_steps import next_checks
from bayesmaze._core.errors import InfiniteMeanError, UndefinedError
from bayesmaze._core.findings import Finding
from bayesmaze._core.text import number
from bayesmaze._display import sensitivity
from bayesmaze._display.answers import (
    Answers,
    answers_of,
    confounding_of_answer,
    is_blank,
    warnings_of,
)
from bayesmaze._display.facts import (
    data_facts,
    learnt_facts,
    method_fact,
    model_facts,
    prior_blocks,
    priors_of,
    stated_share,
    title,
)
from bayesmaze._display.grids import effects_grid
from bayesmaze._display.imputation import imputation_facts
from bayesmaze._display.page import Block, Bullets, Grid, Heading, Paragraph, to_html, to_text
from bayesmaze._em.candidates import OK
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.means import NIE
from bayesmaze._spec.priors import Priors, prior_names
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

_RUNNERS_UP = 3


def of_model(study: Study, form: Form | None) -> list[Block]:
    blocks: list[Block] = [
        title(study),
        Bullets(list(data_facts(study))),
        Heading("Model"),
        Bullets(list(model_facts(study, form))),
    ]
    if form is None:
        return blocks
    names = prior_names(Layout(form, study.units))
    return blocks + prior_blocks(names, Priors(), "Default priors, for sample()")


def in_full(stated: Analysis, answers: Sequence[Answers] = ()) -> list[Block]:
    """By default, at the default contrasts."""
    analysis = stated.answering
    study, verdict = analysis.study, analysis.verdict
    answers = answers or answers_of(analysis, {})
    blocks: list[Block] = [
        title(study),
        Bullets(
            [*data_facts(study, stated_share(analysis)), *imputation_facts(analysis, answers[0])]
        ),
        Heading("Verdict"),
        *map(
            Paragraph, [*learnt_facts(analysis), *without_learnt_terms(stated, answers[0].estimand)]
        ),
        Paragraph(" ".join(verdict.reasons)),
    ]
    blocks += estimator_blocks(analysis, answers)
    if confounding := confounding_of_answer(analysis, answers[0].estimand):
        blocks += [Heading("Unmeasured confounding"), *sensitivity.blocks(confounding)[:3]]
    checks = list(next_checks(analysis, answers[0].recommended, answers[0].estimand))
    blocks += warning_blocks(
        [text for text in checks if text not in analysis.findings], "Further checks"
    )
    form = analysis.form if analysis.likelihood else None
    blocks += [Heading("Model"), Bullets([*model_facts(study, form), method_fact(analysis)])]
    if isinstance(stated, PointAnalysis):
        blocks += candidate_blocks(stated)
    blocks += priors_of(analysis)
    warnings = warnings_of(analysis, answers)
    notes = [text for text in every_finding(analysis, answers) if text not in warnings]
    return blocks + warning_blocks(warnings) + warning_blocks(notes, "Notes")


def without_learnt_terms(stated: Analysis, estimand: Estimand) -> Iterator[str]:
    if stated.refinement:
        with suppress(UndefinedError):
            nie = stated.robust_estimate().point_effects(estimand.on(stated.robust_study))[NIE]
            nie = np.exp(nie) if estimand.scale == "ratio" else nie
            yield f"With only the stated terms, the robust estimate of NIE would be {number(nie)}."


def estimator_blocks(analysis: Analysis, answers: Sequence[Answers]) -> list[Block]:
    blocks: list[Block] = []
    for one in answers:
        for name, table in one.tables.items():
            heading = "Robust effects" if name == "robust" else "Effects by the likelihood"
            heading += " (recommended)" if table is one.recommended else ""
            blocks += [Heading(heading), *effect_blocks(table)]
            if name == "likelihood" and analysis.form.mechanism and not is_blank(table):
                blocks += _without_false_zeros(analysis, one.estimand, table)
    return blocks


def effect_blocks(table: pd.DataFrame) -> list[Block]:
    if is_blank(table):
        return [Paragraph(" ".join(table.attrs["warnings"]))]
    return [Paragraph(table.attrs["caption"]), effects_grid(table, table.attrs["mediator_value"])]


def every_finding(analysis: Analysis, answers: Sequence[Answers]) -> list[Finding]:
    own = (
        text for one in answers for table in one.tables.values() for text in table.attrs["warnings"]
    )
    return list(dict.fromkeys([*analysis.findings, *own]))


def warning_blocks(warnings: Sequence[str], heading: str = "Warnings") -> list[Block]:
    return [Heading(heading), Bullets(list(dict.fromkeys(warnings)))] if warnings else []


def _without_false_zeros(
    analysis: Analysis, estimand: Estimand, frame: pd.DataFrame
) -> list[Block]:
    if analysis.draws is not None and not analysis.draws.is_plain:
        return []
    plain = analysis.optimum.without_false_zeros
    gap = analysis.estimate.loglik - plain.loglik
    if analysis.false_share < 1e-9 and abs(gap) < 1e-6:
        return [Paragraph("Without false zeros the effects are the same.")]
    try:
        other = plain.effects(replace(estimand, proportion=False)).table()
    except InfiniteMeanError:
        return [Paragraph("Without false zeros the effects are infinite.")]
    if analysis.draws is not None:
        how, other = ", at that model's posterior mode", other.drop(columns="p_value")
    else:
        change = f"log-likelihood {abs(gap):.1f} {'lower' if gap >= 0 else 'higher'}"
        how = f" ({change}{'; Wald intervals' if 'resamples' in frame.attrs else ''})"
    return [Paragraph(f"The same effects without false zeros{how}:"), effects_grid(other, None)]


def candidate_blocks(fitted: PointAnalysis) -> list[Block]:
    candidates = fitted.candidates
    if len(candidates) <= 1:
        return []
    sound = candidates["status"] == OK
    shown = candidates[sound | (candidates.index == 0)].head(1 + _RUNNERS_UP)
    best, name = shown["score"].iloc[0], fitted.criterion.upper()
    rows = [
        [
            row.family,
            str(row.components),
            f"{row.score:,.1f}",
            f"{row.score - best:+,.1f}" if i else "chosen",
            f"{row.bic:,.1f}",
        ][: 4 if name in ("AIC", "BIC") else 5]
        for i, row in enumerate(shown.itertuples())
    ]
    header = ["family", "K", name, "difference", "BIC"][: len(rows[0])]
    unfit = f"; {(~sound).sum()} could not compete (see candidates)" if not sound.all() else ""
    binned = " Here a log-normal is scored on whole-number bins, like the counts."
    return [
        Heading(f"Choice among {len(candidates)} candidates"),
        Paragraph(f"The lowest {name} wins{unfit}.{binned if fitted.ranks_by_bins else ''}"),
        Grid(header, rows, "<" + ">" * (len(header) - 1)),
    ]


class Page(str):
    """A display's text, which a notebook shows as HTML."""

    html: str

    @staticmethod
    def of(blocks: Sequence[Block]) -> "Page":
        page = Page(to_text(blocks))
        page.html = to_html(blocks)
        return page

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html
