"""The columns of a table's body, with the middle of a long file put back in its place."""

from bisect import bisect
from collections import Counter
from collections.abc import Collection

import numpy as np

from bayesmaze._io.bulk import Bulk, Pieces
from bayesmaze._io.cells import Column, NumberColumn, TextColumn


def columns_of(
    names: list[str],
    cells: np.ndarray,
    lines: list[int],
    bulk: Bulk | None,
    text: Collection[int],
    decimal: str | None,
) -> list[Column]:
    ends = [TextColumn(name, cells[:, j], lines) for j, name in enumerate(names)]
    if bulk is None:
        return list(ends)
    proven = [column.proven_marks() for column in ends]
    votes = Counter(mark for marks in proven for mark in marks)
    mark = decimal or max(".,", key=votes.__getitem__)
    settled = {
        j: np.asarray(values)
        for j, column in enumerate(ends)
        if j not in text
        and (values := column.typed(mark)).dtype.kind in "if"
        and (proven[j] == {mark} or (values.dtype.kind == "i" and not column.has_marks()))
    }
    cut = bisect(lines, bulk.lines.start)
    every_line = np.arange(bulk.lines.start - cut, bulk.lines.stop + len(lines) - cut)
    every_line[:cut], every_line[cut + len(bulk.lines) :] = lines[:cut], lines[cut:]
    middles = bulk.columns({j: bool(proven[j]) for j in settled}, mark)

    def joined(outer: np.ndarray, middle: Pieces) -> np.ndarray:
        return np.concatenate([outer[:cut], *middle, outer[cut:]])

    return [
        TextColumn(name, joined(cells[:, j], middle), every_line)
        if middle[0].dtype == object
        else NumberColumn(name, proven[j], joined(settled[j], middle))
        for j, (name, middle) in enumerate(zip(names, middles, strict=True))
    ]
