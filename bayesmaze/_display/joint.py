"""What a joint fit says about itself."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._core.text import number, show_value
from bayesmaze._display.grids import MEANINGS, with_limits
from bayesmaze._display.page import Block, Bullets, Grid, Heading, Paragraph
from bayesmaze._em.candidates import OK
from bayesmaze._io.taxonomy import short_names
from bayesmaze._spec.joint import POSITION

FDR = 0.05
_MOST_ROWS = 10
_LONGEST_NAME = 42
_GAP = Paragraph("")


def summary(
    joined: JointAnalysis, tables: Sequence[pd.DataFrame], more: str = ".mediators"
) -> list[Block]:
    """`tables` has the overall effects for each contrast, and `more` names where all rows are."""
    blocks: list[Block] = [
        Heading(title(joined)),
        Bullets([*facts(joined), left_out(joined, more)]),
    ]
    blocks += [_GAP, *overall(tables), _GAP, Paragraph(verdict(joined))]
    if len(shown := leading(joined, _MOST_ROWS)):
        blocks.append(mediators_grid(joined, shown))
    if (left := len(discoveries(joined)) - _MOST_ROWS) > 0:
        blocks.append(Paragraph(f"{left:,} more are in {more}."))
    if warnings := warnings_of(joined, tables):
        blocks += [_GAP, Bullets(warnings)]
    return blocks


def title(joined: JointAnalysis) -> str:
    roles = joined.spec.table.roles
    return f"Joint mediation: {roles.exposure} → {counted(joined)} → {roles.outcome}"


def counted(joined: JointAnalysis) -> str:
    count = joined.spec.kept.sum()
    return f"{count:,} {'taxa' if joined.spec.compositional else 'mediator' + 's' * int(count > 1)}"


def facts(joined: JointAnalysis) -> Iterator[str]:
    spec, table = joined.spec, joined.spec.table
    roles, dropped = table.roles, table.rows_given - len(table)
    mediators = "mediators missing" + " or no reads" * spec.compositional
    causes = [
        f"{mediators if name == POSITION else f'{name} missing'}: {count:,}"
        for name, count in table.missing.items()
    ] + [f"a weight of 0: {table.weightless:,}"] * bool(table.weightless)
    words = f"{len(table):,} rows" + f" ({dropped:,} dropped; {', '.join(causes)})" * bool(dropped)
    words += f", weighted by {roles.weights}" * (roles.weights is not None)
    words += f", in {table.design.units:,} clusters" * (roles.cluster is not None)
    confounders = ", ".join(map(str, roles.all_confounders)) or "none"
    yield f"{words}. Outcome: {spec.study.outcome.label}. Confounders: {confounders}."
    if spec.compositional:
        yield f"Abundances assume that {roles.exposure} leaves most taxa unmoved."
    elif spec.amount == "log1p":
        yield "The outcome sees log(1 + mediator)."
    if not joined.model.choice.is_complete:
        yield "The outcome's model is selected, so paths too weak to detect count as direct."


def left_out(joined: JointAnalysis, more: str) -> str:
    """The prevalence filter, and the first few that it drops."""
    table, rule = joined.mediators, f"Filter: {joined.spec.filter}."
    if not (dropped := names(joined, table[table["status"] != OK])):
        return f"{rule} None is left out."
    rest = f" and {len(dropped) - 2:,} more (see {more})" * (len(dropped) > 2)
    return f"{rule} Left out: {', '.join(dropped[:2])}{rest}."


def overall(tables: Sequence[pd.DataFrame]) -> list[Block]:
    caption, contrasts = tables[0].attrs["caption"], [t.attrs["contrast"] for t in tables]
    cells = [
        [with_limits(*row) for row in t[["estimate", "lower", "upper"]].values] for t in tables
    ]
    if len(tables) == 1:
        rows = [
            [n, MEANINGS[n].format(0), cell]
            for n, cell in zip(tables[0].index, cells[0], strict=True)
        ]
        return [Paragraph(caption), Grid(["", "", "all mediators together"], rows, "<<>")]
    caption = caption.but(end="each level")
    rows = [[show_value(to), *own[2:]] for (_, to), own in zip(contrasts, cells, strict=True)]
    header = ["to", *tables[0].index[2:]]
    return [Paragraph(caption), Grid(header, rows, "<" + ">" * (len(header) - 1))]


def discoveries(joined: JointAnalysis) -> pd.DataFrame:
    return joined.mediators[joined.mediators["q_value"] <= FDR]


def verdict(joined: JointAnalysis) -> str:
    found = len(discoveries(joined))
    return (
        f"Test of any mediation: p = {number(joined.p_value, 2)}. At a false discovery rate of "
        f"{FDR:.0%}, {f'{found:,}' if found else 'none'} of the {counted(joined)} "
        f"{'are' if found > 1 else 'is'} found to mediate."
    )


def leading(joined: JointAnalysis, most: int) -> pd.DataFrame:
    """The discoveries, best first; or every mediator, if there are that few."""
    tested = joined.mediators[joined.mediators["status"] == OK]
    shown = tested if len(tested) <= _MOST_ROWS else discoveries(joined)
    return shown.sort_values("p_value", kind="stable").head(most)


def mediators_grid(joined: JointAnalysis, shown: pd.DataFrame) -> Grid:
    rows = [
        [
            name,
            number(row.nie1),
            number(row.nie2),
            with_limits(row.nie, row.nie_lower, row.nie_upper),
            number(row.q_value, 2),
        ]
        for name, row in zip(names(joined, shown), shown.itertuples(), strict=True)
    ]
    move = " to ".join(map(show_value, joined.contrasts[0]))
    return Grid([f"difference, {move}", "NIE1", "NIE2", "NIE", "q"], rows, "<>>>>")


def warnings_of(joined: JointAnalysis, tables: Sequence[pd.DataFrame]) -> list[str]:
    of_tables = (warning for table in tables for warning in table.attrs["warnings"])
    return list(dict.fromkeys([*joined.findings, *of_tables]))


def names(joined: JointAnalysis, shown: pd.DataFrame) -> list[str]:
    short = short_names(joined.mediators["mediator"])
    return [
        name if len(name := short[row]) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
        for row in shown.index
    ]
