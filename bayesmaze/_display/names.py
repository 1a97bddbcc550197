"""Long names, cut so that they can still be told apart."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable

from bayesmaze._core.text import shortened
from bayesmaze._io.taxonomy import short_names

_LONGEST = 42


def labels_of(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A lineage keeps its end, and the nearest rank that tells it from the others. Labels that
    would be the same even so are numbered."""
    given = list(dict.fromkeys(names))
    short = short_names(given)
    lineages = [tuple(rank.strip() for rank in re.split("[;|]", name)) for name in short]
    uses = Counter(ranks[i:] for ranks in lineages for i in range(len(ranks)))

    def cut(ranks: tuple[str, ...]) -> str:
        start = max((i for i in range(len(ranks)) if uses[ranks[i:]] == 1), default=0)
        kept = dict.fromkeys((ranks[start], ranks[-1]))
        return ";…".join(shortened(rank, _LONGEST // len(kept)) for rank in kept)

    labels = [x if len(x) <= _LONGEST else cut(own) for x, own in zip(short, lineages, strict=True)]
    shared = Counter(labels)
    return {
        name: label if shared[label] == 1 else f"{label} [{i + 1}]"
        for i, (name, label) in enumerate(zip(given, labels, strict=True))
    }
