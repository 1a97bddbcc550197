"""Samples one table from each of the paper's 12 scenarios, and RAND, with the default settings.

    python benchmarks/posterior.py [NAME ...] [--seeds SEED ...]

Prints a Markdown table. It exits with 1 unless, for every effect, R-hat < 1.01 and ESS > 1,000,
nothing diverges, and on the scenarios the posterior mean is within 0.35 SE of the MLE.
"""

import argparse
import sys
import tomllib
import warnings
from pathlib import Path

import bayesmaze as bmz

SCENARIOS = Path(__file__).parents[1] / "models" / "scenarios"
RAND = {"rand": None, "rand-negbin": "negbin"}
"""The families that BIC chooses among. The count mixture has much the harder posterior."""
HEADER = ["data", "model", "R-hat", "ESS", "divergences", "gap / SE", "WAIC − LOO", "meets"]


def fitted(name: str) -> bmz.Fit:
    if name in RAND:
        return bmz.fit(
            bmz.datasets.load("rand"),
            exposure="coins",
            mediator="mdvis",
            outcome="log_spend",
            confounders=["xage", "female", "disea"],
            family=RAND[name],
        )
    spec = tomllib.loads((SCENARIOS / f"{name}.toml").read_text())
    data = bmz.simulate(spec["family"], spec["params"], spec["n"], seed=0)
    return bmz.fit(
        data, exposure="X", mediator="M", outcome="Y", family=spec["family"], components=2
    )


def row(name: str, seed: int) -> list[str]:
    """The worst of the six effects, on each measure."""
    fit = fitted(name)
    posterior = fit.sample(seed=seed)
    mle, effects = fit.effects(), posterior.effects()
    r_hat, ess = effects["r_hat"].max(), effects["ess"].min()
    divergences = int(posterior.idata["sample_stats"]["diverging"].sum())
    gap = ((effects["estimate"] - mle["estimate"]).abs() / mle["se"]).max()
    meets = r_hat < 1.01 and ess > 1000 and divergences == 0 and (gap < 0.35 or name in RAND)
    return [
        name,
        f"{fit.family}, K = {fit.components}",
        f"{r_hat:.3f}",
        f"{ess:,.0f}",
        str(divergences),
        f"{gap:.2f}",
        f"{posterior.waic().elpd - posterior.loo().elpd:.2f}",
        "yes" if meets else "NO",
    ]


def main(names: list[str], seeds: list[int]) -> int:
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    print("|", " | ".join(HEADER), "|\n" + "|---" * len(HEADER) + "|")
    failed = False
    for name in names or [*sorted(path.stem for path in SCENARIOS.glob("*.toml")), *RAND]:
        for seed in seeds:
            cells = row(name, seed)
            print("|", " | ".join(cells), "|", flush=True)
            failed |= cells[-1] != "yes"
    return int(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="a row for each")
    sys.exit(main(**vars(parser.parse_args())))
