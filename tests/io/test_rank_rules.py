"""Two rules, on random communities written in every way that the readers take."""

import io
from collections import Counter

import biom
import h5py
import numpy as np
import pandas as pd
import pytest

import bayesmaze as bmz

RANKS = ["kingdom", "phylum", "class", "order", "family", "genus", "species"]
SAMPLES = ["A", "B", "C"]
LAYOUTS = ["names", "columns", "taxonomy", "json", "hdf5"]


def community(rng, depth=7):
    """The reads of each lineage. Some stop early, skip a rank, or have no name at all."""
    reads = {("Unassigned",): rng.integers(1, 50, 3)}
    for i in range(15):
        names = ["Bacteria", *(f"N{place}{rng.choice(['a', 'b'])}" for place in range(1, depth))]
        if i:
            names[rng.integers(1, depth)] = ""
            del names[rng.integers(1, depth + 3) :]
        while not names[-1]:
            names.pop()
        reads[tuple(names)] = rng.integers(1, 50, 3)
    return reads


def spelled(names, style):
    if style == "bare" or names == ("Unassigned",):
        return list(names)
    if style == "silva":
        return [f"D_{place}__{name}" for place, name in enumerate(names)]
    parts = [f"{rank[0]}__{name}" for rank, name in zip(RANKS, names, strict=False)]
    return [*parts[:2], "x__Clade", *parts[2:]] if style == "kraken" and parts[1:] else parts


def rows_of(reads, style, nested):
    """Nested, each clade is listed with all the reads inside it. Otherwise reads are listed once,
    and lineages are filled to one length with blanks."""
    rows = Counter()
    for names, counts in reads.items():
        parts = spelled(names, style)
        if nested:
            for length in range(1, len(parts) + 1):
                if parts[length - 1]:
                    rows[tuple(parts[:length])] += counts
        else:
            rows[(*parts, *["__"] * (12 - len(parts))) if parts[1:] else tuple(parts)] += counts
    return rows


def write(path, rows, layout, mark=";"):
    names, ids = [mark.join(parts) for parts in rows], [f"f{j}" for j in range(len(rows))]
    table = pd.DataFrame(list(rows.values()), names, SAMPLES)
    if layout == "names":
        table.to_csv(path, sep="\t", index_label="#OTU ID")
    elif layout == "columns":
        table.T.to_csv(path, index_label="sample")
    elif layout == "taxonomy":
        table.assign(taxonomy=names).set_axis(ids).to_csv(path, sep="\t", index_label="#OTU ID")
    else:
        notes = [{"taxonomy": list(parts)} for parts in rows]
        table = biom.Table(table.to_numpy(), ids, SAMPLES, notes)
        with h5py.File(content := io.BytesIO(), "w") as file:
            table.to_hdf5(file, "a test")
        path.write_bytes(content.getvalue() if layout == "hdf5" else table.to_json("a").encode())
    return path


def assert_summed(table, reads, place):
    """Every read is there once, and each named taxon has exactly its own."""
    assert list(table.sum(axis=1)) == list(sum(reads.values()))
    want = Counter()
    for names, counts in reads.items():
        if names[place : place + 1] not in ((), ("",), ("Unassigned",)):
            want[names[: place + 1]] += counts
    named = [name for name in table if not name.endswith(("unclassified", "Unassigned"))]
    got = sorted((name.split("_")[-1][-3:], *table[name]) for name in named)
    assert got == sorted((names[-1][-3:], *counts) for names, counts in want.items())


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("style", ["bare", "silva", "prefixed", "kraken"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_summing_to_a_rank_keeps_every_read(tmp_path, layout, style, nested):
    for seed in range(3):
        reads = community(rng := np.random.default_rng(seed))
        mark = rng.choice(["|", ";"]) if nested else rng.choice([";", "; "])
        path = write(tmp_path / "table", rows_of(reads, style, nested), layout, mark)
        for place, rank in enumerate(RANKS):
            assert_summed(bmz.read_features(path, rank=rank), reads, place)


def too_long(rng, path, layout):
    reads = community(rng, depth := rng.integers(8, 12))
    write(path, rows_of(reads, rng.choice(["bare", "silva"]), False), layout)
    return reads, {"rank": "genus"}, {"rank": depth - 1}, depth - 2


def without_a_kingdom(rng, path, layout):
    reads = {("Bacillota", "Bacilli", "Bacillales", f"F{j}"): rng.integers(1, 50, 3) for j in "ab"}
    write(path, reads, layout)
    return reads, {"rank": "class"}, {"rank": 2}, 1


def perhaps_nested(rng, path, layout):
    own, inner = rng.integers(50, 99, 3), rng.integers(1, 50, 3)
    nested = bool(rng.integers(2))
    rows = {("k__Bacteria",): own, ("k__Bacteria", "p__N1a"): inner}
    write(path, rows, "columns" if layout == "columns" else "names")
    reads = {("Bacteria",): own - inner if nested else own, ("Bacteria", "N1a"): inner}
    return reads, {"rank": "phylum"}, {"nested": nested}, 1


def perhaps_transposed(rng, path, layout):
    reads = {(name,): rng.integers(1, 50, 3) for name in ("Bacteria", "Archaea")}
    table = pd.DataFrame(list(reads.values()), ["x", "y"], SAMPLES)
    table.assign(lineage=["Bacteria", "Archaea"]).to_csv(path, index_label="sample")
    return reads, {"rank": "kingdom"}, {"transposed": True}, 0


@pytest.mark.parametrize("doubt", [too_long, without_a_kingdom, perhaps_nested, perhaps_transposed])
def test_what_cannot_be_told_is_refused_with_a_way_that_works(tmp_path, doubt):
    for seed, layout in enumerate(LAYOUTS * 2):
        reads, asked, way, place = doubt(
            np.random.default_rng(seed), path := tmp_path / "t", layout
        )
        with pytest.raises(bmz.InputError, match=f"{next(iter(way))}="):
            bmz.read_features(path, **asked)
        assert_summed(bmz.read_features(path, **asked | way), reads, place)
