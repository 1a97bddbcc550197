"""Places to start climbing from. Each is a standardised matrix; see `Layout`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logit

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._em.objective import empty_components
from bayesmaze._families.scalar import VANISHED
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.form import (
    AMOUNT,
    BASE,
    FIRST_COMPONENT,
    LOCATIONS,
    PRESENCE,
    RATE,
    SCALE,
    SHAPE,
    WEIGHTS,
    ZERO,
    Form,
)
from bayesmaze._spec.parts import amount_seen


class Starts:
    """Starts for one mediator family, built on least squares that take zeros at face value."""

    def __init__(self, form: Form, blocks: Blocks) -> None:
        self._form = form = replace(form, components=1)
        fields, free = blocks.fields, form.free_coefficients()
        positive = fields.m > 0
        self.plain = matrix = np.zeros(free.shape)
        """The start with one component."""

        _fill_outcome(matrix, form, blocks)
        if form.has_zeros:
            share = np.average(~positive, weights=fields.weight)
            matrix[ZERO, 0] = logit(share)

        log_size = (fields.log_m - fields.log_per)[positive] - blocks.units.log_typical_rate
        columns = blocks.columns[positive][:, free[FIRST_COMPONENT]]
        slopes, self._residuals = _ridge(columns, log_size)
        matrix[FIRST_COMPONENT, free[FIRST_COMPONENT]] = slopes
        self._m, self._log_m = fields.m[positive], fields.log_m[positive]
        self._spread = max(float(self._residuals.std()), 0.05)
        matrix[SHAPE, 0] = self._shape(self._log_m - self._residuals)

    def banded(self, cuts: Array) -> Array:
        """A component for each band of the positive values, cut at these quantiles."""
        ranks = self._residuals.argsort(kind="stable")
        edges = np.clip(np.round(cuts * len(ranks)).astype(int), 1, len(ranks) - 1)
        bands = [band if len(band) else ranks[-1:] for band in np.split(ranks, edges)]
        components = np.tile(self.plain[FIRST_COMPONENT:], (len(bands), 1))
        matrix = np.vstack([self.plain[:FIRST_COMPONENT], components])
        fitted = self._log_m - self._residuals
        for k, band in enumerate(bands):
            shift = self._residuals[band].mean()
            matrix[LOCATIONS][k, 0] += shift
            matrix[WEIGHTS][k, 0] = np.log(len(band) / len(bands[0]))
            fitted[band] += shift
        matrix[SHAPE, 0] = self._shape(fitted)
        return matrix

    def random(self, components: int, rng: np.random.Generator) -> Array:
        matrix = self.banded(np.cumsum(rng.dirichlet(np.full(components, 1.5)))[:-1])
        slopes = matrix[LOCATIONS, 1:]
        slopes += rng.normal(0, 0.6 * self._spread / np.sqrt(slopes.shape[1]), slopes.shape)
        return matrix

    def grown(self, smaller: Array) -> Iterator[Array]:
        """From a fit with one component fewer: each split in two, and a new one in each tail."""
        logits = smaller[WEIGHTS, 0]
        for k in np.flatnonzero(logits > logits.max() - 8).tolist():
            matrix = _with_copy(smaller, k)
            matrix[LOCATIONS][[k, -1], 0] += np.array([-0.5, 0.5]) * self._spread / len(logits)
            matrix[WEIGHTS][[k, -1], 0] -= np.log(2)
            yield _rebased(matrix)
        for size in np.quantile(self._residuals, [0.02, 0.99]):
            matrix = _with_copy(smaller, int(logits.argmax()))
            matrix[-2] = self.plain[FIRST_COMPONENT]
            matrix[-2:, 0] += size, -2.5
            yield matrix

    def _shape(self, fitted: Array) -> float:
        family = self._form.mediator
        return family.start_shape(self._m, fitted) if family.shape else 0.0


def released(matrix: Array) -> Array:
    """Brought back from any edge, since a climb leaves what has vanished where it is."""
    matrix = matrix.copy()
    if matrix[RATE, 0] > 4:  # hardly a value is missed
        matrix[RATE, 0] = 1.0
    matrix[SHAPE, 0] = min(matrix[SHAPE, 0], 3.0)
    if abs(matrix[ZERO]).max() > 6:  # structural zeros are gone or separated
        matrix = with_scalar(matrix, ZERO, -1.5)
    if abs(matrix[WEIGHTS, 1:]).max() > 6:  # so are varying weights
        matrix[WEIGHTS, 1:], matrix[WEIGHTS, 0] = 0.0, np.clip(matrix[WEIGHTS, 0], -3, 3)
    empty = empty_components(matrix)
    matrix[WEIGHTS][empty, 0] = matrix[WEIGHTS, 0].max() - 3
    matrix[LOCATIONS][empty, 0] += 0.3  # apart from the component that it copies
    return matrix


def with_empty_component(smaller: Array) -> Array:
    """The same fit, written with one more component, whose weight is 0."""
    matrix = _with_copy(smaller, -1)
    matrix[-1] = smaller[WEIGHTS][smaller[WEIGHTS, 0].argmax()]
    matrix[-1, 0] -= VANISHED
    return matrix


def with_scalar(matrix: Array, predictor: int, log_value: float) -> Array:
    result = matrix.copy()
    result[predictor] = 0.0
    result[predictor, 0] = log_value
    return result


def _with_copy(matrix: Array, k: int) -> Array:
    return np.vstack([matrix, matrix[LOCATIONS][k], matrix[WEIGHTS][k]])


def _rebased(matrix: Array) -> Array:
    matrix[WEIGHTS] -= matrix[WEIGHTS][0]
    return matrix


def outcome_design(form: Form, blocks: Blocks) -> Array:
    """The outcome's terms in θ's order, with zeros at face value."""
    fields, free = blocks.fields, form.free_coefficients()
    amount = amount_seen(NUMPY, form.amount, fields.m * fields.inverse_per)
    multipliers = {BASE: 1.0, PRESENCE: fields.m > 0, AMOUNT: amount / blocks.units.amount_spread}
    return np.hstack([(blocks.columns[:, free[a]].T * by).T for a, by in multipliers.items()])


def _fill_outcome(matrix: Array, form: Form, blocks: Blocks) -> None:
    fields, family, free = blocks.fields, form.outcome, form.free_coefficients()
    design = outcome_design(form, blocks)
    target = family.working_response(fields.response)
    centre = 0.0 if family.link == "identity" else blocks.units.outcome_centre
    matrix[:SCALE][free[:SCALE]], residuals = _ridge(design, target - centre)
    if family.link == "identity":
        matrix[SCALE, 0] = np.log(max(residuals.std(), 1e-4))


def _ridge(design: Array, target: Array) -> tuple[Array, Array]:
    """Coefficients and residuals. A slight penalty copes with columns that are all zero."""
    gram = design.T @ design + 1e-6 * len(design) ** 0.5 * np.eye(design.shape[1])
    coefficients = np.linalg.solve(gram, design.T @ target)
    return coefficients, target - design @ coefficients
