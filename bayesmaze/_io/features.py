"""Read a table of features, such as taxa, from the file that a pipeline wrote."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_choice, listing, suggestion
from bayesmaze._io import profiles, taxonomy
from bayesmaze._io.archives import content
from bayesmaze._io.biom import is_biom, read_biom
from bayesmaze._io.grid import Grid
from bayesmaze._io.identifiers import as_text, names_samples, squeezed
from bayesmaze._io.read import Reading, is_text, opened


def read_features(
    path: str | os.PathLike[str],
    *,
    rank: str | None = None,
    transposed: bool | None = None,
    sample_id: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """Read a table of samples by features, indexed by the samples' IDs as text.

    It reads BIOM 1 and 2, QIIME 2's `.qza`, classic QIIME, MetaPhlAn, Bracken, mothur's `.shared`,
    DADA2's exports, and whatever `read_table` does. Any of them may be gzipped.

    Parameters
    ----------
    path
        A local file.
    rank
        From "kingdom" to "strain". Features are summed to it by their lineages. A table that
        lists several nested ranks gives only this one, by default species. For mothur, a label
        such as "0.03".
    transposed
        Whether the file has a row for each feature. By default its names decide; if they do not,
        a row is a sample.
    sample_id
        Where a row is a sample, the column of IDs. By default the row names, a column named like
        "sample", or a first column of text.
    encoding, separator, decimal, sheet, header_line
        As for `read_table`.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or an option does not apply to its format.
    """
    reading = Reading(encoding, separator, decimal, sheet, header_line)
    if not isinstance(rank, str | None):
        raise InputError(f"rank must be text, such as 'genus'; got {rank!r}.")
    if not isinstance(transposed, bool | None):
        raise InputError(f"transposed must be True, False or None; got {transposed!r}.")
    with opened(path) as file:
        table = features_in(file, reading, rank, transposed, sample_id)
        if sample_id is not None:
            check_id_column(table, sample_id)
        return table


def check_id_column(table: pd.DataFrame, name: str) -> None:
    if squeezed(table.index.name) != squeezed(name):
        raise InputError(f"it has no column {name!r} of samples' IDs. Leave that option out.")


def features_in(
    file: Path, reading: Reading, rank: str | None, transposed: bool | None, sample_id: str | None
) -> pd.DataFrame:
    """`sample_id` is used if there is such a column. The index is named for the one that was."""
    raw = content(file) if is_text(file) else None
    lineages: list[taxonomy.Lineage] = []
    if raw is not None and is_biom(raw):
        reading.allow_only("a BIOM table")
        if transposed is not None:
            raise InputError(f"transposed={transposed} does not apply to a BIOM table.")
        table, rank = read_biom(raw, _checked(rank))
    else:
        rows = reading.rows(file) if raw is None else reading.rows_of_text(raw)
        table, rank = _frame(rows, reading, rank)
        if profiles.has_feature_rows(table) if transposed is None else transposed:
            table, lineages = profiles.by_sample(table, Path(file.name.removesuffix(".gz")).stem)
        else:
            table = _indexed(table, sample_id)
    table = table.set_axis(pd.Index(as_text(table.index), dtype="str", name=table.index.name))
    _check_names(table)
    return _whole_if_exact(_at_rank(table, lineages, rank))


def _frame(
    rows: Grid | pd.DataFrame, reading: Reading, rank: str | None
) -> tuple[pd.DataFrame, str | None]:
    """The table as the file lays it out, and the rank if that is still to be applied."""
    if isinstance(rows, Grid):
        if profiles.is_mothur(rows):
            rows = profiles.mothur_rows(rows, rank)
            table = replace(reading, header_line=reading.header_line or min(rows.rows)).frame(rows)
            return table.set_index(table.columns[0]), None
        rows = profiles.without_run_names(rows)
        reading = replace(reading, header_line=reading.header_line or profiles.header_line(rows))
    table = reading.frame(rows)
    level = profiles.bracken_level(table, _checked(rank))
    return (table, rank) if level is None else (level, None)


def _checked(rank: str | None) -> str | None:
    if rank is not None:
        check_choice("rank", rank, taxonomy.RANKS)
    return rank


def _indexed(table: pd.DataFrame, sample_id: str | None) -> pd.DataFrame:
    """By the samples' IDs, where a row is a sample."""
    if sample_id is not None:
        named = [name for name in table if squeezed(name) == squeezed(sample_id)]
        if named:
            return table.set_index(sample_id if sample_id in named else named[0])
    if not profiles.is_unnamed(table):
        return table
    first = table.columns[0]
    if named := list(filter(names_samples, table)):
        return table.set_index(named[0])
    if table[first].dtype == "str":
        return table.set_index(first)
    if sample_id is not None:
        raise InputError(f"it has no column {sample_id!r}. {suggestion(sample_id, table)}")
    raise InputError("no column seems to hold the samples' IDs. Name it with sample_id=.")


def _check_names(table: pd.DataFrame) -> None:
    if table.empty:
        raise InputError("it holds no samples with features. Export the table again.")
    for kind, names in (("sample", table.index), ("feature", table.columns)):
        if names.hasnans:
            raise InputError(f"{kind} number {names.isna().argmax() + 1:,} has no name.")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"some {kind}s occur more than once: {listing(repeated)}.")


def _at_rank(
    table: pd.DataFrame, lineages: list[taxonomy.Lineage], rank: str | None
) -> pd.DataFrame:
    if (one_rank := taxonomy.unnested(table, rank)) is not None:
        return one_rank
    if rank is None:
        return table
    if not lineages:
        table = table[[name for name in table if taxonomy.is_lineage(str(name))]]
        lineages = list(map(taxonomy.parsed, table))
    members, taxa = taxonomy.membership(lineages, rank)
    if text := [name for name, dtype in table.dtypes.items() if dtype.kind not in "iuf"]:
        raise InputError(f"{listing(text, 3)} cannot be summed: not every cell is a number.")
    return pd.DataFrame(table.to_numpy(float) @ members, table.index, taxa)


def _whole_if_exact(table: pd.DataFrame) -> pd.DataFrame:
    """BIOM stores counts as floats, and exports them as 2.0."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "if" for dtype in set(table.dtypes)):
        values = table.to_numpy()
        if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all():
            return pd.DataFrame(values.astype(np.int64), table.index, table.columns, copy=False)
    return table
