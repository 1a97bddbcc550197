"""The sampler against a plain PyTensor graph, on scenario lognormal-50 with n = 1000 and K = 2.

The plain graph has every advantage: its 32 nodes are constants, and only the zeros are integrated.
Our draws are timed on the whole of `sample()`, with the search, the checks and the log-likelihoods.
"""

import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_legendre

import bayesmaze as bmz
from bayesmaze._api.model import study_and_form
from bayesmaze._mle.optimum import find_optimum

SCENARIO = Path(__file__).resolve().parents[2] / "models" / "scenarios" / "lognormal-50.toml"


class Gradients(NamedTuple):
    """Seconds for one log density and gradient."""

    ours: float
    plain: float


class Sampling(NamedTuple):
    """For 4 × 1000 draws on all cores."""

    seconds: float
    lowest_ess: float
    """Among the six effects."""

    @property
    def ess_a_second(self) -> float:
        return self.lowest_ess / self.seconds


def model(seed: int = 0) -> bmz.Model:
    spec = tomllib.loads(SCENARIO.read_text())
    data = bmz.simulate(spec["family"], spec["params"], 1000, seed=seed)
    return bmz.Model(
        data, exposure="X", mediator="M", outcome="Y", family=spec["family"], components=2
    )


def gradients(rounds: int = 30) -> Gradients:
    """At the mode. The two take turns, and each is given its best round."""
    from bayesmaze._bayes.target import Target

    mode = find_optimum(*study_and_form(model()), bmz.Priors(), seed=0).estimate
    density = Target.at_mode(mode.objective, mode.theta).density()
    plain, origin = _compiled_plain(), np.zeros(len(mode.theta))
    start = plain.initial_point_func(0)
    works = (lambda: density(origin), lambda: plain.logp_func.vm.jit_fn(start))
    return Gradients(*np.min([[_each(work) for work in works] for _ in range(rounds)], 0))


def ours(draws: int = 1000) -> Sampling:
    model().sample(draws=10, tune=10, chains=1)  # imports and caches
    start = time.perf_counter()
    posterior = model().sample(draws=draws)
    return Sampling(time.perf_counter() - start, posterior.effects()["ess"].min())


def kernels_compiled() -> tuple[int, int]:
    """By a first process with an empty cache, then by a second on other data of the same shape."""
    counts = []
    with tempfile.TemporaryDirectory() as directory:
        for seed in (0, 1):
            before = {path: path.stat().st_mtime_ns for path in Path(directory).iterdir()}
            command = [sys.executable, "-W", "ignore", __file__, str(seed)]
            subprocess.run(command, env=os.environ | {"BAYESMAZE_CACHE": directory}, check=True)
            after = {path: path.stat().st_mtime_ns for path in Path(directory).iterdir()}
            counts.append(len(after.items() - before.items()))
    return counts[0], counts[1]


def plain_graph(model: bmz.Model) -> Any:
    """The same model and priors, as one would first write it."""
    import pymc as pm
    import pytensor.tensor as pt

    m, y = (model.data[name].to_numpy() for name in ("M", "Y"))
    seen, zero = np.flatnonzero(m > 0), np.flatnonzero(m == 0)
    x, weight = roots_legendre(32)
    low, high = np.log([0.05, 20])
    u, log_weight = low + (high - low) * (x + 1) / 2, np.log(weight * (high - low) / 2)

    def normal(value: Any, mean: Any, sd: Any) -> Any:
        return -0.5 * ((value - mean) / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi)

    with pm.Model() as graph:
        p = bmz.pymc.parameters(model)
        log_mass = pt.log(p["psi"]) - pt.softplus(p["zero"])[:, None]
        present, rate, m = p["base"] + p["presence"], p["eta"] ** 2, m[seen]

        log_f = normal(np.log(m)[:, None], p["locations"][seen], p["sigma"])
        positives = pt.logsumexp(log_mass[seen] + log_f, 1) - np.log(m)
        positives += pt.where(m <= 20, pt.log1mexp(-rate * m), 0)
        positives += normal(y[seen], present[seen] + p["slope"] * m, p["delta"])

        log_f = log_mass[zero, :, None] + normal(u, p["locations"][zero, :, None], p["sigma"])
        log_h = normal(y[zero, None], present[zero, None] + p["slope"] * np.exp(u), p["delta"])
        false = pt.logsumexp(log_f + (log_h - rate * np.exp(u) + log_weight)[:, None], (1, 2))
        true = normal(y[zero], p["base"][zero], p["delta"]) - pt.softplus(-p["zero"][zero])
        pm.Potential("likelihood", positives.sum() + pt.logaddexp(true, false).sum())
    return graph


@cache
def _compiled_plain() -> Any:
    import nutpie

    return nutpie.compile_pymc_model(plain_graph(model()), jitter_rvs=set())


def _each(work: Callable[[], object], repeats: int = 10) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - start) / repeats


if __name__ == "__main__":  # one process of `kernels_compiled`
    model(int(sys.argv[1])).sample(draws=10, tune=10, chains=1)
    assert "pytensor" not in sys.modules, "PyTensor has a cache of its own"
