"""Newton's method with step halving, for a batch of problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmaze._core.ops import Array

_MOST_TRIALS = 300
TOLERANCE = 1e-10
"""Of twice the gain that a further step promises."""
FLAT = 1e-5
"""Information below this, for a standardised parameter, means an SE in the hundreds."""
_PLAUSIBLE_DRIFT = 30.0
"""How far a log odds or a log mean might lie from its estimate, where the data say nothing. Under
separation a search stops at about 20."""


class Quadratic(NamedTuple):
    """An objective near one point for each problem."""

    value: Array
    gradient: Array
    information: Array
    """Minus the Hessian: (problems, parameters, parameters)."""


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def maximise(
    objective: Callable[[Array, Array], Quadratic], start: Array, tolerance: float = TOLERANCE
) -> Array:
    """Each problem's maximum, or NaN if it has none. `start` is (problems, parameters), and the
    objective takes some such points with the positions of their problems."""
    theta, step = np.array(start, dtype=float), np.zeros(start.shape)
    found, floor = np.full(start.shape, np.nan), np.full(len(start), -np.inf)
    live = np.arange(len(start))
    for _ in range(_MOST_TRIALS):
        if not len(live):
            break
        value, gradient, information = objective(theta[live] + step[live], live)
        better = (floor[live] <= value) & np.isfinite(value + information.sum((1, 2)))
        retried, moved = live[~better], live[better]
        step[retried] /= 2
        theta[moved] += step[moved]
        sizes, axes = np.linalg.eigh(information[better])
        along = np.vecmat(gradient[better], axes)
        reach = along / np.maximum(np.abs(sizes), 1e-9)
        step[moved], gain = np.matvec(axes, reach), np.vecdot(along, reach)
        # So near the top, rounding can hide a gain.
        floor[moved] = value[better] - np.where(gain < 1e-3, 1e-11 * (1 + abs(value[better])), 0)
        peaks = moved[(gain < tolerance) & (sizes[:, 0] >= -FLAT)]
        found[peaks] = theta[peaks] + step[peaks]
        live = np.append(moved[gain >= tolerance], retried[abs(step[retried]).max(1) > 1e-12])
    return found


def invert(information: Array) -> tuple[Array, Array]:
    """R, where R Rᵀ is the inverse; and as columns, the directions of which the data say
    nothing."""
    sizes, axes = np.linalg.eigh(information)
    firm = sizes > FLAT
    return axes[:, firm] / np.sqrt(sizes[firm]), axes[:, ~firm]


def plausible(flat: Array, moves: Array) -> Array:
    """Flat directions, scaled by what they do to the rows' predictors: `moves` (..., directions).

    A function is undetermined if such a drift moves it by more than its error. A rare level of a
    confounder, which holds little of the mean row, then spoils nothing.
    """
    largest = np.abs(moves).max(tuple(range(moves.ndim - 1)), initial=0.0)
    return flat * _PLAUSIBLE_DRIFT / np.maximum(largest, 1e-4)
