"""Checks the robust posterior: on real tables, for coverage, and for time and memory.

    BAYESMAZE_DATA=... python benchmarks/robust_posterior.py real [NAME ...]
    python benchmarks/robust_posterior.py coverage [NAME ...] [--tables 600] [--first-seed 1000]
    python benchmarks/robust_posterior.py speed

Each prints a Markdown table, and exits with 1 if a row misses its target.
"""

import argparse
import os
import sys
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import bayesmaze as bmz
from bayesmaze._bayes.sampling import draw_posterior
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.posterior import BayesianBootstrap
from bayesmaze._robust.share_prior import SharePrior
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.study import Study

type Row = dict[str, Any]

SHOWN = ["NIE1", "NIE2", "NIE", "NDE"]
SURVEY = {"weights": "weight_day1", "cluster": "psu", "strata": "stratum"}
REAL: dict[str, tuple[str, str, dict[str, Any]]] = {
    "rand": ("coins mdvis log_spend", "xage female disea", {}),
    "bwght": ("motheduc cigs bwght", "white parity male faminc", {}),
    "twoyear": ("phsrank univ lwage", "female black hispanic stotal", {}),
    "jobcorps": ("assignment earny2 earny4", "female age black educ mwearn", {}),
    "opt_periodontal": ("Group V3..PD.5 Birthweight", "Clinic Age Black BL..PD.5", {}),
    "jobs": ("treat job_seek depress2", "depress1 econ_hard sex age", {}),
    "nhanes_drinking": ("age drink_days bmi", "female race smoked", {}),
    "nhanes_recalls": ("income_ratio seafood1 mercury", "age female", SURVEY),
    "licorice": ("treat pacu30min_throatPain postOp4hour_throatPain", "", {}),
    "rotterdam": (
        "size nodes dtime",
        "age meno grade",
        {"outcome_family": bmz.Cox(horizon=1826), "event": "death"},
    ),
    "gbsg": ("grade pgr rfstime", "age meno", {"outcome_family": "weibull", "event": "status"}),
    "framing": (
        "treat emo immigr",
        "age female",
        {"outcome_family": "ordinal", "family": "normal"},
    ),
    "pbc": ("trt bili_bin spiders", "age male stage", {"outcome_family": "binomial"}),
}


def fitted(name: str) -> bmz.Fit:
    columns, confounders, options = REAL[name]
    if name == "rand":
        data = bmz.datasets.load(name)
    else:
        data = pd.read_csv(Path(os.environ["BAYESMAZE_DATA"], f"{name}.csv"))
    roles = dict(zip(("exposure", "mediator", "outcome"), columns.split(), strict=True))
    return bmz.fit(data, **roles, confounders=confounders.split(), **options)


def real(names: list[str], **_: int) -> Iterator[Row]:
    """The worst of four effects: the mean's gap from the fit's answer, and the SD over its SE."""
    for name in names or REAL:
        fit = fitted(name)
        answer = fit.answer().loc[SHOWN].query("se > 0")
        drawn = fit.sample(estimator="recommended").effects().loc[answer.index]
        gap = ((drawn["estimate"] - answer["estimate"]) / answer["se"]).abs().max()
        ratios = drawn["se"] / answer["se"]
        yield {
            "table": name,
            "rows": f"{fit.nobs:,}",
            "estimator": drawn.attrs["estimator"],
            "gap / SE": f"{gap:.2f}",
            "SD / SE": f"{ratios.min():.2f} to {ratios.max():.2f}",
            "meets": gap <= 0.2 and (ratios - 1).abs().max() <= 0.15,
        }


class Design(NamedTuple):
    rows: int
    most_false: float = 0.0
    """The top of a uniform prior on the share, from which each table's true share is drawn."""
    clusters: int = 0
    roles: tuple[str, ...] = ()
    target: float = 0.92


DESIGNS = {
    "share": Design(2000, 0.5, target=0.93),
    "clusters": Design(600, 0.0, 15, ("cluster",)),
    "clusters-share": Design(600, 0.5, 15, ("cluster",)),
    "weights": Design(600, 0.0, 0, ("weights",)),
    "weights-share": Design(600, 0.5, 0, ("weights",)),
    "survey": Design(600, 0.0, 30, ("weights", "cluster", "strata")),
}


def simulated(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """Gamma amounts and skewed errors. Clusters share half the variance of the exposure, and a
    fifth of the error's. With weights, rows with a high outcome are sampled more often."""
    n = design.rows * (5 if "weights" in design.roles else 1)
    cluster = rng.integers(design.clusters, size=n) if design.clusters else np.arange(n)

    def shared() -> np.ndarray:
        return rng.normal(size=n)[cluster]

    x, z = (shared() + rng.normal(size=n)) / np.sqrt(2), rng.normal(size=n)
    present = rng.random(n) < expit(0.3 + 0.6 * x + 0.3 * z)
    m = present * rng.gamma(3, np.exp(1 + 0.3 * x + 0.2 * z + 0.2 * shared() - 0.02) / 3)
    error = 0.5 * shared() + rng.exponential(size=n) - 1
    y = 0.5 * x + 0.3 * z + 1.5 * present + 0.3 * m + error
    if share := rng.uniform(0, design.most_false):

        def missed(rate: float) -> np.ndarray:
            return np.exp(-rate * m) * present * (m <= 20)

        wanted = share / (1 - share) * (~present).sum()
        m = m * (rng.random(n) >= missed(brentq(lambda r: missed(r).sum() - wanted, 0, 1e6)))
    columns = {"x": x, "m": m, "y": y, "z": z, "cluster": cluster, "strata": cluster // 2}
    table = pd.DataFrame(columns)
    if "weights" not in design.roles:
        return table
    chance = 0.4 * expit(0.7 * error + rng.normal(size=n))
    return table.assign(weights=1 / chance)[rng.random(n) < chance]


def truth() -> np.ndarray:
    """Of `SHOWN`, from x = 0 to 1 at z = 0."""
    present, amount = expit([0.3, 0.9]), np.exp([1.0, 1.3])
    [nie1], [nie2] = 0.3 * np.diff(present * amount), 1.5 * np.diff(present)
    return np.array([nie1, nie2, nie1 + nie2, 0.5])


def coverage(names: list[str], tables: int, first_seed: int) -> Iterator[Row]:
    """The estimators are called directly, since the likelihood's search plays no part."""
    for name in names or DESIGNS:
        design, covered = DESIGNS[name], []
        priors = bmz.Priors(false_share=(0, design.most_false) if design.most_false else None)
        for seed in range(first_seed, first_seed + tables):
            data = simulated(design, np.random.default_rng(seed))
            roles = {"exposure": "x", "mediator": "m", "outcome": "y", "confounders": ["z"]}
            study = Study.of(data, **roles, **{role: role for role in design.roles})
            estimand, prior = ask(study, (0, 1), at={"z": 0}), SharePrior.of(study, priors)
            plain = RobustEstimate.of(study)
            centre = RobustEstimate.of(study, prior.mean) if prior else plain
            posterior = BayesianBootstrap(centre, seed, 600, prior)
            each = [one.effects(estimand).table() for one in (posterior, plain)]
            limits = np.array([table.loc[SHOWN, ["lower", "upper"]] for table in each])
            covered.append((limits[..., 0] <= truth()) & (truth() <= limits[..., 1]))
        drawn, sandwich = np.mean(covered, 0)
        yield {
            "design": name,
            **{effect: f"{one:.3f}" for effect, one in zip(SHOWN, drawn, strict=True)},
            "sandwich at a share of 0": ", ".join(f"{one:.2f}" for one in sandwich),
            "meets": drawn.min() >= design.target,
        }


def speed(*_: Any, **__: int) -> Iterator[Row]:
    """The least of three interleaved runs. NUTS is timed without the robust draws that `sample()`
    adds for its group `answer`."""
    fit, prior = fitted("rand"), bmz.Priors(false_share=(0, 0.3))
    calls = {
        "NUTS alone": lambda draws: draw_posterior(
            fit._analysis.study, fit._analysis.form, None, draws=draws
        ),
        "recommended": lambda draws: fit.sample(estimator="recommended", draws=draws),
        "with a prior": lambda draws: fit.sample(prior, estimator="recommended", draws=draws),
    }
    seconds = dict.fromkeys(calls, np.inf)
    for _round in range(3):
        for name, call in calls.items():
            start = time.process_time()
            call(1000)
            seconds[name] = min(seconds[name], time.process_time() - start)
    for name, call in calls.items():
        peaks, is_robust = [], name != "NUTS alone"
        for draws in (1000, 4000) if is_robust else ():
            tracemalloc.start()
            call(draws)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        share = seconds[name] / seconds["NUTS alone"]
        yield {
            "4,000 draws on RAND": name,
            "CPU seconds": f"{seconds[name]:.1f}",
            "of NUTS": f"{share:.2f}",
            "peak MB, and for 16,000": ", ".join(f"{peak:.0f}" for peak in peaks),
            "meets": not is_robust or (share <= 1 / 3 and peaks[1] < 1.5 * peaks[0]),
        }


def main(study: str, names: list[str], **settings: int) -> int:
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    failed, run = False, {"real": real, "coverage": coverage, "speed": speed}[study]
    for i, row in enumerate(run(names, **settings)):
        if not i:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        failed |= not row["meets"]
        cells = row | {"meets": "yes" if row["meets"] else "NO"}
        print("|", " | ".join(cells.values()), "|", flush=True)
    return int(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("study", choices=["real", "coverage", "speed"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--tables", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=1000)
    sys.exit(main(**vars(parser.parse_args())))
