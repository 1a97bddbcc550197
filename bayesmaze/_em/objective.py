"""What the search maximises, and the edges of the space it moves in."""

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._families.scalar import VANISHED, has_vanished
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Evaluation, Likelihood
from bayesmaze._spec.form import FIRST_COMPONENT, LOCATIONS, WEIGHTS, ZERO, Form
from bayesmaze._spec.priors import PriorDensity, Priors


class Objective:
    """The log-likelihood, plus the log prior if there is one."""

    def __init__(self, form: Form, blocks: Blocks, priors: Priors | None) -> None:
        self.form, self.blocks, self.priors = form, blocks, priors
        self.likelihood = Likelihood(form, blocks)
        self.layout = layout = self.likelihood.layout
        self.prior = PriorDensity(priors, layout) if priors else None
        self.lower, self.upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
        self._beyond = self.upper.copy()
        for predictor, scalar in form.scalars.items():
            [j] = layout.indices(predictor)
            self.lower[j], self.upper[j] = scalar.lower, scalar.upper
            self._beyond[j] = VANISHED if scalar.at_infinity and not priors else scalar.upper

    def evaluate(self, theta: Array, *, complete: bool = False) -> Evaluation:
        return self.with_prior(theta, self.likelihood.evaluate(theta, complete=complete))

    def with_prior(self, theta: Array, result: Evaluation) -> Evaluation:
        """From the likelihood's evaluation at θ."""
        if self.prior is None:
            return result
        value, gradient = self.prior.value_and_gradient(theta)
        hessian = result.hessian + self.prior.hessian(theta)
        return Evaluation(result.value + value, result.gradient + gradient, hessian)

    def project(self, theta: Array) -> Array:
        """Bring θ within bounds. Past its upper bound, a parameter that can goes to infinity."""
        return np.where(theta > self.upper, self._beyond, np.maximum(theta, self.lower))

    def vanished(self, theta: Array) -> Array:
        """The elements of θ that are infinite, or have lost their meaning because another is."""
        matrix = self.layout.unpack(theta)
        gone = np.zeros(matrix.shape, dtype=bool)
        for predictor in self.form.scalars:
            gone[predictor] = has_vanished(matrix[predictor, 0])
        gone[ZERO] = lacks_structural_zeros(matrix)
        gone[FIRST_COMPONENT:] = np.repeat(empty_components(matrix), 2)[:, None]
        return self.layout.pack(gone)

    def held(self, theta: Array) -> Array:
        """The elements of θ that are at an edge."""
        return self.vanished(theta) | (theta <= self.lower) | (theta >= self.upper)


def lacks_structural_zeros(matrix: Array) -> bool:
    return bool(has_vanished(-matrix[ZERO, 0]) and not matrix[ZERO, 1:].any())


def empty_components(matrix: Array) -> Array:
    """Takes leading axes. A weight that varies may be nothing at the mean, and yet not empty."""
    logits, slopes = matrix[..., WEIGHTS, 0], matrix[..., WEIGHTS, 1:]
    copies = (slopes[..., None, :, :] == slopes[..., :, None, :]).all(-1)
    return (has_vanished(logits[..., None, :] - logits[..., :, None]) & copies).any(-1)


def in_component_order(matrix: Array) -> Array:
    """Sort components by location at the mean of d, with empty ones last. Takes leading axes."""
    empty = empty_components(matrix)
    order = np.lexsort((matrix[..., LOCATIONS, 0], empty), axis=-1)[..., None]
    result = matrix.copy()
    result[..., LOCATIONS, :] = np.take_along_axis(matrix[..., LOCATIONS, :], order, -2)
    weights = np.take_along_axis(matrix[..., WEIGHTS, :], order, -2)
    result[..., WEIGHTS, :] = weights - weights[..., :1, :]
    return result
