"""Standardises a table, and maps a model's free parameters to and from the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._data.roles import PARTS
from bayesmaze._data.table import Table
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._spec.form import AMOUNT, BASE, LOCATIONS, PRESENCE, RATE, SCALE, Form
from bayesmaze._spec.parts import Amount, amount_seen


@dataclass(frozen=True, eq=False)
class Units:
    """The centres and scales that free the search and the priors from the user's units."""

    column_centres: Array
    column_spreads: Array
    column_mixing: Array
    """Turns a product into that of its centred factors. Otherwise a year times a dummy would be
    all but the dummy itself."""
    outcome_centre: float
    outcome_spread: float
    amount_spread: float
    """The root mean square of the positive amounts that the outcome sees."""
    log_typical_rate: float
    log_typical_value: float
    """The mean log of the positive values: divided by `per`, and as recorded."""

    @staticmethod
    def of(table: Table, outcome: OutcomeModel, amount: Amount) -> "Units":
        weight, positive = table.weight, table.m != 0
        centres = np.average(table.rows, axis=0, weights=weight)
        centres[0], mixing, (left, right, *_) = 0.0, np.eye(len(centres)), table.products
        main = len(left)
        mixing[:main, main:] = -left * (centres[:main] @ right) - right * (centres[:main] @ left)
        variances = np.average(((table.rows - centres) @ mixing) ** 2, axis=0, weights=weight)
        values = np.abs(table.m[positive])
        rate = values / table.per[positive]

        def mean(values: Array) -> float:
            return float(np.average(values, weights=weight[positive]))

        return Units(
            centres,
            np.where(variances > 0, np.sqrt(variances), 1.0),
            mixing,
            *outcome.centre_and_spread(outcome.response(NUMPY, table.y), weight),
            amount_spread=mean(amount_seen(NUMPY, amount, rate) ** 2) ** 0.5,
            log_typical_rate=mean(np.log(rate)),
            log_typical_value=mean(np.log(values)),
        )

    def standardise(self, rows: Array) -> Array:
        return (self.to_standard.T @ (rows - self.column_centres).T).T

    @cached_property
    def to_standard(self) -> Array:
        return self.column_mixing / self.column_spreads

    @cached_property
    def from_standard(self) -> Array:
        # What the mixing adds to the identity has a square of 0.
        unmixing = 2 * np.eye(len(self.column_mixing)) - self.column_mixing
        return self.column_spreads[:, None] * unmixing


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each free parameter belongs.

    θ is the vector that the search and the sampler move: standardised and unconstrained. A
    *matrix* holds it as (predictor, design column); *coefficients* are that in the data's units.
    All three maps are affine, and accept leading axes.
    """

    form: Form
    units: Units

    @cached_property
    def positions(self) -> tuple[Array, Array]:
        """The predictor and the design column of each element of θ."""
        predictors, columns = np.nonzero(self.form.free_coefficients())
        return predictors, columns

    @property
    def size(self) -> int:
        return len(self.positions[0])

    def indices(self, predictor: int) -> Array:
        return np.flatnonzero(self.positions[0] == predictor)

    @cached_property
    def offsets(self) -> Array:
        """Each predictor in the data's units when θ = 0."""
        units, mechanism = self.units, self.form.mechanism
        offsets = np.zeros(self.form.predictors)
        offsets[BASE], offsets[SCALE] = units.outcome_centre, np.log(units.outcome_spread)
        offsets[LOCATIONS] = units.log_typical_rate
        if mechanism and mechanism.fixed_eta:
            offsets[RATE] = 2 * np.log(mechanism.fixed_eta)
        elif mechanism:
            offsets[RATE] = -min(units.log_typical_value, np.log(mechanism.limit))
        return offsets

    @cached_property
    def factors(self) -> Array:
        """What one standardised unit of each predictor is in the data's units."""
        factors = np.ones(self.form.predictors)
        factors[[BASE, PRESENCE, AMOUNT]] = self.units.outcome_spread
        factors[AMOUNT] /= self.units.amount_spread
        return factors

    def unpack(self, theta: Array) -> Array:
        shape = (*theta.shape[:-1], self.form.predictors, self.form.width)
        matrix = np.zeros(shape, dtype=theta.dtype)
        matrix[..., *self.positions] = theta
        return matrix

    def pack(self, matrix: Array) -> Array:
        return matrix[..., *self.positions]

    def coefficients(self, theta: Array) -> Array:
        result = self.unpack(theta) * self.factors[:, None] @ self.units.to_standard.T
        result[..., 0] += self.offsets - result @ self.units.column_centres
        return result

    def theta(self, coefficients: Array) -> Array:
        matrix = coefficients @ self.units.from_standard.T
        matrix[..., 0] += coefficients @ self.units.column_centres - self.offsets
        return self.pack(matrix / self.factors[:, None])


def check_rank(table: Table, standardised: Array) -> None:
    """Refuse a part of the model whose columns cannot be told apart."""
    roles = table.roles
    for adjusters in dict.fromkeys(map(table.adjusters, PARTS)):
        positions = [*table.positions([roles.exposure]), *adjusters]
        if len(table) <= len(positions):
            return  # the count of rows is the cause, and is reported as such
        triangle = np.linalg.qr(standardised[:, positions], mode="r")
        for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7 * np.sqrt(len(table)))[:1]:
            combination = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
            others = [table.labels[positions[i]] for i in np.flatnonzero(abs(combination) > 1e-6)]
            raise InputError(
                f"Column {table.labels[positions[j]]!r} is collinear with {listing(others)}, so "
                "their coefficients cannot be told apart. Leave one of them out."
            )
