"""Coordinates in which a posterior with groups is close to a standard normal, whatever the SDs.

Centred intercepts diverge when groups are small, and non-centred ones when they are large. So take
a normal approximation of the likelihood, and integrate θ out of it. Along its principal axes a
part's intercepts w then have precision λ + 1/τ² given their SD τ, and the sampler moves each in
those units: centred where λτ² is large, and non-centred where it is small. θ is measured from its
mean given the intercepts. The posterior stays exact; only the sampler's ease depends on this.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmaze._bayes.grouping import Grouping
from bayesmaze._bayes.multilevel import GroupedDensity, Information, Multilevel
from bayesmaze._bayes.target import Density, covariance_of
from bayesmaze._core.ops import Array, Value
from bayesmaze._em.starts import with_scalar
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.form import RATE
from bayesmaze._spec.priors import Priors

_MOST_ROTATED = 120
"""With more groups, the axes are the groups themselves: a rotation costs more than it saves."""
_MOST_ROUNDS = 40
_SIGNS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
"""Points with the mean and covariance of three standard normals."""
_TRIAL_STEPS = np.linspace(-0.7, 0.7, 141)


@dataclass(frozen=True, eq=False)
class Approximation:
    """Its z holds θ's coordinates, then the SDs', then the intercepts'."""

    model: Multilevel
    theta: Array
    intercepts: Array
    log_sd: Array
    log_sd_spread: Array
    covariance: Array
    """Of θ given the intercepts."""
    pull: Array
    """Shape (parameters, parts × groups): how θ's mean follows the intercepts."""
    axes: Array | None
    """Shape (parts, groups, groups), with an axis in each column."""
    precision: Array
    """λ, of shape (parts, groups)."""
    tilt: Array
    """The linear term of the log-likelihood along each axis."""
    evidence: float
    """A bound on the log marginal likelihood, for choosing among starts."""

    def given(self, sd: Value) -> tuple[Value, Value]:
        """The mean and SD along each axis. For NumPy or PyTensor."""
        variance = 1 / (sd[:, None] ** -2 + self.precision)
        return variance * self.tilt, variance**0.5

    def centre(self, intercepts: Value) -> Value:
        """θ's mean."""
        return (intercepts - self.intercepts).ravel() @ self.pull.T + self.theta

    @property
    def size(self) -> int:
        return self.theta.size + self.log_sd.size + self.intercepts.size

    def values(self, z: Array) -> tuple[Array, Array, Array]:
        """θ, the SDs and the intercepts, from z of shape (chain, draw, size)."""
        points = [self._point(one)[:3] for one in z.reshape(-1, self.size)]
        theta, sd, intercepts = (
            np.reshape(part, (*z.shape[:2], *part[0].shape)) for part in zip(*points, strict=True)
        )
        return theta, sd, intercepts

    def density(self) -> Density:
        surface, scales = GroupedDensity(self.model), self.model.sd_scales
        powers = len(self.model.grouping) - 1  # of 1/τ: the intercepts' prior, less τ's Jacobian

        @np.errstate(all="ignore")  # the sampler rejects a point that is not finite
        def value_and_gradient(z: Array) -> tuple[float, Array]:
            theta, sd, intercepts, w, mean, spread = self._point(z)
            value, by_theta, by_intercepts = surface.slope(theta, intercepts)
            prior = sd[:, None] ** -2
            misfit, size = (w * w * prior).sum(1), (sd / scales) ** 2
            value += np.log(spread).sum() - np.sum(powers * np.log(sd) + (misfit + size) / 2)

            by_intercepts += (by_theta @ self.pull).reshape(w.shape)
            by_w = along(self.axes, by_intercepts) - w * prior
            # Of log spread with log τ; log mean grows twice as fast.
            growth = spread * spread * prior
            by_log_sd = (growth * (by_w * (w + mean) + 1)).sum(1) + misfit - powers - size
            parts = by_theta @ self._root, by_log_sd * self.log_sd_spread, (by_w * spread).ravel()
            return value, np.concatenate(parts)

        return value_and_gradient

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    def _point(self, z: Array) -> tuple[Array, ...]:
        first = len(self.theta)
        last = first + len(self.log_sd)
        sd = np.exp(self.log_sd + self.log_sd_spread * z[first:last])
        mean, spread = self.given(sd)
        w = mean + spread * z[last:].reshape(mean.shape)
        intercepts = by_group(self.axes, w)
        return self.centre(intercepts) + self._root @ z[:first], sd, intercepts, w, mean, spread


def approximate(optimum: Optimum, grouping: Grouping, priors: Priors) -> Approximation:
    """Differences between groups can pose as components or false zeros, so try several starts."""
    model = Multilevel(optimum.estimate.layout, optimum.estimate.study.table, grouping, priors)
    matrices = [optimum.estimate.matrix, *(matrix for _, matrix in optimum.rivals)]
    if RATE in model.layout.form.scalars:
        matrices.append(with_scalar(optimum.plain_matrix, RATE, sum(priors.eta)))
    starts = map(model.layout.pack, matrices)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
        return max((_from_start(model, theta) for theta in starts), key=lambda a: a.evidence)


def _from_start(model: Multilevel, theta: Array) -> Approximation:
    """Newton steps on the log density averaged over the intercepts' own uncertainty. Its joint mode
    would not do: with small groups, the intercepts would take up the residuals there."""
    surface, scales = GroupedDensity(model), model.sd_scales
    u = np.zeros((len(scales), len(model.grouping)))
    log_sd, spread = np.log(np.minimum(scales, scales / model.priors.group_sd) / 2), u

    def mean(function: Any, theta: Array, u: Array) -> list[Array]:
        results = [function(theta, u + signs[: len(u), None] * spread) for signs in _SIGNS]
        return [np.mean(entry, 0) for entry in zip(*results, strict=True)]

    def height(theta: Array, u: Array) -> float:
        return mean(surface.slope, theta, u)[0] - 0.5 * np.sum(u**2 * prior[:, None])

    for _ in range(_MOST_ROUNDS):
        prior = np.exp(-2 * log_sd)
        information = _tidied(Information(*mean(surface.information, theta, u)), scales)
        inverse = np.linalg.inv(information.within + np.diag(prior))
        _, by_theta, by_u = mean(surface.slope, theta, u)
        by_u = (by_u - u * prior[:, None]).T
        follow = inverse @ information.across
        marginal = information.theta - np.einsum("gap,gaq->pq", information.across, follow)
        theta_step = covariance_of(marginal) @ (by_theta - np.einsum("gap,ga->p", follow, by_u))
        u_step = (np.einsum("gab,gb->ga", inverse, by_u) - follow @ theta_step).T

        before, length = height(theta, u), min(1.0, 1 / np.abs(theta_step).max())
        while (
            length > 1e-4 and not height(theta + length * theta_step, u + length * u_step) > before
        ):
            length /= 2
        theta, u = theta + length * theta_step, u + length * u_step
        spread = np.einsum("gaa->ag", inverse) ** 0.5

        covariance = covariance_of(information.theta)
        axes, precision = _principal_axes(information, covariance)
        tilt = (precision + prior[:, None]) * along(axes, u)
        change, log_sd_spread = _sd_step(log_sd, precision, tilt, scales)
        gain = length * (by_theta @ theta_step + np.sum(by_u.T * u_step))
        if gain < 0.05 and (np.abs(change) < 0.02 + 0.1 * log_sd_spread).all():
            break
        log_sd = log_sd + change
    evidence = height(theta, u) + np.sum(
        np.log(spread**2 * prior[:, None]) / 2 - spread**2 * prior[:, None] / 2
    )
    pull = -covariance @ information.across.transpose(2, 1, 0).reshape(len(theta), -1)
    parts = covariance, pull, axes, precision, tilt, float(np.nan_to_num(evidence, nan=-np.inf))
    return Approximation(model, theta, u, log_sd, log_sd_spread, *parts)


def along(axes: Array | None, intercepts: Value) -> Value:
    """From the groups to the axes."""
    return intercepts if axes is None else (intercepts[:, None, :] @ axes)[:, 0, :]


def by_group(axes: Array | None, values: Value) -> Value:
    """From the axes to the groups."""
    return along(None if axes is None else axes.transpose(0, 2, 1), values)


def _tidied(information: Information, scales: Array) -> Information:
    """A mixture can curve upwards in a small group. Take that as no information."""
    square, across, within = map(np.nan_to_num, information)
    units = np.outer(scales, scales)
    sizes, axes = np.linalg.eigh((within + within.transpose(0, 2, 1)) / 2 * units)
    within = (axes * np.maximum(sizes, 0.0)[:, None]) @ axes.transpose(0, 2, 1) / units
    return Information((square + square.T) / 2, across, within)


def _principal_axes(information: Information, covariance: Array) -> tuple[Array | None, Array]:
    """Of each part's information, once θ is integrated out."""
    own, across = np.einsum("gaa->ag", information.within), information.across.transpose(1, 0, 2)
    if own.shape[1] > _MOST_ROTATED:
        return None, np.maximum(own - np.sum(across @ covariance * across, -1), 0.0)
    shared = across @ covariance @ across.transpose(0, 2, 1)
    precision, axes = np.linalg.eigh(own[:, None] * np.eye(own.shape[1]) - shared)
    return axes, np.maximum(precision, 0.0)


def _sd_step(log_sd: Array, precision: Array, tilt: Array, scales: Array) -> tuple[Array, Array]:
    """The best nearby change in each log SD, and its posterior spread, by the approximation."""
    trials = log_sd + _TRIAL_STEPS[:, None]
    variance = np.exp(2 * trials)
    shrunk = 1 + precision * variance[..., None]
    heights = 0.5 * np.sum(tilt**2 * variance[..., None] / shrunk - np.log(shrunk), -1)
    heights += trials - variance / scales**2 / 2
    best, step = heights.argmax(0), _TRIAL_STEPS[1] - _TRIAL_STEPS[0]
    bend = -np.diff(heights, 2, axis=0)[np.clip(best - 1, 0, len(trials) - 3), range(len(best))]
    return _TRIAL_STEPS[best], np.maximum(bend / step**2, 1.5) ** -0.5
