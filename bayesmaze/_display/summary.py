"""The one list of sections. The long summary prints it, and the report adds pictures to it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.findings import Finding
from bayesmaze._core.text import joined
from bayesmaze._display import brief, facts, measurement, sensitivity
from bayesmaze._display.answers import Account, Answers, answers_of
from bayesmaze._display.grids import effect_blocks, effects_grid, is_blank, subgroups_grid
from bayesmaze._display.imputation import imputation
from bayesmaze._display.page import (
    GAP,
    Block,
    Grid,
    Paragraph,
    Section,
    Subheading,
    bullets,
    filled,
    to_html,
    to_text,
)
from bayesmaze._display.questions import Reply, confounding_of_answer
from bayesmaze._em.candidates import OK
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._robust.confounding import Confounding
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import TABLE_OPTIONS
from bayesmaze._spec.priors import Priors, prior_names
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

type Blocks = Iterator[Block]

QUESTIONS = {
    "Subgroups": ("effects_by",),
    "False zeros": ("robust_at_share", "sensitivity_to_zeros"),
    "Unmeasured confounding": ("sensitivity_to_confounding", "effects_under_rho"),
}
"""The keys of the replies that each of these sections holds."""


def sections(account: Account, *titles: str) -> list[Section]:
    """All, or those named."""
    writers: dict[str, Callable[[Account], Iterable[Block]]] = {
        "Answer": _answer,
        "Warnings": lambda account: bullets(account.warnings),
        "Data": _data,
        "Effects": _effects,
        "Second look": measurement.section,
        "Posterior": _posterior,
        "Learnt terms": _learnt_terms,
        **{title: partial(_replies, keys) for title, keys in QUESTIONS.items()},
        "Model": _model,
        "Checks": _checks,
    }
    return filled((title, writers[title](account)) for title in titles or writers)


def in_full(result: Analysis | Account) -> list[Block]:
    account = result if isinstance(result, Account) else Account.of(result)
    usual = (confounding_of_answer(account.analysis, one) for one in account.estimands)
    return [facts.title(account.analysis.study), *sections(account.with_replies(usual))]


def of_model(study: Study, form: Form | None) -> list[Block]:
    model = bullets(facts.model_facts(study, form))
    if form is not None:
        names = prior_names(Layout(form, study.units))
        model += facts.prior_blocks(names, Priors(), "Default priors, for sample()")
    return [facts.title(study), *bullets(facts.data_facts(study)), Section("Model", model)]


def _answer(account: Account) -> Blocks:
    yield from (brief.lead(account), GAP, *brief.answer_table(account), GAP)
    yield from (*brief.learnt(account), *measurement.second_look(account), *imputation(account))
    yield brief.verdict(account.analysis.verdict.reasons)
    yield from brief.hidden_confounder(account)


def _data(account: Account) -> list[Block]:
    return bullets(facts.data_facts(account.analysis.study, facts.stated_share(account.analysis)))


def _effects(account: Account) -> Blocks:
    analysis = account.analysis
    names = {"robust": "Robust effects", "likelihood": "Effects by the likelihood"}
    if not isinstance(analysis, PointAnalysis):
        names = {"robust": "Robust posterior", "likelihood": "The likelihood's posterior"}
    for one in account.answers:
        for name, table in one.tables.items():
            mark = "(recommended)" if table is one.recommended else ""
            yield Subheading(joined(names[name], account.move(one.estimand), mark, by=" "))
            yield from effect_blocks(table)
            if name == "likelihood" and analysis.form.mechanism and not is_blank(table):
                yield from _without_false_zeros(analysis, one)


def _without_false_zeros(analysis: Analysis, answers: Answers) -> Blocks:
    if analysis.draws is not None and not analysis.draws.is_plain:
        return
    if analysis.table.gaps:  # no one likelihood is of all the imputed tables
        return
    gap = analysis.estimate.loglik - analysis.optimum.without_false_zeros.loglik
    if analysis.false_share < 1e-9 and abs(gap) < 1e-6:
        yield Paragraph("Without false zeros the effects are the same.")
    elif (other := without_false_zeros(analysis, answers)) is None:
        yield Paragraph("Without false zeros the effects are infinite.")
    elif analysis.draws is not None:
        yield Paragraph("The same effects without false zeros, at that model's posterior mode:")
        yield effects_grid(other.drop(columns="p_value"))
    else:
        change = f"log-likelihood {abs(gap):.1f} {'lower' if gap >= 0 else 'higher'}"
        wald = "; Wald intervals" if "resamples" in answers.tables["likelihood"].attrs else ""
        yield Paragraph(f"The same effects without false zeros ({change}{wald}):")
        yield effects_grid(other)


def without_false_zeros(analysis: Analysis, answers: Answers) -> pd.DataFrame | None:
    """None if they are infinite."""
    estimand = replace(answers.estimand, proportion=False)
    try:
        return analysis.optimum.without_false_zeros.effects(estimand).table()
    except InfiniteMeanError:
        return None


def _posterior(account: Account) -> Blocks:
    if posterior := account.posterior:
        yield from (brief.lead(posterior), Paragraph(facts.method_fact(posterior.analysis)))
        if posterior.analysis.verdict.reasons != account.analysis.verdict.reasons:
            yield brief.verdict(posterior.analysis.verdict.reasons)
        said = [*account.findings, *account.checks]
        yield from bullets(text for text in posterior.warnings if text not in said)
        yield from _effects(posterior)


def _learnt_terms(account: Account) -> Blocks:
    if (stated := account.stated).refinement:
        statement = account.statement or stated.judgement.statement
        yield Paragraph(f"To state them in advance, give {statement}")
        yield Paragraph(
            "With only the stated terms, and so with these left out, the effects would be:"
        )
        asked = {k: v for k, v in account.arguments.items() if k in (*TABLE_OPTIONS, "contrast")}
        yield brief.side_by_side(stated, answers_of(stated, asked))


def _replies(keys: Sequence[str], account: Account) -> Blocks:
    for reply in (reply for key in keys for reply in account.replies if reply.key == key):
        yield Subheading(joined(reply.topic, account.move(reply.estimand)))
        yield from _reply(reply)


def _reply(reply: Reply) -> list[Block]:
    if isinstance(found := reply.found, Finding):
        return [Paragraph(found)]
    if isinstance(found, Confounding):
        return sensitivity.blocks(found)
    grids = {"effects_by": subgroups_grid, "sensitivity_to_zeros": sensitivity.zeros_grid}
    grid = grids.get(reply.key, effects_grid)(found)
    return [Paragraph(found.attrs["caption"]), grid, *bullets(found.attrs["warnings"])]


def _model(account: Account) -> Blocks:
    analysis = account.analysis
    model = facts.model_facts(analysis.study, analysis.form if analysis.likelihood else None)
    yield from bullets([*model, facts.method_fact(analysis)])
    if isinstance(account.stated, PointAnalysis) and len(account.stated.candidates) > 1:
        yield from _candidates(account.stated)
    yield from facts.priors_of(analysis, "Priors")
    if account.posterior:
        yield from facts.priors_of(account.posterior.analysis, "Priors of the posterior")


def _candidates(fitted: PointAnalysis) -> Blocks:
    table, name = fitted.candidates, fitted.criterion.upper()
    unfit = (table["status"] != OK).sum()
    yield Subheading(f"The likelihood's choice among {len(table)} candidates")
    words = joined(
        f"The lowest {name} wins{f'; {unfit} could not compete' if unfit else ''}.",
        "The candidates have only the stated terms." if fitted.refinement else "",
        "A log-normal is scored on whole-number bins, like the counts."
        if fitted.ranks_by_bins
        else "",
        by=" ",
    )
    scores = {"log-likelihood": "loglik", "BIC": "bic"} | {name: "score"}
    rows = [
        [
            f"{MEDIATORS[row.family].label}, K = {row.components}",
            *(f"{x:,.1f}" if np.isfinite(x) else "n/a" for x in row[list(scores.values())]),
            f"{row.score - table['score'].iloc[0]:+,.1f}" if i else "chosen",
        ]
        for i, (_, row) in enumerate(table.iterrows())
        if row.status == OK or not i
    ]
    yield from (Paragraph(words), Grid(["model", *scores, "difference"], rows))
    yield from bullets(
        f"{MEDIATORS[row.family].label}, K = {row.components}: {row.status}"
        for row in table[table["status"] != OK].itertuples()
    )


def _checks(account: Account) -> list[Block]:
    said = [text for one in account.each for text in one.warnings]
    found = [*account.checks, *(text for one in account.each for text in one.findings)]
    return bullets(text for text in found if text not in said)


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
