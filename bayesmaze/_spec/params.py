"""Coefficients as users see them: the `params` mapping, and labelled lists."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, listing, suggestion
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._families.scalar import VANISHED, has_vanished
from bayesmaze._spec.form import (
    AMOUNT,
    BASE,
    LOCATIONS,
    PRESENCE,
    RATE,
    SCALE,
    SHAPE,
    WEIGHTS,
    ZERO,
    Form,
    softmax,
)
from bayesmaze._spec.parts import Amount
from bayesmaze._spec.scaling import Layout

_KEYS: tuple[str, ...] = ("beta", "beta_z", "delta", "alpha", "sigma", "r", "psi", "gamma", "eta")
_KEYS += ("kappa", "beta_amount", "beta_presence")
_MODIFIED = {"beta_amount": AMOUNT, "beta_presence": PRESENCE}
"""The modifiers' coefficients."""
_BETA_PREDICTORS = (BASE, AMOUNT, PRESENCE)
"""Their intercepts are β0, β1 and β2."""
_SLOPE_PREDICTORS = (BASE, PRESENCE, AMOUNT)
"""Their exposure coefficients are β3, β4 and β5."""
_FAR = 200.0
"""A log that is as good as infinite in any units, and still safe to exponentiate."""


class Label(NamedTuple):
    part: str
    term: str
    symbol: str


def _columns(form: Form, confounders: tuple[int, ...]) -> list[int]:
    return [0, *form.exposure_columns, *confounders]


def natural(form: Form, coefficients: Array) -> Array:
    """Coefficients with δ, σ or r, η and constant ψ in place of their logs."""
    values = coefficients.copy()
    values[..., [SCALE, SHAPE], 0] = np.exp(coefficients[..., [SCALE, SHAPE], 0])
    values[..., RATE, 0] = np.exp(coefficients[..., RATE, 0] / 2)
    if not form.weights_vary:
        values[..., WEIGHTS, 0] = softmax(coefficients[..., WEIGHTS, 0])
    return values


def natural_at_edges(layout: Layout, theta: Array, vanished: Array) -> Array:
    """As `natural`, with the true 0 or infinity for parameters that have vanished."""
    values, gone = natural(layout.form, layout.coefficients(theta)), layout.unpack(vanished)
    for predictor, edge in {SCALE: np.inf, SHAPE: np.inf, RATE: np.inf, ZERO: -np.inf}.items():
        if gone[predictor, 0]:
            values[predictor, 0] = edge
    if not layout.form.weights_vary:
        values[WEIGHTS][gone[WEIGHTS]] = 0.0
        values[WEIGHTS] /= values[WEIGHTS].sum()
    return values


def to_params(form: Form, values: Array) -> dict[str, Any]:
    """The `params` mapping of one set of `natural` values."""
    x, mechanism = list(form.exposure_columns), form.mechanism
    slopes = [values[a, x if len(x) > 1 else x[0]].tolist() for a in _SLOPE_PREDICTORS]
    params = {
        "beta": values[_BETA_PREDICTORS, 0].tolist() + slopes,
        "beta_z": values[BASE, list(form.outcome_columns)].tolist(),
        "delta": float(values[SCALE, 0]) if form.outcome.scale else None,
        "alpha": values[LOCATIONS][:, _columns(form, form.mediator_columns)].tolist(),
    }
    if shape := form.mediator.shape:
        params[shape.name] = float(values[SHAPE, 0])
    gamma = values[ZERO, _columns(form, form.zero_columns)].tolist()
    eta = float(values[RATE, 0]) if RATE in form.scalars else mechanism and mechanism.fixed_eta
    if form.weights_vary:
        params["kappa"] = values[WEIGHTS][:, _columns(form, form.mediator_columns)].tolist()
    if modifiers := list(form.modifier_columns):
        params |= {key: values[a, modifiers].tolist() for key, a in _MODIFIED.items()}
    return params | {
        "psi": None if form.weights_vary else values[WEIGHTS, 0].tolist(),
        "gamma": gamma if form.has_zeros else None,
        "eta": eta,
    }


def from_params(form: Form, params: Mapping[str, Any]) -> Array:
    """Check a `params` mapping against a model, and return its coefficients."""
    if not isinstance(params, Mapping):
        raise InputError(f"params must be a mapping with keys among {listing(_KEYS)}.")
    for key in params.keys() - _KEYS:
        raise InputError(f"params has an unknown key {key!r}. {suggestion(key, _KEYS)}")
    unread = {key for key, value in params.items() if value is not None}

    def read(key: str, *shape: int, default: Any = None) -> Array:
        unread.discard(key)
        return _array(key, default if params.get(key) is None else params[key], shape)

    coefficients = np.zeros((form.predictors, form.width))
    _fill_beta(coefficients, form, params.get("beta"))
    unread.discard("beta")
    confounders = list(form.outcome_columns)
    coefficients[BASE, confounders] = read("beta_z", len(confounders), default=[])
    columns = _columns(form, form.mediator_columns)
    coefficients[LOCATIONS][:, columns] = read("alpha", form.components, len(columns))
    if form.weights_vary:
        kappa = read("kappa", form.components, len(columns))
        coefficients[WEIGHTS][:, columns] = kappa - kappa[0]
    else:
        coefficients[WEIGHTS, 0] = _log_ratios(read("psi", form.components, default=[1.0]))
    if modifiers := list(form.modifier_columns):
        for key, predictor in _MODIFIED.items():
            coefficients[predictor, modifiers] = read(key, len(modifiers))

    if form.has_zeros:
        columns = _columns(form, form.zero_columns)
        coefficients[ZERO, columns] = np.nan_to_num(read("gamma", len(columns)), neginf=-_FAR)
    for predictor, scalar in form.scalars.items():
        value = float(read(scalar.name))
        if value <= 0 or (np.isinf(value) and not scalar.at_infinity):
            raise InputError(f"params[{scalar.name!r}] must be above 0 and finite; got {value}.")
        coefficients[predictor, 0] = min(np.log(value) * (2 if predictor == RATE else 1), _FAR)
    if form.mechanism and (fixed := form.mechanism.fixed_eta):
        if not np.isclose(read("eta", default=fixed), fixed, rtol=1e-9, atol=0):
            raise InputError(f"params['eta'] is {params['eta']}, but the model fixes η at {fixed}.")
        coefficients[RATE, 0] = 2 * np.log(fixed)
    if form.mechanism is None and params.get("eta") == np.inf:
        unread.discard("eta")
    if unread:
        raise InputError(f"params gives {listing(sorted(unread))}, which this model does not have.")
    return coefficients


def theta_from_params(layout: Layout, params: Mapping[str, Any]) -> Array:
    theta = layout.theta(from_params(layout.form, params))
    for predictor in layout.form.scalars:
        [j] = layout.indices(predictor)
        theta[j] = VANISHED if has_vanished(theta[j]) else theta[j]
    return theta


def amount_label(table: Table, amount: Amount) -> str:
    roles = table.roles
    rate = str(roles.mediator) if roles.per is None else f"{roles.mediator} / {roles.per}"
    return rate if amount == "raw" else f"log1p({rate})"


def labels(form: Form, table: Table) -> dict[tuple[int, int], Label]:
    """A label for each reported (predictor, column), in reading order."""
    names, mediator = table.labels, str(table.roles.mediator)
    amount = amount_label(table, form.amount)
    x, v, present = form.exposure_columns, form.modifier_columns, f"{mediator} > 0"
    result = {
        (BASE, 0): Label("outcome", "intercept", "beta0"),
        (AMOUNT, 0): Label("outcome", amount, "beta1"),
        (PRESENCE, 0): Label("outcome", present, "beta2"),
        **{(BASE, j): Label("outcome", names[j], "beta3") for j in x},
        **{(PRESENCE, j): Label("outcome", f"{names[j]} × ({present})", "beta4") for j in x},
        **{(AMOUNT, j): Label("outcome", f"{names[j]} × {amount}", "beta5") for j in x},
        **{(BASE, j): Label("outcome", names[j], "beta_z") for j in form.outcome_columns},
        **{
            (PRESENCE, j): Label("outcome", f"{names[j]} × ({present})", "beta_presence") for j in v
        },
        **{(AMOUNT, j): Label("outcome", f"{names[j]} × {amount}", "beta_amount") for j in v},
        (SCALE, 0): Label("outcome", "delta", "delta"),
    }
    for k, location in enumerate(range(form.predictors)[LOCATIONS]):
        weight = location + 1
        part = f"component {k + 1}"
        for j in _columns(form, form.mediator_columns):
            result[location, j] = Label(part, names[j], "alpha")
        result[weight, 0] = Label(part, "psi", "psi")
        for j in _columns(form, form.mediator_columns) * form.weights_vary:
            result[weight, j] = Label(f"weight of {part}", names[j], "kappa")
    if shape := form.mediator.shape:
        result[SHAPE, 0] = Label("all components", shape.name, shape.name)
    for j in _columns(form, form.zero_columns):
        result[ZERO, j] = Label("structural zeros", names[j], "gamma")
    result[RATE, 0] = Label("false zeros", "eta", "eta")
    reported = form.free_coefficients()
    reported[WEIGHTS, 0] |= form.components > 1 and not form.weights_vary
    return {position: label for position, label in result.items() if reported[position]}


def labelled_index(named: dict[tuple[int, int], Label]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples([one[:2] for one in named.values()], names=["part", "term"])


def _log_ratios(psi: Array) -> Array:
    if psi.min() < 0 or abs(psi.sum() - 1) > 1e-6:
        raise InputError(f"params['psi'] must be shares that sum to 1; got {psi.tolist()}.")
    log_psi = np.log(np.maximum(psi, np.exp(-_FAR)))
    return log_psi - log_psi[0]


def _fill_beta(coefficients: Array, form: Form, beta: Any) -> None:
    if not hasattr(beta, "__len__") or len(beta) != 6:
        raise InputError(f"params['beta'] must have six entries, β0 to β5; got {beta!r}.")
    x, free = list(form.exposure_columns), form.free_coefficients()
    places = [(a, [0]) for a in _BETA_PREDICTORS] + [(a, x) for a in _SLOPE_PREDICTORS]
    for number, ((predictor, columns), given) in enumerate(zip(places, beta, strict=True)):
        given = [0] * len(columns) if np.ndim(given) == 0 and given == 0 else np.atleast_1d(given)
        coefficients[predictor, columns] = values = _array("beta", given, (len(columns),))
        if values.any() and not free[predictor, columns[0]]:
            raise InputError(
                f"params gives β{number} = {beta[number]}, but this model has no such term. β4 "
                "and β5 need interactions=('presence', 'amount'); β2 and β4 need zeros."
            )


def _array(key: str, given: Any, shape: tuple[int, ...]) -> Array:
    if given is None:
        raise InputError(f"params needs {key!r} for this model.")
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.asarray(np.nan)
    may_be_infinite = not shape or key == "gamma"
    is_bad = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
    if values.shape != shape or is_bad.any():
        wanted = f"numbers of shape {shape}" if shape else "one number"
        raise InputError(f"params[{key!r}] must be {wanted} for this model; got {given!r}.")
    return values
