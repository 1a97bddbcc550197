"""Intervals and p-values from estimates and their errors."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayesmaze._core.ops import Array

type Columns = dict[str, Array]


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))


def critical(level: float, df: Any = None) -> Any:
    return ndtri((1 + level) / 2) if df is None else stdtrit(df, (1 + level) / 2)


def normal_level(level: float, df: int | None) -> float:
    """The level at which a normal interval is as wide as t's."""
    return level if df is None else min(2 * ndtr(critical(level, df)) - 1, 1 - 1e-15)


def wald(estimate: Array, se: Array, level: float, df: Any = None) -> Columns:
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


@np.errstate(all="ignore")
def fieller(pair: Array, covariance: Array, level: float) -> dict[str, Any]:
    """The ratio of two normal estimates. Its interval is unbounded if the second may be 0."""
    (top, bottom), z = pair, critical(level)
    (c, b), (_, a) = np.outer(pair, pair) - z * z * covariance
    if a <= 0:
        lower, upper = -math.inf, math.inf
    else:
        lower, upper = (b + np.array([-1, 1]) * np.sqrt(np.maximum(b * b - a * c, 0.0))) / a
    ratio = top / bottom
    slope = np.array([1.0, -ratio]) / bottom
    se = np.sqrt(slope @ covariance @ slope)
    return {"estimate": ratio, "se": se, "lower": lower, "upper": upper}
