"""A file of finished rows, one JSON object a line, from which a stopped screen resumes.

Its first line is a header, which says what analysis the rows belong to.
"""

import hashlib
import json
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._data.mediators import Mediators
from bayesmaze._io.write import FilePath, as_path, atomic_write
from bayesmaze._screen.pair import EFFECT_COLUMNS, ROBUST_COLUMNS, Row
from bayesmaze._screen.plan import ESTIMATORS, Plan
from bayesmaze._spec.options import FIT_OPTIONS
from bayesmaze._spec.priors import Priors

FORMAT, VERSION = "bayesmaze-screen", 2
"""Raise the version when rows gain a column or change their meaning. Older rows are refitted."""

_EMPTY = ("", "()", "[]", "None")
_PRIOR = re.compile(r"(\w+)=(\([^()]*\)|[^,()]+)")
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


def _header(plan: Plan, mediators: Mediators) -> dict[str, Any]:
    options = plan.model | plan.choice | plan.setting | {"estimator": plan.estimator}
    options |= {"exposure": list(plan.contrasts), "contrast": plan.contrasts, "level": plan.level}
    return {
        "format": FORMAT,
        "version": VERSION,
        "bayesmaze": plan.version,
        "data": _digest(plan.frame, mediators),
        "options": {name: _spelled(value) for name, value in options.items()},
    }


def _mismatch(first_line: bytes, expected: dict[str, Any]) -> str | None:
    try:
        found = json.loads(first_line)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        return "it is not a checkpoint of a screen"
    if found.get("version") not in range(1, VERSION + 1):
        return f"its format has version {found.get('version')!r}, and this reads up to {VERSION}"
    if found.get("data") != expected["data"]:
        return "it is from other data: the columns used, or their values or order, differ"
    theirs = _meanings(found["options"] if isinstance(found.get("options"), dict) else {})
    ours = _meanings(expected["options"])
    if changed := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
        return f"it is from other options: see {listing(changed)}"
    return None


def _meanings(options: dict[str, Any]) -> dict[str, Any]:
    """An option or a prior that the file's release did not have stood at its default."""
    defaults = {name: _spelled(option.default) for name, option in FIT_OPTIONS.items()}
    spelled = defaults | {"estimator": ESTIMATORS[0], "terms": "stated"} | options
    meanings = {name: None if text in _EMPTY else text for name, text in spelled.items()}
    if meanings["priors"]:
        meanings["priors"] = dict(_PRIOR.findall(f"{Priors()} {meanings['priors']}"))
    return meanings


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
