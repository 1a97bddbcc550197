"""How often a link of `bayesmaze.screen` has a tiny p-value by chance, as a Markdown table.

python benchmarks/screening_tails.py                  # the robust screen
python benchmarks/screening_tails.py --estimator likelihood --screens 4

The mediators are sparse, heavy-tailed shares of uneven read depths, in which one sample often holds
most of the variance. The exposure and the outcome are drawn apart from them, so every link is null.
A pair's p-value is at least that of its null link, so this bounds the error rate of a screen.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from screening_fdr import print_table

import bayesmaze as bmz

ROWS, MEDIATORS = 100, 50
LEVELS = (0.05, 0.01, 0.001, 0.0001)
DESIGNS = ("normal", "skewed", "binary", "clusters", "four levels")


def null_screen(design: str, seed: int, estimator: str) -> pd.DataFrame:
    rng = np.random.default_rng([DESIGNS.index(design), seed])
    reads = rng.lognormal(10, 0.5, ROWS).round()
    shares = rng.lognormal(-9, rng.uniform(1, 2.5, MEDIATORS), (ROWS, MEDIATORS))
    present = rng.random(shares.shape) < rng.uniform(0.2, 0.9, MEDIATORS)
    x, y = rng.random(ROWS) < 0.3, rng.standard_normal(ROWS)
    site, options = np.arange(ROWS) // 4, {}
    match design:
        case "skewed":
            y = np.exp(0.8 * y)
        case "binary":
            y, options = y > 0.5, {"outcome_family": "binomial"}
        case "clusters":
            x, y, options = x[site], y + rng.standard_normal(ROWS)[site], {"cluster": "site"}
            shares, present = shares * rng.lognormal(0, 1, shares.shape)[site], present[site]
        case "four levels":
            x = rng.choice(list("abcd"), ROWS, p=[0.4, 0.3, 0.2, 0.1])
    columns = {"x": x, "y": y, "z": rng.standard_normal(ROWS), "reads": reads, "site": site}
    with warnings.catch_warnings(action="ignore", category=bmz.BayesmazeWarning):
        return bmz.screen(
            pd.DataFrame(columns),
            exposure="x",
            mediators=rng.poisson(np.minimum(shares, 0.5) * present * reads[:, None]),
            outcome="y",
            confounders=["z"],
            per="reads",
            estimator=estimator,
            workers=1,
            **options,
        )


def rows(screens: int, estimator: str) -> Iterator[list[object]]:
    yield ["Design", "Links", "Tested", *(f"p < {level:g}, %" for level in LEVELS)]
    for design in DESIGNS:
        results = pd.concat(null_screen(design, seed, estimator) for seed in range(screens))
        for link, label in (("to", "from the exposure"), ("from", "to the outcome")):
            p = results.filter(like=f"p_{link}_").dropna().to_numpy().ravel()
            rates = (f"{100 * np.mean(p < level):.2g}" for level in LEVELS)
            yield [design, label, f"{len(p):,}", *rates]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--screens", type=int, default=50, help="of each design")
    parser.add_argument("--estimator", choices=("robust", "likelihood"), default="robust")
    arguments = parser.parse_args()
    print_table(rows(arguments.screens, arguments.estimator))


if __name__ == "__main__":
    main()
