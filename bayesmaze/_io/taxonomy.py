"""Lineages such as k__Bacteria;p__Firmicutes, and tables of features brought to one rank."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmaze._core.errors import InputError, listing

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
HEADINGS = frozenset({"taxonomy", "taxon", "lineage", "consensuslineage", "classification"})
"""What files call a column of lineages, without case or punctuation."""

_SPECIES, _NO_RANK = RANKS.index("species"), -1
_LETTERS = {"d": 0, "sk": 0} | {letter: i for i, letter in enumerate("kpcofgst")}
_ENDINGS = {"ales": RANKS.index("order"), "aceae": RANKS.index("family")}
_ENDING = re.compile(r"(?:D_\d+__)?[A-Z][a-z]+(ales|aceae)")
_PREFIX = re.compile(r"(?P<letter>[a-z]{1,2}(?=__)|sk|[dkpcofgst])(?:__|:)|D_(?P<place>\d+)__|__")
_BETWEEN_RANKS = re.compile(r"[;|]|,(?=[dkpcofgst]:)")
_UNNAMED = re.compile(r"(?i:z?otu|asv)[\W_]?\d+|[ACGTN]{30,}|[0-9a-f]{32}")
_CONFIDENCE = re.compile(r"\([\d.]+\)$")
_UNKNOWN = frozenset({"", "na", "nan", "none", "unassigned", "unclassified", "unknown"})
_ONE_WORD = _UNKNOWN | {"other", "others", "root", "bacteria", "archaea", "eukaryota", "fungi"}
_ROUNDING = 1e-5
"""Of a sample's largest share: how far rounded shares may miss their clade's total."""


class Name(NamedTuple):
    text: str
    place: int
    rank: int | None
    """Its position in `RANKS`, if the file states one."""
    is_known: bool


type Lineage = tuple[Name, ...]
type Counts = np.ndarray | sparse.sparray


def parsed(lineage: str) -> Lineage:
    parts = [part.strip().strip(' "') for part in _BETWEEN_RANKS.split(lineage.rstrip("; "))]
    if parts[1:] and _CONFIDENCE.sub("", parts[0]).casefold() == "root":
        del parts[0]
    return tuple(map(_name, parts, range(len(parts)))) if any(parts) else ()


def from_ranks(names: Iterable[str]) -> Lineage:
    """From a name, or a blank, for each of `RANKS`."""
    return tuple(_name(name, rank)._replace(rank=rank) for rank, name in enumerate(names))


@lru_cache(1 << 14)  # thousands of features share each higher name
def _name(text: str, place: int) -> Name:
    text = _CONFIDENCE.sub("", text)
    if not (prefix := _PREFIX.match(text)):
        return Name(text, place, None, text.casefold() not in _UNKNOWN)
    rank = _LETTERS.get(prefix["letter"], _NO_RANK) if prefix["letter"] else None
    is_known = text[prefix.end() :].casefold() not in _UNKNOWN
    return Name(text, int(prefix["place"] or place), rank, is_known)


def is_lineage(name: str) -> bool:
    return bool(_PREFIX.match(name)) or ";" in name


def are_taxa(names: Iterable[Hashable]) -> bool:
    """Whether most are lineages, sequences, or the names that pipelines give to those."""
    known = [is_lineage(name) or bool(_UNNAMED.fullmatch(name)) for name in map(str, names)]
    return sum(known) > len(known) / 2


def lineages_among(names: list[str]) -> list[str]:
    """Where a row is a sample, other columns can describe it, as age does."""
    if _is_stratified(names):
        return names
    long = {name for name in names if is_lineage(name) or "|" in name}
    short = _ONE_WORD | {_BETWEEN_RANKS.split(name)[0].casefold() for name in long}
    return [name for name in names if name in long or name.casefold() in short] if long else []


def nested_pair(names: Iterable[Hashable]) -> tuple[str, str] | None:
    """A clade and one inside it, if MetaPhlAn's names for both are among these."""
    clades = {name: name.rpartition("|")[0] for name in names if isinstance(name, str)}
    return next(((clade, name) for name, clade in clades.items() if clade in clades), None)


def at_rank(
    counts: Counts, names: list[str], lineages: list[Lineage], rank: str | None, nested: bool | None
) -> tuple[Counts, list[str]] | None:
    """Samples by taxa, with each read counted once, and their names. None if nothing is to do.

    Reads with no name at the rank are pooled under as much of their lineage as is known.
    """
    if nested is not False and _is_stratified(names):
        if rank is not None:
            raise InputError(f"rank={rank!r} does not apply: its features are not taxa.")
        totals = [j for j, name in enumerate(names) if "|" not in name]
        return counts[:, totals], [names[j] for j in totals]
    is_profile = bool(nested_pair(names)) and are_taxa(names)
    if by_name := is_profile or not any(lineages):
        lineages = list(map(parsed, names)) if lineages_among(names) else []
    # The features that a pipeline numbered or hashed hold each read once.
    is_flat = nested is False or (nested is None and any(map(_UNNAMED.fullmatch, names)))
    parents = {} if is_flat else _parents(lineages)
    if parents and not (nested or is_profile or _holds_totals(counts, names, parents, by_name)):
        parents = {}
    if rank is None and not parents:
        return None
    codes, taxa = pd.factorize(_taxa(lineages, rank))
    if not parents:
        return counts @ _membership(codes), list(taxa)
    sums, is_rest = _unnested(dense(counts), codes, parents)
    if by_name:  # A taxon keeps the file's name for its outermost clade.
        mark = "|" if nested_pair(names) else ";"
        is_pooled = is_rest | [taxon.endswith(";unclassified") for taxon in taxa]
        for j in sorted(range(len(names)), key=lambda j: -len(lineages[j])):
            taxa[codes[j]] = f"{names[j]}{mark}unclassified" if is_pooled[codes[j]] else names[j]
    kept = np.flatnonzero(~is_rest | (sums > 0).any(axis=0))
    return sums[:, kept], list(taxa[kept])


def _taxa(lineages: list[Lineage], rank: str | None) -> np.ndarray:
    """Each lineage, cut at this rank or place. By default at species, or as near as any gets."""
    if not any(lineages):
        raise InputError(f"rank={rank!r} needs lineages, and it names none. Leave it out.")
    if rank is not None and rank.isdecimal():
        depth = int(rank) - 1
        known = [{name.place: name.text for name in each if name.is_known} for each in lineages]
    else:
        depth = RANKS.index(rank or "species")
        known = [_by_rank(lineage, depth) for lineage in lineages]
    held = sorted({place for names in known for place in names})
    if rank is None:
        depth = min(depth, max(held, default=depth))
    if depth not in held:
        ranks = [RANKS[place] if rank in RANKS else place + 1 for place in held]
        raise InputError(f"no feature is named at rank={rank!r}. Its ranks are {listing(ranks)}.")
    cut = (
        [*(names[i] for i in sorted(names) if i < depth), names.get(depth, "unclassified")]
        for names in known
    )
    return np.array(list(map(";".join, cut)), object)


def _by_rank(lineage: Lineage, wanted: int) -> dict[int, str]:
    """A name with no prefix has the rank of its place, unless the lineage is seen to differ."""
    known = [name for name in lineage if name.is_known]
    stated = {rank: text for text, _, rank, _ in known if rank is not None and rank != _NO_RANK}
    bare = {name.place: name.text for name in known if name.rank is None}
    # The first of each ending counts, since SILVA repeats a name to fill the ranks below it.
    endings = {end[1]: i for i in reversed(bare) if (end := _ENDING.fullmatch(bare[i]))}
    if (
        all(name.rank in (None, name.place) for name in known)
        and max(bare, default=0) <= _SPECIES
        and endings.items() <= _ENDINGS.items()
    ):
        return bare | stated
    if bare and wanted not in stated:
        raise InputError(
            f"the ranks of {';'.join(name.text for name in lineage)!r} cannot be told: its names "
            "do not run from kingdom to species in seven steps. Give the place of the name that "
            f"you want, counting from 1: rank={max(bare) + 1} is {bare[max(bare)]!r}."
        )
    return stated


def _parents(lineages: list[Lineage]) -> dict[int, int]:
    """For each feature, the nearest whose lineage begins its own. Empty if any is listed twice."""
    features = {tuple(name.text for name in each): j for j, each in enumerate(lineages) if each}
    if len(features) < sum(map(bool, lineages)):
        return {}
    return {
        j: features[path[:length]]
        for path, j in features.items()
        for length in range(1, len(path))
        if path[:length] in features
    }


def _holds_totals(counts: Counts, names: list[str], parents: dict[int, int], by_name: bool) -> bool:
    """A shorter lineage holds either its clade's total, or the reads that were named no further."""
    inner, outer = (dense(counts[:, list(side)]) for side in (parents, parents.values()))
    if (inner > 1.001 * outer).any():
        return False
    codes, _ = pd.factorize(np.array(list(parents.values())))
    adds_up = np.isclose((inner @ _membership(codes))[:, codes], outer, 0.001, 0, equal_nan=True)
    if (adds_up.all(axis=0) & outer.any(axis=0)).any():
        return True
    if by_name:
        child, parent = next(iter(parents.items()))
        raise InputError(
            f"the numbers do not show whether {names[parent]!r} includes the reads of "
            f"{names[child]!r}. Pass nested=True if it does, or nested=False if it does not."
        )
    return False


def _unnested(
    counts: np.ndarray, codes: np.ndarray, parents: dict[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Each taxon's reads, and whether it is only what is left of a clade beside other taxa."""
    members = _membership(codes)
    inside = sparse.csr_array(
        (np.ones(len(parents)), (list(parents), codes[list(parents.values())])), members.shape
    )
    members = members - inside
    sums, is_rest = counts @ members, (members < 0).sum(axis=0) > 0
    largest = np.fmax.reduce(counts, axis=1, keepdims=True)
    slack = _ROUNDING * largest if (counts % 1 > 0).any() else 0
    sums[is_rest & (sums <= slack)] = 0
    return sums, is_rest


def _membership(codes: np.ndarray) -> sparse.csr_array:
    """A matrix of features by groups, whose product with a table sums it."""
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def dense(counts: Counts) -> np.ndarray:
    return counts if isinstance(counts, np.ndarray) else counts.toarray()


def _is_stratified(names: list[str]) -> bool:
    """Whether each function is listed whole and then split by taxon, as HUMAnN does."""
    is_split = any("|g__" in name or "|s__" in name for name in names)
    return is_split and bool(nested_pair(names)) and not any(map(_PREFIX.match, names))


def short_names(names: Iterable[Hashable]) -> list[str]:
    """A lineage goes by its last named rank, unless another here would then go by the same."""
    full = list(map(str, names))
    last = {name: _last_rank(name) for name in full}
    uses = Counter(last.values())
    return [last[name] if uses[last[name]] == 1 else name for name in full]


def _last_rank(name: str) -> str:
    ranks = (rank.strip() for rank in reversed(re.split(r";|\|(?=\w__)", name)))
    return next((rank for rank in ranks if rank and not rank.endswith("__")), name)
