"""Natural cubic splines: smooth between their knots, and straight beyond the outer two."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_count
from bayesmaze._core.ops import Array


def place_knots(column: pd.Series, given: Any) -> tuple[float, ...]:
    """From degrees of freedom, at evenly spaced quantiles; or the knots themselves, checked."""
    name, distinct = column.name, np.unique(column)
    if pd.api.types.is_list_like(given):
        knots = pd.to_numeric(pd.Series(list(given)), errors="coerce").to_numpy(float)
        if len(knots) < 2 or not (np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
            raise InputError(
                f"The knots of {name!r} must be two or more rising numbers: {given!r}."
            )
        count = len(knots)
    else:
        count = 1 + check_count(f"The degrees of freedom of the spline on {name!r}", given, 1)
    if count > len(distinct):
        raise InputError(
            f"The spline on {name!r} has {count:,} knots, and the column only {len(distinct)} "
            "distinct values. Give fewer degrees of freedom, or make it a Categorical."
        )
    if not pd.api.types.is_list_like(given):
        knots = np.quantile(column, np.linspace(0, 1, count))
        if (np.diff(knots) <= 0).any():  # a heap holds two quantiles
            knots = np.quantile(distinct, np.linspace(0, 1, count))
    return tuple(knots.tolist())


def basis(knots: tuple[float, ...], values: Array) -> Array:
    """A column for each knot but the first: the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline  # slow to import

    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (values - inside)[:, None]
