"""Fits with outcome errors that are a mixture of normals, for judging false zeros.

A row's likelihood is linear in the outcome's density. So under a mixture of normal errors it is the
same mixture of the Gaussian family's own likelihoods, each with its intercept and scale moved.
Nothing is stated again, and the false-zero integral keeps the log-concave outcome that it needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from bayesmaze._core.ops import NUMPY, Array, take_rows
from bayesmaze._em.climb import Climb
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._likelihood.likelihood import Evaluation, Likelihood
from bayesmaze._spec.form import softmax

MOST_NORMALS = 3
_TOLERANCE = 0.02
_MOST_STEPS = 40
_QUANTILES = (np.arange(200) + 0.5) / 200
_STARTS = np.stack([_QUANTILES, _QUANTILES**3, _QUANTILES**0.3, abs(2 * _QUANTILES - 1) ** 2])
"""Ranks that divide the quantiles among the normals: in bands, and by nested scales."""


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
        design = take_rows(self.design, np.flatnonzero(rows))
        return OutcomeAlone(design, self.response[rows], self.weight[rows])

    def residuals(self, theta: Array) -> Array:
        """In units of δ."""
        return (self.response - self.design @ theta[:-1]) * np.exp(-theta[-1])

    def rows(self, theta: Array) -> tuple[Array, Array]:
        z = self.residuals(theta)
        loglik = Gaussian().log_density(NUMPY, z, 1.0, 0.0, 0.0) - theta[-1]
        return loglik, np.vstack([self.design.T * (z * np.exp(-theta[-1])), z * z - 1]).T

    def hessian(self, theta: Array, shares: Array) -> Array:
        both = np.vstack([self.design.T * np.exp(-theta[-1]), 2 * self.residuals(theta)])
        hessian = -(both * (self.weight * shares)) @ both.T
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
            joint = np.array([loglik for loglik, _ in rows]) + np.log(psi)[:, None]
            shares = np.exp(joint - (top := joint.max(0)))
            total = top + np.log(mass := shares.sum(0))
            mean_score = np.zeros((len(point), len(total)))
            # Louis's identity, with the normal that a row's error came from as the missing datum.
            for j, (to_theta, share) in enumerate(zip(maps, shares / mass, strict=True)):
                scores = to_theta.T @ np.where(share > 0, rows[j][1].T, 0.0)
                scores[odds] += ((odds == odds[j]) - psi)[:, None]
                mean_score += (shared := scores * share)
                hessian += to_theta.T @ model.hessian(to_theta @ point, share) @ to_theta
                hessian += (shared * weight) @ scores.T
            hessian -= (mean_score * weight) @ mean_score.T
            hessian[np.ix_(odds, odds)] -= weight.sum() * (np.diag(psi) - np.outer(psi, psi))
            value, gradient = value + weight @ total, gradient + mean_score @ weight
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
def error_laws(residuals: Array, most: int, floor: float) -> Iterator[tuple[Array, float]]:
    """Rough mixtures of 1 to `most` normals for these residuals, as rows (mean, log SD, log weight)
    with the heaviest first; and their mean log densities. By EM on the residuals' quantiles."""
    x, counts = np.quantile(residuals, _QUANTILES), np.arange(1, most + 1)[:, None, None, None]
    powers, normal = np.stack([x**0, x - x.mean(), (x - x.mean()) ** 2]), np.arange(most)[:, None]
    # The axes are counts, starts, normals and quantiles: NumPy is slow along a short last axis.
    shares = ((np.floor(_STARTS[:, None] * counts) == normal) + 1e-3) * (used := normal < counts)
    for _ in range(25 if most > 1 else 1):
        mass, first, second = (shares @ powers.T).transpose(3, 0, 1, 2)
        mass += 1e-12
        mean, psi = first / mass, mass / mass.sum(-1, keepdims=True)
        variance = np.maximum(second / mass - mean * mean, np.exp(2 * floor))
        parabola = np.stack([mean * mean, -2 * mean, mean**0], -1) * (-0.5 / variance)[..., None]
        joint = np.exp(parabola @ powers) * ((psi / np.sqrt(variance))[..., None] * used) + 1e-300
        shares = joint / (density := joint.sum(-2, keepdims=True))
    heights = np.log(density[..., 0, :]).mean(-1)
    laws = np.stack([mean + x.mean(), np.log(variance) / 2, np.log(psi)], -1)
    for k, best in enumerate(heights.argmax(1)):
        law = laws[k, best, : k + 1]
        yield law[np.argsort(-law[:, 2])], float(heights[k, best])
