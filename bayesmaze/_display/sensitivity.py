"""What the analyses of sensitivity say about themselves."""

import math

import pandas as pd

from bayesmaze._core.text import number, percent
from bayesmaze._display.grids import with_limits
from bayesmaze._display.page import Block, Grid, Paragraph, bullets
from bayesmaze._robust.sensitivity import Confounding


def blocks(confounding: Confounding) -> list[Block]:
    table, marks = confounding.table, confounding.benchmarks
    if confounding.linear is None:
        header, limits = ["E-value", "for its interval"], table.attrs["e_value_interval"]
        rows = [[number(row.e_value), number(limits[row.Index])] for row in table.itertuples()]
    else:
        header = ["0 at |ρ|", "its interval at", "robustness value", "for its interval"]
        rows = [
            [
                *map(_correlation, (row.rho_zero, row.rho_interval)),
                *map(_share, (row.robustness_value, row.robustness_value_interval)),
            ]
            for row in table.itertuples()
        ]
    effects = zip(table.index, map(number, table["estimate"]), rows, strict=True)
    result: list[Block] = [
        Paragraph(sentence(confounding)),
        Paragraph(table.attrs["caption"]),
        Grid(["effect", "estimate", *header], [[name, x, *row] for name, x, row in effects]),
    ]
    if len(marks):
        rows = [
            [
                f"{row.times}× {row.benchmark}",
                _share(row.r2_mediator),
                _share(row.r2_outcome),
                with_limits(row.nie, row.nie_lower, row.nie_upper),
            ]
            for row in marks.itertuples()
        ]
        result += [
            Paragraph("If a confounder as strong as these worked wholly against NIE:"),
            Grid(["strength", "R² with mediator", "R² with outcome", "NIE"], rows),
        ]
    return result + bullets(table.attrs["warnings"])


def zeros_grid(table: pd.DataFrame) -> Grid:
    rows = [
        [
            percent(row.false_share) + ("" if row.allowed else ", ruled out"),
            with_limits(row.nie, row.nie_lower, row.nie_upper),
            with_limits(row.nde, row.nde_lower, row.nde_upper),
        ]
        for row in table.itertuples()
    ]
    return Grid(["false zeros", "NIE", "NDE"], rows)


def sentence(confounding: Confounding, whose: str = "") -> str:
    nie, roles = confounding.table.loc["NIE"], confounding.study.table.roles
    ends = f"{roles.mediator} and {roles.outcome}"
    if nie.iloc[1:].isna().all():
        return "The data do not determine NIE, so nothing can be said of a hidden confounder."
    subject = f"To undo {whose}NIE, a hidden confounder of {ends} would need"
    if confounding.linear is None:
        limit = confounding.table.attrs["e_value_interval"]["NIE"]
        rest = f", {limit:.2f} for its interval" if limit > 1 else "; its interval needs none"
        return f"{subject} a risk ratio of about {nie.e_value:.2f} with each (the E-value){rest}."
    limit = nie.robustness_value_interval
    rest = f", {_share(limit)} for its interval" if limit > 0 else "; its interval needs none"
    return f"{subject} to explain {_share(nie.robustness_value)} of what is left of each{rest}."


def _correlation(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3f}"


def _share(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.1%}"
