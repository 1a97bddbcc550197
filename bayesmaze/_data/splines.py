"""Natural cubic splines: smooth between their knots, and straight beyond the outer two."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_count
from bayesmaze._core.ops import Array


def place_knots(column: pd.Series, given: Any, tail: float = 0.0) -> tuple[float, ...]:
    """From degrees of freedom, at evenly spaced quantiles with this share beyond each end; or the
    knots themselves, checked."""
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
        knots = np.quantile(column, np.linspace(tail, 1 - tail, count))
        if (np.diff(knots) <= 0).any():  # a heap holds two quantiles
            knots = np.quantile(distinct, np.linspace(tail, 1 - tail, count))
    return tuple(knots.tolist())


def basis(knots: tuple[float, ...], values: Array) -> Array:
    """A column for each knot but the first: the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline  # slow to import

    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    columns, beyond = spline(inside), values != inside
    columns[beyond] += spline(inside[beyond], 1) * (values - inside)[beyond, None]
    return columns


def bends(knots: Sequence[float], values: Array) -> list[Array]:
    """With the values themselves, a basis of the same splines. Each rises with a slope of 1 and
    levels off around one inner knot, so that of an amount it is an amount too. Values may be
    complex."""
    curves = []
    for near in zip(knots, knots[1:], knots[2:], strict=False):
        curve = at = np.where(values.real < near[-1], values, near[-1])
        for knot in near[:-1]:
            gaps = math.prod(knot - other for other in near if other != knot)
            beyond = (at - knot) * (at.real > knot)
            curve = curve - beyond * beyond * beyond / (3 * gaps)  # a power takes far longer
        curves.append(curve)
    return curves
