"""Least squares of several responses, on columns that may be collinear."""

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._solver.losses import least_squares
from bayesmaze._solver.regression import Regression


def determined(columns: Array) -> Array:
    """Which are more than a blend of those before them."""
    padded = np.pad(columns, [(0, columns.shape[1]), (0, 0)])
    return np.abs(np.linalg.qr(padded, "r").diagonal()) > 1e-8 * np.linalg.norm(columns, axis=0)


def fitted(design: Array, responses: Array, weights: Array) -> Array:
    """Least squares for each row of weights: (problems, the design's columns, responses)."""
    levers = weights[:, None] * design.T
    return np.linalg.pinv(levers @ design, 1e-10, hermitian=True) @ (levers @ responses)


def influence_on(coefficients: Array, design: Array, responses: Array, weight: Array) -> Array:
    """On those of one such fit, laid flat."""
    moves = [
        Regression.of(least_squares, response, design).linearised(own, weight).moves()
        for response, own in zip(responses.T, coefficients.T, strict=True)
    ]
    return np.stack(moves, -1).reshape(len(weight), -1) * weight[:, None]


def standing_for(design: Array, some: Array, others: Array) -> Array:
    """Factors under which rows with the weights `some` add up to what a regression on them predicts
    for rows with the weights `others`. Both are (problems, rows)."""
    inverse = np.linalg.pinv(some[:, None] * design.T @ design, 1e-10, hermitian=True)
    return np.matvec(inverse, others @ design) @ design.T
