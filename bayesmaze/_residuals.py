"""Randomised quantile residuals (Dunn and Smyth 1996): standard normal if the model holds."""

import numpy as np
from scipy.special import ndtri, roots_legendre

from bayesmaze._effects import MediatorLaw
from bayesmaze._estimate import Estimate
from bayesmaze._ops import NUMPY, Array
from bayesmaze._structure import Predictors, amount_seen

_ROWS_AT_ONCE = 5_000


def outcome_residuals(estimate: Estimate, seed: int = 0) -> Array:
    """For the rows with a positive mediator, in the table's order.

    Their mediator is known exactly, so these owe nothing to the model of false zeros.
    """
    table, structure = estimate.setup.table, estimate.structure
    family, rows = structure.outcome, table.m > 0
    at = Predictors.at(estimate.coefficients, table.rows[rows])
    amount = amount_seen(NUMPY, structure.amount, (table.m / table.per)[rows])
    predictor = at.base + at.presence + at.amount * amount
    response = family.response(NUMPY, table.y[rows])
    upper = family.cdf(response, predictor, at.log_scale)
    lower = family.cdf(response - 1, predictor, at.log_scale) if family.discrete else upper
    upper = np.where(table.event[rows] > 0, upper, 1.0)
    return _between(lower, upper, _uniforms(estimate, seed)[rows])


def mediator_residuals(estimate: Estimate, seed: int = 0) -> Array:
    """Of the recorded mediator, for every row, in the table's order."""
    m = estimate.setup.table.m
    upper = recorded_cdf(estimate, m)
    lower = recorded_cdf(estimate, m - 1) if estimate.structure.mediator.discrete else upper
    return _between(np.where(m > 0, lower, 0.0), upper, _uniforms(estimate, seed))


def recorded_cdf(estimate: Estimate, values: Array) -> Array:
    """P(M* ≤ value), with a value of 0 or more for each row."""
    parts = (slice(i, i + _ROWS_AT_ONCE) for i in range(0, len(values), _ROWS_AT_ONCE))
    return np.concatenate([1 - _seen_above(estimate, values[part], part) for part in parts])


def _seen_above(estimate: Estimate, values: Array, part: slice) -> Array:
    """P(M > value), less the part of it that is missed."""
    table, structure = estimate.setup.table, estimate.structure
    family, mechanism = structure.mediator, structure.mechanism
    at = Predictors.at(estimate.coefficients, table.rows[part], table.per[part])
    mass = MediatorLaw(structure, at, table.per[part]).mass
    values, log_shape = np.maximum(values, 0)[:, None], at.log_shape[:, None]
    above = (mass * (1 - family.cdf(values, at.locations, log_shape))).sum(-1)
    if mechanism is None:
        return above
    if family.discrete:
        m = np.arange(1.0, mechanism.largest_count + 1)
        cell = m > values[..., None]
    else:
        spread = family.reach(NUMPY, log_shape, 20.0)
        low = np.maximum(np.log(np.maximum(values, 1e-300)), at.locations - spread)[..., None]
        width = np.maximum(
            np.minimum(np.log(mechanism.limit), at.locations + spread)[..., None] - low, 0
        )
        nodes, weights = roots_legendre(64)
        m = np.exp(low + width * (nodes + 1) / 2)
        cell = m * width * weights / 2
    log_density = family.log_density(
        NUMPY, m, np.log(m), at.locations[..., None], log_shape[..., None]
    )
    log_missed = mechanism.log_missed(NUMPY, m, at.log_rate[:, None, None])
    return above - (mass * (cell * np.exp(log_density + log_missed)).sum(-1)).sum(-1)


def _uniforms(estimate: Estimate, seed: int) -> Array:
    """One a row, and the same for a row wherever it stands in the table."""
    blocks = estimate.setup.blocks
    return blocks.in_table_order(np.random.default_rng(seed).random(len(blocks)))


def _between(lower: Array, upper: Array, uniforms: Array) -> Array:
    return ndtri(np.clip(lower + (upper - lower) * uniforms, 1e-15, 1 - 1e-15))
