"""`bayesmaze screen`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

import bayesmaze as bmz
from bayesmaze._cli import terminal
from bayesmaze._cli.flags import COLUMNS, EFFECTS, MODEL, OUTPUT, flag, switch, whole
from bayesmaze._cli.mediators import MediatorFlags
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec
from bayesmaze._cli.spec import repeatable
from bayesmaze._cli.wording import in_flags, rows_from_one
from bayesmaze._core.errors import InputError
from bayesmaze._em.candidates import OK
from bayesmaze._io.write import check_outputs, write_csv

RUNNING = Group("Running", sort_key=4)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ScreenFlags(MediatorFlags, EffectFlags, ModelFlags):
    exposure: Annotated[
        list[str] | None, repeatable(list), flag(COLUMNS, "COLUMN", "Repeatable.")
    ] = None  # type: ignore[assignment]
    contrast: Annotated[
        list[str | float | bool] | dict[str, list[str | float | bool]] | None,
        repeatable(list, n_tokens=2, allow_repeating=False, allow_leading_hyphen=True),
        flag(EFFECTS, "FROM TO", "For every exposure. A spec can list them by exposure."),
    ] = None  # type: ignore[assignment]

    estimator: Annotated[
        str | None, flag(MODEL, "NAME", "likelihood (default), or robust, which is far faster.")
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


def screen(data: Data = None, /, *, spec: Spec = None, options: ScreenFlags | None = None) -> None:
    """Test many mediators, one at a time, and write a row for each."""
    options = replace(options or ScreenFlags(), data=data).with_spec(spec)
    arguments = options.model_arguments() | options.effect_arguments()
    arguments |= options.given("estimator", "adjust", "workers", "checkpoint")
    inputs = [options.data, options.mediator_table, spec]
    check_outputs([options.output, options.checkpoint], inputs)
    table = options.read()
    arguments |= options.mediator_arguments(table)
    with _connected(options.scheduler) as client, rows_from_one(table):
        result = bmz.screen(table, **arguments, client=client)
    result["status"] = result["status"].map(in_flags)
    codes = {code: in_flags(text) for code, text in result.attrs["codes"].items()}
    if options.output or not options.json:
        write_csv(result, options.output)
    if options.json:
        worded = {"warnings": list(map(in_flags, result.attrs["warnings"])), "codes": codes}
        terminal.print_json(result.attrs | worded | {"pairs": result.to_dict("records")})
    counts = Counter(code for listed in result["warnings"] for code in listed.split(" | "))
    for code, text in codes.items():
        terminal.complain(f"{code}, in {counts[code]:,} of the rows", text)
    terminal.complain(
        "screened",
        f"{(result['status'] == OK).sum():,} of {len(result):,} pairs could be tested, and "
        f"{(result['q_value'] <= 0.05).sum():,} have q_value at most 0.05.",
    )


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
