"""What a joint fit says about itself."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import pandas as pd

from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._core.text import in_a_row, number, show_value
from bayesmaze._display.grids import MEANINGS, answer_sentence, cell, cells
from bayesmaze._display.names import labels_of
from bayesmaze._display.page import (
    GAP,
    Block,
    Grid,
    Heading,
    Paragraph,
    Section,
    bullets,
    filled,
    on_one_screen,
)
from bayesmaze._robust.learner import additions
from bayesmaze._spec.joint import POSITION

FDR = 0.05
_MOST_ROWS, _FEWEST_ROWS = 10, 3


def sections(
    analysis: JointAnalysis, tables: Sequence[pd.DataFrame], more: str, most: int | None
) -> list[Section]:
    """`tables` has the overall effects for each contrast, and `more` names where all rows are."""
    contents = {
        "Answer": [answer_sentence(tables, f"the {counted(analysis)}"), *overall(tables)],
        "Mediators": _mediators(analysis, tables[0], more, most or len(analysis.mediators)),
        "Warnings": bullets(warnings_of(analysis, tables)),
        "Data": bullets([*facts(analysis), left_out(analysis, more)]),
    }
    return filled(contents.items())


def summary(
    analysis: JointAnalysis,
    tables: Sequence[pd.DataFrame],
    more: str = ".mediators",
    most: int | None = _MOST_ROWS,
) -> list[Block]:
    """With a `most`, as many mediators as fit on one screen, and no headings."""
    if most is None:
        return [Heading(title(analysis)), *sections(analysis, tables, more, None)]

    def draft(rows: int) -> list[Block]:
        answer, mediators, *rest = (one.blocks for one in sections(analysis, tables, more, rows))
        return [Heading(title(analysis)), *answer, GAP, *mediators, GAP, *chain(*rest)]

    return on_one_screen(map(draft, range(most, _FEWEST_ROWS - 1, -1)))


def _mediators(analysis: JointAnalysis, overall: pd.DataFrame, more: str, most: int) -> list[Block]:
    blocks: list[Block] = [Paragraph(verdict(analysis))]
    if len(shown := leading(analysis, most)):
        blocks.append(mediators_grid(analysis, shown))
        if overall.attrs["ratio"]:
            blocks.append(Paragraph("Each of these effects is a difference in risk, not a ratio."))
    if (left := len(discoveries(analysis)) - len(shown)) > 0:
        blocks.append(Paragraph(f"{left:,} more are in {more}."))
    return blocks


def title(analysis: JointAnalysis) -> str:
    roles = analysis.spec.table.roles
    return f"Joint mediation: {roles.exposure} → {counted(analysis)} → {roles.outcome}"


def counted(analysis: JointAnalysis) -> str:
    if (count := analysis.spec.kept.sum()) == 1:
        return "1 mediator"
    return f"{count:,} {'taxa' if analysis.spec.compositional else 'mediators'}"


def facts(analysis: JointAnalysis) -> Iterator[str]:
    spec, table = analysis.spec, analysis.spec.table
    roles, words = table.roles, f"{len(table):,} rows"
    mediators = "mediators missing or no reads" if spec.compositional else "mediators missing"
    causes = {mediators if n == POSITION else f"{n} missing": k for n, k in table.missing.items()}
    causes["a weight of 0"] = table.weightless
    if dropped := table.rows_given - len(table):
        counts = ", ".join(f"{cause}: {count:,}" for cause, count in causes.items() if count)
        words += f" ({dropped:,} dropped; {counts})"
    if roles.weights is not None:
        words += f", weighted by {roles.weights}"
    if roles.cluster is not None:
        words += f", in {table.design.units:,} clusters"
    if roles.strata is not None:
        words += f", within {len(table.design.sizes):,} strata"
    confounders = ", ".join(map(str, roles.all_confounders)) or "none"
    yield f"{words}. Outcome: {spec.study.outcome.label}. Confounders: {confounders}."
    terms = map(str, additions(replace(roles, splines={}, products=()), roles))
    if stated := [term for term in terms if term not in spec.learnt]:
        yield f"The model has {in_a_row(stated)}."
    if spec.learnt:
        yield f"Learnt from the table: {in_a_row(spec.learnt)}."
    if spec.amount == "log1p":
        yield "The outcome sees log(1 + mediator)."
    if not analysis.model.choice.is_complete:
        yield "The outcome's model is selected, so paths too weak to detect count as direct."


def left_out(analysis: JointAnalysis, more: str) -> str:
    """The prevalence filter, and the first few that it drops."""
    dropped, rule = analysis.mediators[~analysis.spec.kept], f"Filter: {analysis.spec.filter}."
    if dropped.empty:
        return f"{rule} None is left out."
    rest = f" and {len(dropped) - 2:,} more (see {more})" if len(dropped) > 2 else ""
    return f"{rule} Left out: {', '.join(names(analysis, dropped.head(2)))}{rest}."


def overall(tables: Sequence[pd.DataFrame]) -> list[Block]:
    caption, effects = tables[0].attrs["caption"], tables[0].index
    if len(tables) == 1:
        header = ["effect", "meaning", "all mediators together"]
        rows = [[name, MEANINGS[name].format(0), cell(tables[0], name)] for name in effects]
        return [Paragraph(caption), Grid(header, rows, "<<")]
    rows = [[t.attrs["caption"].end, *(cell(t, name) for name in effects[2:])] for t in tables]
    return [Paragraph(caption.but(end="each level")), Grid(["to", *effects[2:]], rows)]


def discoveries(analysis: JointAnalysis) -> pd.DataFrame:
    return analysis.mediators[(analysis.mediators[["q_value", "q_value_log"]] <= FDR).any(axis=1)]


def verdict(analysis: JointAnalysis) -> str:
    found = discoveries(analysis)
    two_part = (found["q_value"] <= FDR).sum()
    words = (
        f"Test of any mediation: p = {number(analysis.p_value, 2)}. At a false discovery rate of "
        f"{FDR:.0%}, {'the two-part test names' if len(found) else 'the tests name'} "
        f"{two_part or 'none'} of the {counted(analysis)}."
    )
    if len(found) == two_part:
        return words
    return (
        f"{words} The log-scale test adds {len(found) - two_part}. It assumes that "
        f"{analysis.spec.table.roles.outcome} follows the log of the amount, and can be wrong "
        "where presence alone matters."
    )


def leading(analysis: JointAnalysis, most: int) -> pd.DataFrame:
    """The discoveries, best first; or every mediator, if there are that few."""
    tested = analysis.mediators[analysis.spec.kept]
    shown = tested if len(tested) <= _MOST_ROWS else discoveries(analysis)
    return shown.loc[shown[["p_value", "p_value_log"]].min(axis=1).nsmallest(most).index]


def mediators_grid(analysis: JointAnalysis, shown: pd.DataFrame) -> Grid:
    """Each mediator's effects are differences, whatever the scale of the overall ones."""
    move = " to ".join(map(show_value, analysis.contrasts[0]))
    columns = {
        f"difference, {move}": names(analysis, shown),
        "NIE1": map(number, shown["nie1"]),
        "NIE2": map(number, shown["nie2"]),
        "NIE": cells(shown, "nie"),
        "two-part q": (number(q, 2) for q in shown["q_value"]),
        "log q": (number(q, 2) for q in shown["q_value_log"]),
    }
    return Grid.of(columns)


def warnings_of(analysis: JointAnalysis, tables: Sequence[pd.DataFrame]) -> list[str]:
    of_tables = (warning for table in tables for warning in table.attrs["warnings"])
    return list(dict.fromkeys([*analysis.findings, *of_tables]))


def names(analysis: JointAnalysis, shown: pd.DataFrame) -> list[str]:
    return shown["mediator"].map(labels_of(analysis.mediators["mediator"]).get).tolist()
