"""Likelihood-ratio tests of the four links that make up the two indirect paths.

A screen reads p-values far out in the tail, where Wald tests of these links fail: a level with
only zeros, or a parameter at its edge, shrinks a standard error or leaves none.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc, fdtrc

from bayesmaze._core.ops import Array
from bayesmaze._em.climb import Climb
from bayesmaze._em.curvature import value_and_jacobian
from bayesmaze._em.objective import Objective
from bayesmaze._families.scalar import has_vanished
from bayesmaze._inference.estimate import Estimate
from bayesmaze._inference.optimum import Optimum
from bayesmaze._inference.wald import link_p_values
from bayesmaze._likelihood.likelihood import Evaluation
from bayesmaze._spec.effects import MediatorLaw, links
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import AMOUNT, BASE, LOCATIONS, PRESENCE, RATE, ZERO, Predictors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import positive_parameters

TO_AMOUNT, FROM_AMOUNT, TO_PRESENCE, FROM_PRESENCE = range(4)

_STIFFNESS = 1000.0
"""Of the penalty that ties a link to 0, relative to what the data say about that link. The
statistic falls short by one part in as many."""
_EDGE = 1e-9
"""Keeps a log finite where a level has only zeros, or none."""


def path_links(optimum: Optimum, estimand: Estimand) -> Array:
    """P-values by path and link: (amount, presence) × (exposure → mediator, mediator → outcome).

    A link must show both with false zeros and without. With them, chance bumps in the outcome's
    distribution can pose as an effect of presence; without, a change of amount can pose as one of
    presence. A mediator with no zeros has the first path only.
    """
    estimate = optimum.estimate
    p = _p_values(estimate, estimand)
    if estimate.form.mechanism and not has_vanished(estimate.matrix[RATE, 0]):
        p = np.maximum(p, _p_values(optimum.without_false_zeros, estimand))
    return p.reshape(-1, 2)


def _p_values(estimate: Estimate, estimand: Estimand) -> Array:
    links = range(4 if estimate.form.has_zeros else 2)
    _, jacobian = value_and_jacobian(partial(_links, estimate.layout, estimand), estimate.theta)
    variances = np.diag(jacobian @ estimate.curvature.inverse_information @ jacobian.T)
    table = estimate.study.table
    precisions = np.maximum(len(table), 1 / np.where(variances > 1e-12, variances, 1.0))
    deviances = np.array([_deviance(estimate, estimand, j, precisions[j]) for j in links])
    factors = _small_sample_factors(estimate) / _inflations(estimate, estimand)
    statistics = deviances * factors[links]
    p = fdtrc(1, table.cluster.max(), statistics) if table.needs_sandwich else chdtrc(1, statistics)
    if estimate.form.components > 1:
        # A small component's slope can fit a few large values by chance. That raises the
        # likelihood, but leaves the mean as uncertain as before.
        p[TO_AMOUNT] = np.fmax(p[TO_AMOUNT], link_p_values(estimate, estimand)[TO_AMOUNT])
    return p


def _links(layout: Layout, estimand: Estimand, thetas: Array) -> Array:
    """Zero where `links` are, but on scales that are nearly linear in θ: (sets, 4)."""
    coefficients = layout.coefficients(thetas)
    one, two = (
        MediatorLaw(layout.form, Predictors.at(coefficients, rows, estimand.per), estimand.per)
        for rows in (estimand.before, estimand.after)
    )

    def log_level(law: MediatorLaw) -> Array:
        return np.log(law.level / layout.units.amount_spread + _EDGE)

    def log_odds(law: MediatorLaw) -> Array:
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


def _inflations(estimate: Estimate, estimand: Estimand) -> Array:
    """Each link's sandwich variance over the model's, if above 1, as in Rao and Scott's test.

    Weights and clusters inflate it, but so do the other mediators: whatever moves them changes
    the outcome's spread, which the model takes for constant.
    """
    _, jacobian = value_and_jacobian(
        lambda sets: links(estimate.form, estimate.layout.coefficients(sets), estimand),
        estimate.theta,
    )
    robust = estimate.curvature
    if robust.influence is None:
        scores = estimate.objective.likelihood.scores(estimate.theta)
        robust = replace(robust, influence=scores @ robust.inverse_information)
    sandwich, naive = (
        np.diag(curvature.covariance(jacobian))
        for curvature in (robust, replace(robust, influence=None))
    )
    ratios = sandwich / naive
    return np.where(np.isfinite(ratios), np.maximum(ratios, 1.0), robust.design_effect)
