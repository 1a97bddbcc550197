"""Gives each component the same number in every draw.

Likelihood and priors treat the components alike, so any numbering is as probable as another, and
no effect depends on it.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesmaze._core.ops import Array
from bayesmaze._spec.form import LOCATIONS, WEIGHTS
from bayesmaze._spec.scaling import Layout


def relabelled(layout: Layout, theta: Array, mode: Array) -> Array:
    """Sort each draw's components by location at the mean of d, as a fit's are.

    Components whose lines cross near that mean would be shuffled by sorting. If matching them to
    the mode's components halves their scatter, that is done instead.
    """
    if layout.form.components == 1:
        return theta
    matrices = layout.unpack(theta.reshape(-1, layout.size))
    lines, pivots = matrices[:, LOCATIONS], layout.unpack(mode)[LOCATIONS]
    distances = np.stack([((lines - pivot) ** 2).sum(-1) for pivot in pivots], 1)
    matched = _reordered(matrices, np.array([linear_sum_assignment(d)[1] for d in distances]))
    ordered = _reordered(matrices, lines[..., 0].argsort())
    best = matched if _scatter(matched) < _scatter(ordered) / 2 else ordered
    return layout.pack(best).reshape(theta.shape)


def _reordered(matrices: Array, order: Array) -> Array:
    result = matrices.copy()
    for part in (LOCATIONS, WEIGHTS):
        result[:, part] = np.take_along_axis(matrices[:, part], order[..., None], 1)
    result[:, WEIGHTS] -= result[:, WEIGHTS][:, :1]
    return result


def _scatter(matrices: Array) -> float:
    return float(matrices[:, LOCATIONS].var(0).sum())
