"""BIOM tables, as JSON, as HDF5, or inside a QIIME 2 artifact."""

import io
import json
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError
from bayesmaze._io import taxonomy
from bayesmaze._io.archives import ZIP, check_expansion, opened_zip
from bayesmaze._io.decoding import decode
from bayesmaze._io.formats import optional_reader
from bayesmaze._io.identifiers import squeezed
from bayesmaze._io.layout import check_size

_HDF5 = b"\x89HDF"
_DESCRIPTIVE = ("id", "type", "creation-date", "generated-by")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_TABLE = re.compile(r"[^/]+/data/feature-table\.biom")
_DESCRIPTION = re.compile(r"[^/]+/metadata\.yaml")


def is_biom(raw: bytes) -> bool:
    return raw.startswith((ZIP, _HDF5)) or bool(_JSON.match(raw))


def read_biom(raw: bytes, rank: str | None, nested: bool | None) -> pd.DataFrame:
    if raw.startswith(ZIP):
        raw = _from_artifact(raw)
    with optional_reader("biom", "a BIOM table", extra="biom") as biom:
        if raw.startswith(_HDF5):
            table = _from_hdf5(biom, raw)
        else:
            table = biom.Table.from_json(json.loads(decode(raw, None)))
    counts, names = table.matrix_data.T.tocsc(), list(map(str, table.ids("observation")))
    lineages = [_lineage(notes) for notes in table.metadata(axis="observation") or ()]
    # Summed while sparse, since a table too wide to hold densely can have few genera.
    counts, names = taxonomy.at_rank(counts, names, lineages, rank, nested) or (counts, names)
    check_size(*counts.shape)
    return pd.DataFrame(taxonomy.dense(counts), list(map(str, table.ids())), names, copy=False)


def _from_artifact(raw: bytes) -> bytes:
    with opened_zip(raw) as archive:
        descriptions = list(filter(_DESCRIPTION.fullmatch, archive.namelist()))
        if len(descriptions) != 1:
            raise InputError("it is a zip archive, but not a QIIME 2 artifact. Unpack it.")
        if tables := list(filter(_TABLE.fullmatch, archive.namelist())):
            return archive.read(tables[0])
        kind = re.search(r"^type: (.*)", archive.read(descriptions[0]).decode("latin-1"), re.M)
    raise InputError(
        f"it is a QIIME 2 artifact of type {kind[1].strip() if kind else None!r}, with no table "
        "of features. Give one of type FeatureTable[Frequency]."
    )


def _from_hdf5(biom: Any, raw: bytes) -> Any:
    import h5py

    with h5py.File(io.BytesIO(raw), "r+") as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        check_expansion(int(np.sum(sizes, dtype=float)))
        # Other writers leave out groups that would be empty. Only the copy in memory changes.
        for axis, group in product(("observation", "sample"), ("metadata", "group-metadata")):
            file.require_group(f"{axis}/{group}")
        file.attrs.update({name: "" for name in _DESCRIPTIVE if name not in file.attrs})
        file.attrs["shape"] = file.attrs["shape"].astype(int)  # R writes it as floats
        # Its own parser drops a blank rank, which moves every later name up.
        return biom.Table.from_hdf5(
            file, parse_fs=dict.fromkeys(("taxonomy", "Taxonomy"), np.ravel)
        )


def _lineage(notes: Mapping[str, Any] | None) -> taxonomy.Lineage:
    for key, names in (notes or {}).items():
        if squeezed(key) in taxonomy.HEADINGS:
            parts = (x.decode() if isinstance(x, bytes) else x for x in np.ravel(names).tolist())
            return taxonomy.parsed(";".join(str(part or "") for part in parts))
    return ()
