"""Python and pandas values as strict JSON, beside arrays of numbers.

What JSON lacks is written as {"type": ..., "value": ...}. Only the types listed here are ever
built from a file.
"""

import datetime as dt
import json
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from bayesmaze._core.errors import warn
from bayesmaze._core.ops import Array


def _zone(times: pd.Timestamp | pd.DatetimeIndex) -> str | None:
    """A name that pandas reads back; a zone with none becomes UTC, which keeps the instants."""
    if times.tz is None:
        return None
    try:
        pd.Timestamp(0, tz=str(times.tz))
    except (KeyError, ValueError):
        return "UTC"
    return str(times.tz)


def _ticks(times: Any) -> list[Any]:
    naive = times if getattr(times, "tz", None) is None else times.tz_convert(None)
    plain = np.asarray(naive.to_numpy())
    return [plain.view(np.int64)[()], str(plain.dtype)]


def _untick(ticks: Any, dtype: str) -> Any:
    return np.asarray(ticks, np.int64).view(dtype)[()]


def _zoned(times: Any, zone: str | None) -> Any:
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def _index_parts(index: pd.Index) -> list[Any]:
    numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf"
    return [index.to_numpy() if numeric else index.tolist(), str(index.dtype), index.name]


def _frame_parts(frame: pd.DataFrame) -> list[Any]:
    columns = [pd.Index(column.rename(None), tupleize_cols=False) for _, column in frame.items()]
    return [frame.index, frame.columns, columns]


def _frame(index: pd.Index, names: pd.Index, columns: list[pd.Index]) -> pd.DataFrame:
    frame = pd.DataFrame({j: pd.Series(column) for j, column in enumerate(columns)})
    return frame.set_axis(index).set_axis(names, axis="columns")


# For each type: its class, how to take it apart, and how to build it. Subclasses come first.
_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "float": (float, lambda x: [repr(x)], float),
    "tuple": (tuple, list, lambda *items: items),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "decimal": (Decimal, lambda x: [str(x)], Decimal),
    "uuid": (UUID, lambda x: [x.hex], UUID),
    "na": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": (
        pd.Timestamp,
        lambda x: [_ticks(x), _zone(x)],
        lambda ticks, zone: _zoned(pd.Timestamp(_untick(*ticks)), zone),
    ),
    "duration": (pd.Timedelta, _ticks, lambda *ticks: pd.Timedelta(_untick(*ticks))),
    "datetime": (dt.datetime, lambda x: [x.isoformat()], dt.datetime.fromisoformat),
    "date": (dt.date, lambda x: [x.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda x: [x.isoformat()], dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda x: [x.days, x.seconds, x.microseconds], dt.timedelta),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "range_index": (
        pd.RangeIndex,
        lambda x: [x.start, x.stop, x.step, x.name],
        lambda *span: pd.RangeIndex(*span[:3], name=span[3]),
    ),
    "multi_index": (
        pd.MultiIndex,
        lambda x: [x.get_level_values(level) for level in range(x.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "categorical_index": (
        pd.CategoricalIndex,
        lambda x: [x.codes, x.categories, x.ordered, x.name],
        lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts[:3]), name=parts[3]),
    ),
    "datetime_index": (
        pd.DatetimeIndex,
        lambda x: [_ticks(x), _zone(x), x.name],
        lambda ticks, zone, name: _zoned(pd.DatetimeIndex(_untick(*ticks), name=name), zone),
    ),
    "index": (
        pd.Index,
        _index_parts,
        lambda labels, dtype, name: pd.Index(labels, dtype=dtype, name=name, tupleize_cols=False),
    ),
    "frame": (pd.DataFrame, _frame_parts, _frame),
}


def dumps(root: Any) -> tuple[str, dict[str, Array]]:
    """JSON, and the arrays that it refers to by name."""
    arrays: dict[str, Array] = {}
    foreign: set[str] = set()

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            value = pd.Index([value])[0] if value.dtype.kind in "mM" else value.item()
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return list(map(encode, value))
        if isinstance(value, dict):
            return {key: encode(item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            arrays[name := f"array_{len(arrays)}"] = value
            return {"type": "array", "value": [name]}
        for tag, (kind, parts, _) in _TYPES.items():
            if isinstance(value, kind):
                return {"type": tag, "value": encode(parts(value))}
        foreign.add(type(value).__name__)
        return str(value)

    text = json.dumps(encode(root), allow_nan=False)
    warn(
        f"Labels of type {name} are saved as their text, and will load as text."
        for name in sorted(foreign)
    )
    return text, arrays


def loads(text: bytes, arrays: Mapping[str, Array]) -> Any:
    builders = {tag: build for tag, (_, _, build) in _TYPES.items()} | {"array": arrays.__getitem__}

    def decode(entry: dict[str, Any]) -> Any:
        tagged = entry.keys() == {"type", "value"}
        return builders[entry["type"]](*entry["value"]) if tagged else entry

    return json.loads(text, object_hook=decode)
