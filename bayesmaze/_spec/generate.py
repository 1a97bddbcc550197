"""Draws rows from the model, for simulation and for predictive checks."""

from typing import NamedTuple

import numpy as np

from bayesmaze._core.ops import NUMPY, Array, Value
from bayesmaze._spec.form import Form, Predictors
from bayesmaze._spec.parts import amount_seen

_MOST_REDRAWS = 200


class Draw(NamedTuple):
    true: Array
    recorded: Array
    outcome: Array
    """Uncensored."""


def draw(form: Form, at: Predictors, rng: np.random.Generator, per: Value = 1.0) -> Draw:
    """One row for each element of the predictors, which already include log `per`."""
    m = _draw_mediator(form, at, rng)
    recorded, rate = m, m / per
    if mechanism := form.mechanism:
        missed = np.exp(mechanism.log_missed(NUMPY, m, at.log_rate)) * mechanism.reaches(m)
        recorded = np.where(rng.random(m.shape) < missed, 0.0, m)
    amount = amount_seen(NUMPY, form.amount, rate)
    predictor = at.base + at.presence * (rate > 0) + at.amount * amount
    return Draw(m, recorded, form.outcome.draw(rng, predictor, at.log_scale))


def _draw_mediator(form: Form, at: Predictors, rng: np.random.Generator) -> Array:
    family, shape = form.mediator, at.base.shape
    component = (rng.random((*shape, 1)) > at.psi.cumsum(-1)[..., :-1]).sum(-1, keepdims=True)
    location = np.take_along_axis(at.locations, component, -1)[..., 0]
    m = family.draw(rng, location, at.log_shape).astype(float)
    if form.has_zeros:
        return np.where(rng.random(shape) < NUMPY.expit(at.zero), 0.0, m)
    for _ in range(_MOST_REDRAWS):
        if not (zero := m == 0).any():
            break
        m[zero] = family.draw(rng, location[zero], at.log_shape[zero])
    return np.where(m == 0, 1.0, m)  # a count this rarely positive is 1 when it is
