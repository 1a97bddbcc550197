"""Runs what is left of the study of `joint`, prints its tables and checks its targets.

It can be stopped and started again. Delete the records after changing the library. The designs on
real tables need BAYESMAZE_DATA, and LDM-med needs R with its package LDM.
"""

import argparse
import json
import os
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayesmaze import BayesmazeWarning
from benchmarks.joint import tables
from benchmarks.joint.cells import DESIGNS, PLAN, SEED
from benchmarks.joint.communities import draw
from benchmarks.joint.methods import METHODS


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.joint", description=__doc__)
    records = Path(__file__).parents[1] / "results" / "joint.jsonl"
    parser.add_argument("--run", nargs="*", choices=METHODS, default=["joint"], help="methods")
    parser.add_argument("--records", type=Path, default=records, help="a file of JSON Lines")
    parser.add_argument("--seed", type=int, default=SEED, help="of the whole study")
    options = parser.parse_args()
    options.records.parent.mkdir(parents=True, exist_ok=True)
    options.records.touch()
    done = {(r["method"], r["design"], r["table"]) for r in _read(options.records)}
    tasks = [
        (method, name, number)
        for method in options.run
        for name, count in PLAN[method].items()
        if DESIGNS[name].source == "parametric" or os.environ.get("BAYESMAZE_DATA")
        for number in range(count)
        if (method, name, number) not in done
    ]
    # The designs advance together, so a run that is cut short still says something of each.
    for task in tqdm(sorted(tasks, key=lambda task: task[2]), disable=None):
        record = json.dumps(_measure(*task, options.seed))
        with options.records.open("a") as file:
            print(record, file=file)
    if not (found := _read(options.records)):
        sys.exit(f"There are no records in {options.records}.")
    return 0 if tables.report(pd.DataFrame(found)) else 1


def _measure(method: str, name: str, number: int, seed: int) -> dict:
    design = DESIGNS[name]
    community = draw(design, np.random.default_rng([seed, zlib.crc32(name.encode()), number]))
    start = sum(os.times()[:4])  # processor time, that of R included
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesmazeWarning)
        answer = METHODS[method](design, community)
    true = community.mediators
    for test in answer.keys() & {"found", "two-part", "log"}:
        found = answer.pop(test)
        answer[f"{test} FDR"] = (found & ~true).sum() / max(found.sum(), 1)
        answer[f"{test} power"] = found[true | community.crossed].sum() / max(design.mediators, 1)
    return answer | {
        "method": method,
        "design": name,
        "table": number,
        "taxa": len(true),
        "seconds": sum(os.times()[:4]) - start,
    }


def _read(path: Path) -> list[dict]:
    return [json.loads(line) for line in path.read_text().splitlines()]


if __name__ == "__main__":
    sys.exit(main())
