"""Wald tables of effects and coefficients."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from bayesmaze import _effects
from bayesmaze._effects import EFFECTS, Question
from bayesmaze._estimate import Estimate, standard_errors
from bayesmaze._frames import as_ratios, effects_frame, p_value, wald, with_row
from bayesmaze._ops import Array
from bayesmaze._params import labels, natural
from bayesmaze._products import allow_for_skew
from bayesmaze._question import extrapolation
from bayesmaze._weak_eta import Alternative, widened

NIE, TE = EFFECTS.index("NIE"), EFFECTS.index("TE")

UNSTABLE_PROPORTION = (
    "The total effect cannot be told from 0, so the proportion mediated, NIE/TE, is unstable and "
    "its interval says little. Report NIE itself."
)


def wald_effects(
    estimate: Estimate,
    question: Question,
    level: float,
    proportion: bool = False,
    other_etas: tuple[Alternative, ...] = (),
) -> pd.DataFrame:
    table = estimate.setup.table
    values, covariance = estimate.effects(question)
    columns = wald(values, standard_errors(covariance), level)
    warnings = list(cautions(estimate, question, columns["se"]))
    columns, skewed = allow_for_skew(columns, estimate, question, level)
    widen = bool(other_etas) and not estimate.priors  # a prior has its own say on η
    if widen:
        columns = widened(columns, other_etas, question, level)
    if question.scale == "ratio":
        columns = as_ratios(columns)
    if proportion:
        pair = [NIE, TE]
        row = fieller(values[pair], covariance[np.ix_(pair, pair)], level)
        columns = with_row(columns, row | {"p_value": columns["p_value"][NIE]})
        warnings += [UNSTABLE_PROPORTION] * math.isinf(row["upper"])
    method = f"Wald intervals{' from sandwich errors' if table.needs_sandwich else ''}"
    method += f", widened for skew in {' and '.join(skewed)}" if skewed else ""
    method += ", widened over the values of η that the data allow" if widen else ""
    method += f" (Fieller's{', not widened,' * widen} for the proportion)" if proportion else ""
    outcome = estimate.setup.outcome
    attrs = {"widened": widen, "skewed": tuple(skewed)}
    return effects_frame(columns, table, outcome, question, level, method, warnings, **attrs)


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


def link_p_values(estimate: Estimate, question: Question) -> Array:
    """For exposure → amount, amount → outcome, exposure → presence and presence → outcome."""
    values, covariance = estimate.links(question)
    return p_value(values, standard_errors(covariance))


def wald_coefficients(estimate: Estimate, level: float) -> pd.DataFrame:
    structure = estimate.structure
    named = labels(structure, estimate.setup.table)
    where = tuple(np.array(list(named)).T)
    _, covariance = estimate.delta(lambda sets: natural(structure, sets)[:, *where])
    values = estimate.natural[where]
    at_edge = estimate.layout.unpack(estimate.objective.held(estimate.theta))[where]
    columns = wald(values, np.where(at_edge, np.nan, standard_errors(covariance)), level)

    # Positive parameters and shares get intervals that respect their range, and no test of 0.
    symbols = np.array([label.symbol for label in named.values()])
    positive = np.isin(symbols, [scalar.name for scalar in structure.scalars.values()])
    share = symbols == "psi"
    with np.errstate(all="ignore"):
        for end in ("lower", "upper"):
            step = (columns[end] - values) / values
            logit = np.log(values / (1 - values)) + step / (1 - values)
            choices = [values * np.exp(step), np.where(values == 1, 1.0, expit(logit))]
            columns[end] = np.select([positive, share], choices, columns[end])
    columns["p_value"][positive | share] = np.nan
    index = pd.MultiIndex.from_tuples(
        [label[:2] for label in named.values()], names=["part", "term"]
    )
    return pd.DataFrame({**columns, "parameter": symbols, "at_edge": at_edge}, index=index)


def cautions(estimate: Estimate, question: Question, se: Array, wald: bool = True) -> Iterator[str]:
    """What to know before trusting these effects. `se` is the delta method's."""
    yield from extrapolation(estimate.setup.table, question)
    if undetermined := [name for name, error in zip(EFFECTS, se, strict=True) if np.isnan(error)]:
        yield (
            f"The data do not determine {', '.join(undetermined)} at this contrast, so there is no "
            "standard error and the estimate is arbitrary. Usually a level has only zeros or only "
            "positive values: merge levels, or fit with priors=Priors()."
        )
    structure = estimate.structure
    if len(question.weight) == 1 and estimate.setup.table.confounders and structure.has_zeros:
        true_zeros = estimate.memberships[:, 0].mean()
        [present] = _effects.presence(structure, estimate.coefficients[None], question)
        if true_zeros > 0.02 and 1 - present.min() < true_zeros / 50:
            yield (
                f"At these confounder values the mediator is almost never truly zero, though it is "
                f"in {true_zeros:.0%} of the rows, so NIE2 and its error are tiny and untypical. "
                "For the whole sample, use effects(at='average')."
            )
    kinked = structure.outcome.link != "identity" and structure.has_zeros
    if wald and kinked and link_p_values(estimate, question)[2] > 0.05:
        yield (
            "The exposure barely moves the chance of a positive mediator. With this outcome the "
            "split of NIE into NIE1 and NIE2 has a kink there, so their Wald intervals are rough; "
            "NIE's is not. For the split, use effects(method='bootstrap')."
        )
