"""Whether the outcome and the mediator have the shapes that the model assumes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from bayesmaze._checks.inputs import FEW_ROWS, MATERIAL_SHARE
from bayesmaze._checks.residuals import outcome_residuals
from bayesmaze._core.findings import Finding
from bayesmaze._core.text import number, percent
from bayesmaze._inference.estimate import Estimate
from bayesmaze._spec.effects import MediatorLaw
from bayesmaze._spec.form import Predictors

RESIDUAL_P = 0.01


def residual_shape(estimate: Estimate) -> Iterator[Finding]:
    """Which zeros are false is read from the outcome's shape, so that shape had better be right."""
    outcome = estimate.form.outcome
    if outcome.binary or estimate.study.positives < 2 * FEW_ROWS:
        return
    residuals = outcome_residuals(estimate)
    name, rows = estimate.study.table.roles.outcome, len(residuals)
    if outcome.scale is None and (variance := residuals.var()) > 1 + 4 * np.sqrt(2 / rows):
        yield Finding(
            "overdispersed",
            f"The outcome {name!r} varies more than a {outcome.label} model allows (its residuals "
            f"have variance {variance:.2f}, not 1), so intervals are too narrow. Pass "
            "outcome_family='negbin'.",
        )
    if estimate.false_share <= MATERIAL_SHARE or np.ptp(residuals) == 0:
        return
    skewness, kurtosis, p = normality(residuals)
    if p < RESIDUAL_P:
        yield Finding(
            "skewed-residuals",
            f"Where the mediator is positive, the residuals of {name!r} are skewed or heavy-tailed "
            f"(skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}, p < {RESIDUAL_P}). That "
            f"can pose as false zeros, so the {percent(estimate.false_share)} of zeros that look "
            "false may not be. Transform the outcome, or rely on the effects without false zeros.",
        )


def heaped_outcome(estimate: Estimate) -> Iterator[Finding]:
    """A floor or a ceiling, such as spending of 0, which no transform mends."""
    table, outcome = estimate.study.table, estimate.form.outcome
    if outcome.discrete or outcome.censored or estimate.false_share <= MATERIAL_SHARE:
        return
    values, counts = np.unique(table.y, return_counts=True)
    for end in (0, -1):
        if len(values) > 20 and (share := counts[end] / len(table)) > 0.1:
            yield Finding(
                "heaped-outcome",
                f"{table.roles.outcome!r} is exactly {values[end]:g} in {percent(share)} of the "
                "rows. Normal errors cannot describe such a heap, and false zeros may be standing "
                "in for it. Rely on the effects without false zeros.",
            )


def normality(values: np.ndarray) -> tuple[float, float, float]:
    """Skewness, excess kurtosis and the Jarque-Bera p-value."""
    z = (values - values.mean()) / values.std()
    skewness, kurtosis = np.mean(z**3), np.mean(z**4) - 3
    return skewness, kurtosis, chdtrc(2, len(z) / 6 * (skewness**2 + kurtosis**2 / 4))


def mediator_mean(estimate: Estimate) -> Iterator[Finding]:
    """NIE1 rests on the fitted mean, which a log-normal tail can carry far from the data's."""
    table, form = estimate.study.table, estimate.form
    if form.amount != "raw":
        return
    at = Predictors.at(estimate.coefficients, table.rows, table.per)
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = np.average(MediatorLaw(form, at, table.per).level, weights=table.weight)
    recorded = table.m / table.per
    missed = estimate.memberships[:, 1:].sum(1) * (table.m == 0) / table.per
    most_missed = missed * min(form.mechanism.limit if form.mechanism else 0, table.m.max())
    low, high = (np.average(v, weights=table.weight) for v in (recorded, recorded + most_missed))
    if not low / 1.5 < fitted < high * 1.5:
        yield Finding(
            "mediator-mean",
            f"The fitted mean of {table.roles.mediator!r} is {number(fitted)}, against "
            f"{number(low)} in the data: the model's tail does not fit, and NIE1 and NIE rest on "
            "it. Allow more components, or pass amount='log1p'.",
        )
