"""Samples' IDs: what their column is called, and how they are compared."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

_SAMPLES = re.compile(r"samples?(ids?|names?)?|id|run(id|accession)?")
_ENDS_IN_ID = re.compile(r"[\W_](id|Id|ID)$|[a-z](Id|ID)$")


def squeezed(name: object) -> str:
    """So that "#Sample ID", "sample-id" and R's "X.SampleID" are one name."""
    return re.sub(r"^X\.|[\W_]", "", str(name)).casefold()


def names_samples(name: object) -> bool:
    return bool(_SAMPLES.fullmatch(squeezed(name)))


def names_identifiers(name: str) -> bool:
    return names_samples(name) or name == "index" or bool(_ENDS_IN_ID.search(name))


def repeated(values: Iterable[Hashable]) -> list[Hashable]:
    return [value for value, count in Counter(values).items() if count > 1]


def as_text(ids: Iterable[Any]) -> list[str | None]:
    """So that 7, 7.0 and "7" are one sample, and "007" is another."""

    def spelled(value: Any) -> str | None:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        whole = isinstance(value, float | np.floating) and value.is_integer()
        return unicodedata.normalize("NFC", str(int(value) if whole else value)).strip() or None

    return list(map(spelled, ids))
