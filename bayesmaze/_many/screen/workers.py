"""Runs pairs in this process, on local processes or on a Dask cluster.

Each way yields rows as they finish, and holds only a few mediators' columns at a time.
"""

import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from bayesmaze._core.progress import heartbeat
from bayesmaze._many.screen.pair import Pair, Row, analyse
from bayesmaze._many.screen.plan import Plan

type Finished = Generator[tuple[int, Row | None]]
"""Pairs' numbers and rows. A pair that killed its worker again and again has no row."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_plan: Plan
"""In a local worker, the plan that it was started with."""


def in_this_process(plan: Plan, pairs: Iterator[Pair]) -> Finished:
    for pair in pairs:
        yield pair.number, analyse(plan, pair)


def on_processes(plan: Plan, pairs: Iterator[Pair], workers: int) -> Finished:
    while suspects := (yield from _until_a_worker_dies(plan, pairs, workers)):
        # Only a pair that kills a worker when it runs alone is to blame.
        for pair in suspects:
            if (yield from _until_a_worker_dies(plan, iter([pair]), 1)):
                yield pair.number, None


def on_cluster(plan: Plan, pairs: Iterator[Pair], client: Any) -> Finished:
    from distributed import KilledWorker, as_completed

    # As a task, unlike scattered data, the plan can wait for workers and outlive them all.
    shared = client.submit(pickle.loads, pickle.dumps(plan), pure=False)
    group = f"screen-{uuid.uuid4().hex}"
    running: set[Any] = set()
    stream = as_completed(with_results=True, raise_errors=False, loop=client.loop)
    try:
        while True:
            # Workers come and go, and an adaptive cluster grows only if it sees a queue.
            room = 4 * sum(client.nthreads().values()) + 32 - len(running)
            if batch := list(islice(pairs, max(room, 0))):
                keys = [(group, pair.number) for pair in batch]
                futures = client.map(analyse, [shared] * len(batch), batch, key=keys)
                running.update(futures)
                stream.update(futures)
            if not running:
                return
            for future, row in stream.next_batch():
                running.remove(future)
                if not isinstance(row, dict):
                    try:
                        row = future.result()
                    except KilledWorker:
                        row = None
                yield future.key[1], row
                future.release()
    finally:
        for future in (*running, shared):
            future.release()


def _until_a_worker_dies(
    plan: Plan, pairs: Iterator[Pair], workers: int
) -> Generator[tuple[int, Row], None, list[Pair]]:
    """Returns the pairs that were lost with the worker, if one died."""
    # Loky starts fresh interpreters without importing the user's script, which needs no guard.
    pool = ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(plan, os.getpid()), env=_ONE_THREAD
    )
    running: dict[Future[Row], Pair] = {}
    lost: list[Pair] = []
    try:
        pool.submit(int).result()  # workers that cannot start are one error, not a row a pair
        while True:
            for pair in islice(pairs, 0 if lost else 2 * workers - len(running)):
                try:
                    running[pool.submit(_analyse_in_worker, pair)] = pair
                except BrokenProcessPool:
                    lost.append(pair)
            if not running:
                return lost
            for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
                pair = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(pair)
                else:
                    yield pair.number, future.result()
            heartbeat()
    finally:
        pool.shutdown(kill_workers=bool(running))


def _start_worker(plan: Plan, parent: int) -> None:
    global _plan
    _plan = plan
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which stops us
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, which would wait for ever."""
    # On Windows a launcher can stand between the two, and a parent's ID never changes.
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(1.0)
    os._exit(1)


def _analyse_in_worker(pair: Pair) -> Row:
    return analyse(_plan, pair)
