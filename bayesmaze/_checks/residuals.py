"""Randomised quantile residuals (Dunn and Smyth 1996): standard normal if the model holds."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri, roots_legendre

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.threads import map_threads
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MediatorFamily
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.form import Design, Form, MixtureLaw, Predictors
from bayesmaze._spec.parts import amount_seen

_NODES = 64
_CELLS_AT_ONCE = 200_000
_gauss_rule = cache(roots_legendre)


def outcome_residuals(
    estimate: Estimate, seed: int = 0, rows: Array | None = None, design: Design | None = None
) -> Array:
    """In the table's order, and by default for the rows with a positive mediator.

    Their mediator is known exactly, so these owe nothing to the model of false zeros.
    """
    table, form = estimate.study.table, estimate.form
    family, rows = form.outcome, table.m > 0 if rows is None else rows
    coefficients, columns = design or (estimate.coefficients, table.rows)
    at = Predictors.at(coefficients, columns[rows])
    amount = amount_seen(NUMPY, form.amount, (table.m / table.per)[rows])
    predictor = at.base + at.presence * (amount > 0) + at.amount * amount
    response = family.response(NUMPY, table.y[rows])
    upper = family.cdf(response, predictor, at.log_scale)
    lower = family.cdf(response - 1, predictor, at.log_scale) if family.discrete else upper
    upper = np.where(table.event[rows] > 0, upper, 1.0)
    return _between(lower, upper, _uniforms(estimate, seed)[rows])


def mediator_residuals(estimate: Estimate, seed: int = 0, design: Design | None = None) -> Array:
    """Of the recorded mediator, for every row, in the table's order.

    Under a continuous family, whole numbers stand for the values that round to them.
    """
    table, form = estimate.study.table, estimate.form
    half = 0.5 if table.whole_mediator else 0.0
    ends = table.m[:, None] + np.unique([-half, half])
    ends[ends < 2 * half] = 0.0  # a positive value is never rounded to 0
    seen = seen_above(form, *design or (estimate.coefficients, table.rows), table.per, ends)
    lower, upper = 1 - seen.sum(1).T[[0, -1]]
    return _between(np.where(table.m > 0, lower, 0.0), upper, _uniforms(estimate, seed))


def seen_above(form: Form, coefficients: Array, rows: Array, per: Array, values: Array) -> Array:
    """P(M* > value, and from this component): shape (rows, components, values).

    `values` are 0 or more, and either shared by the rows or of shape (rows, values).
    """
    values = np.broadcast_to(values, (len(rows), values.shape[-1]))
    family, mechanism = form.mediator, form.mechanism
    terms = mechanism.largest_count if mechanism and family.discrete else 0
    stride = max(1, _CELLS_AT_ONCE // max(terms, _NODES * values.shape[1]))
    missed_above = _missed_counts_above if family.discrete else _missed_amounts_above

    def seen(start: int) -> Array:
        some = slice(start, start + stride)
        at, cuts = Predictors.at(coefficients, rows[some], per[some]), values[some, None, :]
        above = 1 - family.cdf(cuts, at.locations[..., None], at.log_shape[:, None, None])
        if mechanism:
            above -= missed_above(family, mechanism, at, cuts)
        return _mass(form, at, per[some])[..., None] * np.maximum(above, 0.0)

    return np.concatenate(map_threads(seen, range(0, len(rows), stride)))


def _mass(form: Form, at: Predictors, per: Array) -> Array:
    """What multiplies each component's density in the likelihood of a positive value."""
    law = MixtureLaw(form, at, per)
    if form.truncation == "mixture":
        return law.mass
    zero = form.mediator.zero_probability(at.locations, at.log_shape[:, None])
    return law.present[:, None] * at.psi / (1 - zero)


def _missed_counts_above(
    family: MediatorFamily, mechanism: Mechanism, at: Predictors, values: Array
) -> Array:
    m = np.arange(1.0, mechanism.largest_count + 1)
    location, log_shape = at.locations[..., None], at.log_shape[:, None, None]
    log_missed = mechanism.log_missed(NUMPY, m, at.log_rate[:, None, None])
    missed = np.exp(family.log_density(NUMPY, m, np.log(m), location, log_shape) + log_missed)
    tails = np.cumulative_sum(missed[..., ::-1], axis=-1, include_initial=True)[..., ::-1]
    return np.take_along_axis(tails, np.minimum(values, len(m)).astype(int), -1)


def _missed_amounts_above(
    family: MediatorFamily, mechanism: Mechanism, at: Predictors, values: Array
) -> Array:
    """By Gauss-Legendre in log m, over the stretch where a component has mass. For σ up to 2 the
    error is under 1e-6."""
    location, log_shape = at.locations[..., None, None], at.log_shape[:, None, None, None]
    reach = family.reach(NUMPY, log_shape, 20.0)
    low = np.maximum(np.log(np.maximum(values, 1e-300))[..., None], location - reach)
    width = np.maximum(np.minimum(np.log(mechanism.limit), location + reach) - low, 0.0)
    nodes, weights = _gauss_rule(min(_NODES, 20 + 3 * math.ceil(reach.max())))
    log_m = low + width * (nodes + 1) / 2
    m = np.exp(log_m)
    log_missed = mechanism.log_missed(NUMPY, m, at.log_rate[:, None, None, None])
    log_density = family.log_density(NUMPY, m, log_m, location, log_shape)
    return (width / 2 * np.exp(log_m + log_density + log_missed)) @ weights


def _uniforms(estimate: Estimate, seed: int) -> Array:
    """One a row, and the same for a row wherever it stands in the table."""
    blocks = Blocks.of(estimate.study)
    return blocks.in_table_order(np.random.default_rng(seed).random(len(blocks)))


def _between(lower: Array, upper: Array, uniforms: Array) -> Array:
    return ndtri(np.clip(lower + (upper - lower) * uniforms, 1e-15, 1 - 1e-15))
