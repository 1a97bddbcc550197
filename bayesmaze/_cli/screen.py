"""`bayesmaze screen`."""

from collections import Counter
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import bayesmaze as bmz
from bayesmaze._cli import terminal
from bayesmaze._cli.flags import COLUMNS, EFFECTS, MODEL, OUTPUT, RUNNING, flag, switch, two_values
from bayesmaze._cli.mediators import MediatorFlags
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec
from bayesmaze._cli.wording import in_flags, rows_from_one
from bayesmaze._core.errors import InputError
from bayesmaze._em.candidates import OK
from bayesmaze._io.write import check_outputs, write_csv


class ScreenFlags(MediatorFlags, EffectFlags, ModelFlags):
    exposure: list[str] | None = flag(COLUMNS, "COLUMN", "Repeatable.")  # type: ignore[assignment]
    contrast: list[str | float | bool] | dict[str, list[str | float | bool]] | None = two_values(
        EFFECTS, "FROM TO", "For every exposure. A spec can list them by exposure."
    )  # type: ignore[assignment]

    estimator: str | None = flag(
        MODEL, "NAME", "likelihood (default), or robust, which is far faster."
    )

    workers: int | None = flag(RUNNING, "N", "Processes. Default: one a core.")
    scheduler: str | None = flag(
        RUNNING, "ADDRESS", "Run on this Dask scheduler's workers instead."
    )
    checkpoint: Path | None = flag(
        RUNNING, "FILE", "Keeps finished rows. The same command resumes."
    )

    adjust: str | None = flag(OUTPUT, "NAME", "adaptive (default), bh or by.")
    output: Path | None = flag(OUTPUT, "FILE.csv", "Default: standard output.")
    json: bool | None = switch(OUTPUT, "Print JSON in place of CSV.")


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
    raised = {finding.code for finding in result.attrs["warnings"]}
    for code, text in codes.items():
        if code not in raised:
            terminal.complain(f"{code}, in {counts[code]:,} of the rows", text)
    terminal.complain(
        "screened",
        f"{(result['status'] == OK).sum():,} of {len(result):,} pairs could be tested, and "
        f"{(result['q_value'] <= 0.05).sum():,} have q_value at most 0.05.",
    )


def _connected(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'bayesmaze[dask]'.") from error
    if not address.strip():
        raise InputError("--scheduler is empty; give an address such as tcp://host:8786.")
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
