"""Tests of the four links that need no likelihood, and hold far out in the tail.

A link to the mediator has a score test, to which one large value can add little, and which stays
sound when a level has only zeros. A link to the outcome has a Wald test, which `Leverage` guards.
Each must pass with the sandwich's variance and with the model's.
"""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import chdtrc, fdtrc, logit

from bayesmaze._core.errors import NoSolutionError
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._screen.leverage import Leverage
from bayesmaze._solver import losses
from bayesmaze._solver.regression import Regression
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.parts import amount_seen

_NEGLIGIBLE = 1e-8


class RobustLinks:
    def __init__(self, estimate: RobustEstimate) -> None:
        self._estimate, self._equations = estimate, estimate.equations
        self._table = estimate.study.table
        self._weight = self._equations.weight
        # Depth that differs by exposure would otherwise pose as a link.
        self._model = replace(estimate.form, by_depth=bool(np.ptp(self._table.per) > 0))

    def to_mediator(self, estimand: Estimand, path: str) -> float:
        """By a logit of presence, or a quasi-Poisson regression of the amount, zeros included."""
        model, table, owner = self._model, self._table, self._equations.measurement.owner
        amount, weight = np.zeros(len(owner)), self._weight
        amount[: len(table)] = amount_seen(NUMPY, model.amount, table.m / table.per)
        if path == "presence":
            columns, loss = model.columns["odds"], losses.logit
            response, intercept = 1.0 * (amount > 0), logit(np.mean(amount > 0))
        else:
            columns = list(dict.fromkeys(model.columns["mean"] + model.columns["odds"]))
            loss, response, intercept = losses.quasi_poisson, amount / amount.mean(), 0.0
            if model.amount == "raw":
                weight = weight * table.per[owner] / table.per.mean()
        design = model.standardise(table.rows, table.per)[owner][:, columns]
        before, after = (
            model.standardise(rows, estimand.per)[0, columns]
            for rows in (estimand.before, estimand.after)
        )
        regression = Regression.of(loss, response, design, intercept)
        return self._score_test(regression, weight, after - before)

    def to_outcome(self, estimand: Estimand, path: str) -> float:
        theta, inverse, flat, scores, dispersion = self._outcome
        slope = self._leverage.slope(estimand, path)
        combination = np.append(slope, np.zeros(len(theta) - len(slope)))
        if np.linalg.norm(combination @ flat) > 1e-3:
            return 1.0
        square, direction = (combination @ theta) ** 2, inverse @ combination
        influence = self._by_row(scores @ direction, self._weight)
        sandwich = self._leverage.jackknife_variance(influence, slope)
        by_model = square / (dispersion * combination @ direction)
        return max(
            float(fdtrc(1, len(self._table) - len(theta), by_model)),
            self._leverage.p_value(float(square / sandwich), slope),
        )

    @cached_property
    def _leverage(self) -> Leverage:
        return Leverage.of(self._estimate.form)

    @cached_property
    def _outcome(self) -> tuple[Array, Array, Array, Array, float]:
        regression, outcome = cast(Regression, self._equations.parts[0]), self._model.outcome
        theta = self._estimate.theta[: len(regression.start)]
        has_own_scale = outcome.binary or outcome.censored
        near = regression.linearised(theta, self._weight)
        return (
            theta,
            near.inverse,
            near.flat / np.linalg.norm(near.flat, axis=0),
            regression.scores(theta),
            1.0 if has_own_scale else self._dispersion(regression, theta, self._weight),
        )

    def _score_test(self, regression: Regression, weight: Array, combination: Array) -> float:
        others = np.linalg.svd(combination[None])[2][1:].T
        tied = replace(
            regression, designs=(regression.designs[0] @ others,), start=regression.start @ others
        )
        if np.isnan(theta := others @ tied.solve(weight[None])[0]).any():
            raise NoSolutionError(
                "The robust estimator's equations have no solution on this table."
            )
        direction = regression.linearised(theta, weight).inverse @ combination
        moves = self._by_row(regression.scores(theta) @ direction, weight)
        sandwich = np.square(self._table.design.totals(moves)).sum()
        by_model = self._dispersion(regression, theta, weight) * combination @ direction
        if (variance := max(sandwich, by_model)) < _NEGLIGIBLE:
            return 1.0
        return float(chdtrc(1, moves.sum() ** 2 / variance))

    def _dispersion(self, regression: Regression, theta: Array, weight: Array) -> float:
        [(residuals, bends)] = regression.working(theta, weight)
        rows = len(self._table)
        pooled = (weight @ residuals**2) / (weight @ bends)
        return float(pooled * rows / (rows - len(theta)))

    def _by_row(self, values: Array, weight: Array) -> Array:
        """A row and its zero copy count as one."""
        return self._equations.by_owner(values * weight)
