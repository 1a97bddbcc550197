"""Bias and coverage for the outcomes, mediators and designs that only the robust estimator fits.

    python benchmarks/outcomes.py coverage [TABLES] [CASE ...]
    python benchmarks/outcomes.py speed

The truth comes from simulating each row's counterfactual mediator and outcome, with no formula.
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesmaze as bmz
from bayesmaze._checks.outcome import departures
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.learner import learn
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.study import Study

ROWS, HORIZON, AT = 1000, 2.0, {"z": 0.5, "site": "b"}
CUTS = [-0.5, 0.6, 1.5, 2.5]
FAMILIES = {
    "gaussian": "gaussian",
    "binomial": "binomial",
    "cox": bmz.Cox(HORIZON),
    "cox-late": bmz.Cox(HORIZON, entry="entry", baseline="site"),
    "cox-rare": "cox",
    "rank": "ordinal",
    "at-least": bmz.Ordinal(4),
    "two-part": "two-part",
}


@dataclass(frozen=True)
class World:
    outcome: str
    mediator: str = "amount"
    is_survey: bool = False

    @property
    def name(self):
        return f"{self.outcome}/{self.mediator}" + ("/survey" if self.is_survey else "")

    @property
    def options(self):
        options = {"exposure": "x", "mediator": "m", "outcome": "y", "confounders": ["z", "site"]}
        options["outcome_family"] = FAMILIES[self.outcome]
        if self.outcome.startswith("cox"):
            options["event"] = "event"
        if self.is_survey:
            options |= {"weights": "weight", "cluster": "psu", "strata": "stratum"}
        return options

    def mediators(self, rng, x, z):
        if self.mediator == "normal":
            return rng.normal(-0.5 + 0.6 * x + 0.3 * z)
        present = rng.random(len(z)) < expit(-0.2 + 0.9 * x + 0.4 * z)
        if self.mediator == "binary":
            return 1.0 * present
        return present * rng.gamma(3, np.exp(0.3 * x + 0.15 * z) / 3)

    def outcomes(self, rng, x, m, z, site):
        """Before any censoring."""
        n, is_b = len(z), site == "b"
        lp = 0.3 * x + 0.3 * z + 0.2 * is_b + (0 if self.mediator == "binary" else 0.3 * m)
        lp += 0 if self.mediator == "normal" else (0.4 + 0.1 * x) * (m > 0)
        if self.outcome.startswith("cox"):
            shape = np.where(is_b & (self.outcome == "cox-late"), 0.8, 1.5)
            rate = 0.008 if self.outcome == "cox-rare" else 0.08
            return (rng.exponential(size=n) / rate / np.exp(lp)) ** (1 / shape)
        if self.outcome == "gaussian":
            return rng.normal(lp)
        latent = rng.logistic(lp)
        if self.outcome == "two-part":
            return (latent > 0) * rng.gamma(2, 500 * np.exp(0.6 * lp - 0.1 * x))
        return 1.0 * (latent > 1) if self.outcome == "binomial" else 1 + np.digitize(latent, CUTS)

    def table(self, n, seed):
        rng = np.random.default_rng(seed)
        size = 3 * n  # some are never sampled, or never enter
        z, site = rng.normal(size=size), rng.choice(["a", "b"], size)
        stratum, psu = rng.integers(15, size=size), rng.integers(2, size=size)
        lean = rng.normal(0, 0.5, (15, 2))[stratum, psu] if self.is_survey else 0
        x = 1 * (rng.random(size) < expit(0.4 * z + lean))
        m = self.mediators(rng, x, z)
        y = self.outcomes(rng, x, m, z, site)
        data = pd.DataFrame({"x": x, "m": m, "y": y}).assign(
            z=z, site=site, stratum=stratum, psu=psu
        )
        data["weight"] = np.where((y > np.median(y)) & (m > 0), 1.0, 2.0)
        if self.is_survey:
            data = data[rng.random(size) < 1 / data["weight"]]
        if self.outcome.startswith("cox"):
            ends = rng.integers(10, 51, len(data)) / 10
            data = data.assign(event=1 * (data["y"] < ends), y=np.minimum(data["y"], ends))
        if self.outcome == "cox-late":  # with times in tenths, so heavily tied
            data["entry"] = rng.choice([0, 0, 0.5, 1], len(data))
            data = data.assign(y=np.ceil(10 * data["y"] - 1e-9) / 10).query("y > entry")
        return data.head(n).reset_index(drop=True)

    def truth(self, rows=4_000_000, averaged=False):
        """NIE, NDE and TE from 0 to 1. Hazard ratios are those at the start, and come as logs."""
        rng = np.random.default_rng(1)
        z = rng.normal(size=rows) if averaged else np.full(rows, AT["z"])
        site = rng.choice(["a", "b"], rows) if averaged else np.full(rows, AT["site"])

        def mean(x, x_of_mediator):
            m = self.mediators(np.random.default_rng(2), x_of_mediator, z)
            y = self.outcomes(np.random.default_rng(3), x, m, z, site)
            if self.outcome == "cox-rare":  # y^1.5 is exponential, with a mean of 1/hazard
                return np.log(np.mean(np.random.default_rng(3).exponential(size=rows) / y**1.5))
            if self.outcome.startswith("cox"):
                return np.mean(y <= HORIZON)
            return np.mean(y >= 4 if self.outcome == "at-least" else y)

        start, crossed, end = mean(0, 0), mean(1, 0), mean(1, 1)
        return pd.Series({"NIE": end - crossed, "NDE": crossed - start, "TE": end - start})


WORLDS = [
    *map(World, ["cox", "cox-late", "cox-rare", "rank", "at-least", "two-part"]),
    *(World(outcome, "binary") for outcome in ["gaussian", "binomial", "cox"]),
    *(World(outcome, "normal") for outcome in ["gaussian", "binomial", "at-least"]),
    World("gaussian", "normal", is_survey=True),
    World("cox", "binary", is_survey=True),
]


def coverage(tables=1000, *names):
    """Of the intervals of `answer`, with learnt terms; and how often the model's check fails."""
    print("| case | bias of NIE, in SDs | NIE | NDE | TE | false alarms |\n" + "|---" * 6 + "|")
    for number, world in enumerate(WORLDS):
        if names and world.name not in names:
            continue
        truth, found, alarms = world.truth(), [], 0
        for seed in range(int(tables)):
            study = Study.of(world.table(ROWS, [number, seed]), world.mediator, **world.options)
            estimate = learn(RobustEstimate.of(study), lenient=True).estimate
            table = estimate.effects(ask(estimate.study, (0, 1), at=AT)).table()
            values = table.loc[truth.index, ["estimate", "lower", "upper"]].to_numpy()
            found.append(np.log(values) if table.attrs["ratio"] else values)
            alarms += len(list(departures(estimate)))
        errors, lower, upper = np.moveaxis(found, -1, 0) - truth.to_numpy()
        shares = [*((lower < 0) & (upper > 0)).mean(0), alarms / int(tables)]
        bias = errors[:, 0].mean() / errors[:, 0].std()
        print(f"| {world.name} | {bias:+.2f} |", *(f"{s:.3f} |" for s in shares), flush=True)


def speed():
    """CPU seconds for a whole Cox fit and its answer: the least of five, interleaved. The terms
    are stated, so that both tables fit one model."""
    world = World("cox")
    tables, seconds = {n: world.table(n, 0) for n in (10_000, 100_000)}, {}
    for _ in range(5):
        for n, data in tables.items():
            start = time.process_time()
            bmz.fit(data, **world.options | {"terms": "stated"}).answer()
            seconds[n] = min(seconds.get(n, np.inf), time.process_time() - start)
    print(seconds, f"ratio {seconds[100_000] / seconds[10_000]:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    {"coverage": coverage, "speed": speed}[sys.argv[1]](*sys.argv[2:])
