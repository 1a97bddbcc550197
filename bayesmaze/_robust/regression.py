"""Weighted regressions by Newton's method. A weight may be negative."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._families.outcomes import OutcomeFamily

type Derivatives = tuple[Array, Array, Array]
"""Each row's objective (n,), its gradient by its k predictors (n, k), and Hessian (n, k, k)."""
type Family = Callable[[Array], Derivatives]
"""Takes the predictors, (n, k)."""

_MOST_STEPS = 100
_TOLERANCE = 1e-10
_FLAT = 1e-5
"""Information below this, on standardised columns, says nothing."""


class NoSolutionError(InputError):
    """The estimating equations have no root."""

    @property
    def finding(self) -> Finding:
        return Finding("no-robust-solution", str(self))


def quasi_likelihood(link: str, response: Array) -> Family:
    """Least squares, the logit's score or the quasi-Poisson score: each is response − mean."""

    def derivatives(predictors: Array) -> Derivatives:
        eta = predictors[:, 0]
        if link == "identity":
            cumulant, mean, variance = eta * eta / 2, eta, np.ones_like(eta)
        elif link == "logit":
            cumulant, mean = np.logaddexp(0.0, eta), expit(eta)
            variance = mean * expit(-eta)
        else:
            cumulant = mean = variance = np.exp(eta)
        return response * eta - cumulant, (response - mean)[:, None], -variance[:, None, None]

    return derivatives


def failure_times(family: OutcomeFamily, response: Array, event: Array) -> Family:
    """The family's own score, in the predictor and log δ."""

    def gradient(predictors: Array) -> Array:
        moved = (predictors + 1e-30j * axis for axis in np.eye(2))
        return np.column_stack([density(point).imag * 1e30 for point in moved])

    def density(predictors: Array) -> Array:
        return family.log_density(NUMPY, response, event, *predictors.T)

    def derivatives(predictors: Array) -> Derivatives:
        bends = [gradient(predictors + h) - gradient(predictors - h) for h in 1e-5 * np.eye(2)]
        return density(predictors), gradient(predictors), np.stack(bends, 1) / 2e-5

    return derivatives


@dataclass(frozen=True, eq=False)
class Regression:
    family: Family
    designs: tuple[Array, ...]
    """One for each predictor."""
    start: Array

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, weight: Array, start: Array | None = None) -> Array:
        coefficients = self.start if start is None else start
        here = self._at(coefficients)
        for _ in range(_MOST_STEPS):
            gradient = np.hstack(
                [(weight * s) @ x for s, x in zip(here[1].T, self.designs, strict=True)]
            )
            sizes, axes = np.linalg.eigh(self._information(here[2], weight))
            step = axes @ (gradient @ axes / np.maximum(np.abs(sizes), 1e-9))
            if (gain := gradient @ step) < _TOLERANCE:
                if sizes[0] < -_FLAT:
                    break
                return coefficients
            floor = weight @ here[0] - 1e-12 * (np.abs(weight) @ np.abs(here[0])) * (gain < 1e-3)
            for _ in range(40):
                there = self._at(coefficients + step)
                if floor <= weight @ there[0] < np.inf and np.isfinite(there[2]).all():
                    break
                step = step / 2
            else:
                break
            coefficients, here = coefficients + step, there
        raise NoSolutionError("The robust estimator's equations have no solution on this table.")

    def scores(self, coefficients: Array) -> Array:
        """Each row's, unweighted."""
        slopes = self._at(coefficients)[1].T
        return np.hstack([x * s[:, None] for s, x in zip(slopes, self.designs, strict=True)])

    def inverse_information(self, coefficients: Array, weight: Array) -> tuple[Array, Array]:
        """And as columns, the directions about which the data say nothing."""
        sizes, axes = np.linalg.eigh(self._information(self._at(coefficients)[2], weight))
        firm = sizes > _FLAT
        return (axes[:, firm] / sizes[firm]) @ axes[:, firm].T, axes[:, ~firm]

    def information_in(
        self, coefficients: Array, weight: Array, owner: Array
    ) -> Callable[[Array], Array]:
        """As a function of a mask over the rows' owners."""
        bends = self._at(coefficients)[2]

        def information(mask: Array) -> Array:
            own = mask[owner]
            some = replace(self, designs=tuple(x[own] for x in self.designs))
            return some._information(bends[own], weight[own])

        return information

    def influence(self, coefficients: Array, weight: Array) -> tuple[Array, Array]:
        """How far a unit of each row's weight moves the coefficients; and as columns, the
        directions about which the data say nothing."""
        _, slopes, bends = self._at(coefficients)
        sizes, axes = np.linalg.eigh(self._information(bends, weight))
        firm, first = sizes > _FLAT, self.designs[0]
        inverse = (axes[:, firm] / sizes[firm]) @ axes[:, firm].T
        levers = list(map(np.matmul, self.designs, self._split(inverse)))
        # The fit absorbs part of a row's error, and all of it if the row is alone in its cell.
        # That part is made up at the variance which the other rows show.
        slope, bend, size = slopes[:, 0], np.abs(bends[:, 0, 0]), np.abs(weight)
        leverage = size * bend * np.einsum("ij,ij->i", levers[0][:, : first.shape[1]], first)
        absorbed = np.minimum(leverage, 1) * bend * (size @ slope**2) / (size @ bend)
        slopes[:, 0] = np.copysign(np.sqrt(slope**2 + absorbed), slope + 1e-8)
        return np.einsum("nk,knp->np", slopes, np.array(levers)), axes[:, ~firm]

    def _split(self, coefficients: Array) -> list[Array]:
        """By predictor."""
        return np.split(coefficients, np.cumsum([x.shape[1] for x in self.designs])[:-1])

    def _at(self, coefficients: Array) -> Derivatives:
        if len(self.designs) == 1:  # on a small table, splitting and joining would be half the work
            return self.family(self.designs[0] @ coefficients[:, None])
        parts = self._split(coefficients)
        return self.family(np.column_stack(list(map(np.matmul, self.designs, parts))))

    def _information(self, bends: Array, weight: Array) -> Array:
        numbered = list(enumerate(self.designs))
        blocks = [[(a.T * (weight * bends[:, i, j])) @ b for j, b in numbered] for i, a in numbered]
        return -(blocks[0][0] if len(blocks) == 1 else np.block(blocks))
