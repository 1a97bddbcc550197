"""Whether a second look at the mediator gives back the answer.

python -m benchmarks.second_look usual [--tables 400]
BAYESMAZE_DATA=... python -m benchmarks.second_look real [--tables 20]
python -m benchmarks.second_look speed
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import bayesmaze as bmz
from benchmarks.hidden_zeros import ANALYSES, HIDDEN, SURVIVAL, load

SEED = 1
ROLES = {"exposure": "x", "mediator": "m1", "outcome": "y", "confounders": ["z"]}


@dataclass(frozen=True)
class Habits:
    """Each person has their own frequency and portion, and the outcome follows those."""

    rows: int = 2000
    records: int = 2
    correlation: float = 0.0
    moved: float = 1.0
    followed: float = 1.0

    def habits(self, rng, x, z) -> tuple[np.ndarray, np.ndarray]:
        one, other = rng.normal(size=(2, len(z)))
        other = self.correlation * one + np.sqrt(1 - self.correlation**2) * other
        frequency = expit(-0.8 + 0.8 * self.moved * x + 0.3 * z + 1.2 * one)
        return frequency, np.exp(0.3 * self.moved * x + 0.1 * z + 0.5 * other)

    def signal(self, frequency, portion) -> np.ndarray:
        return self.followed * frequency * (1 + portion)

    def table(self, rng) -> pd.DataFrame:
        z = rng.normal(size=self.rows)
        x = 1 * (rng.random(self.rows) < expit(0.4 * z))
        frequency, portion = self.habits(rng, x, z)
        y = 0.5 * x + 0.3 * z + self.signal(frequency, portion) + rng.normal(size=self.rows)
        shape = self.records, self.rows
        records = (rng.random(shape) < frequency) * rng.gamma(4, portion / 4, shape)
        return pd.DataFrame({"x": x, "z": z, "y": y, **dict(zip(self.names, records, strict=True))})

    @property
    def names(self) -> list[str]:
        return [f"m{j + 1}" for j in range(self.records)]

    @property
    def nie(self) -> float:
        """Averaged over z."""
        z = np.random.default_rng(0).normal(size=1_000_000)
        worlds = (self.habits(np.random.default_rng(1), x, z) for x in (0, 1))
        return float(np.diff([self.signal(*world).mean() for world in worlds])[0])


def usual(tables: int) -> Iterator[dict]:
    designs = [Habits(*one) for one in product((500, 2000), (2, 4), (0.0, 0.6))]
    designs += [Habits(n, **{link: 0.0}) for n in (500, 2000) for link in ("moved", "followed")]
    for number, design in enumerate(designs):
        truth, found = design.nie, []
        for seed in range(tables):
            data = design.table(np.random.default_rng([SEED, number, seed]))
            fit = bmz.fit(data, **ROLES, false_zeros=bmz.Repeats(design.names[1:]))
            one = fit.robust(at="average", false_share=0).at["NIE", "estimate"]
            found.append({**fit.answer(at="average").loc["NIE"], "one": one})
        found = pd.DataFrame(found)
        errors = 100 * (found["estimate"] / (truth or np.nan) - 1)
        yield vars(design) | {
            "one record / truth": found["one"].mean() / (truth or np.nan),
            "bias %": errors.mean(),
            "its SE": errors.sem(),
            "covers": ((found["lower"] <= truth) & (truth <= found["upper"])).mean(),
            "rejects": (found["p_value"] < 0.05).mean(),
        }


def hiding_law(m: np.ndarray) -> tuple[float, float]:
    """The limit and the η that miss a quarter of the positive values."""
    limit = float(np.quantile(m[m > 0], 0.75, method="lower"))
    small, wanted = m[(m > 0) & (m <= limit)], HIDDEN * (m > 0).sum()
    return limit, brentq(lambda eta: np.exp(-(eta**2) * small).sum() - wanted, 0, 100)


def chances(m: np.ndarray, x: pd.Series) -> dict[str, np.ndarray]:
    """Three ways to miss a quarter of the positive values."""
    (limit, eta), exposed = hiding_law(m), x.rank(pct=True).to_numpy()
    return {
        "by size": np.exp(-(eta**2) * m) * (m > 0) * (m <= limit),
        "at random": np.full(len(m), HIDDEN),
        "by exposure": HIDDEN * exposed / exposed[m > 0].mean(),
    }


def real(tables: int) -> Iterator[dict]:
    """The median distance from the whole table's robust NIE, in its SEs."""
    for name, (columns, confounders, contrast) in ANALYSES.items():
        x, mediator, y = columns.split()
        options = {"exposure": x, "outcome": y, "confounders": confounders, "terms": "stated"}
        options |= SURVIVAL.get(name, {})
        whole = bmz.fit(load(name), mediator=mediator, **options, false_zeros=None, components=1)
        yardstick, data = whole.robust(contrast).loc["NIE"], whole.model.data
        m, errors = data[mediator].to_numpy(), []
        laws = chances(m, data[x].cat.codes if data[x].dtype == "category" else data[x])
        limit, eta = hiding_law(m)
        missed_twice = bmz.Exponential(limit, eta * 2**0.5)

        for seed in range(tables):
            rng, found = np.random.default_rng([SEED, seed]), {}
            records = {way: m * (rng.random(len(m)) >= law) for way, law in laws.items()}
            is_invented = (m == 0) & (rng.random(len(m)) < 0.1)
            invented = is_invented * rng.choice(m[m > 0], len(m))
            records["with false positives"] = records["by size"] + invented
            table = data.assign(
                again=m * (rng.random(len(m)) >= laws["by size"]),
                assay=np.where(rng.random(len(m)) < 0.2, m, np.nan),
            )
            looks = {"replicates": (records["by size"], bmz.Replicates(["again"]))}
            looks["told the law"] = np.maximum(records["by size"], table["again"]), missed_twice
            looks |= {way: (record, bmz.Validated("assay")) for way, record in records.items()}
            for way, (record, look) in looks.items():
                try:
                    fit = bmz.fit(table.assign(m=record), mediator="m", **options, false_zeros=look)
                    effects = fit.robust if look is missed_twice else fit.answer
                    found[way] = effects(contrast).at["NIE", "estimate"]
                    if way == "replicates":
                        alone = fit.robust(contrast, false_share=0)
                        found["one record"] = alone.at["NIE", "estimate"]
                except bmz.InputError:
                    found[way] = np.inf  # a refusal counts as the worst error
            errors.append(found)
        gaps = (pd.DataFrame(errors) - yardstick["estimate"]).abs() / yardstick["se"]
        refused = np.isinf(gaps.drop(columns="told the law")).sum(axis=None)
        yield {"table": name, **gaps.median(), "refused": int(refused)}


def speed(_: int) -> Iterator[dict]:
    """CPU seconds for a fit and its answer, and as a multiple of one record's robust fit."""

    def seconds(data: pd.DataFrame, look, terms: str) -> float:
        start = time.process_time()
        # Strata leave the robust estimator alone, on both sides.
        bmz.fit(data, **ROLES, strata="all", false_zeros=look, terms=terms).answer()
        return time.process_time() - start

    for terms, rows, records in product(("stated", "learnt"), (10_000, 100_000), (2, 8)):
        design, rng = Habits(rows, records), np.random.default_rng(0)
        days = design.table(rng).assign(all=1)
        true, further = days["m1"].to_numpy(), design.names[1:]
        slides = days.assign(
            **{name: true * (rng.random(rows) > np.exp(-true)) for name in design.names},
            assay=np.where(rng.random(rows) < 0.2, true, np.nan),
        )
        jobs = {
            "one record": (days, None),
            "Repeats": (days, bmz.Repeats(further)),
            "Replicates": (slides, bmz.Replicates(further)),
            "Validated": (slides, bmz.Validated("assay")),
        }
        times = {name: min(seconds(*job, terms) for _ in range(2)) for name, job in jobs.items()}
        plain = times.pop("one record")
        ratios = {name: own / plain for name, own in times.items()}
        yield {"terms": terms, "rows": rows, "records": records, "one record, s": plain, **ratios}


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.second_look", description=__doc__)
    parser.add_argument("study", choices=["usual", "real", "speed"])
    parser.add_argument("--tables", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    study = {"usual": usual, "real": real, "speed": speed}[given.study]
    rows = study(given.tables or (400 if study is usual else 20))
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))
