"""The first half of the PyMC model: the priors, the parameters, and each row's linear predictors.

The one free variable is θ, on which `Priors` are stated. The parameters follow from it, in the
data's units and under the names that they have in a `Posterior`.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmaze._bayes import free
from bayesmaze._bayes.approximation import approximate
from bayesmaze._bayes.grouping import Grouping
from bayesmaze._bayes.initvals import NamedStart
from bayesmaze._bayes.target import covariance_of
from bayesmaze._bayes.tensors import as_double, elements, static_shape
from bayesmaze._bayes.variables import Variables
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array, Value
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle.optimum import Optimum, find_optimum
from bayesmaze._spec.form import AMOUNT, BASE, FIRST_COMPONENT, PRESENCE, RATE, ZERO, Form
from bayesmaze._spec.priors import PriorDensity, Priors
from bayesmaze._spec.scaling import Units
from bayesmaze._spec.study import Study

_OF_COMPONENTS = {"alpha0", "alpha", "psi", "kappa"}
_OF_GROUPS = {"outcome": "base", "amount": "locations", "zero": "zero"}


class GraphParts:
    """Making one adds its variables to the current PyMC model."""

    def __init__(
        self,
        study: Study,
        form: Form,
        priors: Priors,
        replace: Mapping[str, Value],
        groups: Hashable | None,
    ) -> None:
        self.graph, self.priors = pm.modelcontext(None), priors
        self.variables = variables = Variables.of(study, form)
        self.grouping = None if groups is None else Grouping.of(study.table, form, groups)
        self.replaced = _checked(self.graph, variables, replace)
        self.named: dict[str, Value] = {}
        """The parameters."""
        theirs = [i for name in self.replaced for i in variables.positions[name]]
        self._kept = np.setdiff1d(np.arange(variables.layout.size), theirs)
        self.graph.add_coords(variables.coords)
        optimum = find_optimum(study, form, priors, seed=0)
        self.mode = optimum.estimate.theta
        with serial_blas():
            self._theta, self.sd, intercepts = self._free_variables(optimum)
        self.predictors = self._predictors()
        """The keywords of `MediatorOutcome`."""
        self.observed: dict[str, Value] = {}
        """What the likelihood was given in their place."""
        self.effects: Callable[..., Array] | None = None
        """Of the parameters, if the trace is to hold them."""
        if self.grouping:
            for i, part in enumerate(self.grouping.parts):
                shift = intercepts[i][self.grouping.codes]
                self.predictors[_OF_GROUPS[part]] += shift[:, None] if part == "amount" else shift

    def _free_variables(self, optimum: Optimum) -> tuple[Value, Value, Value]:
        """θ, or what is left of it; and the groups' SDs and intercepts."""
        layout, kept, grouping = self.variables.layout, self._kept, self.grouping
        sd, mode = None, self.mode
        given: list[Value] = []
        if grouping:
            near = approximate(optimum, grouping, self.priors)
            membership = grouping.membership(self.variables.table)
            self.graph.add_coords(
                grouping.coords | {k: v.to_numpy() for k, v in membership.coords.items()}
            )
            pm.Data(membership.name, membership.to_numpy(), dims=membership.dims)
            sd, *given = free.group_effects(near)
            mode, covariance = near.theta, near.covariance
        else:
            covariance = covariance_of(-optimum.estimate.objective.evaluate(mode).hessian)
        covariance = np.linalg.inv(np.linalg.inv(covariance)[np.ix_(kept, kept)])
        # The user's priors may tell the components apart, and an order would then alter them.
        order = None
        if not _OF_COMPONENTS & self.replaced.keys():
            order = free.ComponentOrder.of(layout, kept, mode[kept], covariance)

        def centre(*intercepts: Value) -> Value:
            return near.centre(*intercepts)[kept] if intercepts else mode[kept]

        theta = None
        if len(kept):
            self.graph.add_coord("parameter", [self.variables.labels[i] for i in kept])
            prior = PriorDensity(self.priors, layout, kept)
            self.frame = free.ThetaFrame(prior, mode[kept], np.linalg.cholesky(covariance), order)
            theirs = {name: variable.name for name, variable in self.replaced.items()}
            start = NamedStart(self.variables, mode, kept, order.gaps if order else None, theirs)
            theta = free.standardised(self.frame, start, centre, *given)
        return theta, sd, given[0] if given else None

    def _predictors(self) -> dict[str, Value]:
        form = self.variables.layout.form
        result = {
            "base": self._regression(BASE, "beta0", "beta3", "beta_z"),
            "slope": self._regression(AMOUNT, "beta1", "beta5", "beta_amount"),
            "locations": self._regression(FIRST_COMPONENT, "alpha0", "alpha"),
        }
        if form.has_zeros:
            result["presence"] = self._regression(PRESENCE, "beta2", "beta4", "beta_presence")
            result["zero"] = self._regression(ZERO, "gamma0", "gamma")
        if form.components > 1:
            result["psi"] = self._weights()
        return result | {s.name: self._positive(a, s.name) for a, s in form.scalars.items()}

    def _regression(self, predictor: int, intercept: str, *slopes: str) -> Value:
        """The intercept's prior is on the predictor's value at the mean row."""
        layout, places = self.variables.layout, self.variables.places
        units, unit = layout.units, layout.factors[predictor]
        varying, at_mean, from_products = 0.0, 0.0, np.zeros(len(units.column_spreads))
        # The confounders come first, since their products with the exposure move its own slope.
        for name in filter(places.get, slopes[::-1]):
            columns = places[name].columns
            slope = self._named(name, partial(self._slopes, name, unit, from_products[columns]))
            if (mixing := np.triu(units.column_mixing, 1)[:, columns]).any() and slope.ndim == 1:
                from_products = pt.dot(mixing, slope)
            product = pt.dot if slope.ndim else pt.mul
            varying += product(self.variables.table.rows[:, columns], slope.T)
            at_mean += product(units.column_centres[columns], slope.T)
        origin, shape = layout.offsets[predictor] - at_mean, self.variables.shape(intercept)
        return self._named(intercept, lambda own: origin + unit * own.reshape(shape)) + varying

    def _slopes(self, name: str, unit: float, origin: Value, own: Value) -> Value:
        units, columns = self.variables.layout.units, self.variables.places[name].columns
        slopes = unit / units.column_spreads[columns] * own.reshape(self.variables.shape(name))
        return origin + _unmixed(units, columns, slopes)

    def _positive(self, predictor: int, name: str) -> Value:
        power = 0.5 if predictor == RATE else 1.0  # θ holds log η²
        offset = self.variables.layout.offsets[predictor]
        return self._named(name, lambda own: pt.exp(power * (own[0] + offset)))

    def _weights(self) -> Value:
        """θ holds each component's logit against the first. The slopes sum to 0 instead."""
        layout, places = self.variables.layout, self.variables.places
        units, k = layout.units, layout.form.components
        against_first = np.eye(k)[:, 1:]
        psi = self._named("psi", lambda own: pt.special.softmax(pt.dot(against_first, own), axis=0))
        if not layout.form.weights_vary:
            return psi
        columns, centring = places["kappa"].columns, against_first - 1 / k
        spreads = units.column_spreads[columns]
        kappa = self._named(
            "kappa",
            lambda own: _unmixed(
                units, columns, pt.dot(centring, own.reshape((k - 1, -1))) / spreads
            ),
        )
        centred = (self.variables.table.rows - units.column_centres)[:, columns]
        return pt.special.softmax(pt.log(psi) + pt.dot(centred, kappa.T), axis=-1)

    def _named(self, name: str, from_theta: Callable[[Value], Value]) -> Value:
        if (value := self.replaced.get(name)) is None:
            value = from_theta(
                elements(self._theta, np.searchsorted(self._kept, self.variables.positions[name]))
            )
        if name not in self.replaced or name not in self.graph.named_vars:
            value = pm.Deterministic(name, value, dims=self.variables.places[name].dims or None)
        self.named[name] = value
        return value


def _unmixed(units: Units, columns: Any, slopes: Value) -> Value:
    """From slopes on the products of centred columns to those on the plain products."""
    mixing = np.atleast_2d(units.column_mixing[columns][..., columns])
    return pt.dot(slopes, mixing.T) if np.triu(mixing, 1).any() else slopes


def _checked(graph: pm.Model, variables: Variables, replace: Any) -> dict[str, Value]:
    if not isinstance(replace, Mapping):
        raise InputError(f"replace must map names such as 'beta1' to variables; got {replace!r}.")
    if unknown := [name for name in replace if name not in variables.places]:
        raise InputError(
            f"This model has no {listing(unknown)} to replace. It has "
            f"{', '.join(variables.places)}."
        )
    result = {}
    for name, given in replace.items():
        value = as_double(given)
        if graph.named_vars.get(name, given) is not given:
            raise InputError(f"Another variable is named {name!r}. Pass that one, or rename it.")
        shape = variables.shape(name)
        if (found := static_shape(value)) != shape:
            dims = variables.places[name].dims
            wanted = "; ".join(f"{dim}: {listing(variables.coords[dim], 4)}" for dim in dims)
            wanted = f"{shape} ({wanted})" if dims else str(shape)
            raise InputError(f"The variable for {name} must have shape {wanted}; got {found}.")
        result[name] = value
    return result
