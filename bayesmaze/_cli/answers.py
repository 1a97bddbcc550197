"""Tables of effects, as a command prints them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._display.page import Block, Heading, Paragraph
from bayesmaze._display.summary import effects_grid
from bayesmaze._inference.tables import effects_frame
from bayesmaze._spec.effects import EFFECTS, InfiniteMeanError
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.study import Study


def answer(
    effects: Callable[..., pd.DataFrame],
    study: Study,
    estimand: Estimand,
    arguments: Mapping[str, Any],
) -> pd.DataFrame:
    """Effects that are infinite come as a blank table with the reason, so the rest is not lost."""
    try:
        return effects(**{**arguments, "contrast": estimand.contrast})
    except InfiniteMeanError as error:
        blank = dict.fromkeys(("estimate", "se", "lower", "upper"), np.full(len(EFFECTS), np.nan))
        return effects_frame(blank, study, estimand, "intervals", [error.finding])


def as_blocks(heading: str, table: pd.DataFrame, estimand: Estimand) -> list[Block]:
    grid = effects_grid(table, estimand.mediator_value)
    return [Heading(heading), Paragraph(table.attrs["caption"]), grid]


def as_json(tables: list[pd.DataFrame], **beside: list[pd.DataFrame | None]) -> dict[str, Any]:
    """The first contrast's effects at the top, and every contrast's under "contrasts"."""
    entries = [
        {
            **{key: table.attrs[key] for key in ("contrast", "scale", "level", "caption")},
            "effects": table.to_dict("index"),
            **{
                name: None if (other := others[i]) is None else other.to_dict("index")
                for name, others in beside.items()
            },
        }
        for i, table in enumerate(tables)
    ]
    return entries[0] | {"contrasts": entries}


def warnings_of(tables: list[pd.DataFrame]) -> list[str]:
    return [warning for table in tables for warning in table.attrs["warnings"]]
