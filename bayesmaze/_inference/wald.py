"""Wald tables of effects and coefficients."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._inference.estimate import Estimate, standard_errors
from bayesmaze._inference.skew import allow_for_skew
from bayesmaze._inference.tables import as_ratios, effects_frame, p_value, wald, with_row
from bayesmaze._inference.weak_eta import Alternative, widened
from bayesmaze._spec.effects import EFFECTS, presence
from bayesmaze._spec.estimand import Estimand, extrapolation
from bayesmaze._spec.params import labelled_index, labels, natural

NIE, TE = EFFECTS.index("NIE"), EFFECTS.index("TE")

UNSTABLE_PROPORTION = Finding(
    "unstable-proportion",
    "The total effect cannot be told from 0, so the proportion mediated, NIE/TE, is unstable and "
    "its interval says little. Report NIE itself.",
)


def wald_effects(
    estimate: Estimate,
    estimand: Estimand,
    other_etas: tuple[Alternative, ...] = (),
) -> pd.DataFrame:
    table = estimate.study.table
    values, covariance = estimate.effects(estimand)
    columns = wald(values, standard_errors(covariance), estimand.level)
    warnings = list(cautions(estimate, estimand, columns["se"]))
    columns, skewed = allow_for_skew(columns, estimate, estimand)
    widen = bool(other_etas) and not estimate.priors  # a prior has its own say on η
    if widen:
        columns = widened(columns, other_etas, estimand)
    if estimand.scale == "ratio":
        columns = as_ratios(columns)
    if estimand.proportion:
        pair = [NIE, TE]
        row = fieller(values[pair], covariance[np.ix_(pair, pair)], estimand.level)
        columns = with_row(columns, row | {"p_value": columns["p_value"][NIE]})
        warnings += [UNSTABLE_PROPORTION] * math.isinf(row["upper"])
    method = f"Wald intervals{' from sandwich errors' if table.needs_sandwich else ''}"
    method += f", widened for skew in {' and '.join(skewed)}" if skewed else ""
    method += ", widened over the values of η that the data allow" if widen else ""
    method += f" (Fieller's{', not widened,' * widen} for the proportion)" * estimand.proportion
    attrs = {"widened": widen, "skewed": tuple(skewed)}
    return effects_frame(columns, estimate.study, estimand, method, warnings, **attrs)


@np.errstate(all="ignore")
def fieller(pair: Array, covariance: Array, level: float) -> dict[str, Any]:
    """The ratio of two normal estimates. Its interval is unbounded if the second may be 0."""
    (top, bottom), z = pair, ndtri((1 + level) / 2)
    (c, b), (_, a) = np.outer(pair, pair) - z * z * covariance
    if a <= 0:
        lower, upper = -math.inf, math.inf
    else:
        lower, upper = (b + np.array([-1, 1]) * np.sqrt(np.maximum(b * b - a * c, 0.0))) / a
    ratio = top / bottom
    slope = np.array([1.0, -ratio]) / bottom
    se = np.sqrt(slope @ covariance @ slope)
    return {"estimate": ratio, "se": se, "lower": lower, "upper": upper}


def link_p_values(estimate: Estimate, estimand: Estimand) -> Array:
    """For exposure → amount, amount → outcome, exposure → presence and presence → outcome."""
    values, covariance = estimate.links(estimand)
    return p_value(values, standard_errors(covariance))


def wald_coefficients(estimate: Estimate, level: float) -> pd.DataFrame:
    form = estimate.form
    named = labels(form, estimate.study.table)
    where = tuple(np.array(list(named)).T)
    _, covariance = estimate.delta(lambda sets: natural(form, sets)[:, *where])
    values = estimate.natural[where]
    at_edge = estimate.layout.unpack(estimate.objective.held(estimate.theta))[where]
    columns = wald(values, np.where(at_edge, np.nan, standard_errors(covariance)), level)

    # Positive parameters and shares get intervals that respect their range, and no test of 0.
    symbols = np.array([label.symbol for label in named.values()])
    positive = np.isin(symbols, [scalar.name for scalar in form.scalars.values()])
    share = symbols == "psi"
    with np.errstate(all="ignore"):
        for end in ("lower", "upper"):
            step = (columns[end] - values) / values
            logit = np.log(values / (1 - values)) + step / (1 - values)
            choices = [values * np.exp(step), np.where(values == 1, 1.0, expit(logit))]
            columns[end] = np.select([positive, share], choices, columns[end])
    columns["p_value"][positive | share] = np.nan
    return pd.DataFrame(
        {**columns, "parameter": symbols, "at_edge": at_edge}, index=labelled_index(named)
    )


def cautions(
    estimate: Estimate, estimand: Estimand, se: Array, wald: bool = True
) -> Iterator[Finding]:
    """What to know before trusting these effects. `se` is the delta method's."""
    yield from extrapolation(estimate.study.table, estimand)
    if undetermined := [name for name, error in zip(EFFECTS, se, strict=True) if np.isnan(error)]:
        yield Finding(
            "no-standard-error",
            f"The data do not determine {', '.join(undetermined)} at this contrast, so there is no "
            "standard error and the estimate is arbitrary. Usually a level has only zeros or only "
            "positive values: merge levels, or fit with priors=Priors().",
        )
    form = estimate.form
    if len(estimand.weight) == 1 and estimate.study.table.confounders and form.has_zeros:
        true_zeros = estimate.memberships[:, 0].mean()
        [present] = presence(form, estimate.coefficients[None], estimand)
        if true_zeros > 0.02 and 1 - present.min() < true_zeros / 50:
            yield Finding(
                "untypical-setting",
                f"At these confounder values the mediator is almost never truly zero, though it is "
                f"in {true_zeros:.0%} of the rows, so NIE2 and its error are tiny and untypical. "
                "For the whole sample, use effects(at='average').",
            )
    kinked = form.outcome.link != "identity" and form.has_zeros
    if wald and kinked and link_p_values(estimate, estimand)[2] > 0.05:
        yield Finding(
            "kink",
            "The exposure barely moves the chance of a positive mediator. With this outcome the "
            "split of NIE into NIE1 and NIE2 has a kink there, so their Wald intervals are rough; "
            "NIE's is not. For the split, use effects(method='bootstrap').",
        )
