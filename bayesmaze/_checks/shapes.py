"""Whether the outcome and the mediator have the shapes that the model assumes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesmaze._checks import advice
from bayesmaze._checks.advice import next_step
from bayesmaze._checks.inputs import FEW_ROWS
from bayesmaze._checks.residuals import mediator_residuals, outcome_residuals
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.text import number, percent
from bayesmaze._data.design import SamplingDesign
from bayesmaze._data.table import Table
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.form import BASE, LOCATIONS, ZERO, MixtureLaw, Predictors
from bayesmaze._spec.parts import amount_seen

_LEVEL = 0.002
"""Of each test. Several are made, and a false alarm costs the likelihood's precision."""
_STEP = 1e-5


class Misfit(NamedTuple):
    code: str
    fault: str
    """A clause."""
    remedy: str
    """A `next_step`, for when the likelihood gives the answer."""


def misfits(estimate: Estimate) -> list[Misfit]:
    """A missed mean comes first, as it does the most harm."""
    found = [*heap(estimate), *_outcome(estimate), *_mediator(estimate)]
    return sorted(found, key=lambda misfit: misfit.code != "mediator-mean")


def heap(estimate: Estimate) -> Iterator[Misfit]:
    """A floor or a ceiling, such as spending of 0, which no transform mends."""
    table, outcome = estimate.study.table, estimate.form.outcome
    values, counts = np.unique(table.y, return_counts=True)
    if outcome.discrete or outcome.censored:
        return
    end = 0 if counts[0] > counts[-1] else -1
    if (share := counts[end] / len(table)) > 0.1:
        fault = (
            f"{table.roles.outcome!r} is exactly {values[end]:g} in {percent(share)} of the rows"
        )
        yield Misfit("heaped-outcome", fault, next_step(advice.vary_share(estimate.study)))


def _outcome(estimate: Estimate) -> Iterator[Misfit]:
    table, outcome = estimate.study.table, estimate.form.outcome
    known = (table.m > 0) | (estimate.form.mechanism is None)
    if outcome.binary or known.sum() < 2 * FEW_ROWS:
        return
    name, residuals = table.roles.outcome, outcome_residuals(estimate, rows=known)
    if outcome.scale is None and residuals.var() > 1 + 4 * np.sqrt(2 / len(residuals)):
        fault = f"{name!r} varies more than a {outcome.label} model allows"
        yield Misfit("overdispersed", fault, next_step("pass outcome_family='negbin'"))
    elif np.ptp(residuals) > 0:
        transform = "transform the outcome" if isinstance(outcome, Gaussian) else None
        remedy, design = next_step(transform, advice.vary_share(estimate.study)), table.design
        if not (is_normal := _normal_p_value(residuals, design, known) >= _LEVEL):
            fault = f"the residuals of {name!r} are skewed or heavy-tailed"
            yield Misfit("skewed-residuals", fault, remedy)
        amount = amount_seen(NUMPY, estimate.form.amount, table.m / table.per)
        terms = np.column_stack([_exposure(table), table.m > 0, amount])[known]
        if spread_p_value(residuals, terms, design, known) < _LEVEL:
            yield Misfit(
                "unequal-spread", f"the residuals of {name!r} are unequal in spread", remedy
            )
        elif is_normal and _true_zeros_p_value(estimate) < _LEVEL:
            fault = f"{name!r} has another spread where {table.roles.mediator!r} is truly zero"
            yield Misfit("unequal-spread", fault, next_step(advice.vary_share(estimate.study)))
        # Zeros that the line through the positive rows would miss can pass for false ones.
        if (
            estimate.form.mechanism
            and _explained_p_value(residuals, _bend(amount[known]), design, known) < 0.01
        ):
            fault = f"{name!r} is not linear in {table.roles.mediator!r}"
            yield Misfit("nonlinear", fault, next_step(advice.log_amount(estimate.study)))


def _true_zeros_p_value(estimate: Estimate) -> float:
    """Newey's moment test of the true zeros' spread, which the positive rows cannot show, and by
    which the fit tells them from false ones. Squares would be too skewed for its normal limit."""
    table, form = estimate.study.table, estimate.form
    zero, true = table.m == 0, estimate.memberships[:, 0]
    fewest = FEW_ROWS * (4 + len(form.exposure_columns))  # their own slopes shrink their residuals
    if not (form.mechanism and isinstance(form.outcome, Gaussian)) or true.sum() < fewest:
        return 1.0
    excess = np.zeros(len(table))
    excess[zero] = true[zero] * (abs(outcome_residuals(estimate, rows=zero)) - np.sqrt(2 / np.pi))
    sums = table.design.totals(table.weight * excess)
    absorbed = estimate.moves_by_unit(excess @ estimate.scores)
    return float(chdtrc(1, sums.sum() ** 2 / np.sum((sums - absorbed) ** 2)))


def missed_terms_p_value(estimate: Estimate, terms: Sequence[Array]) -> float:
    """The least of the score tests of some further terms, each (columns, rows): in the outcome, in
    the odds of a true zero, and in the log of the amount."""
    (predictors, columns), scores = estimate.layout.positions, estimate.scores
    intercepts, least = (columns == 0) & ~estimate.objective.held(estimate.theta), 1.0
    for part in (BASE, ZERO, np.arange(estimate.form.predictors)[LOCATIONS]):
        shift = 1.0 * (np.isin(predictors, part) & intercepts)
        # The rows' information between this part and θ. Products of scores would not do for it
        # under weights, or under errors of another shape.
        information = estimate.objective.likelihood.scores(estimate.theta - _STEP * shift)
        information -= scores
        for term in terms:
            new = term * (scores @ shift)
            fitted = term @ information / _STEP @ estimate.curvature.inverse_information
            residuals = new - fitted @ scores.T
            residuals[np.linalg.norm(residuals, axis=1) < 1e-3 * np.linalg.norm(new, axis=1)] = 0
            least = min(least, *estimate.study.table.design.score_tests(residuals[None])[1])
    return float(least)


def _bend(amount: Array) -> Array:
    """A parabola in the amount's ranks, less its straight line in the amount."""
    ranks = pd.Series(amount).rank(pct=True).to_numpy()
    line = np.column_stack([np.ones(len(amount)), amount / amount.std()])
    parabola = np.column_stack([ranks, ranks**2])
    return np.round(parabola - line @ np.linalg.lstsq(line, parabola)[0], 10)


def _mediator(estimate: Estimate) -> Iterator[Misfit]:
    table, form = estimate.study.table, estimate.form
    name, more = table.roles.mediator, f"try components={form.components + 1}"
    if form.amount == "raw":
        fitted, low, high = _means(estimate)
        if not low / 1.5 < fitted < high * 1.5:
            fault = f"the fitted mean of {name!r} is {number(fitted)}, and the data's {number(low)}"
            yield Misfit("mediator-mean", fault, next_step(more, advice.log_amount(estimate.study)))
            return
    residuals = mediator_residuals(estimate)
    every = table.design, np.arange(len(table))
    if (
        min(_normal_p_value(residuals, *every), spread_p_value(residuals, _exposure(table), *every))
        < _LEVEL
    ):
        varying = "pass mixing='varying'" if form.components > 1 and not form.weights_vary else None
        fault = f"{name!r} does not have the shape of the fitted {form.mediator.label} model"
        yield Misfit("mediator-shape", fault, next_step(more, varying))


def _exposure(table: Table) -> Array:
    return table.rows[:, list(table.positions([table.roles.exposure]))]


def spread_p_value(residuals: Array, terms: Array, design: SamplingDesign, rows: Array) -> float:
    """Koenker's test: whether the terms explain the squared residuals of these rows."""
    return _explained_p_value(residuals**2, terms, design, rows)


def _explained_p_value(values: Array, terms: Array, design: SamplingDesign, rows: Array) -> float:
    values, terms = values - values.mean(), (terms - terms.mean(0))[:, np.ptp(terms, axis=0) > 0]
    slopes, _, rank, _ = np.linalg.lstsq(terms := terms / terms.std(0), values, rcond=1e-7)
    statistic = len(values) * np.square(terms @ slopes).sum() / (values @ values)
    return float(chdtrc(rank, statistic / _inflation(terms.T * values, design, rows)))


def _normal_p_value(values: Array, design: SamplingDesign, rows: Array) -> float:
    """Jarque and Bera's test."""
    z = (values - values.mean()) / values.std()
    moments = np.array([z * (z * z - 3), z * z * (z * z - 6) + 3])
    statistic = len(z) * np.square(moments.mean(1)) @ [1 / 6, 1 / 24]
    return float(chdtrc(2, statistic / _inflation(moments, design, rows)))


def _inflation(moments: Array, design: SamplingDesign, rows: Array) -> float:
    """Rows that are alike within clusters are less evidence."""
    if not (design.is_clustered and len(moments)):
        return 1.0
    whole = np.zeros((len(moments), len(design.unit)))
    whole[:, rows] = moments - moments.mean(1, keepdims=True)
    return float(design.inflation(whole))


def _means(estimate: Estimate) -> tuple[float, float, float]:
    """The fitted mean, which a log-normal tail can carry far, and the data's least and most."""
    table, form = estimate.study.table, estimate.form
    at = Predictors.at(estimate.coefficients, table.rows, table.per)
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = np.average(MixtureLaw(form, at, table.per).level, weights=table.weight)
    recorded = table.m / table.per
    missed = estimate.memberships[:, 1:].sum(1) * (table.m == 0) / table.per
    most_missed = missed * min(form.mechanism.limit if form.mechanism else 0, table.m.max())
    low, high = (np.average(v, weights=table.weight) for v in (recorded, recorded + most_missed))
    return fitted, low, high
