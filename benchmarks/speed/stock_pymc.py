"""`pm.sample()` with no arguments, each time in a process of its own."""

import json
import os
import sys
import tempfile
import time
from typing import NamedTuple

from benchmarks.speed.plain_pymc import model
from benchmarks.speed.timing import run


class Wait(NamedTuple):
    first_draw: float
    """Seconds from building the model, after the imports."""
    sampling: float
    lowest_ess: float


def waits(kind: str) -> list[Wait]:
    """From empty caches, and then again."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"BAYESMAZE_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, "-m", __spec__.name, kind]
        return [Wait(*json.loads(run(command, os.environ | caches))) for _ in range(2)]


def _measured(kind: str) -> Wait:
    import arviz as az
    import pymc as pm

    import bayesmaze._bayes.graph  # noqa: F401

    ours, start = model(), time.perf_counter()
    if kind == "regression":
        with pm.Model() as graph:
            mean = pm.Normal("a", 0, 5) + pm.Normal("b", 0, 5) * ours.data["X"].to_numpy()
            pm.Normal("y", mean, pm.HalfNormal("sd", 5), observed=ours.data["Y"].to_numpy())
    else:
        graph = ours.to_pymc()
    idata = pm.sample(model=graph, random_seed=1, progressbar=False)
    total, sampling = time.perf_counter() - start, idata["posterior"].attrs["sampling_time"]
    names = ["b"] if kind == "regression" else ["NIE1", "NIE2", "NIE", "NDE", "CDE", "TE"]
    ess = az.ess(idata, var_names=names).to_dataset().to_dataarray().min()
    return Wait(total - sampling, sampling, float(ess))


if __name__ == "__main__":
    print(json.dumps(_measured(sys.argv[1])))
