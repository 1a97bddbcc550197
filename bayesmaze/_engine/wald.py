"""Wald tables of effects and coefficients."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._engine.skew import allow_for_skew
from bayesmaze._engine.tables import (
    as_ratios,
    effects_frame,
    normal_level,
    p_value,
    wald,
    with_row,
)
from bayesmaze._mle.estimate import Estimate, standard_errors
from bayesmaze._mle.weak_eta import Alternative, widened
from bayesmaze._spec.effects import EFFECTS, effect_names, presence
from bayesmaze._spec.estimand import Estimand, extrapolation
from bayesmaze._spec.params import labelled_index, labels, natural

NIE, TE = EFFECTS.index("NIE"), EFFECTS.index("TE")

UNSTABLE_PROPORTION = Finding(
    "unstable-proportion",
    "The total effect cannot be told from 0, so the proportion mediated, NIE/TE, is unstable and "
    "its interval says little. Report NIE itself.",
)


def wald_effects(
    estimate: Estimate, estimand: Estimand, other_etas: tuple[Alternative, ...] = ()
) -> pd.DataFrame:
    values, covariance = estimate.effects(estimand)
    warnings = cautions(estimate, estimand, standard_errors(covariance))
    table = estimate.study.table
    method = f"Wald intervals{sandwich_words(table) * table.needs_sandwich}"
    other_etas = () if estimate.priors else other_etas  # a prior has its own say on η
    return wald_table(estimate, estimand, values, covariance, method, warnings, other_etas)


def sandwich_words(table: Table) -> str:
    return f" from {'cluster-robust errors, with t' if table.freedom else 'sandwich errors'}"


def wald_table(
    estimate: PointEstimate,
    estimand: Estimand,
    values: Array,
    covariance: Array,
    method: str,
    cautioned: Iterable[Finding],
    other_etas: tuple[Alternative, ...] = (),
) -> pd.DataFrame:
    # The rules below are stated for normal errors, so they get the level that has t's quantile.
    freedom, warnings = estimate.study.table.freedom, list(cautioned)
    normal = replace(estimand, level=normal_level(estimand.level, freedom))
    columns = wald(values, standard_errors(covariance), normal.level)
    columns, skewed = allow_for_skew(columns, estimate, normal)
    if widen := bool(other_etas):
        columns = widened(columns, other_etas, normal)
    if freedom:
        z = np.fmin(-ndtri(columns["p_value"] / 2), np.abs(values) / (columns["se"] + 1e-300))
        columns["p_value"] = p_value(z, 0 * columns["se"] + 1, freedom)
    if estimand.scale == "ratio":
        columns = as_ratios(columns)
    if estimand.proportion:
        pair = [NIE, TE]
        row = fieller(values[pair], covariance[np.ix_(pair, pair)], normal.level)
        columns = with_row(columns, row | {"p_value": columns["p_value"][NIE]})
        warnings += [UNSTABLE_PROPORTION] * math.isinf(row["upper"])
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


def link_p_values(estimate: PointEstimate, estimand: Estimand) -> Array:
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
    columns = wald(
        values,
        np.where(at_edge, np.nan, standard_errors(covariance)),
        level,
        estimate.study.table.freedom,
    )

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
    yield from common_cautions(
        estimate, estimand, se, "merge levels, use at='average', or fit with priors=Priors()"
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
    if wald:
        yield from kink(estimate, estimand, "For the split, use effects(method='bootstrap').")


def common_cautions(
    estimate: PointEstimate, estimand: Estimand, se: Array, remedy: str
) -> Iterator[Finding]:
    yield from extrapolation(estimate.study.table, estimand)
    if undetermined := np.array(effect_names(estimand))[np.isnan(se)].tolist():
        yield Finding(
            "no-standard-error",
            f"The data do not determine {', '.join(undetermined)} at this contrast, so there is no "
            "standard error and the estimate is arbitrary. Usually a level has only zeros or only "
            f"positive values: {remedy}.",
        )


def kink(estimate: PointEstimate, estimand: Estimand, remedy: str) -> Iterator[Finding]:
    study = estimate.study
    kinked = study.outcome.link != "identity" and study.positives < len(study.table)
    if kinked and link_p_values(estimate, estimand)[2] > 0.05:
        yield Finding(
            "kink",
            "The exposure barely moves the chance of a positive mediator, where the split of NIE "
            f"has a kink, so NIE1's and NIE2's intervals are rough. {remedy}",
        )
