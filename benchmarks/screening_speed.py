"""Time and memory of `bayesmaze.screen`, as a Markdown table. Run it on an idle machine.

python benchmarks/screening_speed.py                   # 1,000 count mediators × 500 rows
python benchmarks/screening_speed.py --mediators 20    # a quick look
python benchmarks/screening_speed.py --estimator robust --mediators 20000

Each run has a fresh process and every default, model choice included. Times include starting the
workers, but not compiling: a first run fills the cache.
"""

import argparse
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from scipy import sparse
from screening_fdr import SHAPES, draw_mediator, print_table

import bayesmaze as bmz

ROWS = 500
ROLES = {"exposure": "x", "outcome": "y", "confounders": ["z"]}
LARGE_SCREEN, LARGE_CLUSTER = 20_000, 100


class Run(NamedTuple):
    mediators: int
    workers: int
    seconds: float
    tested: int
    megabytes: float
    """The peak of the resident memory of all the processes together."""


def simulated(mediators: int) -> tuple[pd.DataFrame, sparse.csc_array]:
    """The count shapes of the study of error rates, in turn."""
    rng, shapes = np.random.default_rng(0), [shape for shape in SHAPES.values() if shape.r]
    x, z, noise = np.arange(ROWS) % 2, *rng.standard_normal((2, ROWS))
    columns = []
    for j in range(mediators):
        _, recorded = draw_mediator(rng, shapes[j % len(shapes)], "" if j % 5 else "both", 1, x, z)
        columns.append(sparse.csc_array(recorded[:, None]))
    y = x + z + (columns[0].toarray()[:, 0] > 0) + noise
    return pd.DataFrame({"x": x, "z": z, "y": y}), sparse.hstack(columns, format="csc")


def screen_once(mediators: int, workers: int, estimator: str) -> None:
    data, matrix = simulated(mediators)
    start = time.perf_counter()
    result = bmz.screen(data, mediators=matrix, **ROLES, workers=workers, estimator=estimator)
    print(time.perf_counter() - start, (result["status"] == "ok").sum())


def measured(mediators: int, workers: int, estimator: str) -> Run:
    command = [sys.executable, __file__, "--once", str(mediators), str(workers)]
    command += ["--estimator", estimator]
    peak = 0
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                pass  # one ended between the listing and the reading
            time.sleep(0.5)
        seconds, tested = process.stdout.read().split()
    return Run(mediators, workers, float(seconds), int(tested), peak / 1e6)


def dispatch_seconds(mediators: int, estimator: str) -> float:
    """The CPU time that a pair takes of the Dask client and scheduler, which do not scale."""
    from distributed import Client, LocalCluster

    data, empty = simulated(1)[0], sparse.csc_array((ROWS, mediators))
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **local) as cluster,
        Client(cluster) as client,
    ):
        bmz.screen(data, mediators=empty[:, :8], **ROLES, client=client)
        start = time.process_time()
        bmz.screen(data, mediators=empty, **ROLES, client=client, estimator=estimator)
        return (time.process_time() - start) / mediators


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mediators", type=int, default=1000)
    parser.add_argument("--once", type=int, nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--estimator", choices=("likelihood", "robust"), default="likelihood")
    arguments = parser.parse_args()
    estimator = arguments.estimator
    if arguments.once:
        return screen_once(*arguments.once, estimator)
    fewer = max(2, arguments.mediators * 3 // 20)
    measured(min(fewer, 6), 1, estimator)
    one, two, full = runs = [
        measured(fewer, 1, estimator),
        measured(fewer, 2, estimator),
        measured(arguments.mediators, 2, estimator),
    ]
    print_table(
        [["Mediators", "Workers", "Seconds", "Tested", "Peak MB, all processes"]]
        + [
            [
                f"{r.mediators:,}",
                r.workers,
                f"{r.seconds:.1f}",
                f"{r.tested:,}",
                f"{r.megabytes:.0f}",
            ]
            for r in runs
        ]
    )
    cost = full.seconds * full.workers / full.mediators
    dispatch = dispatch_seconds(arguments.mediators, estimator)
    fitting, sending = LARGE_SCREEN * cost / LARGE_CLUSTER, LARGE_SCREEN * dispatch
    print(f"Two workers are {one.seconds / two.seconds:.2f} times as fast as one.")
    print(
        f"A pair costs a worker {cost:.2g} s, and Dask's client and scheduler "
        f"{1000 * dispatch:.1f} ms. So {LARGE_SCREEN:,} mediators on {LARGE_CLUSTER} such workers "
        f"are estimated, not measured, to take {max(fitting, sending):.0f} to "
        f"{fitting + sending:.0f} s once the workers have started: {fitting:.0f} s of fitting and "
        f"{sending:.0f} s of dispatch, which can overlap."
    )


if __name__ == "__main__":
    main()
