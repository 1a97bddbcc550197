"""Intervals from refitting any estimator to resampled rows or clusters."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesmaze._core.errors import InfiniteMeanError, InputError, check_count
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores, map_threads
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Resamples, Wald
from bayesmaze._spec.estimand import Estimand

RESAMPLES = 1_000

type Refit = Callable[[Array, Estimand], tuple[str, Array]]
"""From how often each row counts, and an estimand so weighted, to a model's name and its effects.
It raises an InputError that says why if there are none."""


def bootstrapped(
    delta: Effects[Wald], refit: Refit, resamples: int | None, seed: int | None, how: str = ""
) -> Effects[Resamples]:
    resamples, seed = RESAMPLES if resamples is None else resamples, 0 if seed is None else seed
    check_count("resamples", resamples, 20)
    check_count("seed", seed, 0)
    design, results = delta.study.table.design, _attempts(delta, refit, resamples, seed)
    draws = np.array([values for _, values in results if values is not None])
    failures = Counter(reason for reason, values in results if values is None)
    failed = failures.total()
    reasons = "; ".join(f"{reason} ({count})" for reason, count in failures.most_common())
    if len(draws) < resamples / 2:
        raise InputError(f"The bootstrap failed in {failed} of {resamples} resamples: {reasons}.")
    findings = [finding for finding in delta.findings if finding.code != "kink"]
    if design.has_few_clusters:
        text = (
            f"With only {design.units} clusters, a bootstrap's intervals run narrow. Use the "
            "default method, whose errors are the jackknife's."
        )
        findings.append(Finding("few-clusters", text))
    if failed:
        text = (
            f"{failed} of {resamples} resamples failed and are left out: {reasons}. The "
            "intervals may be too narrow; a simpler model would fail less."
        )
        findings.append(Finding("failed-resamples", text))
    if len(draws) * (1 - (level := delta.estimand.level)) / 2 < 2:
        text = f"{len(draws)} resamples are too few to place {100 * level:g}% limits. Use more."
        findings.append(Finding("few-resamples", text))
    # Where the data say nothing, every resample stays at its start and looks certain.
    draws[:, np.isnan(delta.uncertainty.se)] = np.nan
    units = "clusters" if design.is_clustered else "rows"
    method = f"percentile intervals from {resamples:,} resamples of {units}, {failed} failed{how}"
    models = Counter(name for name, values in results if values is not None)
    attrs = {**delta.attrs, "resamples": resamples, "failures": failed, "models": dict(models)}
    doubt = Resamples(draws, method)
    return Effects(
        delta.study, delta.estimand, delta.values, doubt, tuple(findings), delta.notes, attrs
    )


def _attempts(
    delta: Effects[Wald], refit: Refit, resamples: int, seed: int
) -> list[tuple[str, Array | None]]:
    """For each resample, a model's name and its effects, or a reason and None."""
    study, table = delta.study, delta.study.table
    design = study.standardised
    exposure = design[:, [0, *table.positions([table.roles.exposure])]]

    def ranks(kept: Array) -> list[int]:
        designs = design[kept], exposure[kept & table.present], exposure[kept & ~table.present, :1]
        return [np.linalg.matrix_rank(d.T @ d, 1e-8, hermitian=True) for d in designs]

    def attempt(number: int) -> tuple[str, Array | None]:
        rng, estimand = np.random.default_rng([seed, number]), delta.estimand
        repeats = table.design.resampled(rng)[study.resampled_unit]
        # A coefficient that a resample says nothing about would stay put, and look certain.
        if ranks(repeats > 0) != full:
            return "a level, or every zero, was missing", None
        repeats = repeats * len(table) / (repeats @ table.weight)
        if estimand.is_averaged:
            estimand = replace(estimand, weight=repeats * table.weight / len(table))
        try:
            name, values = refit(repeats, estimand)
        except InfiniteMeanError:
            return "the outcome's mean was infinite", None
        except InputError as failure:
            return str(failure), None
        return (name, values) if np.isfinite(values).all() else ("an effect was not finite", None)

    results, batch, full = [], 4 * cores(), ranks(table.weight > 0)
    with progress("Resampling", resamples) as advance:
        for start in range(0, resamples, batch):
            numbers = range(start, min(start + batch, resamples))
            results += map_threads(attempt, numbers)
            advance(len(numbers))
    return results
