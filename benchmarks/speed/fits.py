"""Point estimates: one model, the choice among nine, large tables, and start-up."""

import os
import statistics
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmaze as bmz
from benchmarks.speed.timing import Row, floor, once, peak_megabytes, run, seconds, warm

ROOT = Path(__file__).resolve().parents[2]
SCENARIOS = {
    path.stem: tomllib.loads(path.read_text()) for path in sorted(ROOT.glob("models/scenarios/*"))
}


def draw(name: str, n: int = 1000, seed: int = 0) -> pd.DataFrame:
    return bmz.simulate(SCENARIOS[name]["family"], SCENARIOS[name]["params"], n, seed=seed)


def analyse(data: pd.DataFrame, mediator: str = "M", **options: Any) -> bmz.Fit:
    """All of it: checking the table, every start, the warnings, and effects with errors."""
    fit = bmz.fit(data, exposure="X", mediator=mediator, outcome="Y", **options)
    fit.effects((0, 1))
    return fit


def one_model() -> Iterator[Row]:
    times = [
        warm(partial(analyse, draw(name), family=scenario["family"], components=2))
        for name, scenario in SCENARIOS.items()
    ]
    yield Row("the floor", seconds(floor()))
    yield _in_floors("one K = 2 model, n = 1000", times, 10_000)


def nine_candidates() -> Iterator[Row]:
    counts = [name for name, scenario in SCENARIOS.items() if scenario["family"] != "lognormal"]
    times = [warm(partial(analyse, draw(name))) for name in counts]
    yield _in_floors("nine candidates, n = 1000", times, 65_000)


def scaling() -> Iterator[Row]:
    for name in ("lognormal-50", "negbin-50"):
        options = {"family": SCENARIOS[name]["family"], "components": 2}
        times = [warm(partial(analyse, draw(name, 10**power), **options)) for power in (3, 4, 5)]
        times.append(once(partial(analyse, draw(name, 10**6), **options)))
        worst = max(times[i + 1] / times[i] for i in range(3))
        yield Row(
            f"{name}, K = 2, n = 10³ to 10⁶",
            f"{', '.join(map(seconds, times))}; at most {worst:.1f} × a step",
            "≤ 12 × a step; 2 min and 2 GB",
            worst <= 12 and times[-1] <= 120 and peak_megabytes() <= 2000,
        )


def start_up() -> Iterator[Row]:
    ours, theirs = (
        warm(partial(run, [sys.executable, "-c", code]), repeats=7)
        for code in ("from bayesmaze import fit", "import pandas, scipy.optimize")
    )
    measured = f"{seconds(ours)}; {ours / theirs:.2f} × `import pandas, scipy.optimize`"
    yield Row("`from bayesmaze import fit`", measured, "≤ 1.5 ×", ours / theirs <= 1.5)
    command = [sys.executable, "-m", "bayesmaze", "fit", "--spec", str(ROOT / "models/rand.toml")]
    with tempfile.TemporaryDirectory() as cache:
        job = partial(run, command, os.environ | {"BAYESMAZE_CACHE": cache})
        first, later = once(job), once(job)
    yield Row("the RAND command, nothing compiled yet", seconds(first), "45 s", first <= 45)
    yield Row("the RAND command again", seconds(later), "15 s", later <= 15)


def _in_floors(work: str, times: list[float], most: int) -> Row:
    worst = max(times) / floor()
    measured = (
        f"median {seconds(statistics.median(times))}; slowest of {len(times)} scenarios "
        f"{seconds(max(times))}, {worst:,.0f} floors"
    )
    return Row(work, measured, f"≤ {most:,} floors", worst <= most)


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rng, path = np.random.default_rng(0), Path(folder, "clean.csv")
        columns = {"arm": rng.choice(["placebo", "drug"], 10**6), "visits": rng.poisson(3, 10**6)}
        pd.DataFrame(rng.normal(size=(10**6, 3)).round(5), columns=list("xyz")).assign(
            **columns
        ).to_csv(path, index=False)
        ours, theirs = warm(lambda: bmz.read_table(path)), warm(lambda: pd.read_csv(path))
    measured = f"{seconds(ours)} against {seconds(theirs)}, {ours / theirs:.1f} ×"
    yield Row("reading a million rows, against pandas", measured, "≤ 3 ×", ours <= 3 * theirs)
