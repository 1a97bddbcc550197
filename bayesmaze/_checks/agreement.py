"""The likelihood's estimate against estimates that assume less."""

from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import ndtr

from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.text import in_a_row
from bayesmaze._engine.intervals import critical
from bayesmaze._mle.estimate import Estimate
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._solver.losses import least_squares
from bayesmaze._solver.regression import Regression
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.form import MixtureLaw, Predictors
from bayesmaze._spec.means import EFFECTS
from bayesmaze._spec.parts import amount_seen

_BEYOND_CHANCE = 3.0
"""In SEs of the difference between the two estimates."""
_MATERIAL = 0.5
"""In SEs of the robust estimate."""
_BEND = 1.5
"""In SEs of the gain, which under a log-linear mean is centred below 0."""
_MOST_ROWS = 20_000


def disagreement(estimate: Estimate, robust: RobustEstimate) -> str | None:
    """Hausman's test, by both influence functions: a clause if the natural effects differ."""
    study = estimate.study
    for estimand in ask_each(study, {}):
        try:
            (ours, our_units), (theirs, their_units) = (
                _natural(one, estimand) for one in (estimate, robust)
            )
        except InfiniteMeanError:
            return "its effects are infinite"
        gap, se = np.abs(ours - theirs), np.linalg.norm(their_units, axis=0)
        beyond_chance = gap > _BEYOND_CHANCE * np.linalg.norm(our_units - their_units, axis=0)
        sizes = np.where(beyond_chance & (se > 1e-8 * study.units.outcome_spread), gap / se, 0)
        if sizes.max() > _MATERIAL:
            return (
                f"its {EFFECTS[sizes.argmax()]} is {sizes.max():.1f} SEs from the robust one, more "
                "than two estimates from the same rows differ by chance"
            )
    return None


def says_less(estimate: Estimate, robust: RobustEstimate) -> str | None:
    """A clause, if only the robust estimator determines some effect."""
    with suppress(InfiniteMeanError):
        if estimate.influence.flat.size:
            lost = estimate.undetermined.any(0) & ~robust.undetermined.any(0)
            if lost.any():
                return f"it leaves {in_a_row(list(compress(EFFECTS, lost)))} undetermined"
    return None


def _natural(estimate: Estimate | RobustEstimate, estimand: Estimand) -> tuple[Array, Array]:
    """With each unit's influence, which is NaN for an effect that the data do not determine."""
    values, jacobian = estimate.differentiate(
        lambda sets: means.effects(estimate.form, sets, estimand)[:, :4]
    )
    return values, estimate.moves_by_unit(jacobian) + 0 * estimate.influence.on(jacobian)[0]


def total_effect_gap(estimate: Estimate) -> str | None:
    """TE owes nothing to the mediator. So a regression without it must find the same TE in the
    outcome as in the likelihood's fitted means, and none in their difference."""
    study, table = estimate.study, estimate.study.table
    if study.outcome.censored:  # a censored time is no draw about its mean
        return None
    some = study.order[:: 1 + len(table) // _MOST_ROWS]
    estimands, columns = (
        ask_each(study, {}),
        [0, *estimate.form.exposure_columns, *estimate.form.outcome_columns],
    )
    as_they_are = replace(
        estimands[0], before=table.rows, after=table.rows, per=table.per, weight=table.weight
    )
    try:
        fitted = means.row_steps(estimate.form, estimate.coefficients, as_they_are.rows(some))[:, 0]
    except InfiniteMeanError:
        return None
    residuals, weight = (table.y[some] - fitted) / table.y.std(), table.weight[some]
    regression = Regression.of(least_squares, residuals, study.standardised[some][:, columns])
    [slopes], by_row = regression.solve(weight[None]), np.zeros((len(table), len(columns)))
    by_row[some] = regression.linearised(slopes, weight).moves() * weight[:, None]
    totals = table.design.totals(by_row)
    steps = np.vstack([(one.after - one.before) @ study.units.to_standard for one in estimands])[
        :, columns
    ]
    z = np.max(np.abs(steps @ slopes) / np.linalg.norm(totals @ steps.T, axis=0))
    if z > critical(2 * ndtr(_BEYOND_CHANCE) - 1, table.design.freedom):
        return f"its total effect is {z:.1f} SEs from that of a regression without the mediator"
    return None


def follows_mean_better(estimate: Estimate, robust: RobustEstimate) -> bool:
    """Vuong's test, on the quasi-Poisson score. No log-linear mean can beat the robust one there,
    so a mixture that does has found a bend."""
    table, form = estimate.study.table, estimate.form
    if form.components == 1:
        return False
    positive = table.m > 0
    rows, per, m = table.rows[positive], table.per[positive], table.m[positive]
    law = MixtureLaw(form, Predictors.at(estimate.coefficients, rows, per), per)
    ours, theirs = (
        law.level / law.present,
        robust.form.parts(robust.theta[None], rows, per)[1].means[0],
    )
    gain = robust.equations.weight[: len(table)].copy()
    gain[~positive] = 0.0
    amount = amount_seen(NUMPY, form.amount, m / per)
    gain[positive] *= np.ravel(amount * np.log(ours / theirs) - ours + theirs)
    return bool(gain.sum() > _BEND * np.linalg.norm(table.design.sums(gain)))
