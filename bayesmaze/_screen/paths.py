"""From tests of links to one p-value for a pair, and the contrast that it belongs to."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesmaze._data.table import Table
from bayesmaze._spec.estimand import Contrast, Estimand
from bayesmaze._spec.study import Study

PATHS = ("amount", "presence")
LINK_COLUMNS = tuple(f"p_{link}_{path}" for path in PATHS for link in ("to", "from"))

_MOST_PAIRS = 15
"""Of levels. Beyond it only the likeliest are tested, though all are paid for."""


class Links(Protocol):
    """The p-value of each link of a path."""

    def to_mediator(self, estimand: Estimand, path: str) -> float: ...

    def to_outcome(self, estimand: Estimand, path: str) -> float: ...


def weigh_paths(
    links: Links, study: Study, given: Contrast | None, ask: Callable[[Contrast], Estimand]
) -> tuple[Contrast, dict[str, Any]]:
    """A path is as strong as its weaker link, and Bonferroni's rule joins the paths.

    With no contrast given, every two levels are compared, and each link pays for its own choice.
    That is enough: if no contrast mediates, then either no level's slope differs from 0, or one
    does and so no level moves the mediator away from that one.
    """
    levels = study.table.exposure.levels or ()
    pairs = _likeliest_pairs(study.table) if given is None else [given]
    contrasts = [*pairs, *(pair[::-1] for pair in pairs)] if given is None else pairs
    paths = PATHS[: 1 + (study.positives < len(study.table))]
    ask, to_mediator, to_outcome = cache(ask), cache(links.to_mediator), cache(links.to_outcome)
    arriving_at = {contrast[1]: contrast for contrast in contrasts}

    def tested(contrast: Contrast, path: str) -> tuple[float, float]:
        varies = given is None and path in study.options["interactions"]
        pair_count = len(levels) * (len(levels) - 1) // 2 if given is None else 1
        pair = contrast if contrast in pairs else contrast[::-1]
        return (
            pair_count * to_mediator(ask(pair), path),
            len(levels) * to_outcome(ask(arriving_at[contrast[1]]), path)
            if varies
            else to_outcome(ask(pairs[0]), path),
        )

    # By contrast, path and link. A test that could not be made shows nothing.
    p = np.fmin([[tested(contrast, path) for path in paths] for contrast in contrasts], 1.0)
    best = np.lexsort((p.min(2).ravel(), p.max(2).ravel()))[0] // len(paths)
    columns = dict.fromkeys(LINK_COLUMNS, 1.0)
    columns |= zip(LINK_COLUMNS, p[best].ravel().tolist(), strict=False)
    p_value = min(1.0, len(paths) * float(p.max(2).min()))
    stronger = p.min((0, 2)).tolist()
    return contrasts[best], columns | {"p_value": p_value, "stronger_links": stronger}


def _likeliest_pairs(table: Table) -> list[Contrast]:
    levels = table.exposure.levels or ()
    pairs = list(combinations(range(len(levels)), 2))
    if len(pairs) > _MOST_PAIRS:
        codes = table.frame[table.roles.exposure].cat.codes.to_numpy()
        sizes = np.bincount(codes)
        means = np.bincount(codes, pd.Series(table.m / table.per).rank()) / sizes
        gaps = {
            (a, b): (means[a] - means[b]) ** 2 / (1 / sizes[a] + 1 / sizes[b]) for a, b in pairs
        }
        pairs = sorted(pairs, key=gaps.__getitem__, reverse=True)[:_MOST_PAIRS]
    return [(levels[a], levels[b]) for a, b in pairs]
