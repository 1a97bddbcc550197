"""A checkpoint's first line, which says what analysis its rows belong to."""

import hashlib
import json
import re
from collections.abc import Mapping
from itertools import chain
from typing import Any

import pandas as pd

from bayesmaze._core.errors import listing
from bayesmaze._data.mediators import Mediators
from bayesmaze._many.screen.plan import ESTIMATORS, Plan
from bayesmaze._spec.options import FIT_OPTIONS
from bayesmaze._spec.priors import Priors

FORMAT, VERSION = "bayesmaze-screen", 2
"""Raise the version when rows gain a column or change their meaning. Older rows are refitted."""

_EMPTY = ("", "()", "[]", "None")
_PRIOR = re.compile(r"(\w+)=(\([^()]*\)|[^,()]+)")


def header_of(plan: Plan, mediators: Mediators) -> dict[str, Any]:
    options = plan.model | plan.choice | plan.setting | {"estimator": plan.estimator}
    options |= {"exposure": list(plan.contrasts), "contrast": plan.contrasts, "level": plan.level}
    return {
        "format": FORMAT,
        "version": VERSION,
        "bayesmaze": plan.version,
        "data": _digest(plan.frame, mediators),
        "options": {name: _spelled(value) for name, value in options.items()},
    }


def mismatch(first_line: bytes, expected: dict[str, Any]) -> str | None:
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
