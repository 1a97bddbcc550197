"""The robust estimator's posterior, by the Bayesian bootstrap (Rubin 1981)."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._bayes import tables
from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle.estimate import standard_errors
from bayesmaze._robust.confounding import LinearConfounding
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.regression import NoSolutionError
from bayesmaze._robust.sensitivity import correlations
from bayesmaze._spec import effects as formulas
from bayesmaze._spec.estimand import Estimand

_NARROW = 0.75
"""The least ratio of the draws' SD to the sandwich error."""
_SHAPE = (4, 250)
"""The draws are independent. They are laid out as chains so that tables read as a posterior's."""


@dataclass(frozen=True, eq=False)
class BayesianBootstrap:
    estimate: RobustEstimate
    seed: int
    units: Array
    """A code for each row. Those with one code share a Dirichlet weight."""

    def weights(self, draw: int) -> Array:
        table = self.estimate.study.table
        gammas = np.random.default_rng([self.seed, 2, draw]).exponential(size=self.units.max() + 1)
        weight = table.weight * gammas[self.units]
        return weight / weight.mean()

    @cached_property
    def sets(self) -> dict[int, Array]:
        """By draw. One whose equations have no solution is left out."""
        found, count = {}, math.prod(_SHAPE)
        with serial_blas(), progress("Bayesian bootstrap", count) as advance:
            for draw in range(count):
                with suppress(NoSolutionError):
                    found[draw] = self.estimate.equations.solve(
                        self.weights(draw), self.estimate.theta
                    )
                advance(1)
        if len(found) < count / 2:
            raise NoSolutionError(
                "The robust estimator has no solution in most draws. Take fewer of the zeros as "
                "false."
            )
        return found

    def effect_values(self, estimand: Estimand) -> Array:
        """Shape (draws, effects); ratios come as logs."""
        form, rows = self.estimate.form, []
        with serial_blas():
            if len(estimand.weight) == 1:
                return formulas.effects(form, np.array(list(self.sets.values())), estimand)
            for draw, theta in self.sets.items():
                rows.append(
                    formulas.effects(
                        form, theta[None], replace(estimand, weight=self.weights(draw))
                    )
                )
        return np.vstack(rows)

    def confounded_values(self, estimand: Estimand, rho: Array) -> Array:
        """Less the bias from a confounder with each draw's ρ, along the worst direction for NIE."""
        sets, form = np.array(list(self.sets.values())), self.estimate.form
        step = LinearConfounding(self.estimate, estimand).worst_step(sets)
        moved = sets - step * (rho / np.sqrt(1 - rho**2))[: len(sets), None]
        change = formulas.effects(form, moved, estimand) - formulas.effects(form, sets, estimand)
        return self.effect_values(estimand) + change

    def table(self, estimand: Estimand, values: Array) -> pd.DataFrame:
        """From `effect_values`. An effect that the data do not determine has no interval."""
        se = standard_errors(self.estimate.effects(estimand)[1])
        frame = tables.effects(
            self.estimate.study, tables.as_reported(as_chains(values), estimand), estimand
        )
        frame.iloc[np.flatnonzero(np.isnan(se)), 1:] = np.nan
        warnings = [*frame.attrs["warnings"], *self.estimate.cautions(estimand, se, wald=False)]
        if (values.std(0) < _NARROW * se).any():
            warnings.append(
                Finding(
                    "thin-cell",
                    "An effect rests on a few rows, whose errors the Bayesian bootstrap cannot "
                    "see, so its interval is too narrow. Use the robust() of a fit.",
                )
            )
        if failed := math.prod(_SHAPE) - len(self.sets):
            warnings.append(
                Finding(
                    "failed-resamples",
                    f"{failed} draws of the Bayesian bootstrap had no solution and are left out, "
                    "so the intervals may be too narrow. Take fewer of the zeros as false.",
                )
            )
        frame.attrs["warnings"] = tuple(dict.fromkeys(warnings))
        frame.attrs["caption"] = (
            frame.attrs["caption"].removesuffix(".") + ", by Bayesian bootstrap."
        )
        return self.estimate.labelled(frame)

    def prior_draws(self, rho: Any) -> tuple[Array, str]:
        """Of ρ, from (low, high) or from draws; and that prior in words."""
        given, rng = correlations(rho), np.random.default_rng([self.seed, 3])
        if len(given) != 2:
            words = f"ρ = {given[0]:g}" if len(given) == 1 else f"ρ from {len(given):,} given draws"
            return rng.choice(given, math.prod(_SHAPE)), words
        if given[0] > given[1]:
            raise InputError(f"rho must be (low, high), with low first; got {rho!r}.")
        return rng.uniform(
            given[0], given[1], math.prod(_SHAPE)
        ), "ρ uniform from {:g} to {:g}".format(*given)


def as_chains(values: Array) -> Array:
    chains = _SHAPE[0]
    return values[: len(values) // chains * chains].reshape(chains, -1, values.shape[-1])
