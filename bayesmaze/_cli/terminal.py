"""Standard output and standard error, whatever their encoding."""

import codecs
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._cli.wording import in_flags
from bayesmaze._core.errors import BayesmazeWarning
from bayesmaze._core.text import printable
from bayesmaze._display.page import in_ascii


@contextmanager
def prepared() -> Iterator[None]:
    """No character stops the output, and a warning takes one line."""
    codecs.register_error("bayesmaze", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bayesmaze")
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayesmazeWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        yield


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collects our warnings instead of showing them, for a command that prints them itself."""
    held: list[str] = []
    show = warnings.showwarning

    def hold(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, BayesmazeWarning):
            held.append(str(message))
        else:
            show(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", BayesmazeWarning)
        warnings.showwarning = hold
        yield held


def complain(kind: str, message: object) -> None:
    line = printable(in_flags(str(message)).replace("\n", " "))
    print(f"bayesmaze: {kind}: {line}", file=sys.stderr)


def abandon_output() -> None:
    """Python flushes standard output as it exits, and would fail aloud a second time."""
    with suppress(OSError):
        sys.stdout.flush()
        return
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_json(document: Mapping[str, Any]) -> None:
    """Strict and ASCII: a number that is missing or infinite becomes null."""
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if pd.isna(value) else str(value)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return in_ascii(error.object[error.start]), error.start + 1
