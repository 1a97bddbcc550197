"""What a result prints: the answer, on one screen."""

from collections.abc import Iterator

import numpy as np

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._core.findings import note
from bayesmaze._core.text import counted, in_a_row, joined, percent, show_value
from bayesmaze._display import sensitivity
from bayesmaze._display.answers import Account, Answers
from bayesmaze._display.facts import components, method_fact, stated_share, title
from bayesmaze._display.grids import MEANINGS, answer_sentence, cell
from bayesmaze._display.imputation import imputation
from bayesmaze._display.measurement import second_look
from bayesmaze._display.page import GAP, Block, Grid, Paragraph, bullets, on_one_screen
from bayesmaze._display.questions import confounding_of_answer
from bayesmaze._engine.tables import Caption
from bayesmaze._robust.confounding import Confounding
from bayesmaze._spec.means import EFFECTS, NATURAL_EFFECTS

_MOST_CONTRASTS, _MOST_TERMS = 4, 5
_HINTS = ("ordinal-outcome", "two-part-outcome")
"""Notes that nobody would think to look for."""


def in_brief(result: Analysis | Account) -> list[Block]:
    return on_one_screen(_drafts(result if isinstance(result, Account) else Account.of(result)))


def _drafts(account: Account) -> Iterator[list[Block]]:
    """Ever shorter. Warnings outlast the remarks, and the first of them always stays."""
    analysis, reasons = account.analysis, account.analysis.verdict.reasons
    warnings = [*account.warnings, *(text for text in analysis.findings if text.code in _HINTS)]
    head: list[Block] = [title(analysis.study), lead(account)]
    table = answer_table(account, _MOST_CONTRASTS)
    facts = [Paragraph(f"{_data(analysis)} {_model(account)}"), *learnt(account, _MOST_TERMS)]
    facts += [*second_look(account, 1), *imputation(account, 1)]

    def draft(remarks: list[Block], shown: int, gap: list[Block]) -> list[Block]:
        left = len(warnings) - shown
        rest = [f"{counted(left, 'more warning')}: see {account.more}."] if left > 0 else []
        ending = [*gap, *bullets([*warnings[:shown], *rest])] if warnings else []
        return [*head, *gap, *table, *gap, *facts, *remarks, *ending]

    yield draft([verdict(reasons), *hidden_confounder(account)], len(warnings), [GAP])
    yield draft([verdict(reasons)], len(warnings), [GAP])
    for shown in range(max(len(warnings), 1), 0, -1):
        yield draft([verdict(reasons[:2])], shown, [GAP])
        yield draft([verdict(reasons[:2])], shown, [])


def lead(account: Account) -> Paragraph:
    return answer_sentence(account.tables, account.analysis.table.roles.mediator)


def verdict(reasons: tuple[str, ...]) -> Paragraph:
    return Paragraph(note("verdict", " ".join(reasons)))


def learnt(account: Account, most: int | None = None) -> list[Block]:
    terms = account.analysis.verdict.terms
    if most and len(terms) > most + 1:
        terms = (*terms[:most], f"{len(terms) - most} more (see {account.more})")
    return [Paragraph(f"Learnt from the table: {in_a_row(terms)}.")] if terms else []


def hidden_confounder(account: Account) -> list[Block]:
    """One sentence, where one will do."""
    analysis, [estimand, *others] = account.analysis, account.estimands
    found = None if others else confounding_of_answer(analysis, estimand).found
    if not isinstance(found, Confounding) or not np.isfinite(found.table.loc["NIE"][1:]).any():
        return []
    whose = "" if analysis.verdict.recommended == "robust" else "the robust "
    return [Paragraph(sensitivity.sentence(found, whose))]


def answer_table(account: Account, most: int | None = None) -> list[Block]:
    analysis, answers = account.analysis, account.answers
    estimand, tables = answers[0]
    kind = "intervals" if isinstance(analysis, PointAnalysis) else "credible intervals"
    if resampled := [name for name in tables if "resamples" in tables[name].attrs]:
        whose = "" if len(resampled) == len(tables) else "the likelihood's "
        kind += f", {whose}by bootstrap"
    caption = Caption.of(analysis.study, estimand, f"{100 * estimand.level:g}% {kind}.")
    blocks: list[Block] = [
        Paragraph(caption.but(end="each level") if answers[1:] else caption),
        side_by_side(analysis, answers[:most], " (recommended)"),
    ]
    if most and (left := len(answers[most:])):
        blocks.append(Paragraph(f"{counted(left, 'more level')}: see {account.more}."))
    return blocks


def side_by_side(analysis: Analysis, answers: list[Answers], mark: str = "") -> Grid:
    """A column for each estimator. The more contrasts there are, the fewer of their effects."""
    estimand, tables = answers[0]
    names = [
        "posterior" if name == "likelihood" and analysis.draws else str(name) for name in tables
    ]
    effects = list(answers[0].recommended.index)
    if answers[1:]:
        asked = effects[len(EFFECTS) :]
        effects = [*NATURAL_EFFECTS[0 if len(answers) == 2 and not asked else 2 :], *asked]
    if analysis.table.kind != "amount":  # one of the two is NIE, and the other 0
        effects = [effect for effect in effects if effect not in ("NIE1", "NIE2")]
    rows = [
        [
            effect,
            f"to {show_value(one.estimand.contrast[1])}"
            if answers[1:]
            else MEANINGS[effect].format(estimand.mediator_value),
            *(cell(table, effect) for table in one.tables.values()),
        ]
        for one in answers
        for effect in effects
    ]
    header = ["effect", "move" if answers[1:] else "meaning", names[0] + mark, *names[1:]]
    return Grid(header, rows, "<<")


def _data(analysis: Analysis) -> str:
    table, zeros = analysis.table, len(analysis.table) - analysis.study.positives
    roles, design, dropped = table.roles, table.design, table.rows_given - len(table)
    words = joined(
        f"{len(table):,} rows ({dropped:,} dropped)" if dropped else f"{len(table):,} rows",
        f"weighted by {roles.weights}" if design.is_weighted else "",
        f"in {design.units:,} clusters" if design.is_clustered else "",
        "" if roles.strata is None else f"in {len(design.sizes):,} strata",
    )
    if table.kind == "binary":
        return f"{words}; {roles.mediator} is binary, counting {table.event_level(roles.mediator)}."
    if table.kind == "normal":
        return f"{words}; {roles.mediator} is normal."
    if not zeros:
        return f"{words}; {roles.mediator} has no zeros."
    words += f"; {roles.mediator} is zero in {percent(zeros / len(table))}"
    share = stated_share(analysis)
    return words + ("." if share is None else f", and about {percent(share)} of those look false.")


def _model(account: Account) -> str:
    analysis, stated, mediator = account.analysis, account.stated, ""
    table, outcome = analysis.table, analysis.study.outcome
    if analysis.likelihood:
        mediator = f"{analysis.form.mediator.label}, {components(analysis.form)}"
    if mediator and isinstance(analysis, PointAnalysis) and isinstance(stated, PointAnalysis):
        tried, score = len(stated.candidates), analysis.candidates["score"].iloc[0]
        choice = joined(
            f"best of {tried}" if tried > 1 else "",
            f"{analysis.criterion.upper()} {score:,.1f}",
            "MAP" if analysis.estimate.priors else "",
        )
        mediator += f" ({choice})"
    event = f", whose event is {table.event_level(table.roles.outcome)}" if outcome.binary else ""
    words = joined(
        mediator,
        f"{outcome.label} outcome{event}",
        counted(len(table.confounders), "confounder") if table.confounders else "no confounders",
        f"effects may differ by {in_a_row(table.roles.modifiers)}" if table.roles.modifiers else "",
        by="; ",
    )
    method = "" if isinstance(analysis, PointAnalysis) else f" {method_fact(analysis)}"
    return f"Model: {words}.{method}"
