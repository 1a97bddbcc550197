"""The checks that nutpie does not run. Each finding gives its cause and a next step."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import chdtri

from bayesmaze._bayes.extension import Extension
from bayesmaze._bayes.target import Target
from bayesmaze._bayes.variables import DRAWS, STANDARDISED
from bayesmaze._core.errors import listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.means import EFFECTS

R_HAT = 1.01
ESS = 400
"""For the bulk and for the tails; below it, R-hat and the ESS itself are poorly estimated."""
_MOST_ELEMENTS = 30


class Mixing(NamedTuple):
    r_hat: float
    bulk_ess: float
    tail_ess: float

    @staticmethod
    def of(draws: Array) -> "Mixing":
        """Of one quantity's draws (chain, draw)."""
        if np.ptp(draws) == 0:
            # A model can fix an effect at 0, or a ratio at 1; any other constant is a stuck chain.
            fixed = draws.flat[0] in (0, 1)
            return Mixing(1.0, draws.size, draws.size) if fixed else Mixing(np.inf, 1.0, 1.0)
        if len(draws) == 1:  # R-hat needs two chains: let the halves stand in
            draws = draws[0, draws.size % 2 :].reshape(2, -1)
        with np.errstate(all="ignore"):  # a chain that never moved has no variance
            return Mixing(
                float(np.nan_to_num(array_stats.rhat(draws), nan=np.inf, posinf=np.inf)),
                float(array_stats.ess(draws, method="bulk")),
                float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))),
            )


def interruption(statistics: xr.Dataset) -> list[Finding]:
    (chains, draws), asked = statistics["lp"].shape, statistics.attrs
    if (chains, draws) == (asked["chains"], asked["draws"]):
        return []
    text = (
        f"Sampling was interrupted: this result has {chains} × {draws:,} draws of the "
        f"{asked['chains']} × {asked['draws']:,} asked for. Sample again before reporting it."
    )
    return [Finding("interrupted", text)]


def examine(idata: xr.DataTree) -> list[Finding]:
    draws = idata["posterior"].to_dataset().drop_vars(STANDARDISED, errors="ignore")
    constants = Extension.stored_in(idata).replaced  # a user may fix one of these
    draws = draws.drop_vars(
        [name for name in constants if not np.ptp(draws[name].data, (0, 1)).any()]
    )
    statistics = idata["sample_stats"].to_dataset() if "sample_stats" in idata else xr.Dataset()
    return [*_trajectories(statistics), *_mixing(draws)]


def _trajectories(statistics: xr.Dataset) -> Iterator[Finding]:
    def count(name: str) -> int:
        return int(statistics[name].sum()) if name in statistics else 0

    total, settings = math.prod(statistics.sizes.get(dim, 0) for dim in DRAWS), statistics.attrs
    if divergences := count("diverging"):
        steps = (
            "Pass target_accept=0.99, or use" if settings.get("target_accept", 0) < 0.99 else "Use"
        )
        yield Finding(
            "divergences",
            f"{divergences:,} of {total:,} transitions were divergent: the posterior has a "
            f"sharp corner that the sampler may have missed, which can bias it. {steps} fewer "
            "components or narrower priors.",
        )
    if (deep := count("reached_max_treedepth")) > 0.01 * total:
        depth = f" of {settings['max_treedepth']}" if "max_treedepth" in settings else ""
        yield Finding(
            "tree-depth",
            f"{deep:,} of {total:,} transitions stopped at the maximum tree depth{depth}, so the "
            "chains move slowly. Raise max_treedepth, or use fewer components or narrower priors.",
        )


def _mixing(draws: xr.Dataset) -> Iterator[Finding]:
    worst = {}
    for name, variable in draws.items():
        series = _suspects(variable.to_numpy().reshape(*variable.shape[:2], -1).astype(float))
        r_hat, bulk, tail = np.transpose([Mixing.of(one) for one in np.moveaxis(series, -1, 0)])
        worst[name] = Mixing(r_hat.max(), bulk.min(), tail.min())

    def subjects(failed: list[object]) -> str:
        effects = [name for name in failed if name in EFFECTS]
        spared = " (the effects pass)" if "NIE" in worst and not effects else ""
        return listing(dict.fromkeys(effects + failed), 8) + spared

    if failed := [name for name, mixing in worst.items() if mixing.r_hat >= R_HAT]:
        yield Finding(
            "r-hat",
            f"R-hat is {R_HAT} or more for {subjects(failed)}, up to "
            f"{max(worst[name].r_hat for name in failed):.3f}: the chains disagree. Take more "
            "draws; if it persists, use fewer components, and look for several modes with "
            "arviz.plot_trace(posterior.idata).",
        )
    if failed := [name for name, mixing in worst.items() if not min(mixing[1:]) >= ESS]:
        _, bulk, tail = np.min([worst[name] for name in failed], 0)
        yield Finding(
            "ess",
            f"The effective sample size (ESS) is under {ESS} for {subjects(failed)}, down to "
            f"{bulk:.0f} in the bulk and {tail:.0f} in the tails, so means and intervals carry "
            "Monte Carlo error. Take more draws.",
        )


def _suspects(series: Array) -> Array:
    """Of a long variable, the elements whose stretches of draws differ most."""
    if series.shape[-1] <= _MOST_ELEMENTS:
        return series
    stretches = np.array_split(series, min(8, series.shape[1]), axis=1)
    between = np.vstack([stretch.mean(1) for stretch in stretches]).var(0)
    spread = series.var((0, 1))
    return series[..., np.argsort(between / np.where(spread > 0, spread, 1.0))[-_MOST_ELEMENTS:]]


def rivals(theta: Array, optimum: Optimum) -> Iterator[Finding]:
    """Chains start at the highest mode, so R-hat cannot tell of one that none of them reached."""
    objective = optimum.estimate.objective
    theta = theta.reshape(-1, objective.layout.size)
    for drop, matrix in optimum.rivals:
        rival = Target.at_mode(objective, objective.layout.pack(matrix))
        z = np.linalg.solve(rival.axes, (theta - rival.centre).T)
        if np.mean((z**2).sum(0) < chdtri(len(z), 0.01)) < 0.01:
            yield Finding(
                "unexplored-mode",
                f"The search found a rival mode, only {drop:.1f} log units below the highest, "
                "which the chains did not explore. The intervals leave it out and may be too "
                "narrow. Compare models with fewer components or without false zeros.",
            )
            return
