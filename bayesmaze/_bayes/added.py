"""The terms that a user added to the PyMC model: their values, and their faults."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode
from pytensor.graph import ancestors, graph_replace

from bayesmaze._bayes.dependence import are_made_from, go_with
from bayesmaze._bayes.extension import NOT_IN_THE_EFFECTS
from bayesmaze._bayes.parts import GraphParts
from bayesmaze._bayes.variables import pooled
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array, Value
from bayesmaze._core.progress import progress
from bayesmaze._spec import form as predictors

_MOST_CELLS = 250_000_000
"""Draws × rows × predictors of added terms: 2 GB."""
UNCOMPILED = Mode("py", "None")
"""A few NumPy calls a draw take less time than compiling them would."""
_PLACES: dict[str, Any] = {
    "base": predictors.BASE,
    "presence": predictors.PRESENCE,
    "slope": predictors.AMOUNT,
    "zero": predictors.ZERO,
    "locations": predictors.LOCATIONS,
    "psi": predictors.WEIGHTS,
    "delta": predictors.SCALE,
    "sigma": predictors.SHAPE,
    "r": predictors.SHAPE,
    "eta": predictors.RATE,
}
_LOGS = {"psi": 1, "delta": 1, "sigma": 1, "r": 1, "eta": 2}
"""These parts are the exponential of their predictor, divided by this."""


def values(
    parts: GraphParts, changed: tuple[str, ...], draws: Any, chosen: Array
) -> dict[int, Array]:
    """What each changed predictor gained, with shape (those pooled draws, rows)."""
    rows, numbers = len(parts.variables.table), np.arange(parts.variables.layout.form.predictors)
    gains: dict[int, Value] = {}
    for part in changed:
        theirs, ours = pt.as_tensor(parts.observed[part]), parts.predictors[part]
        gain = _LOGS[part] * pt.log(theirs / ours) if part in _LOGS else theirs - ours
        places = np.ravel(numbers[_PLACES[part]])
        gain = gain if part in ("locations", "psi") else gain[..., None]
        gain = pt.broadcast_to(gain, (rows, len(places)))
        gains |= {int(a): gain[:, i] for i, a in enumerate(places)}
    if len(chosen) * rows * len(gains) > _MOST_CELLS:
        most = _MOST_CELLS // (rows * len(gains))
        raise InputError(
            f"The added terms of {rows:,} rows leave memory for {most:,} draws; got "
            f"{len(chosen):,}. Thin the trace, as by idata.sel(draw=slice(None, None, 4))."
        )
    return dict(
        zip(gains, _at_draws(parts.graph, list(gains.values()), draws, chosen), strict=True)
    )


def check(parts: GraphParts, changed: tuple[str, ...], draws: Any) -> tuple[str, ...]:
    """The effects take added terms as 0. That is plainly wrong for one that all rows share, or that
    is made from the exposure or the mediator. Gives the parts for which that stays in doubt."""
    table, link = parts.variables.table, parts.variables.layout.form.outcome.link
    causes, doubtful = (table.roles.exposure, table.roles.mediator), []
    for part in (part for part in changed if part not in NOT_IN_THE_EFFECTS):
        terms = [term for [term] in values(parts, (part,), draws, np.array([0])).values()]
        is_shared = any(np.ptp(term) < 1e-9 * np.abs(term).max() for term in terms)
        if is_shared and (part, link) != ("base", "identity"):
            raise InputError(
                f"What you added to {part!r} is the same in every row, so it belongs in the "
                "effects, which would leave it out. For a prior of your own, use replace=."
            )
        arrays = _data_in(parts, part)
        # Dummies times the exposure sum to the exposure.
        columns = np.column_stack([*terms, *arrays, *(array.sum(1) for array in arrays)])
        for name in causes:
            if are_made_from(table, name, columns):
                raise InputError(
                    f"What you added to {part!r} depends on {name!r}, so it belongs in the "
                    "effects, which would leave it out. Use splines=, modifiers= or amount=."
                )
        measured = [array for array in arrays if array.dtype.kind == "f"]  # not a site's codes
        if measured and any(go_with(table, name, np.hstack(measured)) for name in causes):
            doubtful.append(part)
    return tuple(doubtful)


def _at_draws(graph: pm.Model, outputs: list[Value], draws: Any, chosen: Array) -> Array:
    """Shape (outputs, draws, rows)."""
    reached = set(ancestors(outputs))
    variables = [variable for variable in graph.free_RVs if variable in reached]
    if missing := [variable.name for variable in variables if variable.name not in draws]:
        raise InputError(f"idata has no draws of {listing(missing)}. Sample without var_names=.")
    inputs = [variable.type() for variable in variables]
    outputs = graph_replace(outputs, dict(zip(variables, inputs, strict=True)), strict=False)
    function = pytensor.function(inputs, pt.stack(outputs), UNCOMPILED, on_unused_input="ignore")
    columns, results = [pooled(draws[v.name].to_numpy()) for v in variables], []
    with progress("Reading your terms", len(chosen)) as advance:
        for i in chosen:
            results.append(function(*(column[i] for column in columns)))
            advance(1)
    return np.stack(results, 1)


def _data_in(parts: GraphParts, part: str) -> list[Array]:
    """The user's arrays in this part that have a value for each row."""
    rows, ours = len(parts.variables.table), set(ancestors(parts.predictors.values()))
    leaves: list[Any] = [
        v for v in ancestors([pt.as_tensor(parts.observed[part])]) if v not in ours
    ]
    arrays = (v.get_value() if hasattr(v, "get_value") else getattr(v, "data", 0) for v in leaves)
    return [np.reshape(array, (rows, -1)) for array in arrays if np.shape(array)[:1] == (rows,)]
