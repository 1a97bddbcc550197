"""Runs the replicates that have no record yet."""

import json
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from bayesmaze import BayesmazeWarning
from bayesmaze._core.threads import one_core
from benchmarks.validation.designs import Design
from benchmarks.validation.methods import Record

type Method = Callable[[Design, int], Record]


@dataclass(frozen=True, eq=False)
class Cell:
    """One design analysed one way. Cells of one design see the same tables."""

    design: Design
    method: Method
    replicates: int

    @property
    def name(self) -> str:
        return f"{self.design.name}.{self.method.__name__}"

    def measure(self, replicate: int) -> Record:
        start = time.process_time()
        with one_core(), warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesmazeWarning)  # they are in the record
            try:
                record = self.method(self.design, replicate)
            except Exception as error:  # a failure is a result, and counts against the method
                record = {"error": repr(error)}
        return {"replicate": replicate, "seconds": time.process_time() - start, **record}

    def records(self, folder: Path) -> list[Record]:
        path = folder / f"{self.name}.jsonl"
        lines = path.read_text().splitlines() if path.exists() else []
        found = {record["replicate"]: record for record in map(json.loads, lines)}
        return [found[number] for number in range(self.replicates) if number in found]


def run(cells: Sequence[Cell], folder: Path, workers: int) -> None:
    """The cells advance together, so a run that is cut short still says something of each."""
    folder.mkdir(parents=True, exist_ok=True)
    tasks = []
    for cell in cells:
        done = {record["replicate"] for record in cell.records(folder)}
        tasks += [(cell, number) for number in range(cell.replicates) if number not in done]
    tasks.sort(key=lambda task: task[1] / task[0].replicates)
    records = Parallel(workers, return_as="generator")(
        delayed(cell.measure)(number) for cell, number in tasks
    )
    for (cell, _), record in zip(tqdm(tasks, disable=None), records, strict=True):
        with (folder / f"{cell.name}.jsonl").open("a") as file:
            file.write(json.dumps(record, default=lambda value: np.asarray(value).tolist()) + "\n")
