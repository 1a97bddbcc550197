"""`bayesmaze screen`."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Group, Parameter

import bayesmaze as bmz
from bayesmaze._cli import terminal
from bayesmaze._cli.flags import COLUMNS, EFFECTS, OUTPUT, flag, switch, whole
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec, TableFlags
from bayesmaze._cli.spec import repeatable
from bayesmaze._cli.wording import in_flags, rows_from_one
from bayesmaze._core.errors import InputError
from bayesmaze._data.frames import find_column
from bayesmaze._em.candidates import OK
from bayesmaze._io.write import check_outputs, write_csv

MEDIATORS, RUNNING = Group("Mediators", sort_key=0), Group("Running", sort_key=4)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ScreenFlags(TableFlags, EffectFlags, ModelFlags):
    exposure: Annotated[
        list[str] | None, repeatable(list), flag(COLUMNS, "COLUMN", "Repeatable.")
    ] = None  # type: ignore[assignment]
    contrast: Annotated[
        list[str | float | bool] | dict[str, list[str | float | bool]] | None,
        repeatable(list, n_tokens=2, allow_repeating=False, allow_leading_hyphen=True),
        flag(EFFECTS, "FROM TO", "For every exposure. A spec can list them by exposure."),
    ] = None  # type: ignore[assignment]

    mediators: Annotated[
        list[str] | None,
        repeatable(list),
        flag(MEDIATORS, "COLUMN", "A name, or a pattern such as 'k__*'. Repeatable."),
        Parameter(name="--mediator"),
    ] = None
    mediator_table: Annotated[
        Path | None, flag(MEDIATORS, "FILE", "A separate table: all its columns, or those named.")
    ] = None
    sample_id: Annotated[
        str | None, flag(MEDIATORS, "COLUMN", "Matches the two tables. Default: their row names.")
    ] = None
    transposed: Annotated[
        bool | None, switch(MEDIATORS, "The separate table has a row for each mediator.")
    ] = None

    workers: Annotated[int | None, whole(RUNNING, "N", "Processes. Default: one a core.")] = None
    scheduler: Annotated[
        str | None, flag(RUNNING, "ADDRESS", "Run on this Dask scheduler's workers instead.")
    ] = None
    checkpoint: Annotated[
        Path | None, flag(RUNNING, "FILE", "Keeps finished rows. The same command resumes.")
    ] = None

    adjust: Annotated[str | None, flag(OUTPUT, "NAME", "adaptive (default), bh or by.")] = None
    output: Annotated[Path | None, flag(OUTPUT, "FILE.csv", "Default: standard output.")] = None
    json: Annotated[bool | None, switch(OUTPUT, "Print JSON in place of CSV.")] = None

    def mediator_arguments(self, data: pd.DataFrame) -> dict[str, Any]:
        if self.mediator_table is None:
            if self.sample_id is not None or self.transposed:
                raise InputError("--sample-id and --transposed apply only with --mediator-table.")
            if self.mediators is None:
                raise InputError("Give --mediator or --mediator-table.")
            return {"mediators": _named(self.mediators, data, self._other_roles(data))}
        table = bmz.read_table(self.mediator_table, **self._reading_both())
        if self.transposed:
            table = (table.set_index(table.columns[0]) if _is_unnamed(table) else table).T
        elif self.sample_id is not None and _is_unnamed(table):
            own = find_column(self.sample_id, list(table), "sample ID of the mediator table")
            table = table.set_index(own)
        if _is_unnamed(table) or (self.sample_id is None and _is_unnamed(data)):
            raise InputError("Name the column that matches the two tables, with --sample-id.")
        if self.mediators is not None:
            table = table[_named(self.mediators, table, set())]
        return {"mediators": table} | self.given("sample_id")

    def _reading_both(self) -> dict[str, Any]:
        """The flags for reading describe DATA, but files of one kind are read alike."""
        assert self.data and self.mediator_table
        alike = self.data.suffix.lower() == self.mediator_table.suffix.lower()
        return self.given("encoding", "decimal", "header_line") if alike else {}

    def _other_roles(self, data: pd.DataFrame) -> set[Hashable]:
        listed = self.confounders or []
        parts = listed.values() if isinstance(listed, dict) else [listed]
        names = [*(self.exposure or ()), *(name for part in parts for name in part)]
        names += self.given("outcome", "event", "per", "weights", "cluster").values()
        return {find_column(name, list(data), "name") for name in names}


def screen(data: Data = None, /, *, spec: Spec = None, options: ScreenFlags | None = None) -> None:
    """Test many mediators, one at a time, and write a row for each."""
    options = replace(options or ScreenFlags(), data=data).with_spec(spec)
    arguments = options.model_arguments() | options.effect_arguments()
    arguments |= options.given("adjust", "workers", "checkpoint")
    inputs = [options.data, options.mediator_table, spec]
    check_outputs([options.output, options.checkpoint], inputs)
    table = options.read()
    arguments |= options.mediator_arguments(table)
    with _connected(options.scheduler) as client, rows_from_one(table):
        result = bmz.screen(table, **arguments, client=client)
    for column in ("status", "warnings"):
        result[column] = result[column].map(in_flags)
    if options.output or not options.json:
        write_csv(result, options.output)
    if options.json:
        terminal.print_json(result.attrs | {"pairs": result.to_dict("records")})
    terminal.complain(
        "screened",
        f"{(result['status'] == OK).sum():,} of {len(result):,} pairs could be tested, and "
        f"{(result['q_value'] <= 0.05).sum():,} have q_value at most 0.05.",
    )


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


def _is_unnamed(table: pd.DataFrame) -> bool:
    return isinstance(table.index, pd.RangeIndex) and table.index.name is None


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'bayesmaze[dask]'.") from error
    if not address.strip():
        raise InputError("--scheduler is empty; give an address such as tcp://host:8786.")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client
