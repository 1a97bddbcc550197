"""Effects averaged over the population of groups, by Gauss-Hermite rules for their intercepts.

A group's intercepts stand where a confounder would: the effects are worked out at each node, and
their means are averaged before any ratio is taken.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from bayesmaze._bayes.grouping import Grouping
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.ops import Array
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import AMOUNT, BASE
from bayesmaze._spec.means import mean_steps

_MOST_NODES = 40
_SETS_AT_ONCE = 20_000


def steps(grouping: Grouping, sets: Array, sd: Array, estimand: Estimand) -> Array:
    """As `mean_steps`, for coefficient sets that each have SDs of shape (parts,)."""
    form = grouping.form
    if form.outcome.link == "log" and form.amount == "raw":
        # The groups give even a count a log-normal tail, which no rule's nodes would show.
        slopes = sets[:, AMOUNT] @ np.vstack([estimand.before, estimand.after]).T
        if (slopes > 0).any():
            raise InfiniteMeanError("The outcome's mean over the groups is infinite.")
    return averaged(lambda moved: mean_steps(form, moved, estimand), grouping, sets, sd)


def averaged(
    function: Callable[[Array], Array], grouping: Grouping, sets: Array, sd: Array
) -> Array:
    """The mean, over new groups, of a function from coefficient sets to (sets, outputs)."""
    # These many nodes give the effects to 0.4% at SDs of 1.5, and to 4% at 3 under a logit.
    sizes = np.minimum(np.ceil(2 + 4 * sd), _MOST_NODES).astype(int)
    if (link := grouping.form.outcome.link) != "logit":  # the outcome's part has a closed form
        sets, sizes[:, 0] = sets.copy(), 1
        sets[:, BASE, 0] += sd[:, 0] ** 2 / 2 * (link == "log")
    results, order = [], []
    for size in np.unique(sizes, axis=0):
        nodes, weights = _rule(*size)
        alike = np.flatnonzero((sizes == size).all(1))
        for some in np.array_split(alike, 1 + len(alike) * len(nodes) // _SETS_AT_ONCE):
            moved = np.repeat(sets[some, None], len(nodes), 1)
            moved[..., 0] += (sd[some, None] * nodes) @ grouping.loadings
            values = function(moved.reshape(-1, *sets.shape[1:]))
            results.append(weights @ values.reshape(*moved.shape[:2], values.shape[-1]))
            order.append(some)
    return np.vstack(results)[np.argsort(np.concatenate(order))]


@cache
def _rule(*sizes: int) -> tuple[Array, Array]:
    nodes, weights = zip(*map(roots_hermitenorm, sizes), strict=True)
    weight = np.prod(list(product(*weights)), 1)
    return np.array(list(product(*nodes))), weight / weight.sum()
