"""Mediators' names, short enough to read."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable


def short_names(names: Iterable[Hashable]) -> list[str]:
    """A lineage goes by its last named rank, unless another here would then go by the same."""
    full = list(map(str, names))
    last = {name: _last_rank(name) for name in full}
    uses = Counter(last.values())
    return [last[name] if uses[last[name]] == 1 else name for name in full]


def _last_rank(name: str) -> str:
    ranks = (rank.strip() for rank in reversed(re.split(r";|\|(?=\w__)", name)))
    return next((rank for rank in ranks if rank and not rank.endswith("__")), name)
