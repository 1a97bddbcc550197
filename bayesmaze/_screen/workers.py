"""Runs pairs in this process, on local processes or on a Dask cluster.

Each way yields rows as they finish, and holds only a few mediators' columns at a time.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import partial
from itertools import batched, islice
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from bayesmaze._core.errors import InputError, check_count, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.progress import heartbeat
from bayesmaze._core.threads import cores
from bayesmaze._screen.pair import Pair, Row, analyse
from bayesmaze._screen.plan import Plan

type Finished = Generator[tuple[int, Row | None]]
"""Pairs' numbers and rows. A pair that killed its worker again and again has no row."""
type Batch = tuple[Pair, ...]
type _Lost = Generator[tuple[int, Row], None, list[Pair]]
"""Yields rows until a worker dies, and returns the pairs that were lost with it."""
type _Runner = Callable[[Iterator[Batch], bool], _Lost]
"""Takes batches, and whether each must run alone."""

_BATCH = {"likelihood": 4, "robust": 128}
_BATCH_CELLS = 1_000_000
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NO_CHILDREN = Finding(
    "one-worker",
    "A worker of multiprocessing.Pool may not start processes, so this screen runs in it alone, "
    "with the same result. Leave workers= out, or use concurrent.futures.ProcessPoolExecutor.",
)
_plan: Plan
"""In a local worker, the plan that it was started with."""


def check_workers(workers: int | None, client: Any) -> None:
    if workers is not None:
        check_count("workers", workers, 1)
    if client is not None and workers is not None:
        raise InputError("workers counts local processes, so it cannot go with a Dask client.")
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(
            f"client must be a dask.distributed.Client; got a {type(client).__name__}. "
            "For a cluster or an address, pass Client(it)."
        )


def finished_rows(
    plan: Plan, pairs: Iterator[Pair], count: int, workers: int | None, client: Any
) -> Finished:
    if client is not None:
        return _on_cluster(plan, pairs, count, client)
    if multiprocessing.current_process().daemon:
        warn([_NO_CHILDREN] * ((workers or 1) > 1))
        workers = 1
    if (workers := min(workers or cores(), count)) < 2:
        return _analysed(plan, pairs)
    size = _batch_size(plan, count, workers)
    return _with_blame(partial(_until_a_process_dies, plan, workers), pairs, size)


def _on_cluster(plan: Plan, pairs: Iterator[Pair], count: int, client: Any) -> Finished:
    try:
        size = _batch_size(plan, count, _threads(client))
        yield from _with_blame(partial(_until_dask_gives_up, plan, client), pairs, size)
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | ConnectionError):
            raise
        raise InputError(
            "The Dask scheduler was lost, or cancelled the screen, or its client is closed. "
            "Connect again; with checkpoint= the same call resumes."
        ) from error


def _batch_size(plan: Plan, count: int, workers: int) -> int:
    """About a second's work, if that leaves each worker several batches."""
    most = min(_BATCH[plan.estimator], _BATCH_CELLS // len(plan.frame))
    return max(1, min(most, count // (8 * max(workers, 1))))


def _with_blame(run: _Runner, pairs: Iterator[Pair], size: int) -> Finished:
    """A worker that dies takes all its pairs with it. Only one that kills it alone is to blame."""
    batches = batched(pairs, size)
    while suspects := (yield from run(batches, False)):
        singly = batched(suspects, 1)
        while guilty := (yield from run(singly, True)):
            yield guilty[0].number, None


def _until_dask_gives_up(plan: Plan, client: Any, batches: Iterator[Batch], alone: bool) -> _Lost:
    from distributed import KilledWorker, as_completed

    # As a task, unlike scattered data, the plan can wait for workers and outlive them all.
    shared = client.submit(pickle.loads, pickle.dumps(plan), pure=False)
    running: dict[Any, Batch] = {}
    lost: list[Pair] = []
    stream = as_completed(loop=client.loop)
    try:
        while True:
            # Workers come and go, and an adaptive cluster grows only if it sees a queue.
            room = 1 if alone else 4 * _threads(client) + 32
            for batch in islice(batches, 0 if lost else max(room - len(running), 0)):
                # Pickled, so that the scheduler takes no mediator's name for a task's key.
                future = client.submit(_analyse_pickled, shared, pickle.dumps(batch), pure=False)
                running[future] = batch
                stream.add(future)
            if not running:
                return lost
            for future in stream.next_batch():
                try:
                    yield from future.result()
                except KilledWorker:
                    lost += running[future]
                del running[future]
                future.release()
    finally:
        for future in (*running, shared):
            future.release()


def _until_a_process_dies(plan: Plan, workers: int, batches: Iterator[Batch], alone: bool) -> _Lost:
    workers, room = (1, 1) if alone else (workers, 2 * workers)
    # Loky starts fresh interpreters without importing the user's script, which needs no guard.
    pool = ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(plan, os.getpid()), env=_ONE_THREAD
    )
    running: dict[Future[list[tuple[int, Row]]], Batch] = {}
    lost: list[Pair] = []
    try:
        pool.submit(int).result()  # workers that cannot start are one error, not a row a pair
        while True:
            for batch in islice(batches, 0 if lost else room - len(running)):
                try:
                    running[pool.submit(_analyse_in_worker, batch)] = batch
                except BrokenProcessPool:
                    lost += batch
            if not running:
                return lost
            for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost += batch
                else:
                    yield from future.result()
            heartbeat()
    finally:
        pool.shutdown(kill_workers=bool(running))


def _threads(client: Any) -> int:
    return sum(client.nthreads().values())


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


def _analyse_in_worker(batch: Batch) -> list[tuple[int, Row]]:
    return list(_analysed(_plan, batch))


def _analyse_pickled(plan: Plan, batch: bytes) -> list[tuple[int, Row]]:
    return list(_analysed(plan, pickle.loads(batch)))


def _analysed(plan: Plan, pairs: Iterable[Pair]) -> Generator[tuple[int, Row]]:
    return ((pair.number, analyse(plan, pair)) for pair in pairs)
