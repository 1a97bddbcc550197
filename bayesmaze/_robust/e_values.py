"""E-values (VanderWeele and Ding 2017), which for mediation are approximate.

An E-value is how strongly, as a risk ratio, a confounder would have to go with both the mediator
and the outcome to explain an effect away.
"""

from dataclasses import replace

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.zeros import CURVE_EFFECTS
from bayesmaze._spec.estimand import Estimand

_RARE = 0.15


def e_values(estimate: RobustEstimate, estimand: Estimand) -> tuple[Array, Array, str]:
    """For each of `CURVE_EFFECTS`, the estimate's and its interval's; and what they are from."""
    table = estimate.table(replace(estimand, scale="ratio")).loc[list(CURVE_EFFECTS)]
    middle, lower, upper = np.log(table[["estimate", "lower", "upper"]].to_numpy().T)
    sizes = np.array([np.abs(middle), np.maximum(np.maximum(lower, -upper), 0)])
    risk_ratios, source = _as_risk_ratios(estimate, sizes)
    of_estimates, of_intervals = risk_ratios + np.sqrt(risk_ratios * (risk_ratios - 1))
    return of_estimates, of_intervals, source


def _as_risk_ratios(estimate: RobustEstimate, log_ratios: Array) -> tuple[Array, str]:
    """A time ratio is no risk ratio, and takes VanderWeele and Ding's approximations."""
    study, outcome = estimate.study, estimate.study.outcome
    if not outcome.censored:
        return np.exp(log_ratios), "risk ratios" if outcome.binary else "ratios of means"
    [log_scale] = estimate.theta[estimate.form.spans["log_scale"]]
    standardised = log_ratios / (np.exp(log_scale) * study.units.outcome_spread)
    if not outcome.proportional_hazards:
        return np.exp(0.91 * standardised), "standardised differences in log time"
    hazard = np.exp(standardised)
    if np.average(study.table.event, weights=study.table.weight) < _RARE:
        return hazard, "hazard ratios"
    return (1 - 0.5 ** np.sqrt(hazard)) / (
        1 - 0.5 ** np.sqrt(1 / hazard)
    ), "hazard ratios, turned into risk ratios"
