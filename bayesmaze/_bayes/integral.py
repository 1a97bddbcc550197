"""The false-zero integral as a graph: Gauss-Legendre nodes on each row's own window.

In u = log m the integrand can be far narrower than the component, lie in its tail, or have two
peaks. Each row scans a grid, zooms in on the cells that hold its mass, and puts the nodes there.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from scipy.special import roots_legendre

from bayesmaze._bayes.tensors import log_sum
from bayesmaze._core.ops import Value
from bayesmaze._likelihood.quadrature import DEPTH

type LogIntegrand = Callable[[Value], Value]

_CELLS = 20
_ZOOMS = 4


def log_integral(
    integrand: LogIntegrand,
    plain: LogIntegrand,
    *,
    mode: Value,
    reach: Callable[[float], Value],
    knee: Value,
    top: float,
    nodes: int,
) -> Value:
    """log ∫ exp(integrand(u)) du up to `top`, along the last axis.

    `plain` is the integrand without a gradient. `reach(depth)` is how far from its `mode` the
    component has fallen by the factor exp(−depth). `knee` is where the outcome's factor turns.
    """
    # So far down, m is as good as 0 to the outcome, however wild its slope.
    low = pt.minimum(mode, top) - reach(DEPTH) - 15.0
    width = top - low
    for _ in range(_ZOOMS):
        low, width = _zoom(plain, low, width, knee)
    # Nodes crowd at a panel's ends, so two panels that meet at the knee resolve a sharp one.
    high = low + width
    cut = pt.where((low < knee) & (knee < high), knee, low + width / 2)
    x, weight = roots_legendre(nodes // 2)
    panels = [(low, cut - low), (cut, high - cut)]
    u = pt.concatenate([start + span * ((x + 1) / 2) for start, span in panels], -1)
    log_weight = pt.concatenate([pt.log(span / 2) + np.log(weight) for _, span in panels], -1)
    return log_sum(integrand(u) + log_weight, -1)


def _zoom(plain: LogIntegrand, low: Value, width: Value, knee: Value) -> tuple[Value, Value]:
    """The part of a window in which the integrand may be within exp(−DEPTH) of its peak."""
    grid = np.linspace(0.0, 1.0, _CELLS + 1)
    height = plain(low + width * grid)
    floor = height.max(-1, keepdims=True) - DEPTH
    left = pt.concatenate([height[..., :1], height[..., :-1]], -1)
    right = pt.concatenate([height[..., 1:], height[..., -1:]], -1)
    # A narrow peak can hide beside a summit, but no higher than its slopes lead.
    summit = (height >= pt.maximum(left, right)) & (2 * height - pt.minimum(left, right) > floor)
    # One at the knee is a cusp, which no slope leads to.
    cusp = (abs(low + width * grid - knee) < width * grid[1]) & (plain(knee) > floor)
    kept = (height >= floor) | summit | cusp
    start = pt.where(kept, np.maximum(grid - grid[1], 0.0), 1.0).min(-1, keepdims=True)
    stop = pt.where(kept, np.minimum(grid + grid[1], 1.0), 0.0).max(-1, keepdims=True)
    return low + width * start, width * (stop - start)
