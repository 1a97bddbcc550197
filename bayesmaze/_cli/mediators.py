"""The flags that say where many mediators are, for every command that takes many."""

from collections.abc import Hashable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmaze._cli.flags import MEDIATORS, flag, flag_name, switch
from bayesmaze._cli.options import TableFlags
from bayesmaze._core.errors import InputError
from bayesmaze._data.frames import find_column
from bayesmaze._io.archives import extension
from bayesmaze._io.features import check_id_column, features_in
from bayesmaze._io.identifiers import names_samples
from bayesmaze._io.profiles import is_unnamed
from bayesmaze._io.read import Reading, opened

_ROLES = ("exposure", "outcome", "confounders", "modifiers", "event", "per")
_DESIGN = ("weights", "cluster", "strata")
_FOR_A_TABLE = ("sample_id", "mediator_sample_id", "unmatched", "rank", "nested")


class MediatorFlags(TableFlags):
    mediators: list[str] | None = flag(
        MEDIATORS, "COLUMN", "A name, or a pattern such as 'k__*'. Repeatable."
    )
    mediator_table: Path | None = flag(
        MEDIATORS,
        "FILE",
        "A separate table, also from QIIME, BIOM, MetaPhlAn, Bracken, mothur or DADA2: all "
        "its features, or those named.",
    )
    rank: str | None = flag(
        MEDIATORS, "NAME", "That table's taxa at a rank such as genus, or a place such as 6."
    )
    nested: bool | None = switch(
        MEDIATORS, "Its clades include those listed inside them. Default: as it shows."
    )
    transposed: bool | None = switch(
        MEDIATORS, "That table has a row for each mediator. Default: as its names show."
    )
    sample_id: str | None = flag(
        MEDIATORS, "COLUMN", "Matches the two tables. Default: row names, or sample-id."
    )
    mediator_sample_id: str | None = flag(
        MEDIATORS, "COLUMN", "That column's name in the mediators' table."
    )
    unmatched: str | None = flag(
        MEDIATORS, "NAME", "raise (default), or drop the samples that are in one table only."
    )

    def mediator_arguments(self, data: pd.DataFrame) -> dict[str, Any]:
        """Keywords for `bayesmaze.screen` and `bayesmaze.joint`."""
        if self.mediator_table is None:
            if misplaced := ["transposed"] if self.transposed else [*self.given(*_FOR_A_TABLE)]:
                raise InputError(f"{flag_name(misplaced[0])} applies only with --mediator-table.")
            if self.mediators is None:
                raise InputError("Give --mediator or --mediator-table.")
            names = _flat([getattr(self, role, None) for role in _ROLES + _DESIGN])
            taken = {find_column(name, list(data), "name") for name in names}
            return {"mediators": _named(self.mediators, data, taken)}
        table = self._features(self.mediator_table)
        if self.sample_id is None and is_unnamed(data) and sum(map(names_samples, data)) != 1:
            raise InputError("Name the column that matches the two tables, with --sample-id.")
        if self.mediators is not None:
            table = table[_named(self.mediators, table, set())]
        return {"mediators": table} | self.given("sample_id", "unmatched")

    def _features(self, path: Path) -> pd.DataFrame:
        # The flags for reading describe DATA, but files of one kind are read alike.
        alike = self.data is not None and extension(self.data) == extension(path)
        reading = Reading(**self.given("encoding", "decimal", "header_line") if alike else {})
        own = self.mediator_sample_id
        with opened(path) as file:
            table = features_in(
                file, reading, self.rank, self.transposed, own or self.sample_id, self.nested
            )
            if own is not None:
                check_id_column(table, own)
        return table


def _flat(names: Any) -> Iterator[str]:
    if isinstance(names, str):
        yield names
    elif names is not None:
        for each in names.values() if isinstance(names, dict) else names:
            yield from _flat(each)


def _named(patterns: list[str], table: pd.DataFrame, taken: set[Hashable]) -> list[Hashable]:
    """Only * is special, since names of taxa hold brackets. It skips columns with other roles."""
    names: list[Hashable] = []
    for pattern in patterns:
        if pattern in table:
            names.append(pattern)
        elif "*" not in pattern:
            names.append(find_column(pattern, list(table), "mediator"))
        else:
            glob = pattern.replace("[", "[[]").replace("?", "[?]")
            matches = [name for name in table if fnmatchcase(str(name), glob) and name not in taken]
            if not matches:
                raise InputError(f"No column matches the mediator pattern {pattern!r}.")
            names += matches
    return list(dict.fromkeys(names))
