"""Effects at several values of a modifier, and their differences from the first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._core.text import show_value
from bayesmaze._data.frames import find_column
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._engine.tables import Captioned, as_ratios, wald
from bayesmaze._spec.effects import effect_names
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


def wald_differences(estimate: PointEstimate, estimands: list[Estimand]) -> list[dict[str, Array]]:
    """Of each later estimand's effects from the first's; for ratios, their quotients."""
    values, covariance = estimate.effects(*estimands)
    first, *later = np.arange(len(values)).reshape(len(estimands), -1)
    columns = []
    for own in later:
        variance = covariance[own, own] + covariance[first, first] - 2 * covariance[own, first]
        columns.append(
            wald(
                values[own] - values[first],
                np.sqrt(np.maximum(variance, 0)),
                estimands[0].level,
                estimate.study.table.freedom,
            )
        )
    return list(map(as_ratios, columns)) if estimands[0].scale == "ratio" else columns


def by_subgroup(
    study: Study,
    estimands: list[Estimand],
    tables: list[pd.DataFrame],
    differences: list[dict[str, Array]],
) -> pd.DataFrame:
    """One long table, from each value's effects table and the columns of each difference."""
    first, name = estimands[0], estimands[0].modifier
    values, names = [one.fixed[name] for one in estimands], effect_names(first)
    blocks = [(value, None, table) for value, table in zip(values, tables, strict=True)]
    for value, columns in zip(values[1:], differences, strict=True):
        blocks.append((value, values[0], pd.DataFrame(columns, names)))
    frame = Captioned(
        {"value": value, "versus": versus, "effect": effect, **row}
        for value, versus, table in blocks
        for effect, row in table.iterrows()
    )
    how = "divided by" if first.scale == "ratio" else "less"
    at_first = f"{name} = {show_value(values[0])}"
    frame.attrs = tables[0].attrs | {
        "caption": tables[0].attrs["caption"].replace(at_first, f"{name} at each value", 1)
        + f" A row with a `versus` is the effect at its value {how} that at {at_first}."
        * bool(differences),
        "modifier": name,
        "warnings": tuple(
            dict.fromkeys(text for table in tables for text in table.attrs["warnings"])
        ),
    }
    return frame
