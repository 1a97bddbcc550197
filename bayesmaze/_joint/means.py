"""A logit or quasi-Poisson regression for each of many columns, all solved at once."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array

type Link = Literal["logit", "log"]

_STEPS = 25
_SETTLED = 1e-7
_ROWS_A_COEFFICIENT = 5


@dataclass(frozen=True, eq=False)
class Means:
    link: Link
    coefficients: Array
    """(width, columns)."""
    information: Array
    """(columns, width, width)."""
    scores: Array
    """(rows, columns): weighted residuals."""
    smoothed: Array
    """Which columns had too little to go on, and were drawn a little towards their mean."""

    @staticmethod
    def fit(link: Link, design: Array, response: Array, weight: Array) -> "Means":
        """`weight` is 0 where a row is not in a column's regression."""
        weight = np.broadcast_to(weight, response.shape)
        rows, width = design.shape
        coefficients, smoothed = _solve(link, design, response, weight)
        if link == "log":
            smoothed |= np.count_nonzero(weight, axis=0) < _ROWS_A_COEFFICIENT * width
        if smoothed.any():
            # A level with only zeros has no finite coefficient. So spread made-up data evenly
            # over the rows: half a row for each coefficient, at the column's mean.
            added = smoothed * width / (2 * rows)
            total = weight * response + added * np.average(response, axis=0, weights=weight)
            weight = weight + added
            response = np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)
            again = response[:, smoothed], weight[:, smoothed]
            coefficients[:, smoothed], stuck = _solve(link, design, *again)
            if stuck.any():
                raise InputError("A regression did not converge. Merge rare levels.")
        mean = _mean(link, design @ coefficients)
        information = _information(design, weight * _slope(link, mean))
        return Means(link, coefficients, information, weight * (response - mean), smoothed)

    def at(self, points: Array) -> Array:
        """(points, columns)."""
        return _mean(self.link, points @ self.coefficients)

    def pull(self, design: Array, points: Array, factors: Array) -> Array:
        """(rows, columns): how each score moves the sum over the points of factor × mean."""
        gradient = (factors * _slope(self.link, self.at(points))).T @ points
        return design @ _solved(self.information, gradient)


def _solve(link: Link, design: Array, response: Array, weight: Array) -> tuple[Array, Array]:
    """By Newton's method: the coefficients, and which columns did not settle."""
    typical = np.average(response, axis=0, weights=weight)
    coefficients = np.zeros((design.shape[1], len(typical)))
    coefficients[0] = np.log(typical) if link == "log" else special.logit(typical)
    moving = np.ones(len(typical), dtype=bool)
    for _ in range(_STEPS):
        mean, own = _mean(link, design @ coefficients[:, moving]), weight[:, moving]
        information = _information(design, own * _slope(link, mean))
        step = _solved(information, (own * (response[:, moving] - mean)).T @ design)
        reach = np.abs(design @ step).max(0)
        coefficients[:, moving] += step / np.maximum(reach / 2, 1)
        moving[moving] = reach > _SETTLED
        if not moving.any():
            break
    return coefficients, moving


def _mean(link: Link, predictor: Array) -> Array:
    return np.exp(predictor) if link == "log" else special.expit(predictor)


def _slope(link: Link, mean: Array) -> Array:
    return mean if link == "log" else mean * (1 - mean)


def _information(design: Array, weight: Array) -> Array:
    return np.stack([weight.T @ (design * column[:, None]) for column in design.T], axis=1)


def _solved(information: Array, vectors: Array) -> Array:
    """The ridge changes nothing, but for keeping an empty level from making this singular."""
    ridge = (1e-12 * information[:, :1, :1] + 1e-100) * np.eye(vectors.shape[1])
    return np.linalg.solve(information + ridge, vectors[..., None])[..., 0].T
