"""Bias and coverage of missing="impute", beside the complete rows.

    python benchmarks/imputation.py RESULTS.jsonl [--runs 300] [--start 0] [--cells NAME ...]

About 30% of one column is missing, more often where the outcome is high. Runs are added to the
file, and those that it has already are not repeated. Each is a whole `fit` with its `answer`, for
one log-normal component with no false zeros.
"""

import argparse
import json
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesmaze as bmz

ROWS = 1_000
EFFECTS = ["NIE1", "NIE2", "NIE", "NDE"]


class Cell(NamedTuple):
    missing: tuple[str, ...]
    outcome: str = "gaussian"
    bend: float = 0.0
    """Of the mediator and the outcome in the confounder, which the analysis must learn."""
    clusters: int = 0


CELLS = {
    "confounder": Cell(("z",)),
    "mediator": Cell(("m",)),
    "both": Cell(("z", "m")),
    "curved confounder": Cell(("z",), bend=0.4),
    "mediator, 50 clusters": Cell(("m",), clusters=50),
    "mediator, binary outcome": Cell(("m",), "binomial"),
    "mediator, Cox": Cell(("m",), "cox"),
}
HORIZON = 1.0


def mediator(rng: np.random.Generator, x: Any, z: Any, cell: Cell, shared: Any = 0.0) -> Any:
    shift = 0.4 * z + 0.5 * cell.bend * (z**2 - 1).clip(max=4) + shared
    present = rng.random(len(z)) < expit(-0.2 + 1.0 * x + shift)
    return present * np.exp(0.3 + 0.5 * x + 0.5 * shift + 0.5 * rng.normal(size=len(z)))


def predictor(x: Any, m: Any, z: Any, w: Any, cell: Cell) -> Any:
    direct = 0.5 * x + 0.5 * z + 0.3 * w + cell.bend * (z**2 - 1)
    return direct + (0.6 + 0.3 * x) * (m > 0) + 0.3 * m - 1.2


def table(cell: Cell, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    z, w = rng.normal(size=ROWS), 1.0 * (rng.random(ROWS) < 0.5)
    x = 1.0 * (rng.random(ROWS) < expit(0.5 * z))
    site = np.arange(ROWS) % max(cell.clusters, 1)
    of_m, of_y = 0.6 * bool(cell.clusters) * rng.normal(size=(2, ROWS))[:, site]
    m = mediator(rng, x, z, cell, of_m)
    level, event = predictor(x, m, z, w, cell) + of_y, np.ones(ROWS)
    if cell.outcome == "gaussian":
        y = level + rng.normal(size=ROWS)
        high = (y - y.mean()) / y.std()
    elif cell.outcome == "binomial":
        y = 1.0 * (rng.random(ROWS) < expit(level))
        high = 2 * y - 1
    else:
        times, ends = rng.exponential(2 * np.exp(-level)), rng.uniform(0.5, 3, ROWS)
        y, event = np.minimum(times, ends), 1.0 * (times < ends)
        high = 2 * event - 1
    data = pd.DataFrame({"x": x, "m": m, "y": y, "z": z, "w": w, "event": event, "site": site})
    for name in cell.missing:
        data.loc[rng.random(ROWS) < expit(-1.05 + 1.1 * high), name] = np.nan
    return data


@cache
def truth(cell: Cell) -> dict[str, float]:
    """At z = 0 and w = 0.5, by simulating the counterfactuals."""
    rng, size = np.random.default_rng(0), 2_000_000
    z, w = np.zeros(size), 0.5
    shared = 0.6 * bool(cell.clusters) * rng.normal(size=size)
    m0, m1 = (mediator(np.random.default_rng(1), x, z, cell, shared) for x in (0, 1))
    link = {"binomial": expit, "cox": lambda level: 1 - np.exp(-HORIZON * np.exp(level) / 2)}

    def mean(x: int, m: Any) -> float:
        return float(link.get(cell.outcome, np.positive)(predictor(x, m, z, w, cell)).mean())

    effects = {"NIE": mean(1, m1) - mean(1, m0), "NDE": mean(1, m0) - mean(0, m0)}
    if cell.outcome == "gaussian":
        effects["NIE1"] = 0.3 * float((m1 - m0).mean())
        effects["NIE2"] = effects["NIE"] - effects["NIE1"]
    return effects


def run(name: str, seed: int) -> list[dict[str, Any]]:
    cell, start = CELLS[name], time.process_time()
    data, rows = table(cell, seed), []
    options: dict[str, Any] = {"outcome_family": cell.outcome}
    if cell.outcome == "cox":
        options = {"outcome_family": bmz.Cox(horizon=HORIZON), "event": "event"}
    else:
        options |= {"family": "lognormal", "components": 1}
    options |= {"cluster": "site" if cell.clusters else None, "false_zeros": None, "seed": seed}
    for missing in ("drop", "impute"):
        roles = {"exposure": "x", "mediator": "m", "outcome": "y", "confounders": ["z", "w"]}
        answer = bmz.fit(data, **roles, **options, missing=missing).answer(at={"z": 0, "w": 0.5})
        for effect in EFFECTS:
            own = answer.loc[effect, ["estimate", "se", "lower", "upper"]].to_dict()
            rows.append({"cell": name, "seed": seed, "missing": missing, "effect": effect, **own})
    return [row | {"seconds": time.process_time() - start} for row in rows]


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    true = [truth(CELLS[row.cell]).get(row.effect, np.nan) for row in runs.itertuples()]
    runs = runs.assign(
        error=100 * (runs["estimate"] / true - 1),
        covers=(runs["lower"] <= true) & (true <= runs["upper"]),
    ).dropna(subset="error")
    return runs.groupby(["cell", "effect", "missing"], sort=False).agg(
        runs=("error", "size"),
        bias_percent=("error", "mean"),
        its_se=("error", "sem"),
        coverage=("covers", "mean"),
        sd=("estimate", "std"),
        mean_se=("se", "mean"),
        seconds=("seconds", "mean"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--start", type=int, default=0, help="The first seed.")
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    given = parser.parse_args()
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    given.results.touch()
    rows = [json.loads(line) for line in given.results.read_text().splitlines()]
    done = {(row["cell"], row["seed"]) for row in rows}
    for seed in range(given.start, given.start + given.runs):
        for name in (name for name in given.cells if (name, seed) not in done):
            rows += (new := run(name, seed))
            with given.results.open("a") as file:
                file.writelines(f"{json.dumps(row)}\n" for row in new)
    print(summary(pd.DataFrame(rows)).sort_index().round(3).to_string())


if __name__ == "__main__":
    main()
