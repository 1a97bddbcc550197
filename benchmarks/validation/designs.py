"""How the study's tables are drawn, and what is true of them."""

import tomllib
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

import bayesmaze as bmz
from bayesmaze._spec.truth import Truth

SCENARIOS = Path(__file__).parents[2] / "models" / "scenarios"
SEED = 1
"""Change it whenever these tables have helped to shape a rule."""
CONTRAST = (0, 1)
ROLES = {"exposure": "X", "mediator": "M", "outcome": "Y"}


@dataclass(frozen=True, eq=False)
class Design:
    """Independent rows from the model itself, with a standard normal exposure."""

    name: str
    family: str
    params: dict[str, Any]
    n: int = 1000
    truth: dict[str, Any] = field(default_factory=dict)
    """Options of `bmz.simulate`, which the fit is told."""
    options: dict[str, Any] = field(default_factory=dict)
    """Further options of `bmz.fit`, and those it is told wrongly."""

    at = "mean"

    def table(self, replicate: int) -> pd.DataFrame:
        return self.draw(self.rng(replicate))

    def rng(self, replicate: int) -> np.random.Generator:
        return np.random.default_rng([SEED, zlib.crc32(self.name.encode()), replicate])

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        return self.simulate(rng)

    def simulate(self, rng: np.random.Generator, **columns: Any) -> pd.DataFrame:
        seed = int(rng.integers(2**63))
        return bmz.simulate(self.family, self.params, self.n, seed=seed, **self.truth, **columns)

    def fit(self, table: pd.DataFrame, **changes: Any) -> bmz.Fit:
        """These means are straight. `benchmarks.terms` studies the learnt terms."""
        return bmz.fit(table, **ROLES | {"terms": "stated"} | self.truth | self.options | changes)

    def true_effects(self) -> dict[str, float]:
        return Truth.of(self.family, self.params, **self.truth).effects(CONTRAST)

    @property
    def true_model(self) -> dict[str, Any]:
        return {"family": self.family, "components": len(self.params["alpha"])}

    def with_params(self, **changes: Any) -> Self:
        return replace(self, params=self.params | changes)

    def variant[Kind: Design](self, label: str, kind: type[Kind] | None = None, **changes) -> Kind:
        return (kind or type(self))(**vars(self) | {"name": f"{self.name}-{label}"} | changes)

    def outcome_mean(self, x: np.ndarray, m: np.ndarray) -> np.ndarray:
        terms = [np.ones_like(x), m, m > 0, x, x * (m > 0), x * m]
        return np.column_stack(terms) @ self.params["beta"]


def scenario(name: str) -> Design:
    return Design(name, **tomllib.loads((SCENARIOS / f"{name}.toml").read_text()))


@dataclass(frozen=True, eq=False)
class OtherErrors(Design):
    """The outcome's errors keep their mean and SD, and take another shape."""

    errors: Any = field(default_factory=stats.norm)
    spread: str = "equal"
    """Or "presence", for twice the SD where the mediator is absent; or "exposure", for an SD that
    grows with it."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        table = self.simulate(rng)
        x, m = table["X"].to_numpy(), table["M_true"].to_numpy()
        errors = self.errors.rvs(size=self.n, random_state=rng) - self.errors.mean()
        spread = {"equal": np.ones(self.n), "presence": 1.0 + (m == 0), "exposure": np.exp(0.4 * x)}
        errors *= spread[self.spread] / np.sqrt(np.mean(spread[self.spread] ** 2))
        return table.assign(
            Y=self.outcome_mean(x, m) + self.params["delta"] * errors / self.errors.std()
        )


class Grouped(Design):
    """A balanced binary confounder moves the outcome alone, and so modifies no effect."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        table, group = self.simulate(rng), np.arange(self.n) % 2
        return table.assign(V=group, Y=table["Y"] + group)


class Confounded(Design):
    """A normal and a binary confounder move the exposure too. Effects are averaged over them."""

    at = "average"

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        z = np.column_stack([rng.standard_normal(self.n), rng.integers(2, size=self.n)])
        x = 0.5 * z[:, 0] + 0.5 * (z[:, 1] - 0.5) + 0.8 * rng.standard_normal(self.n)
        return self.simulate(rng, exposure=x, confounders=z)

    def true_effects(self) -> dict[str, float]:
        normal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
        population = np.column_stack([np.tile(normal, 2), np.repeat([0, 1], len(normal))])
        return Truth.of(self.family, self.params).effects(CONTRAST, population)


class Censored(Design):
    """Follow-up ends at an independent, exponential time."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        return self.simulate(rng, censor=rng.exponential(4.0, self.n))


class Depths(Design):
    """Depths are 1/3, 1 or 3, so their median, where effects are given, is 1."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        return self.simulate(rng, per=rng.choice([1 / 3, 1, 3], self.n))


class Sampled(Design):
    """Rows with a high outcome are three times as likely to be kept, and are weighted for it."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        population = replace(self, n=4 * self.n).simulate(rng)
        chance = np.where(population["Y"] > self.params["beta"][0] + 5, 0.9, 0.3)
        kept = rng.random(len(population)) < chance
        return population.assign(weight=1 / chance)[kept].head(self.n)


@dataclass(frozen=True, eq=False)
class Clustered(Design):
    """Each row follows the model, but a cluster shares part of its exposure, of its liability to
    a structural zero, and of its outcome's error."""

    clusters: int = 50
    uneven: bool = False
    """Then their sizes are log-normal, and the exposure is the cluster's alone."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        cluster = np.arange(self.n) % self.clusters
        if self.uneven:
            sizes = rng.lognormal(0, 0.7, self.clusters)
            rest = slice(2 * self.clusters, None)
            cluster[rest] = rng.choice(self.clusters, len(cluster[rest]), p=sizes / sizes.sum())

        def normal(shared: float) -> np.ndarray:
            common, own = rng.standard_normal(self.clusters), rng.standard_normal(self.n)
            return np.sqrt(shared) * common[cluster] + np.sqrt(1 - shared) * own

        x = normal(shared=1.0 if self.uneven else 0.5)
        table = self.with_params(gamma=[-50, 0]).simulate(rng, exposure=x)
        intercept, slope = self.params["gamma"]
        table.loc[ndtr(normal(shared=0.3)) < expit(intercept + slope * x), ["M", "M_true"]] = 0
        mean = self.outcome_mean(x, table["M_true"].to_numpy())
        return table.assign(Y=mean + self.params["delta"] * normal(shared=0.3), cluster=cluster)
