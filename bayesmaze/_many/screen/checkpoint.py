"""A file of finished rows, one JSON object a line, from which a stopped screen resumes."""

import json
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._data.mediators import Mediators
from bayesmaze._io.write import FilePath, as_path, atomic_write
from bayesmaze._many.screen.header import FORMAT, VERSION, header_of, mismatch
from bayesmaze._many.screen.pair import EFFECT_COLUMNS, ROBUST_COLUMNS, Row
from bayesmaze._many.screen.plan import Plan

_LONGEST_HEADER = 10_000_000
_SYNC_SECONDS = 1.0

type _Writer = tuple[Any, Any]
"""The versions of the format and of bayesmaze."""


class Checkpoint(NamedTuple):
    rows: dict[int, Row]
    """Those already finished, by number."""
    record: Callable[[int, Row], None]
    findings: list[Finding]


@contextmanager
def resumed(path: FilePath | None, plan: Plan, mediators: Mediators) -> Iterator[Checkpoint]:
    if path is None:
        yield Checkpoint({}, lambda number, row: None, [])
        return
    target, header = as_path(path), header_of(plan, mediators)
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
        if fault := mismatch(file.readline(_LONGEST_HEADER), header):
            raise InputError(
                f"The checkpoint {path} is refused, and left as it was: {fault}. "
                "Name another file, or delete it to start again."
            )
        file.seek(0)
        found, last_writer = _read(file)
        file.seek(-1, os.SEEK_END)
        if file.read() != b"\n":
            file.write(b"\n")  # ends the line that a killed run left half written
        if last_writer != (VERSION, plan.version):
            file.write(_line(header))
        synced = time.monotonic()

        def record(number: int, row: Row) -> None:
            nonlocal synced
            file.write(_line({"number": number} | {k: _strict(v) for k, v in row.items()}))
            file.flush()
            if time.monotonic() - synced > _SYNC_SECONDS:
                os.fsync(file.fileno())
                synced = time.monotonic()

        kept = {number: row for number, (writer, row) in found.items() if writer[0] == VERSION}
        writers = [writer for writer, _ in found.values()]
        yield Checkpoint(kept, record, list(_of_other_versions(path, writers, plan.version)))
        file.flush()
        os.fsync(file.fileno())


def _read(lines: Iterable[bytes]) -> tuple[dict[int, tuple[_Writer, Row]], _Writer]:
    """Each pair's last row, under the header before it. A damaged line is passed over."""
    rows: dict[int, tuple[_Writer, Row]] = {}
    writer: _Writer = None, None
    for line in lines:
        with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
            row = json.loads(line)
            if row.get("format") == FORMAT:
                writer = row["version"], str(row["bayesmaze"])
            elif isinstance(row["number"], int) and isinstance(row["status"], str):
                numbers = (*EFFECT_COLUMNS, *ROBUST_COLUMNS)
                row |= {name: float(row[name]) for name in numbers if row.get(name) is not None}
                rows[row.pop("number")] = writer, row
    return rows, writer


def _of_other_versions(path: FilePath, writers: list[_Writer], ours: str) -> Iterator[Finding]:
    if stale := [name for version, name in writers if version != VERSION]:
        yield Finding(
            "checkpoint-refitted",
            f"The checkpoint {path} has {len(stale):,} rows in the format of bayesmaze {stale[0]}. "
            "They lack some of today's columns and tests, so they are refitted.",
        )
    if foreign := [name for version, name in writers if version == VERSION and name != ours]:
        yield Finding(
            "checkpoint-kept",
            f"The checkpoint {path} has {len(foreign):,} rows from bayesmaze {foreign[0]}, and "
            f"this is {ours}. They have every column, so they are kept. Delete it to refit them.",
        )


def _line(document: dict[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def _strict(value: Any) -> Any:
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else str(value)
