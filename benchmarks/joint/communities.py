"""Communities with a known answer. Nothing here uses the library.

The exposure acts on true abundances and the outcome follows them. The analyst sees only reads.
"""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

REAL = {"ravel": "ravel_vaginal_taxa.csv", "gastrectomy": "gastrectomy_genera.csv"}
FOLLOWED = 6
"""Taxa that the outcome follows, and the exposure leaves alone."""


@dataclass(frozen=True)
class Design:
    source: str = "parametric"
    samples: int = 300
    taxa: int = 120
    """A real table has its own number."""
    mediators: int = 6
    moved: float = 0.1
    """The share of taxa that the exposure moves and the outcome ignores, the three commonest
    among them."""
    raised: float = 1.0
    """The chance that a moved taxon goes up."""
    by_presence: float = 0.0
    """The share of each role's taxa that act through presence."""
    outcome: str = "normal"
    fold: float = 4.0
    slope: float = 0.5
    """Of the outcome, whose noise has an SD of 1, in log(floor + abundance/its typical)."""
    crossed: bool = False
    """The exposure moves the mediators' amounts, but the outcome follows only their presence."""
    floor: float = 1.0
    """Of that log. A low one makes the term mostly presence."""
    proportions: bool = False
    references: int = 0
    """How many unmoved taxa the analyst can name."""
    loadings: tuple[float, ...] = (0.2, 0.5, 0.8)
    """The SD of the taxa's loadings on the shared factors: each table draws one."""


@dataclass(frozen=True)
class Community:
    samples: pd.DataFrame
    """The exposure x, a confounder z, the outcome y, and the depth."""
    reads: pd.DataFrame
    mediators: np.ndarray
    """Which taxa truly mediate."""
    nie: float
    """The mean over these samples of their own indirect effects."""
    crossed: np.ndarray
    """The taxa whose amount is moved, and whose presence is followed."""
    reference: list[str]


def draw(design: Design, rng: np.random.Generator) -> Community:
    n = design.samples
    z = rng.normal(size=n)
    x = rng.random(n) < expit(0.5 * z)
    baseline, depth = (_parametric if design.source == "parametric" else _resampled)(design, rng)
    taxa = baseline.shape[1]
    baseline = baseline * np.exp(np.outer(z, rng.normal(0, 0.2, taxa)))
    mediators, followed, moved = _roles(design, baseline, depth, rng)

    by_presence = np.zeros(taxa, dtype=bool)
    for role in (mediators, followed, moved[3:]):
        by_presence[role[: round(design.by_presence * len(role))]] = True
    worlds = np.stack([baseline, baseline])  # without the exposure, and with it
    for j in (*mediators, *moved):
        up = rng.random() < design.raised
        if by_presence[j]:
            worlds[0 if up else 1, :, j] *= rng.random(n) < 0.4
        else:
            worlds[1, :, j] *= design.fold if up else 1 / design.fold
    actual = np.where(x[:, None], worlds[1], worlds[0])

    by_presence[mediators] |= design.crossed
    index = np.zeros((2, n))
    for j in (*mediators, *followed):
        typical = np.exp(np.log(actual[actual[:, j] > 0, j]).mean())
        ratios = worlds[..., j] / (typical * design.floor)
        seen = 2.0 * (ratios > 0) if by_presence[j] else np.log1p(ratios)
        index += rng.choice([-1, 1]) * design.slope * (seen - seen.mean())
    y, nie = _outcome(design, x, 0.5 * z + index, rng)

    reads = rng.multinomial(depth, actual / np.maximum(actual.sum(1, keepdims=True), 1e-300))
    reads[~actual.any(1)] = 0
    unmoved = [j for j in np.argsort(-(reads > 0).sum(0)) if j not in (*mediators, *moved)]
    return Community(
        pd.DataFrame({"x": x.astype(int), "z": z, "y": y, "depth": depth}),
        pd.DataFrame(reads / depth[:, None] if design.proportions else reads).add_prefix("t"),
        np.isin(np.arange(taxa), [] if design.crossed else mediators),
        nie,
        np.isin(np.arange(taxa), mediators if design.crossed else []),
        [f"t{j}" for j in unmoved[: design.references]],
    )


def _parametric(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Log-normal with true zeros. Four factors, weak or strong by table, drive both."""
    shape = design.samples, design.taxa
    loadings = rng.normal(0, rng.choice(design.loadings), (4, design.taxa))
    shared = rng.normal(size=(design.samples, 4)) @ loadings
    logs = rng.normal(0, 1.5, design.taxa) + shared + rng.normal(size=shape)
    present = rng.random(shape) < expit(logit(rng.uniform(0.4, 0.95, design.taxa)) + shared / 2)
    depth = 150 * design.taxa * rng.lognormal(0, 0.5, design.samples)
    return np.exp(logs) * present, depth.astype(int)


def _resampled(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Real samples' shares stand for abundances, jittered so that no two rows are the same."""
    counts = _real(design.source)
    counts = counts[rng.integers(len(counts), size=design.samples)]
    depth = counts.sum(1)
    return counts / depth[:, None] * rng.lognormal(0, 0.5, counts.shape), depth


@cache
def _real(source: str) -> np.ndarray:
    table = pd.read_csv(Path(os.environ["BAYESMAZE_DATA"]) / REAL[source])
    counts = table.filter(like="__Bacteria").join(table.filter(like="__Archaea")).to_numpy(int)
    return counts[counts.any(1)]


def _roles(
    design: Design, baseline: np.ndarray, depth: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mediators and the followed taxa come from the half that is most often seen."""
    shares = baseline / baseline.sum(1, keepdims=True)
    taxa, commonest = shares.shape[1], np.argsort(-shares.mean(0))[:3]
    by_prevalence = np.argsort(np.expm1(-shares * depth[:, None]).mean(0))
    often = rng.permutation(np.setdiff1d(by_prevalence[: taxa // 2], commonest))
    mediators, followed = np.split(often[: design.mediators + FOLLOWED], [design.mediators])
    rest = rng.permutation(np.setdiff1d(np.arange(taxa), [*commonest, *mediators, *followed]))
    return mediators, followed, np.r_[commonest, rest][: round(design.moved * taxa)]


def _outcome(
    design: Design, x: np.ndarray, index: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """`index` is the predictor with each world's taxa, but for the direct effect of 0.5."""
    own = 0.5 * x + np.where(x, index[1], index[0])
    if design.outcome == "binary":  # twice the slopes, as a logistic error has an SD of 1.8
        risks = expit(2 * (0.5 + index) - 1)
        return (rng.random(len(x)) < expit(2 * own - 1)).astype(int), np.mean(risks[1] - risks[0])
    noise = rng.normal(size=len(x))
    if design.outcome == "skewed":  # log-normal, with a skewness of 6
        noise = np.exp(noise) / np.sqrt(np.e * (np.e - 1))
    return own + noise, np.mean(index[1] - index[0])
