"""Likelihood-ratio tests of the four links that make up the two indirect paths.

A screen reads p-values far out in the tail, where Wald tests of these links fail: a level with
only zeros, or a parameter at its edge, shrinks a standard error or leaves none.
"""

from functools import partial

import numpy as np
from scipy.special import chdtrc, fdtrc

from bayesmaze._core.ops import Array
from bayesmaze._em.climb import Climb
from bayesmaze._em.objective import Objective
from bayesmaze._engine.delta import value_and_jacobian
from bayesmaze._families.scalar import has_vanished
from bayesmaze._likelihood.likelihood import Evaluation
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._robust.model import RobustModel
from bayesmaze._screen.leverage import Leverage
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import (
    AMOUNT,
    BASE,
    LOCATIONS,
    PRESENCE,
    RATE,
    ZERO,
    MixtureLaw,
    Predictors,
)
from bayesmaze._spec.means import links
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import positive_parameters

TO_AMOUNT, FROM_AMOUNT, TO_PRESENCE, FROM_PRESENCE = range(4)

_STIFFNESS = 1000.0
"""Of the penalty that ties a link to 0, relative to what the data say about that link. The
statistic falls short by one part in as many."""
_EDGE = 1e-9
"""Keeps a log finite where a level has only zeros, or none."""


class LikelihoodLinks:
    """A link must show both with false zeros and without. With them, chance bumps in the outcome's
    distribution can pose as an effect of presence; without, a change of amount can pose as one of
    presence."""

    def __init__(self, optimum: Optimum) -> None:
        estimate = optimum.estimate
        self._estimates = [estimate]
        if estimate.form.mechanism and not has_vanished(estimate.matrix[RATE, 0]):
            self._estimates.append(optimum.without_false_zeros)
        self._leverage = Leverage.of(RobustModel(estimate.study))

    def to_mediator(self, estimand: Estimand, path: str) -> float:
        link = TO_AMOUNT if path == "amount" else TO_PRESENCE
        return float(np.max([_to_mediator(one, estimand, link) for one in self._estimates]))

    def to_outcome(self, estimand: Estimand, path: str) -> float:
        return float(np.max([self._to_outcome(one, estimand, path) for one in self._estimates]))

    def _to_outcome(self, estimate: Estimate, estimand: Estimand, path: str) -> float:
        """Whatever moves the other mediators changes the outcome's spread, which the model takes
        for constant. So the link must also pass with the jackknife's variance."""
        link = FROM_AMOUNT if path == "amount" else FROM_PRESENCE
        statistic = _statistic(estimate, estimand, link)
        influence, variance = _influence(estimate, estimand, link)
        slope = self._leverage.slope(estimand, path)
        inflation = self._leverage.jackknife_variance(influence, slope) / variance
        if not np.isfinite(inflation):
            inflation = estimate.curvature.design_effect
        return max(chdtrc(1, statistic), self._leverage.p_value(statistic / inflation, slope))


def _to_mediator(estimate: Estimate, estimand: Estimand, link: int) -> float:
    """The statistic is divided by the sandwich variance over the model's, as Rao and Scott's is."""
    design = estimate.study.table.design
    influence, variance = _influence(estimate, estimand, link)
    totals = influence if design.is_simple else design.totals(influence)
    inflation = np.square(totals).sum() / variance
    inflation = max(inflation, 1.0) if np.isfinite(inflation) else estimate.curvature.design_effect
    statistic = _statistic(estimate, estimand, link) / inflation
    freedom = design.freedom or len(influence) - 1
    p = chdtrc(1, statistic) if design.is_simple else fdtrc(1, freedom, statistic)
    if link == TO_AMOUNT and estimate.form.components > 1:
        # A small component's slope can fit a few large values by chance. That raises the
        # likelihood, but leaves the mean as uncertain as before.
        p = np.fmax(p, estimate.link_p_values(estimand)[TO_AMOUNT])
    return float(p)


def _statistic(estimate: Estimate, estimand: Estimand, link: int) -> float:
    _, jacobian = value_and_jacobian(partial(_links, estimate.layout, estimand), estimate.theta)
    variance = jacobian[link] @ estimate.curvature.inverse_information @ jacobian[link]
    precision = max(len(estimate.study.table), 1 / variance if variance > 1e-12 else 1.0)
    return _deviance(estimate, estimand, link, precision) * _small_sample_factors(estimate)[link]


def _links(layout: Layout, estimand: Estimand, thetas: Array) -> Array:
    """Zero where `links` are, but on scales that are nearly linear in θ: (sets, 4)."""
    coefficients = layout.coefficients(thetas)
    one, two = (
        MixtureLaw(layout.form, Predictors.at(coefficients, rows, estimand.per), estimand.per)
        for rows in (estimand.before, estimand.after)
    )

    def log_level(law: MixtureLaw) -> Array:
        return np.log(law.level / layout.units.amount_spread + _EDGE)

    def log_odds(law: MixtureLaw) -> Array:
        return np.log((law.present + _EDGE) / (1 - law.present + _EDGE))

    return np.hstack(
        [
            log_level(two) - log_level(one),
            two.at.amount / layout.factors[AMOUNT],
            log_odds(two) - log_odds(one),
            two.at.presence / layout.factors[PRESENCE],
        ]
    )


class _Tied(Objective):
    """The objective, less a stiff penalty on one link's distance from 0."""

    def __init__(self, free: Objective, estimand: Estimand, link: int, precision: float) -> None:
        vars(self).update(vars(free))
        self._estimand, self._link, self._precision = estimand, link, precision

    def evaluate(self, theta: Array, *, complete: bool = False) -> Evaluation:
        value, gradient, hessian = super().evaluate(theta, complete=complete)
        gaps, slopes = value_and_jacobian(partial(_links, self.layout, self._estimand), theta)
        gap, slope, k = gaps[self._link], slopes[self._link], self._precision
        return Evaluation(
            value - k * gap**2 / 2, gradient - k * gap * slope, hessian - k * np.outer(slope, slope)
        )


def _deviance(estimate: Estimate, estimand: Estimand, link: int, precision: float) -> float:
    """Twice the fall in the objective when one link is tied to 0."""
    objective, starts = estimate.objective, [estimate.theta]
    if link in (TO_AMOUNT, TO_PRESENCE):
        starts.append(_unmoved_by_exposure(estimate))
    best = -np.inf
    for theta in starts:
        # A stiff penalty makes a narrow, curved ridge, so come close under a mild one first.
        for stiffness in (1.0, _STIFFNESS):
            tied = _Tied(objective, estimand, link, stiffness * precision)
            climb = Climb(tied, theta).finish(1e-3, most_steps=60)
            theta = climb.theta
        best = max(best, climb.value)
    top = objective.evaluate(estimate.theta).value
    return max(2 * (top - best), 0.0) if np.isfinite(best) else 0.0


def _unmoved_by_exposure(estimate: Estimate) -> Array:
    """A start with no link from the exposure, and γ off any edge, where a climb would leave it."""
    matrix, x = estimate.matrix.copy(), list(estimate.form.exposure_columns)
    matrix[LOCATIONS, x] = matrix[ZERO, x] = 0.0
    if np.abs(estimate.matrix[ZERO]).max() > 4:
        matrix[ZERO] = 0.0
        matrix[ZERO, 0] = -1.0
    return estimate.layout.pack(matrix)


def _small_sample_factors(estimate: Estimate) -> Array:
    """Bartlett's factor for a regression, from the rows and coefficients behind each link."""
    study, free = estimate.study, estimate.form.free_coefficients()
    outcome = free[[BASE, PRESENCE, AMOUNT]].sum()
    rows = np.array([study.positives, *[len(study.table)] * 3])
    used = np.array([positive_parameters(estimate.form), outcome, free[ZERO].sum(), outcome])
    return (rows - used - 0.5) / rows


def _influence(estimate: Estimate, estimand: Estimand, link: int) -> tuple[Array, float]:
    """How far each row moves a link, and the link's variance by the model: NaN if it has none."""
    _, jacobian = estimate.differentiate(lambda sets: links(estimate.form, sets, estimand))
    variance = np.square(estimate.curvature.by_model.on(jacobian[[link]])).sum()
    return estimate.scores @ estimate.curvature.inverse_information @ jacobian[link], variance
