"""A fair contest between false zeros and other accounts of the same data.

Which zeros are false is learnt mostly from the outcome, so a skewed outcome, or zeros whose outcome
is more spread, can pose as false zeros. For a Gaussian outcome every side may therefore have errors
that are a mixture of normals. These fits only judge: their own effects are poor on heaped outcomes.
"""

import math

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._em.error_mixtures import MOST_NORMALS, OutcomeAlone, WholeModel, error_law, highest
from bayesmaze._em.starts import outcome_design
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._inference.estimate import Estimate
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._spec.form import PRESENCE

CLEAR_MARGIN = 20.0
"""In BIC. It was set on tables other than those of the validation study."""
_NARROWEST = math.log(0.2)
"""A normal's least SD, over that of the errors where the mediator is positive."""
_MOST_ROWS = 20_000


def margin(estimate: Estimate, plain: Estimate) -> float:
    """In BIC, by how much false zeros beat their best rival. Once it is clear that they win or lose
    no more is tried, so far from `CLEAR_MARGIN` this is only a bound."""
    rows, design_effect = len(estimate.study.table), estimate.curvature.design_effect
    if not isinstance(estimate.form.outcome, Gaussian):
        return estimate.deviance(plain) - math.log(rows)
    blocks, cost = Blocks.of(estimate.study), math.log(min(rows, _MOST_ROWS))
    if rows > _MOST_ROWS:
        chosen = np.random.default_rng(0).permutation(rows) < _MOST_ROWS
        blocks = blocks.reweighted(chosen.astype(float))
    outcome = OutcomeAlone(
        outcome_design(plain.form, blocks), blocks.fields.response, blocks.fields.weight
    )
    size, positive = outcome.design.shape[1] + 1, blocks.fields.m > 0
    spread = outcome.take(positive).residuals(estimate.theta[:size]).std()
    floor = estimate.theta[size - 1] + math.log(max(spread, 1e-6)) + _NARROWEST
    baseline = Likelihood(plain.form, blocks).total(plain.theta)

    def saving(gain: float, parameters: int) -> float:
        """In BIC, against the model with normal errors and no false zeros."""
        return 2 * gain / design_effect - parameters * cost

    def law_of(model: OutcomeAlone, theta: Array) -> Array:
        """The number of normals is chosen roughly, on the residuals as they stand."""
        z, least = model.residuals(theta), floor - theta[-1]
        tried = [error_law(z, k, least) for k in range(1, 1 + min(MOST_NORMALS, 1 + len(z) // 10))]
        return max(tried, key=lambda one: saving(one[1] * len(z), 2 * len(one[0])))[0]

    def rival(*models: OutcomeAlone) -> float:
        theta, free = plain.theta[:size].copy(), np.tile([[-np.inf], [np.inf]], size)
        normal = outcome.weight @ outcome.rows(theta)[0]
        laws = [law_of(model, theta) for model in models]
        if len(laws) > 1:  # presence has a coefficient, which takes up the laws' different centres
            presence = plain.layout.indices(PRESENCE)[0]
            theta[presence] += (laws[1][0, 0] - laws[0][0, 0]) * np.exp(theta[-1])
        gain = highest(models, laws, theta, free, size - 1, floor) - normal
        return saving(gain, sum(3 * len(law) - 2 for law in laws) - 1)

    best_rival = max(0.0, rival(outcome), rival(outcome.take(~positive), outcome.take(positive)))
    whole, theta = WholeModel(Likelihood(estimate.form, blocks)), estimate.theta
    lead = saving(whole.likelihood.total(theta) - baseline, 1) - best_rival
    if lead < CLEAR_MARGIN and len(law := law_of(outcome.take(positive), theta[:size])) > 1:
        objective = estimate.objective
        bounds = np.where(objective.held(theta), theta, [objective.lower, objective.upper])
        gain = highest([whole], [law], theta, bounds, size - 1, floor) - baseline
        lead = max(lead, saving(gain, 3 * len(law) - 2) - best_rival)
    return lead
