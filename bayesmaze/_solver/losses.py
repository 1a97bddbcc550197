"""What a regression maximises in each row, with its derivatives by the row's predictors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesmaze._core.ops import Array


class RowTerms(NamedTuple):
    """Each array has a row for each problem, and a column for each row of the table."""

    value: Array
    slopes: Sequence[Array]
    """For each predictor."""
    bends: Sequence[Sequence[Array]]
    """For each two predictors, minus the second derivative."""


type Loss = Callable[..., RowTerms]
"""Takes the response, and then each predictor."""


def least_squares(response: Array, predictor: Array) -> RowTerms:
    residual = response - predictor
    return RowTerms(-0.5 * residual**2, [residual], [[np.ones((1, residual.shape[-1]))]])


def logit(response: Array, predictor: Array) -> RowTerms:
    """The response may be a share."""
    odds = np.exp(np.minimum(predictor, 300.0))
    against = 1 / (1 + odds)
    mean = odds * against
    value = response * np.minimum(predictor, 300.0) + np.log(against)
    return RowTerms(value, [response - mean], [[mean * against]])


def quasi_poisson(response: Array, predictor: Array) -> RowTerms:
    mean = np.exp(predictor)
    return RowTerms(response * predictor - mean, [response - mean], [[mean]])


def from_log_density(log_density: Callable[..., Array]) -> Loss:
    """Differentiates a function of the response and the predictors, which must take complex
    ones."""

    def gradient(response: Array, predictors: Array) -> Array:
        axes = np.eye(len(predictors))[..., None, None]
        return (
            np.array([log_density(response, *(predictors + 1e-30j * a)).imag for a in axes]) * 1e30
        )

    def loss(response: Array, *predictors: Array) -> RowTerms:
        at, steps = np.array(predictors), 1e-5 * np.eye(len(predictors))[..., None, None]
        bends = [(gradient(response, at - h) - gradient(response, at + h)) / 2e-5 for h in steps]
        return RowTerms(
            log_density(response, *at), list(gradient(response, at)), [*map(list, bends)]
        )

    return loss
