"""How microbiome tools lay out a table as text, and how each becomes samples by features."""

import re
from dataclasses import replace

import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._io import taxonomy
from bayesmaze._io.cells import is_number
from bayesmaze._io.identifiers import names_samples, squeezed
from bayesmaze._io.layout import Cells, Row, usual

_FEATURE_HEADING = re.compile(
    r"(z?otu|asv|feature|gene|taxon)s?(id|name)?|taxa|taxonomy(id)?|clade(name)?|classification|"
    r"species|genus|sequence|genefamily|pathway|representativesequence"
)
_ANNOTATION = re.compile(r"((ncbi|clade)?tax(onomy)?|otu|feature)id|confidence|total|sum|size")
_RUN_NAMES = re.compile(r"#SampleID\t(?i:metaphlan)")
_ONE_SAMPLE = ("newestreads", "relativeabundance")
"""The column to read in Bracken's and MetaPhlAn's files of one sample."""


def header_line(grid: Cells) -> int | None:
    """That of a header known by its first cell. Its samples' IDs can look like data."""
    width = usual(map(len, grid.top.values()))
    for line, (corner, *names) in grid.top.items():
        if _FEATURE_HEADING.fullmatch(squeezed(corner)) and len(names) == width - 1:
            return line
        if sum(map(bool, names)) > (width - 1) / 2 and not corner.startswith("# "):
            is_corner = names_samples(corner) or not corner.strip()
            return line if is_corner and any(map(is_number, names)) else None
    return None


def mothur_rows(grid: Cells, label: str | None) -> Cells | None:
    """The samples and OTUs of one label, each of which clusters the same reads another way."""
    if not any(map(_is_mothur_header, grid.top.values())):
        return None
    grid = grid.whole()
    headers = [line for line, row in grid.rows.items() if _is_mothur_header(row)]
    body = {n: row for n, row in grid.rows.items() if n > headers[0] and n not in headers}
    labels = list(dict.fromkeys(row[0].strip() for row in body.values()))
    if label not in labels and (label is not None or len(labels) > 1):
        raise InputError(
            f"it is a mothur file with the labels {listing(labels)}, and no taxonomy. Choose one "
            "label with rank=."
        )
    chosen = {line: row for line, row in body.items() if label in (None, row[0].strip())}
    start = max(line for line in headers if line <= min(chosen, default=line))
    header = grid.rows[start]
    # The header lists the OTUs of the label that has most.
    filled = (j for row in chosen.values() for j, cell in enumerate(row, 1) if cell.strip())
    names = header[3 : max(filled, default=None)]
    rows = {start: (header[1], *names)} | {n: row[1:2] + row[3:] for n, row in chosen.items()}
    marks = grid.marks and {j - 2: mark for j, mark in grid.marks.items() if j > 2}
    return replace(grid, rows=rows, marks=marks, text={0}, short_header=False)


def without_run_names(grid: Cells) -> Cells:
    """MetaPhlAn 2 merges a row that says "Metaphlan2_Analysis" for each sample."""
    runs = [n for n, row in list(grid.top.items())[1:] if _RUN_NAMES.match("\t".join(row[:2]))]
    return replace(grid, rows={line: row for line, row in grid.rows.items() if line not in runs})


def has_feature_rows(table: pd.DataFrame) -> bool:
    """Whether the names show a row for each feature. Most tables have one for each sample."""
    labels = table.iloc[:, 0] if is_unnamed(table) else table.index
    if taxonomy.are_taxa(table.columns):
        return False
    if _FEATURE_HEADING.fullmatch(squeezed(labels.name)) or "taxonomylvl" in map(squeezed, table):
        return True
    # mothur's .taxonomy has no header, and only a lineage beside each name.
    if taxonomy.are_taxa(labels) or (table.shape[1] == 2 and taxonomy.are_taxa(table.iloc[:, 1])):
        return True
    signs = [name for name in table if squeezed(name) in (*taxonomy.HEADINGS, "phylum")]
    says_samples = squeezed(labels.name).startswith("sample")
    if signs and says_samples and not taxonomy.are_taxa(table[signs[0]]):
        raise InputError(
            f"{labels.name!r} suggests a row for each sample, and {signs[0]!r} a row for each "
            "feature. Pass transposed=False for the first, or transposed=True for the second."
        )
    return bool(signs)


def by_sample(table: pd.DataFrame, stem: str) -> tuple[pd.DataFrame, list[taxonomy.Lineage]]:
    """From a row for each feature: the samples' columns transposed, and any lineages."""
    if is_unnamed(table):
        table = table.set_index(table.columns[0])
    headings = {squeezed(name): name for name in table}
    if "daughterlevels" in headings:
        raise InputError("it is mothur's summary of a taxonomy. Give the .shared file.")
    lineages = _lineages(table, headings)
    if single := [headings[name] for name in _ONE_SAMPLE if name in headings]:
        samples = {single[0]: stem}
    elif "taxonomylvl" in headings:
        samples = {name: name.removesuffix("_num") for name in table if name.endswith("_num")}
    else:
        samples = {name: name for name in table if not _is_annotation(table[name])}
    if not samples:
        raise InputError(
            f"its columns {listing(table, 6)} describe features, and none is a sample. Give the "
            "table of counts, such as mothur's .shared file or QIIME's feature table."
        )
    for name in (name for name in samples if table[name].dtype.kind not in "iuf"):
        for feature, cell in table[name].dropna().astype(str).items():
            if not is_number(cell):
                raise InputError(
                    f"feature {feature!r} has {cell!r} in sample {name!r}, which is not a number. "
                    "Correct it; a value below the detection limit is 0."
                )
    return table[list(samples)].rename(columns=samples).T.rename_axis(columns=None), lineages


def bracken_level(table: pd.DataFrame, rank: str | None) -> pd.DataFrame | None:
    """The rows of one rank of Bracken's table, which names no lineages. None for any other."""
    if [squeezed(name) for name in table.columns[:3]] != ["name", "taxonomyid", "taxonomylvl"]:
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


def _lineages(table: pd.DataFrame, headings: dict[str, str]) -> list[taxonomy.Lineage]:
    for heading, name in headings.items():
        if heading in taxonomy.HEADINGS:
            return list(map(taxonomy.parsed, table[name].fillna("").astype(str)))
    columns = [headings.get(rank) for rank in taxonomy.RANKS]
    columns[0] = columns[0] or headings.get("domain")
    if not any(columns):
        return []
    names = table.reindex(columns=columns).to_numpy(object, na_value="").astype(str)
    return list(map(taxonomy.from_ranks, names.tolist()))


def _is_annotation(column: pd.Series) -> bool:
    heading = squeezed(column.name)
    if _ANNOTATION.fullmatch(heading) or heading in (*taxonomy.RANKS, *taxonomy.HEADINGS):
        return True
    return column.dtype.kind not in "iuf" and not any(map(is_number, column.dropna().astype(str)))
