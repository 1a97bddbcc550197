"""Tables whose means are not straight, each with its true effect averaged over the rows."""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor

import bayesmaze as bmz
from benchmarks.validation.catalogue import PAPER

TESTS_SEED = 2
KINDS = ("exposure", "confounder", "product", "mediator", "straight")
XMY = {"exposure": "X", "mediator": "M", "outcome": "Y"}

_MEANS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda signal: signal,
    "binomial": lambda signal: expit(0.6 * signal),
    "poisson": lambda signal: np.exp(0.5 + 0.2 * signal),
    "weibull": lambda signal: 0.5 * signal,
}
_DRAWS_FOR_TRUTH = 100_000


class Drawn(NamedTuple):
    table: pd.DataFrame
    options: dict[str, Any]
    truth: float
    contrast: tuple[float, float] = (0, 1)


def generator(name: str, replicate: int, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode()), replicate])


@dataclass(frozen=True)
class Curved:
    """No zero is false. The exposure's effect bends, a confounder's does, two confounders
    interact, the outcome stops following the mediator, or all is straight."""

    kind: str
    n: int = 1500
    outcome: str = "gaussian"
    clusters: int = 0

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.n}-{self.outcome}-{self.clusters}"

    def draw(self, replicate: int, seed: int = TESTS_SEED) -> Drawn:
        rng, n = generator(self.name, replicate, seed), self.n
        age, other, site = rng.gamma(2, 12, n), rng.normal(size=n), np.arange(n)
        hidden = {
            "confounder": 3 * (1 - np.exp(-age / 8)) - 2.3,
            "product": other * (age - 24) / 17,
            "straight": (age - 24) / 17,
        }.get(self.kind, np.zeros(n))
        x = age / 24 if self.kind == "exposure" else 1.0 * (rng.random(n) < expit(0.8 * hidden))
        m, base = self._mediator(x, hidden, other, rng), 2 * hidden + 0.3 * other
        options = XMY | {"confounders": ["other"] if self.kind == "exposure" else ["age", "other"]}
        if self.clusters:
            site %= self.clusters
            base, options["cluster"] = base + rng.normal(0, 0.5, self.clusters)[site], "site"
            m *= rng.lognormal(-0.045, 0.3, self.clusters)[site]
        signal = self._signal(x, m, base)
        centre, mean = np.median(signal), _MEANS[self.outcome]

        many = np.arange(_DRAWS_FOR_TRUTH) % n
        spread = rng.lognormal(-0.045, 0.3, len(many)) if self.clusters else 1.0
        worlds = (
            spread * self._mediator(value, hidden[many], other[many], np.random.default_rng(0))
            for value in (0, 1)
        )
        before, after = (mean(self._signal(1, one, base[many]) - centre).mean() for one in worlds)
        table = pd.DataFrame({"X": x, "M": m, "age": age, "other": other, "site": site})
        table = table.assign(**self._outcome(mean(signal - centre), rng))
        options |= {"outcome_family": self.outcome} | (
            {"event": "event"} if "event" in table else {}
        )
        return Drawn(table, options, after - before)

    def _mediator(self, x, hidden, other, rng: np.random.Generator) -> np.ndarray:
        chance = rng.random(len(other))
        if self.kind == "mediator":
            present = chance < expit(0.2 + 0.2 * x + 0.3 * other)
            return present * rng.lognormal(1 + 0.8 * x + 0.2 * other, 1.1)
        mean = np.exp(0.6 + 0.3 * np.minimum(x, 2) + 0.15 * np.clip(hidden, -3, 3))
        present = chance < expit(-0.6 + 0.8 * x + 0.9 * hidden)
        return present * mean * rng.lognormal(-0.32, 0.8, len(other))

    def _signal(self, x, m: np.ndarray, base: np.ndarray) -> np.ndarray:
        direct = 6 * (1 - np.exp(-3 * x)) if self.kind == "exposure" else 0.5 * x
        through = 3 * m / (m + 4) if self.kind == "mediator" else 0.15 * m + 0.5 * (m > 0)
        return direct + through + base

    def _outcome(self, mean: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        if self.outcome == "weibull":
            time = np.exp(mean) * rng.weibull(2, self.n)
            end = np.exp(rng.normal(0.7, 1, self.n))
            return {"Y": np.minimum(time, end), "event": 1 * (time <= end)}
        draw = {
            "gaussian": rng.normal,
            "binomial": lambda risk: rng.binomial(1, risk),
            "poisson": rng.poisson,
        }
        return {"Y": draw[self.outcome](mean)}


@dataclass(frozen=True)
class HiddenAndCurved:
    """A third of the zeros are false and presence moves the outcome by four SDs, while a
    confounder bends the exposure's odds and the outcome."""

    name = "hidden-and-curved"

    def draw(self, replicate: int, seed: int = TESTS_SEED) -> Drawn:
        rng, n = generator(self.name, replicate, seed), 1000
        age = rng.gamma(2, 12, n)
        bend = 3 * (1 - np.exp(-age / 8)) - 2.3
        x = 1.0 * (rng.random(n) < expit(0.8 * bend))

        def present(x):
            return expit(0.2 + 0.6 * x + 0.6 * bend)

        def mean(x):
            return np.exp(0.8 + 0.3 * x + 0.15 * bend)

        m = (rng.random(n) < present(x)) * mean(x) * rng.lognormal(-0.18, 0.6, n)
        y = 0.5 * x + 0.3 * m + 4 * (m > 0) + 2 * bend + rng.normal(size=n)
        recorded = m * (rng.random(n) > np.exp(-0.65 * m) * (m <= 20))
        level = present(1) * mean(1) - present(0) * mean(0)
        nie = np.mean(0.3 * level + 4 * (present(1) - present(0)))
        table = pd.DataFrame({"X": x, "M": recorded, "Y": y, "age": age})
        return Drawn(table, XMY | {"confounders": ["age"]}, nie)


@dataclass(frozen=True)
class ScenarioAndCurved:
    """One of the paper's scenarios, with a confounder that bends the outcome."""

    name: str

    def draw(self, replicate: int, seed: int = TESTS_SEED) -> Drawn:
        rng = generator(self.name, replicate, seed)
        [design] = (one for one in PAPER if one.name == self.name)
        table = design.draw(rng)
        age = 20 * rng.lognormal(0.4 * table["X"], 0.5)
        table = table.assign(age=age, Y=table["Y"] - 8 * np.exp(-age / 8))
        return Drawn(table, XMY | {"confounders": ["age"]}, design.true_effects()["NIE"])


@dataclass(frozen=True)
class ScenarioAndBent:
    """One of the paper's scenarios, with a parabola in the exposure that is 0 at both ends of the
    contrast. It is NDE that a straight line gets wrong."""

    scenario: str
    bend: float
    effect = "NDE"

    @property
    def name(self) -> str:
        return f"{self.scenario}-bent-{self.bend}"

    def draw(self, replicate: int, seed: int = TESTS_SEED) -> Drawn:
        [design] = (one for one in PAPER if one.name == self.scenario)
        table = design.draw(generator(self.name, replicate, seed))
        table["Y"] += self.bend * table["X"] * (table["X"] - 1)
        return Drawn(table, XMY, design.true_effects()[self.effect])


@dataclass(frozen=True)
class Boosted:
    """A real table's exposure and confounders. The mediator and the outcome are drawn from boosted
    trees fitted to the real ones, with resampled residuals, so the truth is made of steps."""

    name: str
    columns: str
    confounders: tuple[str, ...]
    contrast: tuple[float, float]
    n: int = 1500

    def draw(self, replicate: int, seed: int = TESTS_SEED) -> Drawn:
        rng, (real, *_) = generator(self.name, replicate, seed), self._trees
        rows = real[rng.integers(len(real), size=self.n)]
        m = self._mediator(rows, rng)
        y = self._mean(rows, m) + rng.choice(self._trees[-1], self.n)
        table = pd.DataFrame(rows, columns=["X", *self.confounders]).assign(M=m, Y=y)
        return Drawn(table, XMY | {"confounders": list(self.confounders)}, self.nie, self.contrast)

    @cached_property
    def nie(self) -> float:
        real = self._trees[0]
        before, after = (real[np.arange(4 * _DRAWS_FOR_TRUTH) % len(real)] for _ in range(2))
        before[:, 0], after[:, 0] = self.contrast
        worlds = (self._mediator(rows, np.random.default_rng(0)) for rows in (before, after))
        return float(np.diff([self._mean(after, m).mean() for m in worlds])[0])

    def _mediator(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        _, presence, amount, log_ratios, *_ = self._trees
        present = rng.random(len(rows)) < presence.predict_proba(rows)[:, 1]
        return present * np.exp(amount.predict(rows) + rng.choice(log_ratios, len(rows)))

    def _mean(self, rows: np.ndarray, m: np.ndarray) -> np.ndarray:
        return self._trees[4].predict(np.column_stack([rows, m]))

    @cached_property
    def _trees(self) -> tuple:
        names = self.columns.split()
        real = (
            bmz.datasets.load("rand")
            if self.name == "rand"
            else pd.read_csv(Path(os.environ["BAYESMAZE_DATA"], f"{self.name}.csv"))
        )[[*names, *self.confounders]].dropna()
        rows = real[[names[0], *self.confounders]].to_numpy(float)
        m, y = real[names[1:]].to_numpy(float).T
        settings = {"learning_rate": 0.05, "min_samples_leaf": 30, "random_state": 0}
        presence = GradientBoostingClassifier(**settings).fit(rows, m > 0)
        amount = GradientBoostingRegressor(**settings).fit(rows[m > 0], np.log(m[m > 0]))
        outcome = GradientBoostingRegressor(**settings).fit(terms := np.column_stack([rows, m]), y)
        log_ratios = np.log(m[m > 0]) - amount.predict(rows[m > 0])
        return rows, presence, amount, log_ratios, outcome, y - outcome.predict(terms)


REAL_COLUMNS = [
    Boosted("rand", "coins mdvis log_spend", ("xage", "female", "disea"), (0, 50)),
    Boosted("bwght", "motheduc cigs bwght", ("white", "parity", "faminc"), (12, 14)),
    Boosted("twoyear", "phsrank univ lwage", ("female", "black", "stotal"), (35, 80)),
    Boosted("jobcorps", "assignment earny2 earny4", ("female", "age", "educ", "mwearn"), (0, 1)),
    Boosted("hookworm", "age hook_1a hb", ("male",), (10, 35)),
    Boosted("nhanes_drinking", "age drink_days bmi", ("female", "smoked"), (30, 60)),
]
