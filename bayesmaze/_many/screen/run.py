"""Many mediators, one at a time, with a false discovery rate over them all."""

import multiprocessing
from collections.abc import Hashable, Iterable, Iterator
from contextlib import closing
from itertools import product
from typing import Any, Unpack

import pandas as pd

from bayesmaze._core.errors import InputError, check_choice, check_count, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import takes
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores
from bayesmaze._data.mediators import Mediators
from bayesmaze._engine.adjust import METHODS
from bayesmaze._io.write import FilePath
from bayesmaze._many.screen.cautions import cautions
from bayesmaze._many.screen.checkpoint import resumed
from bayesmaze._many.screen.pair import Pair, Row
from bayesmaze._many.screen.plan import Plan
from bayesmaze._many.screen.results import as_frame
from bayesmaze._many.screen.workers import Finished, in_this_process, on_cluster, on_processes
from bayesmaze._spec.estimand import At
from bayesmaze._spec.options import FitOptions, Scale

_LOST: Row = {"status": "Failed: its worker died each time, perhaps for lack of memory."}
_NO_CHILDREN = Finding(
    "one-worker",
    "A worker of multiprocessing.Pool may not start processes, so this screen runs in it alone, "
    "with the same result. Leave workers= out, or use concurrent.futures.ProcessPoolExecutor.",
)


@takes(FitOptions)
def screen(
    data: Any,
    *,
    exposure: Hashable | Iterable[Hashable],
    mediators: Any,
    outcome: Hashable,
    estimator: str = "likelihood",
    sample_id: Hashable | list[Hashable] | None = None,
    unmatched: str = "raise",
    row_ids: Iterable[Any] | None = None,
    column_names: Iterable[Hashable] | None = None,
    contrast: Any = None,
    at: At = "mean",
    mediator_value: float = 0,
    level: float = 0.95,
    scale: Scale = "difference",
    adjust: str = "adaptive",
    workers: int | None = None,
    client: Any = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit and test each exposure with each mediator, and return a row for each pair.

    A mediator that cannot be analysed has its reason in `status`, and never stops the rest. A
    row's `warnings` are short codes, which `attrs["codes"]` explains. What concerns the whole
    screen is raised once, and kept in `attrs["warnings"]`.

    Parameters
    ----------
    exposure
        One column, or several.
    mediators
        Names of columns of `data`; or a separate table, matrix (sparse or not) or AnnData, with a
        row for each sample and a column for each mediator.
    estimator
        With "likelihood" each pair is fitted as by `fit`, and its row also holds the robust effects
        and the verdict. "robust" needs no likelihood, and is far faster.
    sample_id
        The column that matches the rows of `data` to separate mediators. A table without it is
        matched by its index. If they name it differently, [the data's, the mediators'].
    unmatched
        A sample in only one of the two is refused, or with "drop" left out and reported.
    row_ids, column_names
        For a matrix, its samples' IDs and its mediators' names.
    contrast
        (from, to), or a mapping from exposures to such pairs. Without one, an exposure with many
        levels has every two compared, and the strongest contrast reported.
    at, mediator_value, level, scale
        As for `Fit.effects`.
    adjust
        How `q_value` is found: "bh" (Benjamini-Hochberg), "by" (Benjamini-Yekutieli), or
        "adaptive": Benjamini-Hochberg with the paths that have neither link discounted.
    workers
        How many local processes to use. By default, one for each core.
    client
        A `dask.distributed.Client`, to use its cluster instead.
    checkpoint
        A file that receives each row as it finishes. The same call resumes from it.
    """
    check_choice("adjust", adjust, METHODS)
    _check_workers(workers, client)
    source = Mediators.of(data, mediators, sample_id, row_ids, column_names, unmatched)
    source, codes = source.without(options.pop("missing_codes", None))
    plan = Plan.of(
        source.data,
        exposure,
        source.names,
        outcome,
        options,
        codes=codes,
        setting={"at": at, "mediator_value": mediator_value, "scale": scale},
        contrast=contrast,
        level=level,
        estimator=estimator,
    )
    total = len(plan.contrasts) * len(source.names)
    with resumed(checkpoint, plan, source) as (rows, record, of_checkpoint):
        # Before the work, which one of them may well make the user stop.
        warn(findings := [*cautions(plan, source), *of_checkpoint])
        left = sum(number not in rows for number in range(total))
        finished = _run(plan, _pairs(plan, source, rows), left, workers, client)
        with progress("Screening", left) as advance, closing(finished):
            for number, row in finished:
                if row is not None:  # a lost pair is not recorded, so that resuming tries it again
                    record(number, row)
                rows[number] = row or _LOST
                advance(1)
    return as_frame([rows[number] for number in range(total)], plan, source.names, adjust, findings)


def _check_workers(workers: int | None, client: Any) -> None:
    if workers is not None:
        check_count("workers", workers, 1)
    if client is not None and workers is not None:
        raise InputError("workers counts local processes, so it cannot go with a Dask client.")
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(
            f"client must be a dask.distributed.Client; got a {type(client).__name__}. "
            "For a cluster or an address, pass Client(it)."
        )


def _pairs(plan: Plan, source: Mediators, finished: dict[int, Row]) -> Iterator[Pair]:
    for number, (exposure, (j, name)) in enumerate(
        product(plan.contrasts, enumerate(source.names))
    ):
        if number not in finished:
            yield Pair(number, exposure, name, source.column(j))


def _run(
    plan: Plan, pairs: Iterator[Pair], count: int, workers: int | None, client: Any
) -> Finished:
    if client is not None:
        return on_cluster(plan, pairs, count, client)
    if multiprocessing.current_process().daemon:
        warn([_NO_CHILDREN] * ((workers or 1) > 1))
        workers = 1
    if (workers := min(workers or cores(), count)) > 1:
        return on_processes(plan, pairs, count, workers)
    return in_this_process(plan, pairs)
