"""Tables of effects, for reading."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from bayesmaze._core.text import joined, number, show_value
from bayesmaze._display.page import Block, Grid, Paragraph

MEANINGS = {
    "NIE1": "indirect: level, zeros included",
    "NIE2": "indirect: the jump at zero",
    "NIE": "indirect: in all",
    "NDE": "direct",
    "CDE": "direct: mediator held at {:g}",
    "TE": "total",
    "INTref": "interaction only",
    "INTmed": "interaction and mediation",
    "PIE": "mediation only",
    "NIEany": "indirect: more or fewer have any",
    "NIEamount": "indirect: positive amounts move",
    "proportion": "share mediated, NIE/TE",
}
_EXTRAS = {"p_value": "p", "ess": "ESS", "r_hat": "R-hat", "fmi": "FMI", "df": "df"}
_MOST_SENTENCES = 3


def answer_sentence(tables: Sequence[pd.DataFrame], through: object) -> Paragraph:
    """From a table for each contrast. One contrast has the room for its total effect too."""
    attrs, caption = tables[0].attrs, tables[0].attrs["caption"]

    def value(table: pd.DataFrame, effect: str, kind: str = "") -> str:
        estimate, lower, upper = table.loc[effect, ["estimate", "lower", "upper"]]
        if math.isnan(lower):
            return "not determined"
        return f"{number(estimate)} ({kind}{number(lower)} to {number(upper)})"

    kind = (
        f"{100 * attrs['level']:g}% {'credible ' if 'prob_positive' in tables[0] else ''}interval "
    )
    words = (
        f"When {caption.exposure} moves from {caption.start} to {caption.end}, the {caption.scale}"
        f" that comes through {through} is {value(tables[0], 'NIE', kind)}"
    )
    if len(tables) == 1:
        return Paragraph(f"{words}, and the total is {value(tables[0], 'TE')}.")
    others = (
        f"to {table.attrs['caption'].end}, it is {value(table, 'NIE')}"
        for table in tables[1:_MOST_SENTENCES]
    )
    rest = "the other levels are below" if tables[_MOST_SENTENCES:] else ""
    return Paragraph(f"{joined(words, *others, rest, by='; ')}.")


def is_blank(table: pd.DataFrame) -> bool:
    return bool(table["estimate"].isna().all())


def effect_blocks(table: pd.DataFrame) -> list[Block]:
    if is_blank(table):
        return [Paragraph(warning) for warning in table.attrs["warnings"]]
    return [Paragraph(table.attrs["caption"]), effects_grid(table)]


def effects_grid(table: pd.DataFrame) -> Grid:
    attrs = table.attrs
    extras = {"prob_positive": "P(> 1)" if attrs["ratio"] else "P(> 0)"} | _EXTRAS
    hidden = ("ess", "r_hat") if attrs.get("independent_draws") else ()
    columns: dict[str, Iterable[str]] = {
        "effect": table.index,
        "meaning": (MEANINGS[effect].format(attrs["mediator_value"]) for effect in table.index),
        "estimate": map(number, table["estimate"]),
        "SE": map(number, table["se"]),
        f"{100 * attrs['level']:g}% interval": map(_limits, table["lower"], table["upper"]),
    }
    for name, header in extras.items():
        if name in table and name not in hidden:
            columns[header] = [_extra(name, value) for value in table[name]]
    return Grid.of(columns, "<<")


def _extra(name: str, value: float) -> str:
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "∞"
    if name == "p_value" and value < 0.001:
        return "<0.001"
    return format(value, {"ess": ",.0f", "df": ",.1f"}.get(name, ".3f"))


def with_limits(estimate: float, lower: float, upper: float) -> str:
    if math.isnan(estimate) or lower == upper:
        return number(estimate)
    return f"{number(estimate)} ({_limits(lower, upper)})"


def _limits(lower: float, upper: float) -> str:
    return "no interval" if math.isnan(lower) else f"{number(lower)} to {number(upper)}"


def cell(table: pd.DataFrame, effect: str) -> str:
    if effect not in table.index:
        return "n/a"
    return with_limits(*table.loc[effect, ["estimate", "lower", "upper"]])


def cells(table: pd.DataFrame, effect: str) -> Iterable[str]:
    """Down a table with columns such as nie, nie_lower and nie_upper."""
    return map(with_limits, table[effect], table[f"{effect}_lower"], table[f"{effect}_upper"])


def subgroups_grid(table: pd.DataFrame) -> Grid:
    """Of what `effects_by` returns: the effects at each value, and their differences."""
    rows = [
        [
            show_value(row.value)
            + ("" if pd.isna(row.versus) else f" versus {show_value(row.versus)}"),
            row.effect,
            with_limits(row.estimate, row.lower, row.upper),
        ]
        for row in table.itertuples()
    ]
    interval = f"estimate ({100 * table.attrs['level']:g}% interval)"
    return Grid([str(table.attrs["modifier"]), "effect", interval], rows, "<<")
