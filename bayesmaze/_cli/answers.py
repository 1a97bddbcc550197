"""Tables of effects, as a command prints them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._effects import EFFECTS, InfiniteMeanError, Question
from bayesmaze._frames import effects_frame
from bayesmaze._page import Block, Heading, Paragraph
from bayesmaze._question import ask, default_contrasts
from bayesmaze._setup import Setup
from bayesmaze._summary import effects_grid


def questions_asked(setup: Setup, arguments: Mapping[str, Any]) -> list[Question]:
    """One for the contrast given, or one for each default contrast."""
    given = arguments.get("contrast")
    setting = {key: arguments[key] for key in ("at", "mediator_value", "scale") if key in arguments}
    contrasts = default_contrasts(setup.table) if given is None else [given]
    return [ask(setup.table, setup.outcome, contrast, **setting) for contrast in contrasts]


def answer(
    effects: Callable[..., pd.DataFrame],
    setup: Setup,
    question: Question,
    arguments: Mapping[str, Any],
) -> pd.DataFrame:
    """Effects that are infinite come as a blank table with the reason, so the rest is not lost."""
    try:
        return effects(**{**arguments, "contrast": question.contrast})
    except InfiniteMeanError as error:
        blank = dict.fromkeys(("estimate", "se", "lower", "upper"), np.full(len(EFFECTS), np.nan))
        level = arguments.get("level", 0.95)
        return effects_frame(
            blank, setup.table, setup.outcome, question, level, "intervals", [str(error)]
        )


def as_blocks(heading: str, table: pd.DataFrame, question: Question) -> list[Block]:
    grid = effects_grid(table, question.mediator_value)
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
