"""What the analyses of sensitivity say about themselves."""

import math

import pandas as pd

from bayesmaze._core.text import number, percent
from bayesmaze._display.grids import cells
from bayesmaze._display.page import Block, Grid, Paragraph, bullets
from bayesmaze._robust.confounding import Confounding


def blocks(confounding: Confounding) -> list[Block]:
    table, marks = confounding.table, confounding.benchmarks
    effects = {"effect": table.index, "estimate": map(number, table["estimate"])}
    if confounding.linear is None:
        effects["E-value"] = map(number, table["e_value"])
        effects["for its interval"] = map(number, table.index.map(table.attrs["e_value_interval"]))
    else:
        effects["0 at |ρ|"] = map(_correlation, table["rho_zero"])
        effects["its interval at"] = map(_correlation, table["rho_interval"])
        effects["robustness value"] = map(_share, table["robustness_value"])
        effects["for its interval"] = map(_share, table["robustness_value_interval"])
    result: list[Block] = [Paragraph(sentence(confounding)), Paragraph(table.attrs["caption"])]
    result.append(Grid.of(effects))
    if len(marks):
        benchmarks = {
            "strength": map("{}× {}".format, marks["times"], marks["benchmark"]),
            "R² with mediator": map(_share, marks["r2_mediator"]),
            "R² with outcome": map(_share, marks["r2_outcome"]),
            "NIE": cells(marks, "nie"),
        }
        lead = "If a confounder as strong as these worked wholly against NIE:"
        result += [Paragraph(lead), Grid.of(benchmarks)]
    return result + bullets(table.attrs["warnings"])


def zeros_grid(table: pd.DataFrame) -> Grid:
    rows = table.itertuples()
    shares = [percent(row.false_share) + ("" if row.allowed else ", ruled out") for row in rows]
    return Grid.of({"false zeros": shares, "NIE": cells(table, "nie"), "NDE": cells(table, "nde")})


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
