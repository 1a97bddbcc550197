"""Many regressions whose weights differ only by chance, solved with one information matrix.

In coordinates where that matrix is the identity, a gradient is nearly a Newton step. Broyden's
updates make up the rest, so a trial costs rows × columns and not rows × columns².
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._solver.losses import Loss, least_squares, logit, quasi_poisson

_MOST_TRIALS = 10
_SETTLED = 0.04
"""A step's length, over that of a usual first one. It is taken too, and leaves about 0.01 SE."""
_FAR = 3.0
"""Of a solution's length, likewise. One further out may not be a maximum."""
_CELLS_IN_CACHE = 200_000


def _expit(predictor: Array) -> Array:
    odds = np.exp(predictor, out=predictor)
    return np.divide(odds, 1 + odds, out=odds)


MEANS: dict[Loss, Callable[[Array], Array]] = {
    least_squares: lambda predictor: predictor,
    logit: _expit,
    quasi_poisson: lambda predictor: np.exp(predictor, out=predictor),
}
"""For the losses whose slope is the response less a mean. Each may overwrite its argument."""


@np.errstate(all="ignore")
def shifts(loss: Loss, response: Array, predictor: Array, whitened: Array, weights: Array) -> Array:
    """For each row of weights, how far its solution lies from the one that gives `predictor`, along
    the columns of `whitened`. NaN where the steps do not settle."""
    # Single precision errs by about 1e-5 SE here, at twice the speed.
    response, weights = response.astype("f"), weights.astype("f", copy=False)
    columns, mean = np.vstack([whitened.T, predictor]).astype("f", order="C"), MEANS[loss]
    design, stride = columns[:-1].T.copy(), 8 + _CELLS_IN_CACHE // len(response)

    def gradients(points: Array, weights: Array) -> Array:
        residuals = mean(np.hstack([points, np.ones((len(points), 1), "f")]) @ columns)
        np.subtract(response, residuals, out=residuals)
        residuals *= weights
        return residuals @ design

    points = weights @ (design * (response - mean(columns[-1].copy()))[:, None])
    usual = np.median(np.linalg.norm(points, axis=1))
    found, live, steps = np.full(points.shape, np.nan), np.arange(len(points)), [points]
    for _ in range(_MOST_TRIALS):
        blocks = (slice(i, i + stride) for i in range(0, len(live), stride))
        gradient = np.vstack([gradients(points[some], weights[some]) for some in blocks])
        step = _broyden(gradient, steps)
        points, size = points + step, np.linalg.norm(np.hstack([step, gradient]), axis=1)
        is_near = np.linalg.norm(points, axis=1) < _FAR * usual
        settled = is_near & (size < np.sqrt(2) * _SETTLED * usual)
        found[live[settled]], rest = points[settled], is_near & ~settled
        if not rest.any():
            break
        steps.append(step)
        if not rest.all():
            live, points, weights, *steps = (one[rest] for one in (live, points, weights, *steps))
    return found


def _broyden(gradient: Array, steps: list[Array]) -> Array:
    """The next step, from the earlier ones alone (Kelley 1995)."""

    def along(step: Array) -> Array:
        return (np.vecdot(step, gradient) / np.vecdot(step, step))[:, None]

    for earlier, later in pairwise(steps):
        gradient = gradient + later * along(earlier)
    return gradient / (1 - along(steps[-1]))
