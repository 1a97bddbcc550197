"""How microbiome tools lay out a table as text, and how each becomes samples by features."""

import re
from collections.abc import Hashable
from dataclasses import replace

import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._io import taxonomy
from bayesmaze._io.grid import Grid, Row, usual
from bayesmaze._io.identifiers import names_samples, squeezed
from bayesmaze._io.numerals import is_number

_FEATURE_HEADING = re.compile(
    r"(z?otu|asv|feature|gene|taxon)s?(id|name)?|taxa|taxonomy(id)?|clade(name)?|classification|"
    r"species|genus|sequence|genefamily|pathway"
)
_ANNOTATION = re.compile(r"(ncbi|clade)?tax(onomy)?id|confidence")
_BRACKEN = ["name", "taxonomyid", "taxonomylvl"]
_ONE_SAMPLE = ("newestreads", "relativeabundance")
"""The column to read in Bracken's and MetaPhlAn's files of one sample."""
_TOP_ROWS = 100


def header_line(grid: Grid) -> int | None:
    """That of a header known by its first cell. Its samples' IDs can look like data."""
    width = usual(map(len, grid.rows[:_TOP_ROWS]))
    for line, (corner, *names) in zip(grid.lines, grid.rows[:_TOP_ROWS], strict=False):
        if _FEATURE_HEADING.fullmatch(squeezed(corner)) and len(names) == width - 1:
            return line
        if sum(map(bool, names)) > (width - 1) / 2 and not corner.startswith("# "):
            is_corner = names_samples(corner) or not corner.strip()
            return line if is_corner and any(map(is_number, names)) else None
    return None


def is_mothur(grid: Grid) -> bool:
    return any(map(_is_mothur_header, grid.rows[:_TOP_ROWS]))


def mothur_rows(grid: Grid, label: str | None) -> Grid:
    """The samples and OTUs of one label. Each label is another clustering of the same reads."""
    grid = grid.whole()
    rows = list(zip(grid.lines, grid.rows, strict=True))
    headers = [(line, row) for line, row in rows if _is_mothur_header(row)]
    body = [
        (line, row) for line, row in rows if line > headers[0][0] and not _is_mothur_header(row)
    ]
    labels = list(dict.fromkeys(row[0].strip() for _, row in body))
    if label not in labels and (label is not None or len(labels) > 1):
        raise InputError(
            f"it is a mothur file with the labels {listing(labels)}, and no taxonomy. Choose one "
            "label with rank=."
        )
    chosen = {line: row for line, row in body if label in (None, row[0].strip())}
    start, header = max(each for each in headers if each[0] <= min(chosen, default=each[0]))
    count = next((row[2].strip() for row in chosen.values() if len(row) > 2), "")
    names = header[3 : 3 + int(count)] if count.isdecimal() else header[3:]
    cells = [(header[1], *names), *(row[1:2] + row[3:] for row in chosen.values())]
    marks = grid.marks and [grid.marks[1], *grid.marks[3:]]
    return replace(grid, rows=cells, lines=[start, *chosen], marks=marks, text={0})


def without_run_names(grid: Grid) -> Grid:
    """MetaPhlAn 2 merges a row that says "Metaphlan2_Analysis" for each sample."""
    kept = {
        line: row
        for line, row in zip(grid.lines, grid.rows, strict=True)
        if line == grid.lines[0]
        or row[0] != "#SampleID"
        or not row[-1].lower().startswith("metaphlan")
    }
    return replace(grid, rows=list(kept.values()), lines=list(kept))


def has_feature_rows(table: pd.DataFrame) -> bool:
    """Whether the names show a row for each feature. Most tables have one for each sample."""
    headings = [squeezed(name) for name in table]
    labels = table.iloc[:, 0] if is_unnamed(table) else table.index
    if taxonomy.are_taxa(table.columns):
        return False
    return (
        headings[:3] == _BRACKEN
        or bool(_FEATURE_HEADING.fullmatch(squeezed(labels.name)))
        or not taxonomy.HEADINGS.isdisjoint(headings)
        or taxonomy.are_taxa(labels)
    )


def by_sample(table: pd.DataFrame, stem: str) -> tuple[pd.DataFrame, list[taxonomy.Lineage]]:
    """From a row for each feature: the samples' columns transposed, and any lineages."""
    if is_unnamed(table):
        table = table.set_index(table.columns[0])
    headings = {squeezed(name): name for name in table}
    lineages = _lineages(table, headings)
    if single := [headings[name] for name in _ONE_SAMPLE if name in headings]:
        samples = {single[0]: stem}
    elif "taxonomylvl" in headings:
        samples = {name: name.removesuffix("_num") for name in table if name.endswith("_num")}
    else:
        samples = {name: name for name in table if not _is_annotation(table[name])}
    for name in samples:
        _check_numbers(table[name])
    return table[list(samples)].rename(columns=samples).T.rename_axis(columns=None), lineages


def bracken_level(table: pd.DataFrame, rank: str | None) -> pd.DataFrame | None:
    """The rows of one rank of Bracken's table, which names no lineages. None for any other."""
    if [squeezed(name) for name in table.columns[:3]] != _BRACKEN:
        return None
    ranks = {"D": "kingdom"} | {name[0].upper(): name for name in taxonomy.RANKS[:-1]}
    levels = table.iloc[:, 2].astype(str).replace(ranks | {"S1": "strain"})
    held = list(levels.unique())
    if rank not in held and (rank is not None or len(held) > 1):
        raise InputError(f"Bracken wrote it at {listing(held)}. Choose among those with rank=.")
    table = table[levels == (rank or held[0])].reset_index(drop=True)
    # Different taxa can share a name, as the bacterium and the insect Bacillus do.
    names, ids = (table.iloc[:, j].astype(str) for j in (0, 1))
    table.isetitem(0, names.mask(names.duplicated(keep=False), names + " (" + ids + ")"))
    return table


def is_unnamed(table: pd.DataFrame) -> bool:
    return isinstance(table.index, pd.RangeIndex) and table.index.name is None


def _is_mothur_header(row: Row) -> bool:
    names = list(map(squeezed, row[:3]))
    return names[:2] == ["label", "group"] and names[-1].startswith("num")


def _lineages(table: pd.DataFrame, headings: dict[str, Hashable]) -> list[taxonomy.Lineage]:
    for heading, name in headings.items():
        if heading in taxonomy.HEADINGS:
            return list(map(taxonomy.parsed, table[name].fillna("").astype(str)))
    headings = {"kingdom": headings.get("domain")} | headings
    columns = [headings.get(rank) for rank in taxonomy.RANKS]
    if all(name is None for name in columns):
        return []
    return list(map(taxonomy.parsed, table.reindex(columns=columns).to_numpy(object).tolist()))


def _is_annotation(column: pd.Series) -> bool:
    heading = squeezed(column.name)
    if _ANNOTATION.fullmatch(heading) or heading in (*taxonomy.RANKS, *taxonomy.HEADINGS):
        return True
    return column.dtype.kind not in "iuf" and not any(map(is_number, column.dropna().astype(str)))


def _check_numbers(column: pd.Series) -> None:
    if column.dtype.kind not in "iuf":
        for feature, cell in column.dropna().astype(str).items():
            if not is_number(cell):
                raise InputError(
                    f"feature {feature!r} has {cell!r} in sample {column.name!r}, which is not a "
                    "number. Correct it; a value below the detection limit is 0."
                )
