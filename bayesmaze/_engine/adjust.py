"""From p-values to q-values."""

from collections.abc import Sequence

import numpy as np

from bayesmaze._core.ops import Array

METHODS = ("adaptive", "bh", "by")


def q_values(p: Array, stronger_links: Sequence[Sequence[float]], method: str) -> Array:
    """Step up through the p-values. The methods differ in how many nulls they allow for.

    `stronger_links` holds, for each pair, the smaller p-value of each path that was tested.
    """
    if not len(p):
        return p
    order, ranks = np.argsort(p), np.arange(1, len(p) + 1)
    nulls: Array | float
    if method == "adaptive":
        nulls = _at_risk(p[order], stronger_links)
    else:
        nulls = len(p) * np.sum(1 / ranks) if method == "by" else len(p)
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate((p[order] * nulls / ranks)[::-1])[::-1]
    return np.clip(q, p, 1.0)


def _at_risk(thresholds: Array, stronger_links: Sequence[Sequence[float]]) -> Array:
    """How many pairs could pass each threshold by the chance of one link alone.

    A null path passes only if its stronger link does, and then its other link must too. This is
    the adaptive filter of Wang, Gui, Su, Sabatti and Owen, with a pair's paths as equal shares.
    """
    counts = [len(links) for links in stronger_links]
    paths = np.repeat(counts, counts)
    entries = np.minimum(1.0, paths * np.concatenate(stronger_links))
    order = np.argsort(entries)
    return np.cumsum(1 / paths[order])[np.searchsorted(entries[order], thresholds, "right") - 1]
