"""From p-values to q-values."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import false_discovery_control

from bayesmaze._ops import Array

METHODS = ("adaptive", "bh", "by")


def q_values(p: Array, stronger_links: Sequence[Sequence[float]], method: str) -> Array:
    """`stronger_links` holds, for each pair, the smaller p-value of each path that was tested."""
    if not len(p):
        return p
    if method == "adaptive":
        return _adaptive(p, stronger_links)
    return false_discovery_control(p, method=method)


def _adaptive(p: Array, stronger_links: Sequence[Sequence[float]]) -> Array:
    """Benjamini-Hochberg, counting at each threshold only the paths that could have passed it.

    A null path passes only if one link does, and then its missing link must pass by chance. This
    is the adaptive filter of Wang, Gui, Su, Sabatti and Owen, with a pair's paths sharing its
    threshold equally.
    """
    paths = np.array([len(links) for links in stronger_links])
    paths = np.repeat(paths, paths)
    entries = np.minimum(1.0, paths * np.concatenate(stronger_links))
    by_entry, by_p = np.argsort(entries), np.argsort(p)
    entered = np.searchsorted(entries[by_entry], p[by_p], side="right")
    at_risk = np.cumsum(1 / paths[by_entry])[entered - 1]
    rates = p[by_p] * at_risk / np.arange(1, len(p) + 1)
    q = np.empty(len(p))
    q[by_p] = np.minimum.accumulate(rates[::-1])[::-1]
    return np.clip(q, p, 1.0)
