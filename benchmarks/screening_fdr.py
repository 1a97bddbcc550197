"""False discovery rate and power of `bayesmaze.screen`, as Markdown tables.

python benchmarks/screening_fdr.py               # simulates whatever is not yet on disk
python benchmarks/screening_fdr.py --times 10    # ten times as many tables
python benchmarks/screening_fdr.py --estimator robust

Each table has its own seed and its own file of results, so a stopped run resumes. The data are
drawn here, without the library.
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr

import bayesmaze as bmz
from bayesmaze._engine.adjust import q_values
from bayesmaze._io.write import write_csv

RESULTS = Path(__file__).parent / "results" / "screening"
TABLES = {"likelihood": {100: 100, 500: 60}, "robust": {100: 300, 500: 200}}
"""By number of rows."""
SEED = 3
"""Change it whenever these tables have helped to shape a test."""
POOLED = 5
"""Tables whose p-values are also adjusted together, as one larger screen."""
RATE = 0.05


class Shape(NamedTuple):
    means: tuple[float, ...]
    shares: tuple[float, ...]
    r: float | None
    """None for a log-normal mediator, with σ = 0.8."""
    structural_zeros: float
    eta_squared: float = np.inf


SHAPES = {
    "common": Shape((15,), (1,), 2, 0.35),
    "sparse": Shape((10,), (1,), 1, 0.8),
    "low counts": Shape((2.5,), (1,), 1.5, 0.4),
    "false zeros": Shape((8,), (1,), 2, 0.3, 0.4),
    "mixture": Shape((4, 30), (0.6, 0.4), 6, 0.45, 0.6),
    "tiny component": Shape((6, 60), (0.94, 0.06), 4, 0.4),
    "continuous": Shape((5,), (1,), None, 0.3, 0.8),
}

MEDIATES = "mediates"
# By kind: how many a table has, and the choices of (what x moves, what y follows).
KINDS = {
    MEDIATES: (2, [("amount", "amount"), ("presence", "presence"), ("both", "both")]),
    "neither link": (4, [("", "")]),
    "no link to the outcome": (4, [("amount", ""), ("presence", ""), ("both", "")]),
    "no link from the exposure": (1, [("", "amount"), ("", "presence"), ("", "both")]),
    "links on different paths": (1, [("amount", "presence"), ("presence", "amount")]),
}


def slopes(shape: Shape, moves: str, size: float) -> tuple[float, float]:
    """Of the log means and of the log odds of a zero. What is not to move is held exactly still."""

    def law(alpha: float, gamma: float) -> np.ndarray:
        means = np.multiply(shape.means, np.exp(alpha))
        empty = 0 * means if shape.r is None else (shape.r / (shape.r + means)) ** shape.r
        exists = 1 - expit(logit(shape.structural_zeros) + gamma)
        return exists * (np.array([means, 1 - empty]) @ shape.shares)

    def change(alpha: float, gamma: float) -> np.ndarray:
        return law(alpha, gamma) - law(-alpha, -gamma)

    if moves == "amount":
        return 0.6 * size, brentq(lambda gamma: change(0.6 * size, gamma)[1], -5, 5)
    if moves == "presence":
        return brentq(lambda alpha: change(alpha, -size)[0], -5, 5), -size
    return (0.4 * size, -size) if moves else (0.0, 0.0)


def draw_mediator(rng, shape: Shape, moves: str, size: float, x, z) -> tuple[np.ndarray, ...]:
    """The true values and the recorded ones."""
    n, (alpha, gamma) = len(x), slopes(shape, moves, size)
    side = (2 * x - 1) * rng.choice([-1, 1])
    means = rng.choice(shape.means, n, p=shape.shares) * np.exp(alpha * side + 0.2 * z)
    if shape.r is None:
        amount = means * rng.lognormal(-(0.8**2) / 2, 0.8, n)
    else:
        amount = rng.negative_binomial(shape.r, shape.r / (shape.r + means))
    true = amount * (rng.random(n) > expit(logit(shape.structural_zeros) + gamma * side - 0.2 * z))
    missed = (true <= 20) & (rng.exponential(size=n) / shape.eta_squared > true)
    return true, np.where(missed, 0, true)


def draw_table(n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data, and what is true of each mediator."""
    rng = np.random.default_rng([SEED, n, seed])
    x, z = np.arange(n) % 2, rng.standard_normal(n)
    z -= z.mean()  # the nulls hold exactly at the mean of z
    y = 0.3 * x + 0.3 * z + 0.7 * rng.standard_normal(n)
    mediators, truth = {}, []
    for kind, (count, choices) in KINDS.items():
        # True effects shrink as n grows, to keep power informative. The nulls' links do not.
        size = np.sqrt(150 / n) if kind == MEDIATES else 1.0
        for _ in range(count):
            name, shape = f"m{len(truth)}", rng.choice(list(SHAPES))
            moves, follows = choices[rng.integers(len(choices))]
            true, mediators[name] = draw_mediator(rng, SHAPES[shape], moves, size, x, z)
            amount, presence = true / (true.std() or 1), 2.0 * (true > 0)
            signal = {"amount": amount, "presence": presence, "both": 0.6 * (amount + presence)}
            y += size * rng.choice([-1, 1]) * signal.get(follows, 0)
            truth.append({"mediator": name, "kind": kind, "shape": shape})
    return pd.DataFrame({"x": x, "z": z, "y": y, **mediators}), pd.DataFrame(truth)


def screened(n: int, seed: int, estimator: str, workers: int) -> pd.DataFrame:
    path = RESULTS / f"{estimator}-{SEED}-{n}-{seed}.csv"
    if not path.exists():
        data, truth = draw_table(n, seed)
        result = bmz.screen(
            data,
            exposure="x",
            mediators=truth["mediator"],
            outcome="y",
            confounders=["z"],
            estimator=estimator,
            workers=workers,
        )
        write_csv(truth.merge(result), path)
    return pd.read_csv(path).assign(n=n, table=seed)


def discoveries(screen: pd.DataFrame, method: str) -> pd.Series:
    tested = screen[screen["status"] == "ok"]
    stronger = [tested.filter(regex=f"p_.*_{path}").min(axis=1) for path in ("amount", "presence")]
    paths = np.where(tested["zero_share"] > 0, 2, 1)
    links = [both[:count] for both, count in zip(np.transpose(stronger), paths, strict=True)]
    wald = 2 * ndtr(-abs(tested["nie"] / tested["nie_se"]).fillna(0.0))
    p, adjust = (wald, "bh") if method == "wald" else (tested["p_value"], method)
    q = q_values(p.to_numpy(), links, adjust)
    return pd.Series(q <= RATE, tested.index).reindex(screen.index, fill_value=False)


def with_error(values: list[float]) -> str:
    return f"{100 * np.mean(values):.1f} ± {100 * np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def error_rates(results: pd.DataFrame) -> Iterator[list[object]]:
    methods = {
        "adaptive": "paths, adaptive",
        "bh": "paths, BH",
        "by": "paths, BY",
        "wald": "NIE's Wald test, BH",
    }
    yield ["Rows", "Mediators", "Screens", "Test", "FDR %", "Power %", "FDR %, nulls only"]
    for n, rows in results.groupby("n"):
        for pooled in (1, POOLED):
            screens = [screen for _, screen in rows.groupby(rows["table"] // pooled)]
            for method, label in methods.items():
                scores = []
                for screen in screens:
                    found, real = discoveries(screen, method), screen["kind"] == MEDIATES
                    false_share = (found & ~real).sum() / max(found.sum(), 1)
                    any_alone = discoveries(screen[~real], method).any()
                    scores.append((false_share, found[real].mean(), any_alone))
                sizes = [n, len(screens[0]), len(screens)]
                yield [*sizes, label, *map(with_error, zip(*scores, strict=True))]


def null_levels(results: pd.DataFrame) -> Iterator[list[object]]:
    yield ["Rows", "Null", "Tested", "p < 0.05, %", "p < 0.01, %", "p < 0.001, %"]
    nulls = results[(results["kind"] != MEDIATES) & (results["status"] == "ok")]
    for (n, kind), p in nulls.groupby(["n", "kind"], sort=False)["p_value"]:
        yield [n, kind, len(p), *(with_error(p < level) for level in (0.05, 0.01, 0.001))]


def print_table(rows: Iterable[list[object]]) -> None:
    header, *body = rows
    for row in (header, ["---"] * len(header), *body):
        print("|", " | ".join(map(str, row)), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--times", type=float, default=1.0, help="scales the number of tables")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--estimator", choices=TABLES, default="likelihood")
    arguments = parser.parse_args()
    counts = TABLES[arguments.estimator]
    RESULTS.mkdir(parents=True, exist_ok=True)
    tables = [
        (n, seed)
        for n, count in counts.items()
        for seed in range(POOLED * max(2, round(count * arguments.times / POOLED)))
    ]
    tables.sort(key=lambda table: table[1] / counts[table[0]])  # a stopped run has some of each
    screens = [screened(*table, arguments.estimator, arguments.workers) for table in tables]
    results = pd.concat(screens, ignore_index=True)
    print_table(error_rates(results))
    print_table(null_levels(results))
    untested = (results["status"] != "ok").groupby(results["n"]).agg(["sum", "size"])
    for n, (count, total) in untested.iterrows():
        print(f"With {n} rows, {count} of {total:,} mediators could not be tested.")


if __name__ == "__main__":
    main()
