"""Read a table of features, such as taxa, from the file that a pipeline wrote."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing, suggestion, warn
from bayesmaze._io import profiles, taxonomy
from bayesmaze._io.archives import unpacked
from bayesmaze._io.biom import is_biom, read_biom
from bayesmaze._io.identifiers import as_text, names_samples, repeated, squeezed
from bayesmaze._io.layout import Cells, to_frame
from bayesmaze._io.read import Reading, opened


def read_features(
    path: str | os.PathLike[str],
    *,
    rank: str | int | None = None,
    nested: bool | None = None,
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
    DADA2's exports, and whatever `read_table` does. Any of them may be compressed.

    Parameters
    ----------
    path
        A local file.
    rank
        From "kingdom" to "strain", or the place of a name in the lineages, counting from 1.
        Features are summed to it, and reads with no name there are pooled as "unclassified". For
        mothur, a label such as "0.03".
    nested
        Whether a clade's reads include those of the clades listed inside it, as in MetaPhlAn's
        tables. Such a table gives one rank, by default species. By default the table shows it.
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
    for option, value in (("nested", nested), ("transposed", transposed)):
        if not isinstance(value, bool | None):
            raise InputError(f"{option} must be True, False or None; got {value!r}.")
    rank = None if rank is None else str(rank)
    with opened(path) as file:
        table = features_in(file, reading, rank, transposed, sample_id, nested)
        if sample_id is not None:
            check_id_column(table, sample_id)
        return table


def check_id_column(table: pd.DataFrame, name: str) -> None:
    if squeezed(table.index.name) != squeezed(name):
        raise InputError(f"it has no column {name!r} of samples' IDs. Leave that option out.")


def features_in(
    file: Path,
    reading: Reading,
    rank: str | None,
    transposed: bool | None,
    sample_id: str | None,
    nested: bool | None = None,
) -> pd.DataFrame:
    """`sample_id` is used if there is such a column. The index is named for the one that was."""
    rows = reading.load(file)
    if isinstance(rows, bytes) and is_biom(rows):
        reading.allow_only("a BIOM table")
        if transposed is not None:
            raise InputError(f"transposed={transposed} does not apply to a BIOM table.")
        return _whole_if_exact(_named(read_biom(rows, _checked(rank), nested)))
    table, rank = _frame(reading.rows(rows) if isinstance(rows, bytes) else rows, reading, rank)
    if profiles.has_feature_rows(table) if transposed is None else transposed:
        table, lineages = profiles.by_sample(table, unpacked(file).stem)
        taxa = list(table)
    else:
        table, lineages = _indexed(table, sample_id), []
        taxa = taxonomy.lineages_among([name for name in table if isinstance(name, str)])
    return _whole_if_exact(_at_rank(_named(table), taxa, lineages, rank, nested))


def _frame(
    rows: Cells | pd.DataFrame, reading: Reading, rank: str | None
) -> tuple[pd.DataFrame, str | None]:
    """The table as the file lays it out, and the rank if that is still to be applied."""
    if isinstance(rows, Cells):
        if shared := profiles.mothur_rows(rows, rank):
            table = to_frame(shared, reading.header_line or min(shared.rows), reading.decimal)
            return table.set_index(table.columns[0]), None
        rows = profiles.without_run_names(rows)
        reading = replace(reading, header_line=reading.header_line or profiles.header_line(rows))
    table = reading.frame(rows)
    level = profiles.bracken_level(table, _checked(rank))
    return (table, rank) if level is None else (level, None)


def _checked(rank: str | None) -> str | None:
    if rank is None or rank in taxonomy.RANKS or (rank.isdecimal() and int(rank) > 0):
        return rank
    raise InputError(
        f"rank must be one of {listing(taxonomy.RANKS)}, or a place in the lineages, counting "
        f"from 1; got {rank!r}."
    )


def _indexed(table: pd.DataFrame, sample_id: str | None) -> pd.DataFrame:
    """By the samples' IDs, where a row is a sample."""
    if sample_id and (named := [name for name in table if squeezed(name) == squeezed(sample_id)]):
        return table.set_index(sample_id if sample_id in named else named[0])
    if not profiles.is_unnamed(table):
        return table
    if named := list(filter(names_samples, table)):
        return table.set_index(named[0])
    if table.dtypes.iloc[0] == "str":
        return table.set_index(table.columns[0])
    if sample_id is not None:
        raise InputError(f"it has no column {sample_id!r}. {suggestion(sample_id, table)}")
    raise InputError("no column seems to hold the samples' IDs. Name it with sample_id=.")


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """With the samples' IDs as text, and a name of its own for each sample and feature."""
    table = table.set_axis(pd.Index(as_text(table.index), dtype="str", name=table.index.name))
    if table.empty:
        raise InputError("it holds no samples with features. Export the table again.")
    for kind, names in (("sample", table.index), ("feature", table.columns)):
        if names.hasnans:
            raise InputError(f"{kind} number {names.isna().argmax() + 1:,} has no name.")
        if twice := repeated(names):
            raise InputError(f"some {kind}s occur more than once: {listing(twice)}.")
    return table


def _at_rank(
    table: pd.DataFrame,
    taxa: list[Any],
    lineages: list[taxonomy.Lineage],
    rank: str | None,
    nested: bool | None,
) -> pd.DataFrame:
    names = list(map(str, taxa))
    if text := [name for name, dtype in table.dtypes[taxa].items() if dtype.kind not in "iuf"]:
        if rank is None and not nested and not taxonomy.nested_pair(names):
            return table
        raise InputError(f"{listing(text, 3)} cannot be summed: not every cell is a number.")
    summed = taxonomy.at_rank(table[taxa].to_numpy(float), names, lineages, rank, nested)
    if summed is None:
        return table
    if others := list(table.columns.drop(taxa)):
        warn([f"The columns {listing(others)} are not lineages, and are left out of the taxa."])
    return pd.DataFrame(summed[0], table.index, summed[1])


def _whole_if_exact(table: pd.DataFrame) -> pd.DataFrame:
    """BIOM stores counts as floats, and exports them as 2.0."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "if" for dtype in set(table.dtypes)):
        values = table.to_numpy()
        if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all():
            return pd.DataFrame(values.astype(np.int64), table.index, table.columns, copy=False)
    return table
