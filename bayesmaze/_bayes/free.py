"""The free variables of the PyMC model, each with coordinates in which a sampler is at ease.

As in `sample`, a sampler moves z, whose posterior is close to a standard normal. So z = 0 is the
mode, and PyMC's jitter of ±1 stays within it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmaze._bayes.approximation import Approximation, along, by_group
from bayesmaze._bayes.grouping import INTERCEPT, SD
from bayesmaze._bayes.initvals import NamedStart
from bayesmaze._bayes.tensors import elements
from bayesmaze._bayes.variables import STANDARDISED
from bayesmaze._core.ops import LOG_SQRT_2PI, Array, Value
from bayesmaze._spec.form import LOCATIONS
from bayesmaze._spec.priors import PriorDensity
from bayesmaze._spec.scaling import Layout

_APART = 10.0
"""In posterior SDs: no chain can swap components that are this far apart."""


class Coordinates(Transform):
    """Each function takes a value or z, and then the variable's parameters. PyMC gives those after
    a generator, a size, and the array that states the shape."""

    name = "whitened"
    start: NamedStart | None = None

    def __init__(self, to_z: Callable, from_z: Callable, log_jacobian: Callable) -> None:
        self._to_z, self._from_z, self._log_jacobian = to_z, from_z, log_jacobian

    def forward(self, value: Value, *inputs: Value) -> Value:
        return self._to_z(value, *inputs[3:])

    def backward(self, value: Value, *inputs: Value) -> Value:
        return self._from_z(value, *inputs[3:])

    def log_jac_det(self, value: Value, *inputs: Value) -> Value:
        return pt.as_tensor(self._log_jacobian(value, *inputs[3:]))


@dataclass(frozen=True, eq=False)
class ComponentOrder:
    """Identifies the components: each gap between two of them must be positive."""

    gaps: Array
    """Shape (components − 1, parameters), in posterior SDs."""
    push: Array
    """Its right inverse, which moves θ as the posterior's correlations do."""

    @staticmethod
    def of(layout: Layout, kept: Array, mode: Array, covariance: Array) -> "ComponentOrder | None":
        """Any measure of a component orders them, and leaves the posterior as it was. Take the one
        that best tells them apart: their sizes would cut a mode whose lines cross in two."""
        if layout.form.components == 1:
            return None
        lines = layout.unpack(np.eye(layout.size)[kept])[:, LOCATIONS].transpose(1, 2, 0)
        contrasts = [one - other for one, other in combinations(lines, 2)]
        measures = [np.linalg.pinv(c @ covariance @ c.T) @ c @ mode for c in contrasts]

        def gaps(measure: Array) -> Array:
            ranks = measure @ lines
            steps = np.diff(ranks[np.argsort(ranks @ mode)], axis=0)
            return steps / np.sqrt(np.vecdot(steps @ covariance, steps))[:, None]

        candidates = map(gaps, [np.eye(layout.form.width)[0], *filter(np.any, measures)])
        best = max(candidates, key=lambda steps: (steps @ mode).min())
        if (best @ mode).min() > _APART:
            return None
        return ComponentOrder(best, covariance @ best.T @ np.linalg.inv(best @ covariance @ best.T))

    def imposed(self, theta: Value) -> Value:
        return theta + self.push @ pt.softplus(-(self.gaps @ theta))

    def lifted(self, theta: Value) -> Value:
        return theta + self.push @ pt.log1mexp(-(self.gaps @ theta))

    def log_jacobian(self, theta: Value) -> Value:
        return -pt.softplus(-(self.gaps @ theta)).sum()


class ThetaFrame(NamedTuple):
    """θ's prior, and its way from z: mode + root @ z, put in order."""

    prior: PriorDensity
    mode: Array
    root: Array
    order: ComponentOrder | None


def standardised(
    frame: ThetaFrame, start: NamedStart, centre: Callable[..., Value], *given: Value
) -> Value:
    """θ. Its `centre` may follow one `given` variable, which has no part in its prior."""
    prior, _, root, order = frame

    def unordered(z: Value, *given: Value) -> Value:
        return pt.dot(root, z) + centre(*given)

    def from_z(z: Value, *given: Value) -> Value:
        return order.imposed(unordered(z, *given)) if order else unordered(z, *given)

    def to_z(theta: Value, *given: Value) -> Value:
        lifted = order.lifted(theta) if order else theta
        return pt.dot(np.linalg.inv(root), lifted - centre(*given))

    def log_jacobian(z: Value, *given: Value) -> Value:
        ordering = order.log_jacobian(unordered(z, *given)) if order else 0
        return np.log(np.diag(root)).sum() + ordering

    def logp(theta: Value, *_: Value) -> Value:
        gap = theta - prior.mean
        value = prior.constant - 0.5 * (gap * pt.dot(prior.precision, gap)).sum()
        if not len(prior.logits):
            return value
        logits = elements(theta, prior.logits)
        return value + prior.concentration * (
            logits.sum() - (len(prior.logits) + 1) * pt.log1p(pt.exp(logits).sum())
        )

    def random(rng: np.random.Generator, batch: tuple[int, ...], *_: Array) -> Array:
        return prior.draw(rng, batch)

    coordinates = Coordinates(to_z, from_z, log_jacobian)
    coordinates.start = start
    return _variable(STANDARDISED, ("parameter",), logp, random, coordinates, *given)


def group_effects(near: Approximation) -> tuple[Value, Value]:
    """The SDs and the intercepts, in the coordinates of the approximation."""
    scales, groups = near.model.sd_scales, len(near.model.grouping)

    def normal_logp(values: Value, sd: Value) -> Value:
        return (-0.5 * (values / sd) ** 2 - pt.log(sd) - LOG_SQRT_2PI).sum()

    def log_sd(z: Value) -> Value:
        return near.log_sd + near.log_sd_spread * z

    sd = _variable(
        SD,
        ("part",),
        lambda sd: normal_logp(sd, scales) + len(scales) * np.log(2),
        lambda rng, batch: np.abs(rng.normal(0, scales, (*batch, len(scales)))),
        Coordinates(
            lambda sd: (pt.log(sd) - near.log_sd) / near.log_sd_spread,
            lambda z: pt.exp(log_sd(z)),
            lambda z: (log_sd(z) + np.log(near.log_sd_spread)).sum(),
        ),
    )
    intercepts = _variable(
        INTERCEPT,
        ("part", "groups"),
        lambda u, sd: normal_logp(u, sd[:, None]),
        lambda rng, batch, sd: rng.normal(0, sd[..., None], (*batch, len(scales), groups)),
        Coordinates(
            lambda u, sd: (along(near.axes, u) - near.given(sd)[0]) / near.given(sd)[1],
            lambda z, sd: by_group(near.axes, near.given(sd)[0] + near.given(sd)[1] * z),
            lambda z, sd: pt.log(near.given(sd)[1]).sum(),
        ),
        sd,
    )
    return sd, intercepts


def _variable(
    name: str,
    dims: tuple[str, ...],
    logp: Callable[..., Value],
    random: Callable[..., Array],
    coordinates: Coordinates,
    *parameters: Value,
) -> Value:
    """It starts at z = 0. That is its support point, not an `initval`, which would bar the model
    from `pm.do` and `pm.compute_log_likelihood`."""
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    axes = ",".join("ij"[: len(shape)])
    inputs = [axes, *(",".join("ab"[: p.ndim]) for p in parameters)]

    def draw(*arrays: Array, rng: np.random.Generator, size: Any) -> Array:
        return random(rng, tuple(size or ()), *arrays[1:])

    def start(variable: Value, size: Value, _: Value, *given: Value) -> Value:
        return coordinates.backward(pt.zeros(shape), None, None, None, *given)

    return pm.CustomDist(
        name,
        np.zeros(shape),  # only gives the shape
        *parameters,
        logp=lambda value, _, *given: logp(value, *given),
        random=draw,
        support_point=start,
        signature=",".join(f"({each})" for each in inputs) + f"->({axes})",
        class_name=name,
        dims=dims,
        default_transform=coordinates,
    )
