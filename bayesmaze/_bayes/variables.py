"""The parameters as ArviZ and PyMC see them: named as in `Priors`, and in the data's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._spec.form import AMOUNT, BASE, LOCATIONS, PRESENCE, RATE, WEIGHTS, ZERO, softmax
from bayesmaze._spec.params import natural
from bayesmaze._spec.scaling import Layout

DRAWS = ("chain", "draw")
RECORDED = "recorded"
"""The name of one observation: the pair of recorded mediator and outcome."""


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

    def dataset(self, theta: Array) -> xr.Dataset:
        """From θ of shape (chain, draw, parameters)."""
        values = natural(self.layout.form, self.layout.coefficients(theta))
        if self.layout.form.weights_vary:  # psi is at the mean of d, and kappa sums to 0
            values[..., WEIGHTS, :] -= values[..., WEIGHTS, :].mean(-2, keepdims=True)
            values[..., WEIGHTS, 0] = softmax(self.layout.unpack(theta)[..., WEIGHTS, 0])
        variables = {
            name: ((*DRAWS, *place.dims), values[..., place.predictors, place.columns])
            for name, place in self.places.items()
        }
        return xr.Dataset(variables, {**draw_coords(theta), **self.coords})

    def coefficients(self, draws: xr.Dataset) -> Array:
        """Back from a dataset, to shape (chain, draw, predictors, width)."""
        layout, shape = self.layout, draws["beta0"].transpose(*DRAWS).shape
        result = np.tile(layout.coefficients(np.zeros(layout.size)), (*shape, 1, 1))
        logged = {"psi", *(scalar.name for scalar in layout.form.scalars.values())}
        for name, place in self.places.items():
            values = draws[name].transpose(*DRAWS, *place.dims).to_numpy()
            if name in logged:
                values = np.log(np.maximum(values, np.finfo(float).tiny))
            result[..., place.predictors, place.columns] = values
        result[..., WEIGHTS, 0] -= result[..., WEIGHTS, :] @ layout.units.column_centres
        result[..., WEIGHTS, :] -= result[..., WEIGHTS, :][..., :1, :]
        result[..., RATE, 0] *= 2 if "eta" in self.places else 1
        return result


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
