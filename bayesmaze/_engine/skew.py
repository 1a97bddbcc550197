"""Intervals for indirect effects whose two links are both imprecise.

Under an identity link, NIE1 and NIE2 are each a product of two estimates. Such a product is skewed,
and its Wald interval falls short on the side away from 0. The likelihood-ratio interval, which
takes the links as normal but their product as it is, does not.
"""

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.ops import Array
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._engine.tables import p_value
from bayesmaze._mle.estimate import standard_errors
from bayesmaze._spec.effects import EFFECTS
from bayesmaze._spec.estimand import Estimand

MATERIAL = 0.15
"""A Wald limit stands unless it falls short by more than this share of its reach."""

_PATHS = np.array([[1, 0], [0, 1], [1, 1]])
"""Whether NIE1, NIE2 and NIE run through amount, and through presence."""
_FORMS = np.array([np.kron(np.diag(paths), [[0, 1], [1, 0]]) for paths in _PATHS])
"""Each of the three is ½ vᵀ F v, for the four `links` v."""


def allow_for_skew(
    columns: dict[str, Array], estimate: PointEstimate, estimand: Estimand
) -> tuple[dict[str, Array], list[str]]:
    """The columns with limits moved outward where that matters, and the effects so treated."""
    if estimate.form.outcome.link != "identity":
        return columns, []
    if estimate.study.table.roles.modifiers and len(estimand.weight) > 1:
        return columns, []  # both links then vary by row, and a mean of products is no product
    links, covariance = estimate.links(estimand)
    z, columns = (
        ndtri((1 + estimand.level) / 2),
        {name: values.copy() for name, values in columns.items()},
    )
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
