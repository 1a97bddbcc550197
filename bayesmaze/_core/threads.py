"""Uses the machine's cores without oversubscribing them."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bayesmaze._core.errors import InputError

LONG = 30_000
"""Rows, from which one pass over them is worth a thread."""

_inside_worker: ContextVar[bool] = ContextVar("inside_worker", default=False)


def in_worker() -> bool:
    return _inside_worker.get()


def cores() -> int:
    """The cores that this process may use: BAYESMAZE_THREADS if set, else all it is allowed."""
    if in_worker():
        return 1
    if setting := os.environ.get("BAYESMAZE_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"BAYESMAZE_THREADS must be 1 or more; got {setting!r}.")
        return int(setting)
    return _allowed_cores()


@contextmanager
def one_core() -> Iterator[None]:
    """For a task that runs beside others: nothing inside starts threads of its own."""
    token = _inside_worker.set(True)
    try:
        yield
    finally:
        _inside_worker.reset(token)


class _SerialBlas:
    """BLAS has one setting for the process, which the last thread to leave restores."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limits = ExitStack()
        if hasattr(os, "register_at_fork"):  # another thread may hold the lock at that moment
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.Lock()))

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.close()


_serial_blas = _SerialBlas()


def serial_blas() -> AbstractContextManager[None]:
    """Our matrices are small: BLAS threads would only spin, and change the last digits."""
    return _serial_blas


def map_threads[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool = True
) -> list[Result]:
    """For work that releases the GIL. Ctrl-C cancels the items not yet started."""
    if not worthwhile or len(items) < 2 or cores() == 1:
        return [function(item) for item in items]
    errors = np.geterr()  # a thread does not inherit these

    def run(item: Item) -> Result:
        with one_core(), np.errstate(**errors):
            return function(item)

    return list(_pool(cores(), os.getpid()).map(run, items))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed on the process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="bayesmaze")


@cache
def _allowed_cores() -> int:
    from joblib import cpu_count  # it knows of affinity masks and container quotas

    return cpu_count()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
