"""The tables that results are handed over in."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import shown
from bayesmaze._data.table import Table
from bayesmaze._spec.effects import effect_names
from bayesmaze._spec.estimand import Estimand, describe, scale_name
from bayesmaze._spec.study import Study

PROPORTION = "proportion"
"""The row of NIE/TE, when it is asked for."""


class Captioned(pd.DataFrame):
    """A DataFrame that says above itself what its numbers are. What is computed from it is plain,
    since the caption might no longer be true."""

    def copy(self, deep: bool = True) -> "Captioned":
        return self._alike(super().copy(deep))

    def round(self, *args: Any, **kwargs: Any) -> "Captioned":
        return self._alike(super().round(*args, **kwargs))

    def head(self, n: int = 5) -> "Captioned":
        return self._alike(super().head(n))

    def _alike(self, frame: pd.DataFrame) -> "Captioned":
        return Captioned(frame).__finalize__(self)

    def __repr__(self) -> str:
        lines = [shown(line) for line in self._caption()]
        with pd.option_context("display.float_format", _digits, "display.max_columns", None):
            return "\n".join([*lines[:1], super().__repr__(), *lines[1:]])

    def _repr_html_(self) -> str:
        lines = [
            f'<p class="tex2jax_ignore mathjax_ignore">{escape(x)}</p>' for x in self._caption()
        ]
        return "".join([*lines[:1], self.to_html(float_format=_digits), *lines[1:]])

    def _caption(self) -> list[str]:
        caption = [self.attrs["caption"]] if "caption" in self.attrs else []
        return caption + [f"Warning: {warning}" for warning in self.attrs.get("warnings", ())]


def _digits(value: float) -> str:
    return f"{value:.4g}"


def effects_frame(
    columns: dict[str, Array],
    study: Study,
    estimand: Estimand,
    method: str,
    warnings: Iterable[Finding],
    **attrs: Any,
) -> pd.DataFrame:
    """Columns hold the effects, and then perhaps the proportion. `method` names the intervals."""
    index = [*effect_names(estimand), PROPORTION][: len(columns["estimate"])]
    frame = Captioned(columns, index=pd.Index(index, name="effect"))
    frame.attrs = {
        "caption": f"{describe(study, estimand)} {100 * estimand.level:g}% {method}.",
        "contrast": estimand.contrast,
        "mediator_value": estimand.mediator_value,
        "scale": scale_name(study, estimand.scale),
        "ratio": estimand.scale == "ratio",
        "level": estimand.level,
        "warnings": tuple(warnings),
        **attrs,
    }
    return frame


def memberships_frame(table: Table, shares: Array) -> pd.DataFrame:
    """From each row's probability that M is 0, then that it is positive from each component."""
    zero = (table.m == 0)[:, None]
    components = [f"component_{k}" for k in range(1, shares.shape[1])]
    return pd.DataFrame(
        np.column_stack([shares[:, 0], (shares[:, 1:] * zero).sum(1), shares[:, 1:] * ~zero]),
        index=table.frame.index,
        columns=["true_zero", "false_zero", *components],
    )


def critical(level: float, df: Any = None) -> Any:
    return ndtri((1 + level) / 2) if df is None else stdtrit(df, (1 + level) / 2)


def normal_level(level: float, df: int | None) -> float:
    """The level at which a normal interval is as wide as t's."""
    return level if df is None else min(2 * ndtr(critical(level, df)) - 1, 1 - 1e-15)


def wald(estimate: Array, se: Array, level: float, df: Any = None) -> dict[str, Array]:
    """Intervals and two-sided p-values, from the normal distribution or Student's t."""
    reach = critical(level, df) * se
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "p_value": p_value(estimate, se, df),
    }


def p_value(estimate: Array, se: Array, df: Any = None) -> Array:
    """An effect that the model fixes at 0 has no evidence against it: p = 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where((estimate == 0) & (se == 0), 0.0, -np.abs(estimate) / se)
    return 2 * (ndtr(z) if df is None else stdtr(df, z))


def as_ratios(columns: dict[str, Array]) -> dict[str, Array]:
    """From a summary of log ratios to one of ratios; the SE goes by the delta method."""
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper")}
    return columns | ratios | {"se": columns["se"] * ratios["estimate"]}


def with_row(columns: dict[str, Array], row: dict[str, float]) -> dict[str, Array]:
    return {name: np.append(values, row.get(name, np.nan)) for name, values in columns.items()}
