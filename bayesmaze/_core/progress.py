"""A progress bar that appears only once work has taken two seconds."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from bayesmaze._core.threads import in_worker

_DELAY = 2.0
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], object]]:
    """Yields a function that counts finished items. Work inside other work shows no bar."""
    if _bar.get() is not None or in_worker() or os.environ.get("BAYESMAZE_PROGRESS") == "0":
        yield lambda finished: heartbeat()
        return
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with tqdm(
        desc=description,
        total=total,
        delay=_DELAY,
        leave=False,
        miniters=0,
        mininterval=0.2 if watched else 10.0,  # a log file needs few lines
        bar_format="{desc}: {bar:24} {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]",
    ) as bar:
        token = _bar.set(bar)
        try:
            yield bar.update
        finally:
            _bar.reset(token)


def heartbeat() -> None:
    """Lets the bar appear, and its clock run, in the middle of one long item."""
    if (bar := _bar.get()) is not None:
        bar.update(0)
