"""A file of finished rows, one JSON object a line, from which a stopped screen resumes."""

import hashlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._data.mediators import Mediators
from bayesmaze._io.write import FilePath, as_path, atomic_write
from bayesmaze._many.screen.pair import EFFECT_COLUMNS, Row
from bayesmaze._many.screen.plan import Plan

FORMAT, VERSION = "bayesmaze-screen", 1

_LONGEST_HEADER = 10_000_000
_SYNC_SECONDS = 1.0


@contextmanager
def resumed(
    path: FilePath | None, plan: Plan, mediators: Mediators
) -> Iterator[tuple[dict[int, Row], Callable[[int, Row], None]]]:
    """Yields the rows already finished, by number, and a function that records one more."""
    if path is None:
        yield {}, lambda number, row: None
        return
    target, header = as_path(path), _header(plan, mediators)
    if target.exists() and not target.is_file():
        raise InputError(f"The checkpoint {path} must be a regular file.")
    if not target.exists() or target.stat().st_size == 0:
        with atomic_write(path) as draft:
            draft.write_bytes(_line(header))
    try:
        file = target.open("a+b")
    except OSError as error:
        raise InputError(f"Cannot open the checkpoint {path}: {error.strerror}.") from error
    with file:
        file.seek(0)
        if fault := _mismatch(file.readline(_LONGEST_HEADER), header):
            raise InputError(
                f"The checkpoint {path} is refused, and left as it was: {fault}. "
                "Name another file, or delete it to start again."
            )
        finished = dict(chain.from_iterable(map(_decoded, file)))
        file.seek(-1, os.SEEK_END)
        if file.read() != b"\n":
            file.write(b"\n")  # ends the line that a killed run left half written
        synced = time.monotonic()

        def record(number: int, row: Row) -> None:
            nonlocal synced
            file.write(_line({"number": number} | {k: _strict(v) for k, v in row.items()}))
            file.flush()
            if time.monotonic() - synced > _SYNC_SECONDS:
                os.fsync(file.fileno())
                synced = time.monotonic()

        yield finished, record
        os.fsync(file.fileno())


def _header(plan: Plan, mediators: Mediators) -> dict[str, Any]:
    options = plan.model | plan.choice | plan.setting
    options |= {"exposure": list(plan.contrasts), "contrast": plan.contrasts, "level": plan.level}
    return {
        "format": FORMAT,
        "version": VERSION,
        "bayesmaze": plan.version,
        "data": _digest(plan.frame, mediators),
        "options": {name: _spelled(value) for name, value in options.items()},
    }


def _spelled(option: Any) -> str:
    """The same text for the same meaning, such as 0 from Python and 0.0 from a command line."""
    if isinstance(option, Mapping):
        return ", ".join(sorted(f"{key}: {_spelled(value)}" for key, value in option.items()))
    return str(float(option) if type(option) is int and abs(option) < 2**53 else option)


def _digest(shared: pd.DataFrame, mediators: Mediators) -> str:
    digest = hashlib.sha256()
    own = ((name, pd.Series(mediators.column(j))) for j, name in enumerate(mediators.names))
    for name, column in chain(shared.items(), own):
        is_levels = isinstance(column.dtype, pd.CategoricalDtype)
        digest.update(repr((str(name), is_levels and list(column.cat.categories))).encode())
        values = column.astype(float) if column.dtype.kind in "iuf" else column.astype(str)
        digest.update(pd.util.hash_pandas_object(values, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _mismatch(first_line: bytes, expected: dict[str, Any]) -> str | None:
    try:
        found = json.loads(first_line)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        return "it is not a checkpoint of a screen"
    if found.get("version") != VERSION:
        return f"its format has version {found.get('version')!r}, and only {VERSION} can be read"
    if found.get("bayesmaze") != expected["bayesmaze"]:
        return f"it is from bayesmaze {found.get('bayesmaze')}, and this is {expected['bayesmaze']}"
    if found.get("data") != expected["data"]:
        return "it is from other data: the columns used, or their values or order, differ"
    options = found["options"] if isinstance(found.get("options"), dict) else {}
    if changed := [name for name, v in expected["options"].items() if options.get(name) != v]:
        return f"it is from other options: see {listing(changed)}"
    return None


def _line(document: dict[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def _strict(value: Any) -> Any:
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else str(value)


def _decoded(line: bytes) -> Iterator[tuple[int, Row]]:
    """Nothing for a damaged line, whose pair is then fitted again."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        row = json.loads(line)
        if isinstance(row["number"], int) and isinstance(row["status"], str):
            row |= {name: float(row[name]) for name in EFFECT_COLUMNS if row.get(name) is not None}
            yield row.pop("number"), row
