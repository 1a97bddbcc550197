"""Effects at several values of a modifier, and their differences from the first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.options import as_list
from bayesmaze._core.text import show_value
from bayesmaze._data.frames import find_column
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.tables import Captioned
from bayesmaze._spec.estimand import Estimand, ask, default_contrasts
from bayesmaze._spec.study import Study


def subgroup_estimands(
    study: Study, column: Any, values: Any, contrast: Any, options: Mapping[str, Any]
) -> list[Estimand]:
    """By default at each level, at both values of a two-valued column, or else at its quartiles."""
    table = study.table
    if not (modifiers := list(table.roles.modifiers)):
        raise InputError(f"The model has no modifiers. Fit it with modifiers=[{column!r}].")
    name = find_column(column, list(table.frame), "modifier")
    if name not in modifiers:
        raise InputError(
            f"{name!r} is not among the modifiers, {listing(modifiers)}. Fit with it as one."
        )
    at, term = options.get("at"), table.terms[name]
    if isinstance(at, Mapping) and name in ask(study, default_contrasts(table)[0], at=at).fixed:
        raise InputError(
            f"at= fixes {name!r}, whose values are being compared. Give them as values=."
        )
    if values is None and (values := term.levels) is None:
        seen = table.frame[name].to_numpy()
        quartiles = np.unique(table.quantile(seen, [0.25, 0.5, 0.75]))
        few = len(np.unique(seen)) == 2 or len(quartiles) == 1
        values = [seen.min(), seen.max()] if few else quartiles
    values = [term.resolve(value) for value in as_list(values)]
    if not values or len(set(values)) < len(values):
        raise InputError(
            f"values must be one or more different values of {name!r}; got {values!r}."
        )
    contrast = ask(study, contrast).contrast
    return [
        replace(ask(study, contrast, {name: value}, **options), modifier=name) for value in values
    ]


def by_subgroup(each: Sequence[Effects[Any]]) -> pd.DataFrame:
    """One long table of each value's effects, and then of their differences from the first's."""
    first, tables = each[0].estimand, [one.table() for one in each]
    values = [one.estimand.fixed[first.modifier] for one in each]
    blocks = [(value, None, table) for value, table in zip(values, tables, strict=True)]
    for value, one in zip(values[1:], each[1:], strict=True):
        blocks.append((value, values[0], one.minus(each[0]).table()))
    frame = Captioned(
        {"value": value, "versus": versus, "effect": effect, **row}
        for value, versus, table in blocks
        for effect, row in table.iterrows()
    )
    caption, how = tables[0].attrs["caption"], "divided by" if first.scale == "ratio" else "less"
    versus = (
        f"One value versus another is the effect at that value {how} the effect at"
        f" {first.modifier} = {show_value(values[0])}."
    )
    notes = (*caption.notes, versus) if each[1:] else caption.notes
    frame.attrs = tables[0].attrs | {
        "caption": caption.but(setting=first.setting(each=True), notes=notes),
        "modifier": first.modifier,
        "warnings": tuple(dict.fromkeys(text for one in tables for text in one.attrs["warnings"])),
    }
    return frame
