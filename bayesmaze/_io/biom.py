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
from bayesmaze._io.grid import check_size
from bayesmaze._io.identifiers import squeezed

_HDF5 = b"\x89HDF"
_DESCRIPTIVE = ("id", "type", "creation-date", "generated-by")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_TABLE = re.compile(r"[^/]+/data/feature-table\.biom")
_DESCRIPTION = re.compile(r"[^/]+/metadata\.yaml")


def is_biom(raw: bytes) -> bool:
    return raw.startswith((ZIP, _HDF5)) or bool(_JSON.match(raw))


def read_biom(raw: bytes, rank: str | None) -> tuple[pd.DataFrame, str | None]:
    """The table, and the rank if that is still to be found in the features' names."""
    if raw.startswith(ZIP):
        raw = _from_artifact(raw)
    with optional_reader("biom", "a BIOM table", extra="biom") as biom:
        if raw.startswith(_HDF5):
            table = _from_hdf5(biom, raw)
        else:
            document = json.loads(decode(raw, None))
            table = biom.Table.from_json(document)
    counts, names = table.matrix_data.T, list(map(str, table.ids("observation")))
    lineages = [_lineage(notes) for notes in table.metadata(axis="observation") or ()]
    if rank is not None and any(lineages):
        # Summed while sparse, since a table too wide to hold densely can have few genera.
        members, names = taxonomy.membership(lineages, rank)
        counts, rank = counts @ members, None
    check_size(*counts.shape)
    return pd.DataFrame(counts.toarray(), list(map(str, table.ids())), names, copy=False), rank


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
        return biom.Table.from_hdf5(file)


def _lineage(notes: Mapping[str, Any] | None) -> taxonomy.Lineage:
    for key, names in (notes or {}).items():
        if squeezed(key) in taxonomy.HEADINGS:
            return taxonomy.parsed(names)
    return {}
