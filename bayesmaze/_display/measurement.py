"""What a second look at the mediator found, and what it changed."""

from collections.abc import Iterator

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._core.text import joined, number, percent
from bayesmaze._display.answers import Account, or_blank
from bayesmaze._display.grids import cell
from bayesmaze._display.page import Block, Grid, Paragraph
from bayesmaze._robust.looks.base import Look
from bayesmaze._spec.estimand import Estimand

_MEANINGS = {
    "false_share": "of the first record's zeros, the share shown to be false",
    "reliability": "squared correlation of one record with the mediator",
    "reliability_of_strongest_mix": "of the records' mean, given exposure and confounders",
    "reliability_of_weakest_mix": "the same; near 0, NIE cannot be split",
    "log_noise": "SD of the log of a positive record",
    "power": "how fast misses fall with size; 1 is Exponential's",
    "share_of_positives_missed": "true positives that were recorded as 0",
    "false_share_of_positives": "positive records that are truly 0",
}


def of_one_record(analysis: Analysis, estimand: Estimand) -> pd.DataFrame:
    return or_blank(
        lambda: analysis.robust_estimate(0).effects(estimand).table(), analysis.study, estimand
    )


def second_look(account: Account, most: int | None = None) -> Iterator[Paragraph]:
    """For the first `most` contrasts."""
    if (look := account.analysis.look) is None:
        return
    name, words = look.records.names[0], []
    if look.study.has_zeros:
        share = percent(round(look.false_share, 9))
        words.append(f"{look.share_is} {share} of the zeros of {name} are false.")
    words.append(f"One record has a reliability of {look.reliability:.2f}.")
    for estimand in account.estimands[:most]:
        alone = of_one_record(account.analysis, estimand)
        subject = joined(f"From {name} alone, NIE", account.move(estimand), by=" ")
        words.append(f"{subject} would be {cell(alone, 'NIE')}.")
    yield Paragraph(" ".join(words))


def section(account: Account) -> list[Block]:
    return found(look) if (look := account.analysis.look) else []


def found(look: Look) -> list[Block]:
    rows = [
        [
            str(name),
            number(row["estimate"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
            _MEANINGS[str(name)],
        ]
        for name, row in look.table.iterrows()
    ]
    return [Paragraph(look.method), Grid(["", "estimate", "95% interval", ""], rows, "<>><")]
