"""Intervals from refitting to resampled rows or clusters."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_count
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores, map_threads
from bayesmaze._em.candidates import Candidate, best_first, mixes_kinds, scored
from bayesmaze._em.objective import Objective
from bayesmaze._em.search import Search, SearchError, highest_mode
from bayesmaze._em.starts import released, with_scalar
from bayesmaze._engine.tables import as_ratios, effects_frame, with_row
from bayesmaze._engine.wald import NIE, TE, UNSTABLE_PROPORTION, cautions
from bayesmaze._families.scalar import VANISHED, has_vanished
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.curvature import FEW_CLUSTERS
from bayesmaze._mle.estimate import standard_errors
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.effects import InfiniteMeanError, effects
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import RATE, Form

RESAMPLES = 1_000


class _Failure(Exception):
    """One resample gave no estimate; the message says why."""


@dataclass(frozen=True, eq=False)
class Bootstrap:
    optimum: Optimum
    candidates: list[Candidate] | None
    """To choose among in each resample; None keeps the model."""
    criterion: str
    search_seed: int

    def effects(
        self,
        estimand: Estimand,
        resamples: int | None,
        seed: int | None,
    ) -> pd.DataFrame:
        resamples, seed = RESAMPLES if resamples is None else resamples, 0 if seed is None else seed
        check_count("resamples", resamples, 20)
        check_count("seed", seed, 0)
        estimate = self.optimum.estimate
        table, (values, covariance) = estimate.study.table, estimate.effects(estimand)
        delta_se = standard_errors(covariance)
        draws, models, failures = self._draw(estimand, resamples, seed)
        failed = sum(failures.values())
        reasons = "; ".join(f"{reason} ({count})" for reason, count in failures.most_common())
        if len(draws) < resamples / 2:
            raise InputError(
                f"The bootstrap failed in {failed} of {resamples} resamples: {reasons}."
            )

        warnings = list(cautions(estimate, estimand, delta_se, wald=False))
        if (freedom := estimate.study.table.freedom) and freedom + 1 < FEW_CLUSTERS:
            text = (
                f"With only {freedom + 1} clusters, a bootstrap's intervals run narrow. Use the "
                "default method, whose errors are the jackknife's."
            )
            warnings.append(Finding("few-clusters", text))
        if failed:
            warnings.append(
                Finding(
                    "failed-resamples",
                    f"{failed} of {resamples} resamples failed and are left out: {reasons}. The "
                    "intervals may be too narrow; a simpler model or priors would fail less.",
                )
            )
        if len(draws) * (1 - estimand.level) / 2 < 2:
            warnings.append(
                Finding(
                    "few-resamples",
                    f"{len(draws)} resamples are too few to place {100 * estimand.level:g}% "
                    "limits. Use more.",
                )
            )
        # Where the likelihood is flat, every resample stays at its start and looks certain.
        draws[:, np.isnan(delta_se)] = np.nan
        columns = _percentiles(values, draws, estimand.level)
        if estimate.priors and (delta_se > 2 * columns["se"]).any():
            warnings.append(
                Finding(
                    "prior-holds-effects",
                    "The prior, not the data, holds some effects in place, and resampling cannot "
                    "show that uncertainty: these intervals are too narrow. Use sample().",
                )
            )
        straddles_zero = columns["lower"][TE] <= 0 <= columns["upper"][TE]
        if estimand.scale == "ratio":
            columns = as_ratios(columns)
        if estimand.proportion:
            shares = _percentiles(
                values[NIE] / values[TE], draws[:, NIE] / draws[:, TE], estimand.level
            )
            columns = with_row(columns, {name: float(value) for name, value in shares.items()})
            warnings += [UNSTABLE_PROPORTION] * bool(straddles_zero)
        units = "rows" if table.roles.cluster is None else "clusters"
        method = f"percentile intervals from {resamples:,} resamples of {units}, {failed} failed"
        method += ", choosing the model again in each" if self.candidates else ""
        counts = {"resamples": resamples, "failures": failed, "models": dict(models)}
        return effects_frame(columns, estimate.study, estimand, method, warnings, **counts)

    def _draw(
        self, estimand: Estimand, resamples: int, seed: int
    ) -> tuple[Array, Counter[str], Counter[str]]:
        def attempt(number: int) -> tuple[str, Array | None]:
            try:
                return self._resample(estimand, np.random.default_rng([seed, number]))
            except InfiniteMeanError:
                return "the outcome's mean was infinite", None
            except (_Failure, SearchError, InputError) as failure:
                return str(failure), None

        results, batch = [], 4 * cores()
        with progress("Resampling", resamples) as advance:
            for start in range(0, resamples, batch):
                numbers = range(start, min(start + batch, resamples))
                results += map_threads(attempt, numbers)
                advance(len(numbers))
        return (
            np.array([values for _, values in results if values is not None]),
            Counter(name for name, values in results if values is not None),
            Counter(reason for reason, values in results if values is None),
        )

    def _resample(self, estimand: Estimand, rng: np.random.Generator) -> tuple[str, Array]:
        """The model's name and its effects on one resample."""
        study = self.optimum.estimate.study
        whole, table = Blocks.of(study), study.table
        # Rows are drawn by sorted position, so that their order in the table does not matter.
        unit = np.arange(len(table)) if table.roles.cluster is None else table.cluster[whole.origin]
        units = unit.max() + 1
        repeats = rng.multinomial(units, np.full(units, 1 / units))[unit]
        blocks = whole.reweighted(repeats * len(table) / (repeats @ whole.fields.weight))
        # A coefficient that a resample says nothing about would stay put, and look certain.
        if _ranks(blocks, self.optimum.estimate.form) != self._full_ranks:
            raise _Failure("a level, or every zero, was missing")
        form, matrix = self._choose(blocks) if self.candidates else self._refit(blocks)
        if len(estimand.weight) > 1:
            weight = estimand.weight * whole.in_table_order(repeats)
            estimand = replace(estimand, weight=weight / weight.sum())
        layout = replace(self.optimum.estimate.layout, form=form)
        [values] = effects(form, layout.coefficients(layout.pack(matrix))[None], estimand)
        if not np.isfinite(values).all():
            raise _Failure("an effect was not finite")
        return f"{form.mediator.name}, K = {form.components}", values

    @cached_property
    def _full_ranks(self) -> list[int]:
        estimate = self.optimum.estimate
        return _ranks(Blocks.of(estimate.study), estimate.form)

    def _refit(self, blocks: Blocks) -> tuple[Form, Array]:
        """From the estimate, its rivals, and the other side of each edge that it could cross."""
        estimate = self.optimum.estimate
        form, matrix = estimate.form, estimate.matrix
        starts = [matrix, *(rival for _, rival in self.optimum.rivals)]
        if estimate.objective.vanished(estimate.theta).any():
            starts.append(released(matrix))
        for predictor, scalar in form.scalars.items():
            if scalar.at_infinity and has_vanished(matrix[predictor, 0]):
                starts.append(with_scalar(matrix, predictor, 2.0))
        if RATE in form.scalars and not (estimate.priors or has_vanished(matrix[RATE, 0])):
            starts.append(with_scalar(self.optimum.plain_matrix, RATE, VANISHED))
        mode = highest_mode(Objective(form, blocks, estimate.priors), starts, [])
        if not mode.converged:
            raise _Failure("the search did not converge")
        return form, mode.matrix

    def _choose(self, blocks: Blocks) -> tuple[Form, Array]:
        estimate, candidates = self.optimum.estimate, self.candidates or []
        search = Search(blocks, estimate.priors, self.search_seed)
        rows, binned = len(estimate.study.table), mixes_kinds(candidates)
        ranked = [scored(c, search, rows, self.criterion, binned) for c in candidates]
        best = best_first(ranked)[0]
        if best.form is None or not best.converged:
            raise _Failure("the search did not converge")
        return best.form, search.mode(best.form).matrix


def _ranks(rows: Blocks, form: Form) -> list[int]:
    """Of the design, and of the exposure among positive rows; then 1 if there is no zero."""
    positive = rows.fields.m > 0
    designs = rows.columns, rows.columns[positive][:, [0, *form.exposure_columns]]
    ranks = [np.linalg.matrix_rank(d.T @ d, 1e-8, hermitian=True) for d in designs]
    return [*ranks, int(positive.all())]


def _percentiles(values: Array, draws: Array, level: float) -> dict[str, Array]:
    # The (B + 1)p-th order statistic, which does not pull the limits inward when B is small.
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    beyond_zero = np.minimum((draws <= 0).sum(0), (draws >= 0).sum(0))
    p = np.minimum(2 * (beyond_zero + 1) / (len(draws) + 1), 1.0)
    return {
        "estimate": values,
        "se": draws.std(0, ddof=1),
        "lower": lower,
        "upper": upper,
        "p_value": np.where(np.isnan(lower), np.nan, p),
    }
