"""A mixture's posterior has several modes, and a copy of each for every order of the components.

NUTS crosses between modes about once in a thousand draws, so its chains disagree. `Overlay` cuts
the posterior into one piece for each mode and lays the pieces on top of each other, which leaves
nothing to cross. Likelihood and priors treat the components alike and no effect depends on their
order, so one copy of each mode is enough.
"""

from collections.abc import Callable
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesmaze._bayes.target import Density, Target, covariance_of
from bayesmaze._core.ops import Array
from bayesmaze._em.climb import Climb
from bayesmaze._em.objective import Objective, in_component_order
from bayesmaze._em.search import Mode
from bayesmaze._spec.form import LOCATIONS, WEIGHTS
from bayesmaze._spec.scaling import Layout

_DEEPEST = 15.0
"""In log units below the highest mode. A lower mode can make up for its height by its width."""
_LEAST_MASS = 0.01
"""Relative to the highest mode's, by Laplace's approximation."""
_DISTINCT = 2.0
"""In posterior SDs: a climb that ends nearer than this to a known mode has found that one."""
_APART = 10.0
"""In posterior SDs: NUTS seldom crosses between modes that are this far apart."""
_MOST_MODES = 3
"""Each costs one more gradient in every step."""
_MOST_COMPONENTS = 4
"""Five have 120 orders, which cost more than the likelihood."""


def weighty_modes(objective: Objective, highest: Mode) -> list[tuple[Target, float]]:
    """The highest mode and the others that hold some of the posterior, with their log masses.

    If NUTS can cross between them all, only the highest: plain NUTS is then the quicker.
    """
    layout = objective.layout

    def weighed(matrix: Array, height: float) -> tuple[Target, float]:
        theta = layout.pack(in_component_order(matrix))
        # Unlike principal axes, triangular ones mean much the same at every mode.
        axes = np.linalg.cholesky(covariance_of(-objective.evaluate(theta).hessian))
        return Target(objective, theta, axes), height + np.log(np.diag(axes)).sum()

    found = [weighed(highest.matrix, highest.value)]
    if layout.form.components > _MOST_COMPONENTS:
        return found
    orders = _orders(layout)

    def distance(target: Target, theta: Array) -> float:
        gaps = np.linalg.solve(target.axes, (orders @ theta - target.centre).T)
        return float(np.linalg.norm(gaps, axis=0).min())

    for height, matrix in highest.others:
        if height < highest.value - _DEEPEST or len(found) == _MOST_MODES:
            break
        climb = Climb(objective, layout.pack(matrix)).finish(1e-3)
        if min(distance(target, climb.theta) for target, _ in found) > _DISTINCT:
            target, mass = weighed(layout.unpack(climb.theta), climb.value)
            if mass > found[0][1] + np.log(_LEAST_MASS):
                found.append((target, mass))
    top = found[0][0]
    gaps = [min(distance(top, other.centre), distance(other, top.centre)) for other, _ in found]
    return found if max(gaps) > _APART else found[:1]


class Overlay:
    """The density of z is the sum of the pieces' densities, each at its own θ = centre + axes @ z.

    A piece is the posterior times its mode's share in a mixture of t distributions. The shares
    sum to 1 everywhere, so a piece picked in proportion to its density gives an exact draw of θ.
    """

    def __init__(self, modes: list[tuple[Target, float]]) -> None:
        self._targets = [target for target, _ in modes]
        self.size, orders = modes[0][0].size, _orders(modes[0][0].objective.layout)
        inverses = np.linalg.inv([target.axes for target in self._targets])
        self._log_volumes = -np.linalg.slogdet(inverses)[1]
        # For each copy of each mode; the copies that are sampled come first.
        self._whitening = (inverses @ orders[:, None]).reshape(-1, self.size)
        centres = np.matvec(inverses, [target.centre for target in self._targets])
        self._centres = np.tile(centres, (len(orders), 1))
        self._log_peaks = np.tile([mass for _, mass in modes] - self._log_volumes, len(orders))

    def density(self) -> Density:
        pieces = self._pieces()

        @np.errstate(all="ignore")  # the sampler rejects a point that is not finite
        def value_and_gradient(z: Array) -> tuple[float, Array]:
            values, gradients, _ = pieces(z)
            total = np.logaddexp.reduce(values)
            return total, np.exp(values - total) @ gradients

        return value_and_gradient

    def resolved(self, z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """θ and its log density, from z of shape (chain, draw, size)."""
        pieces, theta, log_density = self._pieces(), np.empty(z.shape), np.empty(z.shape[:2])
        for draw in np.ndindex(log_density.shape):
            values, _, heights = pieces(z[draw])
            k = np.argmax(values + rng.gumbel(size=len(values)))
            theta[draw], log_density[draw] = self._targets[k].theta(z[draw]), heights[k]
        return theta, log_density

    def _pieces(self) -> Callable[[Array], tuple[Array, Array, Array]]:
        """From z to each piece's log density and gradient, and the whole posterior's at its θ."""
        densities = [target.density() for target in self._targets]

        def pieces(z: Array) -> tuple[Array, Array, Array]:
            heights, slopes = zip(*(density(z) for density in densities), strict=True)
            shares, pulls = zip(*(self._log_share(k, z) for k in range(len(heights))), strict=True)
            return self._log_volumes + heights + shares, np.add(slopes, pulls), np.array(heights)

        return pieces

    def _log_share(self, k: int, z: Array) -> tuple[float, Array]:
        """And its gradient. Normal tails would part the pieces by a cliff, where NUTS diverges."""
        target, freedom = self._targets[k], self.size
        gaps = (self._whitening @ target.theta(z)).reshape(-1, self.size) - self._centres
        distances, power = freedom + np.vecdot(gaps, gaps), freedom + self.size
        logs = self._log_peaks - power / 2 * np.log(distances)
        logs -= np.logaddexp.reduce(logs)
        weights = np.exp(logs)
        weights[k] -= 1
        by_gap = (weights * power / distances)[:, None] * gaps
        return logs[k], by_gap.ravel() @ self._whitening @ target.axes


def relabelled(layout: Layout, theta: Array, mode: Array) -> Array:
    """Sort each draw's components by location at the mean of d, as a fit's are.

    Components whose lines cross near that mean would be shuffled by sorting. If matching them to
    the mode's components halves their scatter, that is done instead.
    """
    if layout.form.components == 1:
        return theta
    matrices = layout.unpack(theta.reshape(-1, layout.size))
    lines, pivots = matrices[:, LOCATIONS], layout.unpack(mode)[LOCATIONS]
    distances = np.stack([((lines - pivot) ** 2).sum(-1) for pivot in pivots], 1)
    matched = _reordered(matrices, np.array([linear_sum_assignment(d)[1] for d in distances]))
    ordered = _reordered(matrices, lines[..., 0].argsort())
    best = matched if _scatter(matched) < _scatter(ordered) / 2 else ordered
    return layout.pack(best).reshape(theta.shape)


def _orders(layout: Layout) -> Array:
    """The matrices that renumber θ's components in every way, the identity first."""
    basis, orders = layout.unpack(np.eye(layout.size)), permutations(range(layout.form.components))
    return np.array([layout.pack(_reordered(basis, np.array([order]))).T for order in orders])


def _reordered(matrices: Array, order: Array) -> Array:
    result = matrices.copy()
    for part in (LOCATIONS, WEIGHTS):
        result[:, part] = np.take_along_axis(matrices[:, part], order[..., None], 1)
    result[:, WEIGHTS] -= result[:, WEIGHTS][:, :1]
    return result


def _scatter(matrices: Array) -> float:
    return float(matrices[:, LOCATIONS].var(0).sum())
