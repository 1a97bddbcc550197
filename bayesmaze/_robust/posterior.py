"""The robust estimator's posterior, by the Bayesian bootstrap (Rubin 1981)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import batched
from typing import Any, cast

import numpy as np
from scipy.special import chdtri

from bayesmaze._core.errors import InputError, NoSolutionError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores, map_threads, serial_blas
from bayesmaze._engine.effects import Effects, sampled
from bayesmaze._engine.uncertainty import Samples
from bayesmaze._robust.confounding import LinearConfounding, correlations
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._robust.share_prior import SharePrior
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand

_NARROW = 0.75
"""The least ratio of the draws' SD to the sandwich error, beyond chance."""
_CELLS_AT_ONCE = 1_000_000
_TOLERANCE = 0.05
"""The step after this is taken too, and leaves an error of a few thousandths of an SE."""


@dataclass(frozen=True, eq=False)
class BayesianBootstrap:
    estimate: RobustEstimate
    """Under a prior, at the mean of the shares that are drawn from."""
    seed: int
    count: int
    prior: SharePrior | None = None

    @cached_property
    def shares(self) -> Array:
        """Of false zeros, in each draw."""
        if self.prior is None:
            return np.full(self.count, self.estimate.false_share)
        return np.random.default_rng([self.seed, 4]).choice(self.prior.kept, self.count)

    @cached_property
    def sets(self) -> Array:
        """For each draw; NaN if its equations have no solution."""
        by_share = np.argsort(self.shares, kind="stable")
        sets = self._in_batches("Bayesian bootstrap", by_share, self._solved)
        if np.isnan(sets).any(1).mean() > 0.5:
            raise NoSolutionError(
                "The robust estimator has no solution in most draws. Take fewer of the zeros as"
                " false."
            )
        return sets

    @cached_property
    def solved(self) -> Array:
        return np.flatnonzero(np.isfinite(self.sets).all(1))

    @cached_property
    def coefficients(self) -> Array:
        """The parameter sets that were solved, as wide as the sampling design calls for."""
        estimate, sets = self.estimate, self.sets[self.solved]
        if not estimate.study.table.design.freedom:
            return sets
        parts = np.vstack([estimate.by_unit, estimate.influence.rest])
        return sets + self._widening(parts, estimate.by_row)

    def effects(self, estimand: Estimand, rho: Any = None) -> Effects[Samples]:
        """With a prior for ρ, less the bias from a confounder of mediator and outcome."""
        estimate, delta = self.estimate, self.estimate.effects(estimand)
        values, notes = self._values(estimand), [estimate.signature]
        se, findings = delta.uncertainty.se, [f for f in delta.findings if f.code != "kink"]
        if (values.std(0) * (1 + 2 / np.sqrt(len(values))) < _NARROW * se).any():
            text = (
                "An effect rests on a few rows, whose errors the Bayesian bootstrap cannot "
                "see, so its interval is too narrow. Use the answer() of a fit."
            )
            findings.append(Finding("thin-cell", text))
        if failed := self.count - len(self.solved):
            text = (
                f"{failed} draws of the Bayesian bootstrap had no solution and are left out, "
                "so the intervals may be too narrow. Take fewer of the zeros as false."
            )
            findings.append(Finding("failed-resamples", text))
        attrs = {"estimator": "robust", "false_share": float(self.shares[self.solved].mean())}
        if self.prior:
            notes = ["Robust estimator.", self.prior.sentence]
            findings += self.prior.cautions()
            attrs |= {"ruled_out": self.prior.ruled_out, "largest_share": self.prior.largest}
        if rho is not None:
            draws, words = self._correlations(rho)
            values = values + self._correction(estimand, draws)
            notes.append(f"Corrected for an unmeasured confounder, with {words}.")
        samples = Samples(values[None], undetermined=np.isnan(se))
        effects = sampled(estimate.study, estimand, samples)
        return effects.saying(*notes, findings=findings, **attrs)

    def _values(self, estimand: Estimand) -> Array:
        estimate, model, sets = self.estimate, self.estimate.form, self.sets

        def effects(sets: Array, factors: Array | None = None) -> Array:
            return means.effects(model, sets, estimand, factors)

        def averaged(draws: Array) -> Array:
            return effects(sets[draws], self._dirichlet(draws)[:, model.study.resampled_unit])

        if model.study.table.design.freedom:
            # Effects are widened, not parameters, since t's tails in an exponent leave no mean.
            # The fit's errors count the averaging over rows.
            by_row = estimate.by_row @ estimate.differentiate(effects)[1].T
            parts = estimate.by_sandwich(estimand).uncertainty.influence
            return effects(sets[self.solved]) + self._widening(parts, by_row)
        if estimand.is_averaged:
            return self._in_batches("Averaging effects", self.solved, averaged)
        return effects(sets[self.solved])

    def _correction(self, estimand: Estimand, rho: Array) -> Array:
        """Along the worst direction for the estimate's NIE; a draw's own would push every draw the
        same way. What NIE loses NDE gains, so that TE stays."""
        sets, model = self.coefficients, self.estimate.form
        step = LinearConfounding(self.estimate, estimand).worst_step()
        moved = sets - step * (rho / np.sqrt(1 - rho**2))[:, None]
        change = means.effects(model, moved, estimand) - means.effects(model, sets, estimand)
        names = means.effect_names(estimand)
        direct = [j for j, name in enumerate(names) if name in ("NDE", "INTref", "TE")]
        change[:, direct] -= change[:, [names.index("TE")]]
        return change

    def _correlations(self, rho: Any) -> tuple[Array, str]:
        """From (low, high) or from draws; and that prior in words."""
        given, count = correlations(rho), len(self.solved)
        rng = np.random.default_rng([self.seed, 3])
        if len(given) != 2:
            words = f"ρ = {given[0]:g}" if len(given) == 1 else f"ρ from {len(given):,} given draws"
            return rng.choice(given, count), words
        if given[0] > given[1]:
            raise InputError(f"rho must be (low, high), with low first; got {rho!r}.")
        return rng.uniform(given[0], given[1], count), "ρ uniform from {:g} to {:g}".format(*given)

    def _in_batches(
        self, description: str, draws: Array, function: Callable[[Array], Array]
    ) -> Array:
        """In the order of the draws' numbers. Memory holds only a batch's rows at a time."""
        size = 1 + min(_CELLS_AT_ONCE // len(self.estimate.study.table), 200)
        batches, results = [np.array(some) for some in batched(draws, size)], []
        with serial_blas(), progress(description, len(draws)) as advance:
            for some in batched(batches, 4 * cores()):
                results += map_threads(function, some)
                advance(sum(map(len, some)))
        return np.vstack(results)[np.argsort(draws)]

    def _dirichlet(self, draws: Array) -> Array:
        design = self.estimate.study.table.design
        return np.array([design.dirichlet(np.random.default_rng([self.seed, 2, d])) for d in draws])

    def _solved(self, draws: Array) -> Array:
        estimate, table = self.estimate, self.estimate.study.table
        weights = self._dirichlet(draws).take(estimate.study.resampled_unit, 1)
        if not table.design.is_simple:
            weights *= table.weight
            weights /= weights.mean(1, keepdims=True)
        settings = self._settings(self.shares[draws], weights)
        return estimate.equations.solve(weights, estimate.theta, _TOLERANCE, settings)

    def _settings(self, shares: Array, weights: Array) -> Array | None:
        """A share is of each draw's own zeros, but η is the same under any weights."""
        if not (self.prior and self.estimate.false_share):
            return None
        if self.prior.is_on_eta:
            weights = np.broadcast_to(self.estimate.study.table.weight, weights.shape)
        return cast(Reweighting, self.estimate.equations.measurement).settings_at(shares, weights)

    def _widening(self, parts: Array, by_row: Array) -> Array:
        """With few clusters, or few units in a stratum, the draws are too narrow. This swaps their
        linear part, the rows' influence, for the parts of the fit's errors with the tails of t."""
        design = self.estimate.study.table.design
        of_units, rest = np.split(np.nan_to_num(parts), [design.units])
        sums, freedom = design.sums(by_row) * ~np.isnan(parts[0]), design.freedom or 1

        def widening(draws: Array) -> Array:
            rng, dirichlet = np.random.default_rng([self.seed, 5, draws[0]]), self._dirichlet(draws)
            # The last half percent is cut, without which a handful of clusters would leave no mean.
            tails = np.sqrt(freedom / chdtri(freedom, rng.uniform(0, 0.995, (len(draws), 1))))
            wanted = design.multipliers(dirichlet) @ of_units
            wanted += rng.standard_normal((len(draws), len(rest))) @ rest
            return tails * wanted - (dirichlet - 1) @ sums

        return self._in_batches("Widening the draws", self.solved, widening)
