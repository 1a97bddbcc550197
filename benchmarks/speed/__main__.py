"""Print the speed table. Each part runs in a process of its own, for its peak memory."""

import argparse
import os
import platform
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

from benchmarks.speed.timing import Row, peak_megabytes

PARTS = {
    "one_model": "fits",
    "nine_candidates": "fits",
    "scaling": "fits",
    "start_up": "fits",
    "reading": "fits",
    "stock_pymc": "posteriors",
    "real_posteriors": "posteriors",
    "sampler": "posteriors",
    "second_posterior": "posteriors",
    "learning": "release",
    "beside_release": "release",
    "beside_maze": "maze",
}


def measure(part: str) -> tuple[list[Row], float]:
    import bayesmaze as bmz

    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    rows = list(getattr(import_module(f"benchmarks.speed.{PARTS[part]}"), part)())
    return rows, peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(PARTS), help="all, if none is named")
    parts = parser.parse_args().parts or PARTS
    os.environ["BAYESMAZE_PROGRESS"] = "0"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | measured | target | met | peak memory |\n|---|---|---|---|---|")
    for part in parts:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows, peak = pool.submit(import_module(__spec__.name).measure, part).result()
        for row in rows:
            met = {None: "", True: "yes", False: "**no**"}[row.met]
            print(
                f"| {row.work} | {row.measured} | {row.target} | {met} | {peak:,.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
