"""Tables of effects, for reading."""

import math

import pandas as pd

from bayesmaze._core.text import number, show_value
from bayesmaze._display.page import Grid

MEANINGS = {
    "NIE1": "indirect, by the mediator's level",
    "NIE2": "indirect, by its presence alone",
    "NIE": "indirect, both together",
    "NDE": "direct",
    "CDE": "direct, mediator held at {:g}",
    "TE": "total",
    "INTref": "interaction only",
    "INTmed": "interaction and mediation",
    "PIE": "mediation only",
    "NIEany": "indirect, as more or fewer have any",
    "NIEamount": "indirect, as their amounts change",
    "proportion": "share mediated, NIE/TE",
}


def effects_grid(frame: pd.DataFrame, mediator_value: float | None = 0.0) -> Grid:
    """With a `mediator_value`, each effect's meaning is spelled out."""
    extras = {
        "p_value": "p",
        "prob_positive": "P(> 1)" if frame.attrs["ratio"] else "P(> 0)",
        "ess": "ESS",
        "r_hat": "R-hat",
        "fmi": "FMI",
    }
    formats = {"p_value": _p, "ess": "{:,.0f}".format, "r_hat": "{:.3f}".format}
    hidden = ("ess", "r_hat") if frame.attrs.get("independent_draws") else ()
    shown = [name for name in extras if name in frame and name not in hidden]
    rows = [
        [
            str(effect),
            number(row["estimate"]),
            number(row["se"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
            *(formats.get(name, "{:.3f}".format)(row[name]) for name in shown),
            "" if mediator_value is None else MEANINGS[str(effect)].format(mediator_value),
        ]
        for effect, row in frame.iterrows()
    ]
    interval = f"{100 * frame.attrs['level']:g}% interval"
    header = ["", "estimate", "SE", interval, *(extras[name] for name in shown), ""]
    return Grid(header, rows, "<" + ">" * (len(header) - 2) + "<")


def _p(value: float) -> str:
    return "n/a" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def with_limits(estimate: float, lower: float, upper: float) -> str:
    interval = "no interval" if math.isnan(lower) else f"{number(lower)} to {number(upper)}"
    return number(estimate) if lower == upper else f"{number(estimate)} ({interval})"


def subgroups_grid(table: pd.DataFrame) -> Grid:
    """Of what `effects_by` returns: its natural effects, at each value and in each difference."""
    shown, rows = ["NIE1", "NIE2", "NIE", "NDE"], []
    for (value, versus), own in table.groupby(["value", "versus"], dropna=False, sort=False):
        label = show_value(value) + ("" if pd.isna(versus) else f" against {show_value(versus)}")
        for effect, row in own.set_index("effect").loc[shown].iterrows():
            rows.append(
                [
                    label if effect == shown[0] else "",
                    effect,
                    with_limits(row.estimate, row.lower, row.upper),
                ]
            )
    return Grid(
        [str(table.attrs["modifier"]), "", f"estimate ({100 * table.attrs['level']:g}% interval)"],
        rows,
        "<<>",
    )
