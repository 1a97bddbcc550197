"""Fits with outcome errors that are a mixture of normals, for judging false zeros.

A row's likelihood is linear in the outcome's density. So under a mixture of normal errors it is the
same mixture of the Gaussian family's own likelihoods, each with its intercept and scale moved.
Nothing is stated again, and the false-zero integral keeps the log-concave outcome that it needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._em.climb import Climb
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._likelihood.likelihood import Evaluation, Likelihood
from bayesmaze._spec.form import softmax

MOST_NORMALS = 3
_TOLERANCE = 0.02
_MOST_STEPS = 40
_QUANTILES = (np.arange(200) + 0.5) / 200


class NormalModel(Protocol):
    """Some rows under normal errors. θ starts with the outcome's intercept."""

    @property
    def weight(self) -> Array: ...

    def rows(self, theta: Array) -> tuple[Array, Array]:
        """Each row's log-likelihood, and its gradient."""

    def hessian(self, theta: Array, shares: Array) -> Array:
        """Of the sum over the rows, each counted by its weight times its share."""


@dataclass(frozen=True, eq=False)
class WholeModel:
    """Mediator, false zeros and outcome."""

    likelihood: Likelihood

    @property
    def weight(self) -> Array:
        return self.likelihood.blocks.fields.weight

    def rows(self, theta: Array) -> tuple[Array, Array]:
        return self.likelihood.sorted_rows(theta)

    def hessian(self, theta: Array, shares: Array) -> Array:
        blocks = self.likelihood.blocks.reweighted(np.maximum(shares, 1e-300))
        return Likelihood(self.likelihood.form, blocks).evaluate(theta).hessian


@dataclass(frozen=True, eq=False)
class OutcomeAlone:
    """Without false zeros the outcome's part stands apart, as a regression. θ ends with log δ."""

    design: Array
    response: Array
    weight: Array

    def take(self, rows: Array) -> "OutcomeAlone":
        return OutcomeAlone(self.design[rows], self.response[rows], self.weight[rows])

    def residuals(self, theta: Array) -> Array:
        """In units of δ."""
        return (self.response - self.design @ theta[:-1]) * np.exp(-theta[-1])

    def rows(self, theta: Array) -> tuple[Array, Array]:
        z, predictor = self.residuals(theta), self.design @ theta[:-1]
        loglik = Gaussian().log_density(NUMPY, self.response, 1.0, predictor, theta[-1])
        return loglik, np.column_stack([self.design * (z * np.exp(-theta[-1]))[:, None], z * z - 1])

    def hessian(self, theta: Array, shares: Array) -> Array:
        weight, z = self.weight * shares, self.residuals(theta)
        both = np.column_stack([self.design * np.exp(-theta[-1]), 2 * z])
        hessian = -(both.T * weight) @ both
        hessian[-1, -1] /= 2
        return hessian


class ErrorMixture:
    """An objective over θ and then, for each normal, its shift, log scale and log odds.

    Each model's rows have a mixture of their own. What would only repeat θ is held still.
    """

    def __init__(
        self,
        models: Sequence[NormalModel],
        laws: Sequence[Array],
        bounds: Array,
        scale: int,
        floor: float,
    ) -> None:
        """`laws` has a (normals, 3) start for each model, and `bounds` is (2, θ). `scale` is where
        log δ stands in θ, and `floor` the least that a normal's log scale may add to it."""
        self._models, self._size, self._scale = models, bounds.shape[1], scale
        self._ends = self._size + 3 * np.cumsum([0, *map(len, laws)])
        own = [np.tile([[-np.inf, floor, -12.0], [np.inf, 3.0, 12.0]], len(law)) for law in laws]
        for limits in own:
            limits[:, [0, 2]] = 0.0
        self.lower, self.upper = np.hstack([bounds, *own])

    def project(self, point: Array) -> Array:
        return np.clip(point, self.lower, self.upper)

    def vanished(self, point: Array) -> Array:
        return self.lower == self.upper

    @np.errstate(all="ignore")  # the climb rejects a point that is not finite
    def evaluate(self, point: Array, *, complete: bool = False) -> Evaluation:
        value, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for model, (start, stop) in zip(self._models, pairwise(self._ends), strict=True):
            odds, weight = np.arange(start + 2, stop, 3), model.weight
            psi, maps = softmax(point[odds]), [self._map(j - 2, len(point)) for j in odds]
            rows = [model.rows(to_theta @ point) for to_theta in maps]
            joint = np.column_stack([loglik for loglik, _ in rows]) + np.log(psi)
            total = np.logaddexp.reduce(joint, 1)
            mean_score = np.zeros((len(total), len(point)))
            # Louis's identity, with the normal that a row's error came from as the missing datum.
            for j, (to_theta, (_, scores)) in enumerate(zip(maps, rows, strict=True)):
                share = np.exp(joint[:, j] - total)
                scores = np.where(share[:, None] > 0, scores, 0.0) @ to_theta
                scores[:, odds] += (odds == odds[j]) - psi
                mean_score += share[:, None] * scores
                hessian += to_theta.T @ model.hessian(to_theta @ point, share) @ to_theta
                hessian += (scores.T * (weight * share)) @ scores
            hessian -= (mean_score.T * weight) @ mean_score
            hessian[np.ix_(odds, odds)] -= weight.sum() * (np.diag(psi) - np.outer(psi, psi))
            value, gradient = value + weight @ total, gradient + weight @ mean_score
        return Evaluation(value, gradient, hessian)

    def _map(self, shift: int, size: int) -> Array:
        """From a point to the θ of the normal whose shift stands here."""
        to_theta = np.eye(self._size, size)
        to_theta[[0, self._scale], [shift, shift + 1]] = 1.0
        return to_theta


def highest(
    models: Sequence[NormalModel],
    laws: Sequence[Array],
    theta: Array,
    bounds: Array,
    scale: int,
    floor: float,
) -> float:
    """The greatest log-likelihood, from θ and error laws fitted to its residuals in units of δ."""
    theta, bounds, delta = theta.copy(), bounds.copy(), np.exp(theta[scale])
    bounds[:, scale] = theta[scale]
    starts = [(law - law[0] * [1, 0, 1]) * [delta, 1, 1] for law in laws]
    theta[0] += laws[0][0, 0] * delta
    objective = ErrorMixture(models, starts, bounds, scale, floor - theta[scale])
    climb = Climb(objective, np.hstack([theta, *map(np.ravel, starts)]))
    return climb.finish(_TOLERANCE, _MOST_STEPS).value


@np.errstate(all="ignore")
def error_law(residuals: Array, normals: int, floor: float) -> tuple[Array, float]:
    """A rough mixture for these residuals, as rows (mean, log SD, log weight) with the heaviest
    first; and its mean log density. By EM on their quantiles, from bands and from nested scales."""
    x = np.quantile(residuals, _QUANTILES)
    ranks = np.stack([_QUANTILES, _QUANTILES**3, _QUANTILES**0.3, abs(2 * _QUANTILES - 1) ** 2])
    # The axes are starts, normals and quantiles: NumPy is slow along a short last axis.
    shares = (np.floor(ranks * normals)[:, None] == np.arange(normals)[:, None]) + 1e-3
    for _ in range(25 if normals > 1 else 1):
        mass = shares.sum(-1) + 1e-12
        mean = shares @ x / mass
        squares = (x - mean[..., None]) ** 2
        variance = np.maximum(np.vecdot(shares, squares) / mass, np.exp(2 * floor))
        psi = mass / mass.sum(-1, keepdims=True)
        kernel = np.exp(squares * (-0.5 / variance)[..., None])
        joint = kernel * (psi / np.sqrt(variance))[..., None] + 1e-300
        density = joint.sum(1, keepdims=True)
        shares = joint / density
    heights = np.log(density[:, 0]).mean(-1)
    best = heights.argmax()
    law = np.column_stack([mean[best], np.log(variance[best]) / 2, np.log(psi[best])])
    return law[np.argsort(-law[:, 2])], float(heights[best])
