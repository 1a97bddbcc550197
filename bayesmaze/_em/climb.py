"""Uphill from one start: EM steps to reach a basin, then Newton steps to its top."""

import math
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from bayesmaze._core.ops import Array
from bayesmaze._likelihood.likelihood import Evaluation

_NOISE = 1e-6
"""Changes this small can be the integral's rounding; Newton's last steps may ignore them."""
_MOST_RETREATS = 12


class Surface(Protocol):
    """What a climb needs of an objective."""

    lower: Array
    upper: Array

    def evaluate(self, theta: Array, *, complete: bool = False) -> Evaluation: ...

    def project(self, theta: Array) -> Array: ...

    def vanished(self, theta: Array) -> Array: ...


class Climb:
    """A search in progress, advanced a step at a time so that poor ones can be dropped.

    An EM step is that of Lange's (1995) gradient algorithm: the E-step is exact, and the M-step is
    one Newton step on the surrogate, shortened if need be until the objective rises.
    """

    def __init__(self, objective: Surface, start: Array, em_steps: int = 0) -> None:
        self.objective, self._em_steps = objective, em_steps
        self.theta = objective.project(start)
        self._movable = ~objective.vanished(self.theta)
        self._radius = 1.0
        self._here = objective.evaluate(self.theta, complete=em_steps > 0)
        self.stuck = not _is_finite(self._here)
        self.history = [-math.inf if self.stuck else self._here.value]
        self.gain = math.inf
        """What the next step expects to add."""
        self.concave = False
        """Whether the objective curves down in every direction, so that `gain` can be trusted."""
        if not self.stuck:
            self._plan()

    @property
    def value(self) -> float:
        return self.history[-1]

    @property
    def steps(self) -> int:
        return len(self.history) - 1

    def done(self, tolerance: float) -> bool:
        return self.stuck or (self.steps >= self._em_steps and self.gain < tolerance)

    def finish(self, tolerance: float, most_steps: int = 300) -> "Climb":
        for _ in range(most_steps):
            if self.done(tolerance):
                break
            self.step()
        return self

    def step(self) -> None:
        in_em, em_next = self.steps < self._em_steps, self.steps + 1 < self._em_steps
        slack = _NOISE if self.gain < _NOISE and not in_em else 0.0
        for retreats in range(_MOST_RETREATS):
            theta = self.objective.project(self.theta + self._direction * 0.3**retreats)
            there = self.objective.evaluate(theta, complete=em_next)
            if there.value >= self.value - slack and _is_finite(there):
                break
        else:
            if not in_em:
                self.stuck = True
                return
            # EM has nothing left to give, which says nothing of Newton.
            theta, there = self.theta, self.objective.evaluate(self.theta)
            self._em_steps = 0
        if retreats:
            self._radius = max(self._length * 0.3**retreats, 0.05)
        elif there.value - self.value > 0.5 * self.gain:
            self._radius = max(self._radius, 2 * self._length)
        self._movable &= theta <= self.objective.upper
        self.theta, self._here = theta, there
        self.history.append(there.value)
        self._plan()

    def _plan(self) -> None:
        objective, theta, (_, gradient, hessian) = self.objective, self.theta, self._here
        blocked = np.where(gradient < 0, theta <= objective.lower, theta >= objective.upper)
        free = self._movable & ~blocked
        if not free.all():
            gradient, hessian = gradient[free], hessian[free][:, free]
        step, self._length, self.gain, concave = _bounded_newton(gradient, -hessian, self._radius)
        self.concave = concave and self.steps >= self._em_steps
        self._direction = np.zeros(len(theta))
        self._direction[free] = step


def _bounded_newton(
    gradient: Array, information: Array, radius: float
) -> tuple[Array, float, float, bool]:
    """An uphill step, its length, its expected gain, and whether the surface is concave."""
    _, step, indefinite = lapack.dposv(information, gradient)
    if not indefinite and (length := math.sqrt(step.dot(step))) <= radius:
        return step, length, 0.5 * gradient.dot(step), True
    # Along each principal axis, go as Newton would if the curvature were downward, up to a radius.
    curvatures, axes = np.linalg.eigh(information, "U")  # SciPy's would hold the GIL
    slopes = gradient.dot(axes)
    bends = np.maximum(np.abs(curvatures), 1e-9)
    moves = np.clip(slopes / bends, -radius, radius)
    gain = moves.dot(slopes - 0.5 * bends * moves)
    return axes.dot(moves), float(np.abs(moves).max()), gain, not indefinite


def _is_finite(evaluation: Evaluation) -> bool:
    return math.isfinite(evaluation.value) and bool(np.isfinite(evaluation.hessian).all())
