"""Lineages such as k__Bacteria;p__Firmicutes, and tables of features brought to one rank."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmaze._core.errors import InputError, listing

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
HEADINGS = frozenset({"taxonomy", "taxon", "lineage", "consensuslineage", "classification"})
"""What files call a column of lineages, without case or punctuation."""

type Lineage = dict[int, str]
"""The names that are known, by the position of their rank in `RANKS`."""

_LETTERS = {"d": 0, "sk": 0} | {letter: i for i, letter in enumerate("kpcofgst")}
_PREFIX = re.compile(r"(?:(?P<letter>sk|[dkpcofgst])(?:__|:)|D_(?P<depth>\d+)__|__)")
_BETWEEN_RANKS = re.compile(r"\s*(?:[;|]|,(?=[dkpcofgst]:))\s*")
_UNNAMED = re.compile(r"(?i:z?otu|asv)[\W_]?\d+|[ACGTN]{30,}|[0-9a-f]{32}")
_CONFIDENCE = re.compile(r"\([\d.]+\)$")
_UNKNOWN = frozenset({"", "na", "nan", "none", "unassigned", "unclassified", "unknown"})


def parsed(names: str | Sequence[object] | None) -> Lineage:
    """A name's rank is that of its prefix or, without one, that of its place."""
    parts = _BETWEEN_RANKS.split(names) if isinstance(names, str) else map(str, names or ())
    lineage = {}
    for place, part in enumerate(part.strip(' "') for part in parts if part != "Root"):
        part = _CONFIDENCE.sub("", part)
        if prefix := _PREFIX.match(part):
            place = _LETTERS.get(prefix["letter"], int(prefix["depth"] or place))
        if part[prefix.end() if prefix else 0 :].casefold() not in _UNKNOWN:
            lineage[place] = part
    return lineage


def is_lineage(name: str) -> bool:
    return bool(_PREFIX.match(name)) or ";" in name


def are_taxa(names: Iterable[Hashable]) -> bool:
    """Whether most are lineages, sequences, or the names that pipelines give to those."""
    known = [is_lineage(name) or bool(_UNNAMED.fullmatch(name)) for name in map(str, names)]
    return sum(known) > len(known) / 2


def nested_pair(names: Iterable[Hashable]) -> tuple[str, str] | None:
    """A clade and one inside it, if MetaPhlAn's names for both are among these."""
    return next(_nestings([name for name in names if isinstance(name, str)], "|"), None)


def unnested(table: pd.DataFrame, rank: str | None) -> pd.DataFrame | None:
    """One rank of a table that lists the same reads at several. None for any other table."""
    names = [name for name in table if isinstance(name, str)]
    if not nested_pair(names) and not _holds_totals(table, list(_nestings(names, ";"))):
        return None
    depths = pd.Series([max(parsed(name), default=-1) for name in names], names)
    if not any(map(_PREFIX.match, names)) and any(f"|{mark}__" in "".join(names) for mark in "gs"):
        if rank is not None:
            raise InputError(f"rank={rank!r} does not apply: its features are not taxa.")
        return table[[name for name in names if "|" not in name]]  # HUMAnN's totals over taxa
    wanted = min(depths.max(), RANKS.index("species")) if rank is None else RANKS.index(rank)
    chosen = list(depths.index[depths == wanted])
    if not chosen:
        raise _no_such_rank(rank, depths)
    # A domain and a kingdom share a rank.
    outer = {clade for mark in "|;" for clade, _ in _nestings(chosen, mark)}
    return table[[name for name in chosen if name not in outer]]


def membership(lineages: Sequence[Lineage], rank: str) -> tuple[sparse.csr_array, list[str]]:
    """A matrix of features by taxa, whose product with a table sums it, and the taxa's names.

    Features with no name at the rank are pooled under as much of their lineage as is known.
    """
    depth = RANKS.index(rank)
    if not any(depth in lineage for lineage in lineages):
        raise _no_such_rank(rank, (place for lineage in lineages for place in lineage))
    names = [
        ";".join(
            [name for place, name in lineage.items() if place < depth]
            + [lineage.get(depth, "unclassified")]
        )
        for lineage in lineages
    ]
    codes, taxa = pd.factorize(np.array(names, object))
    ones = np.ones(len(codes), np.int64)
    return sparse.csr_array((ones, (np.arange(len(codes)), codes))), list(taxa)


def _nestings(names: list[str], mark: str) -> Iterator[tuple[str, str]]:
    known = set(names)
    for name in names:
        if (clade := name.rpartition(mark)[0]) in known:
            yield clade, name


def _holds_totals(table: pd.DataFrame, nestings: list[tuple[str, str]]) -> bool:
    """A shorter lineage can also hold only the reads that could be named no further."""
    pairs = (table[list(pair)].to_numpy(float).T for pair in nestings)
    return bool(nestings) and not any((inner > 1.001 * outer).any() for outer, inner in pairs)


def _no_such_rank(rank: str | None, depths: Iterable[int]) -> InputError:
    held = [RANKS[depth] for depth in sorted(set(depths)) if 0 <= depth < len(RANKS)]
    if not held:
        return InputError(f"rank={rank!r} needs lineages, and it names none. Leave it out.")
    return InputError(f"no feature is named at rank={rank!r}. Its ranks are {listing(held)}.")


def short_names(names: Iterable[Hashable]) -> list[str]:
    """A lineage goes by its last named rank, unless another here would then go by the same."""
    full = list(map(str, names))
    last = {name: _last_rank(name) for name in full}
    uses = Counter(last.values())
    return [last[name] if uses[last[name]] == 1 else name for name in full]


def _last_rank(name: str) -> str:
    ranks = (rank.strip() for rank in reversed(re.split(r";|\|(?=\w__)", name)))
    return next((rank for rank in ranks if rank and not rank.endswith("__")), name)
