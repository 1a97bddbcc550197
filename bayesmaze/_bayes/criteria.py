"""WAIC and LOO, taken over the rows a slab at a time so that memory stays bounded."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import map_threads
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study

SLAB_CELLS = 4_000_000
"""Draws × rows held at once: 32 MB."""

_WAIC_VARIANCE = 0.4
_FEWEST_LOO_DRAWS = 25
"""With fewer, there is no tail to smooth."""
_DRAWS_A_TASK = 100


type Scores = tuple[pd.DataFrame, tuple[Finding, ...]]
"""Each row's `elpd` and `p`, for LOO its `pareto_k`, and the doubts about them."""


def slab_rows(draws: int) -> int:
    return max(64, SLAB_CELLS // draws)


def loglik_slabs(study: Study, form: Form, theta: Array, binned: bool = False) -> Iterator[Array]:
    """The log-likelihood at θ (draws, parameters) of successive rows, each (draws, some rows)."""
    table, stride = study.table, slab_rows(len(theta))
    with progress("Scoring rows", len(table)) as advance:
        for start in range(0, len(table), stride):
            rows = table.take(np.arange(start, min(start + stride, len(table))))
            likelihood = Likelihood(
                form,
                Blocks.of_rows(
                    rows, form.outcome, study.units, np.argsort(rows.m == 0, kind="stable")
                ),
            )
            yield _slab(likelihood, theta, binned)
            advance(len(rows))


def waic(slabs: Iterable[Array], index: pd.Index) -> Scores:
    lppd, p = np.hstack([(_log_mean_exp(slab), slab.var(0, ddof=1)) for slab in slabs])
    warnings = []
    if shaky := int((p > _WAIC_VARIANCE).sum()):
        warnings.append(
            Finding(
                "waic-variance",
                "WAIC may be unreliable: the log-likelihood's posterior variance exceeds "
                f"{_WAIC_VARIANCE} in {shaky:,} of {len(p):,} rows (at most {p.max():.2f}). Use "
                "loo().",
            )
        )
    return pd.DataFrame({"elpd": lppd - p, "p": p}, index), tuple(warnings)


def loo(slabs: Iterable[Array], index: pd.Index, posterior: xr.Dataset) -> Scores:
    """By Pareto-smoothed importance sampling."""
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    if draws < _FEWEST_LOO_DRAWS:
        raise InputError(f"LOO needs at least {_FEWEST_LOO_DRAWS} draws in all; got {draws}.")
    sizes = [array_stats.ess(v.to_numpy(), 0, 1, method="mean") for v in posterior.values()]
    efficiency = np.nanmean(np.hstack([np.ravel(size) for size in sizes])) / draws

    def smoothed(slab: Array) -> tuple[Array, Array, Array]:
        log_weight, k = array_stats.psislw(np.ascontiguousarray(slab.T), r_eff=efficiency)
        elpd = logsumexp(log_weight + slab.T, 1) - logsumexp(log_weight, 1)
        return elpd, _log_mean_exp(slab), k

    elpd, lppd, k = np.hstack([smoothed(slab) for slab in slabs])
    warnings, limit = [], min(1 - 1 / math.log10(draws), 0.7)
    if shaky := int((~(k <= limit)).sum()):
        warnings.append(
            Finding(
                "pareto-k",
                f"LOO may be unreliable: the Pareto k exceeds {limit:.2f} in {shaky:,} of "
                f"{len(k):,} rows, each of which moves the posterior a lot. Find them in "
                ".pointwise and check them for errors; a mediator with a heavy tail may need "
                "amount='log1p'.",
            )
        )
    pointwise = pd.DataFrame({"elpd": elpd, "p": lppd - elpd, "pareto_k": k}, index)
    return pointwise, tuple(warnings)


def _slab(likelihood: Likelihood, theta: Array, binned: bool) -> Array:
    slab = np.empty((len(theta), len(likelihood.blocks)))

    def fill(draws: range) -> None:
        for i in draws:
            slab[i] = likelihood.pointwise(theta[i], binned=binned)

    fill(range(1))  # compiles the kernel, once
    rest = range(1, len(theta))
    map_threads(fill, [rest[i : i + _DRAWS_A_TASK] for i in range(0, len(rest), _DRAWS_A_TASK)])
    return slab


def _log_mean_exp(slab: Array) -> Array:
    top = slab.max(0)
    return top + np.log(np.exp(slab - top).mean(0))
