"""Two cases in which a Wald interval falls short, and what to stretch it to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayesmaze._core.ops import Array
from bayesmaze._engine.intervals import Columns, critical, p_value, standard_errors
from bayesmaze._spec.means import EFFECTS

MATERIAL = 0.15
"""A Wald limit stands unless it falls short by more than this share of its reach."""

_PATHS = np.array([[1, 0], [0, 1], [1, 1]])
"""Whether NIE1, NIE2 and NIE run through amount, and through presence."""
_FORMS = np.array([np.kron(np.diag(paths), [[0, 1], [1, 0]]) for paths in _PATHS])
"""Each of the three is ½ vᵀ F v, for the four `links` v."""


def allow_for_skew(
    columns: Columns, links: Array, covariance: Array, level: float
) -> tuple[Columns, list[str]]:
    """The columns with limits moved outward where that matters, and the effects so treated.

    With a linear outcome, NIE1 and NIE2 are each a product of two links. Such a product is skewed,
    and its Wald interval falls short on the side away from 0. The likelihood-ratio interval, which
    takes the links as normal but their product as it is, does not.
    """
    z, columns = critical(level), {name: values.copy() for name, values in columns.items()}
    extremes = product_limits(links, np.nan_to_num(covariance), z)
    moved = np.zeros(len(_PATHS), dtype=bool)
    for side, name, limits in zip((-1, 1), ("lower", "upper"), extremes, strict=True):
        short = side * (limits - columns[name][:3]) > MATERIAL * z * columns["se"][:3]
        columns[name][:3][short] = limits[short]
        moved |= short
    # A path's interval takes in 0 just when one of its links' does, and its p-value must agree.
    weaker = p_value(links, standard_errors(covariance)).reshape(2, 2).max(1)
    paths_p = columns["p_value"][:2]
    paths_p[moved[:2]] = np.fmax(paths_p, weaker)[moved[:2]]
    return columns, [EFFECTS[i] for i in np.flatnonzero(moved)]


@np.errstate(all="ignore")
def product_limits(links: Array, covariance: Array, z: float) -> Array:
    """The least and greatest NIE1, NIE2 and NIE within z SEs of the links: shape (2, 3)."""
    spread = standard_errors(covariance)
    sizes, axes = np.linalg.eigh(np.nan_to_num(covariance / np.outer(spread, spread)))
    root = z * spread[:, None] * axes * np.sqrt(np.maximum(sizes, 0))
    signed = np.stack([-_FORMS, _FORMS])
    slopes, bends = (signed @ links) @ root, root.T @ signed @ root
    # On the unit sphere, adding a multiple of the identity changes no maximiser. It makes the
    # function convex, so that stepping to its gradient's direction always climbs.
    convex = bends + np.linalg.norm(bends, axis=(-2, -1), keepdims=True) * np.eye(4)
    point = np.zeros_like(slopes)
    for _ in range(25):
        point = slopes + np.matvec(convex, point)
        point /= np.maximum(np.linalg.norm(point, axis=-1, keepdims=True), 1e-300)
    reached = links + point @ root.T
    return 0.5 * np.vecdot(reached, np.matvec(_FORMS, reached))


class Rival(NamedTuple):
    """The effects of another fit that the data allow."""

    deviance: float
    values: Array
    se: Array


def widened(columns: Columns, rivals: Iterable[Rival], level: float) -> Columns:
    """Stretch Wald limits and p-values to take in those of the profile likelihood.

    The profile is exact in η and quadratic in the rest: at each η, the deviance of an effect's
    value is that of η plus the value's squared distance from the effect there, in SEs.
    """
    lower, upper, p = columns["lower"], columns["upper"], columns["p_value"]
    for deviance, values, se in rivals:
        if (spare := critical(level) ** 2 - deviance) > 0:
            lower = np.fmin(lower, values - se * np.sqrt(spare))
            upper = np.fmax(upper, values + se * np.sqrt(spare))
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.where(values * columns["estimate"] > 0, values / se, 0.0)
        p = np.fmax(p, chdtrc(1, deviance + distance**2))
    determined = np.isfinite(columns["se"])
    stretched = {"lower": lower, "upper": upper, "p_value": p}
    return columns | {name: np.where(determined, v, np.nan) for name, v in stretched.items()}
