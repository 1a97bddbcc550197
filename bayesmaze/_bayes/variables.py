"""The parameters as ArviZ and PyMC see them: named as in `Priors`, and in the data's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._spec.form import (
    AMOUNT,
    BASE,
    LOCATIONS,
    PRESENCE,
    RATE,
    WEIGHTS,
    ZERO,
    Form,
    softmax,
)
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

DRAWS = ("chain", "draw")
RECORDED = "recorded"
"""The name of one observation: the pair of recorded mediator and outcome."""
STANDARDISED = "standardised"
"""The name of θ, which is the free variable of the PyMC model."""
_TINY = np.finfo(float).tiny


class Place(NamedTuple):
    """Where a variable stands in a matrix of coefficients: `matrix[predictors, columns]`."""

    predictors: Any
    columns: Any
    dims: tuple[str, ...] = ()
    prior: str | None = None
    """The field of `Priors` that governs it, if that has another name."""


@dataclass(frozen=True, eq=False)
class Variables:
    layout: Layout
    table: Table

    @staticmethod
    def of(study: Study, form: Form) -> "Variables":
        return Variables(Layout(form, study.units), study.table)

    @cached_property
    def places(self) -> dict[str, Place]:
        form = self.layout.form
        x, predictors = list(form.exposure_columns), np.arange(form.predictors)
        exposure = (x, ("exposure_term",)) if len(x) > 1 else (x[0], ())
        mediator_terms, modifiers = [*x, *form.mediator_columns], list(form.modifier_columns)
        places = {
            "beta0": Place(BASE, 0),
            "beta1": Place(AMOUNT, 0),
            "beta2": Place(PRESENCE, 0),
            "beta3": Place(BASE, *exposure),
            "beta4": Place(PRESENCE, *exposure),
            "beta5": Place(AMOUNT, *exposure),
            "beta_z": Place(BASE, list(form.outcome_columns), ("outcome_term",)),
            "beta_amount": Place(AMOUNT, modifiers, ("modifier_term",), "beta5"),
            "beta_presence": Place(PRESENCE, modifiers, ("modifier_term",), "beta4"),
            "alpha0": Place(predictors[LOCATIONS], 0, ("k",)),
            "alpha": Place(predictors[LOCATIONS, None], mediator_terms, ("k", "mediator_term")),
            "psi": Place(predictors[WEIGHTS], 0, ("k",)),
            "kappa": Place(predictors[WEIGHTS, None], mediator_terms, ("k", "mediator_term")),
            "gamma0": Place(ZERO, 0),
            "gamma": Place(ZERO, [*x, *form.zero_columns], ("zero_term",)),
            **{scalar.name: Place(a, 0) for a, scalar in form.scalars.items()},
        }
        free = form.free_coefficients()
        return {name: place for name, place in places.items() if free[place[:2]].any()}

    @cached_property
    def coords(self) -> dict[str, Any]:
        terms = {
            place.dims[-1]: [self.table.labels[j] for j in place.columns]
            for place in self.places.values()
            if isinstance(place.columns, list)
        }
        # Components go by "k": ArviZ's sensitivity functions use the name "component" themselves.
        return {"k": np.arange(1, self.layout.form.components + 1), **terms}

    @cached_property
    def positions(self) -> dict[str, Array]:
        """The elements of θ that each variable comes from."""
        numbers = self.layout.unpack(np.arange(1, self.layout.size + 1))
        own = {name: np.ravel(numbers[place[:2]]) for name, place in self.places.items()}
        return {name: found[found > 0] - 1 for name, found in own.items()}

    @cached_property
    def labels(self) -> list[str]:
        """Of the elements of θ. The first component's weight has none: it is the reference."""
        result = np.empty(self.layout.size, dtype=object)
        for name, place in self.places.items():
            cells = product(*(map(str, self.coords[dim]) for dim in place.dims))
            labels = [f"{name}[{', '.join(cell)}]" if cell else name for cell in cells]
            result[self.positions[name]] = labels[-len(self.positions[name]) :]
        return result.tolist()

    @cached_property
    def positive(self) -> list[str]:
        return [scalar.name for scalar in self.layout.form.scalars.values()]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.places[name].dims)

    def values(self, theta: Array) -> dict[str, Array]:
        values = self.layout.coefficients(theta)
        values[..., RATE, 0] /= 2
        values[..., WEIGHTS, :] -= values[..., WEIGHTS, :].mean(-2, keepdims=True)  # as kappa's are
        values[..., WEIGHTS, 0] = self.layout.unpack(theta)[..., WEIGHTS, 0]  # at the mean of d
        links = dict.fromkeys(self.positive, np.exp) | {"psi": softmax}
        return {
            name: links.get(name, np.asarray)(values[..., *place[:2]])
            for name, place in self.places.items()
        }

    def dataset(self, theta: Array) -> xr.Dataset:
        """From θ of shape (chain, draw, parameters)."""
        values = self.values(theta)
        variables = {name: ((*DRAWS, *self.places[name].dims), v) for name, v in values.items()}
        named = xr.Dataset(variables, draw_coords(theta) | self.coords)
        return named.assign(self.standardised(theta))

    def standardised(self, theta: Array) -> xr.Dataset:
        return xr.Dataset(
            {STANDARDISED: ((*DRAWS, "parameter"), theta)}, {"parameter": self.labels}
        )

    def coefficients(self, draws: xr.Dataset | xr.DataTree) -> Array:
        """Back from a dataset, to shape (chain, draw, predictors, width)."""
        return self.assembled(
            {
                name: draws[name].transpose(*DRAWS, *p.dims).to_numpy()
                for name, p in self.places.items()
            }
        )

    def assembled(self, values: Mapping[str, Array]) -> Array:
        """Coefficients from `values`, with the same leading axes."""
        result = np.tile(self._origin, (*np.shape(values["beta0"]), 1, 1))
        for name, place in self.places.items():
            logged = name == "psi" or name in self.positive
            own = np.log(np.maximum(values[name], _TINY)) if logged else values[name]
            result[..., place.predictors, place.columns] = own
        result[..., WEIGHTS, 0] -= result[..., WEIGHTS, :] @ self.layout.units.column_centres
        result[..., WEIGHTS, :] -= result[..., WEIGHTS, :][..., :1, :]
        result[..., RATE, 0] *= 2 if "eta" in self.places else 1
        return result

    @cached_property
    def _origin(self) -> Array:
        return self.layout.coefficients(np.zeros(self.layout.size))


def pooled(draws: Array) -> Array:
    """From (chain, draw, ...) to (chain × draw, ...)."""
    return draws.reshape(-1, *draws.shape[2:])


def draw_coords(draws: Array) -> dict[str, Array]:
    return {name: np.arange(length) for name, length in zip(DRAWS, draws.shape, strict=False)}


def row_labels(table: Table) -> Array:
    """The user's index, if it is one that xarray can select by and netCDF can hold."""
    index = table.frame.index
    if index.is_unique and pd.api.types.infer_dtype(index) in ("integer", "string"):
        return np.array(index.tolist())
    return np.arange(len(index))
