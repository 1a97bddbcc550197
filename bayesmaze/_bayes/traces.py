"""From the trace of a user's PyMC model to `Draws`."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import Mode
from pytensor.graph import ancestors, graph_replace
from scipy.interpolate import BSpline

from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.extension import BUILT, CHANGES, GROUP, Extension
from bayesmaze._bayes.graph import known_parts
from bayesmaze._bayes.parts import Parts
from bayesmaze._bayes.tree import entry
from bayesmaze._bayes.variables import DRAWS, RECORDED, Variables, pooled
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array, Value
from bayesmaze._core.progress import progress
from bayesmaze._data.table import Table
from bayesmaze._spec import form as predictors
from bayesmaze._spec.form import Form
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

_MOST_CELLS = 250_000_000
"""Draws × rows × predictors of added terms: 2 GB."""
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


@dataclass(frozen=True, eq=False)
class Trace:
    study: Study
    form: Form
    idata: xr.DataTree
    group: str

    @staticmethod
    def of(study: Study, form: Form, idata: Any, groups: tuple[str, ...]) -> "Trace":
        """Refuses a trace from which the effects would be wrong."""
        if not (found := [g for g in groups if isinstance(idata, xr.DataTree) and g in idata]):
            raise InputError(f"idata must be a DataTree with a {' or '.join(groups)} group.")
        trace = Trace(study, form, idata, found[0])
        trace.extension.check_effects()
        trace._check_data()
        if trace.extension.changed and trace._parts:
            _check_added(study.table, form, trace._added(np.array([0])))
        return trace

    @cached_property
    def extension(self) -> Extension:
        if record := self._record(CHANGES):
            return Extension.of(record)
        if (parts := self._parts) and parts.graph.observed_RVs:  # given without `observe`
            reached = set(ancestors([*parts.graph.observed_RVs, *parts.graph.potentials]))
            return Extension(lost=tuple(n for n, v in parts.named.items() if v not in reached))
        return Extension.stored_in(self.idata)

    @property
    def priors(self) -> Priors:
        return Priors(**json.loads(self._record(BUILT) or "{}").get("priors", {}))

    def parameters(self) -> Draws:
        """Enough for the effects."""
        groups = {"posterior": self._labelled, "constant_data": self._constants}
        return Draws(self.study, self.form, xr.DataTree.from_dict(groups), seed=0)

    def whole(self) -> Draws:
        if not self._record(CHANGES):
            raise InputError(
                "A Posterior needs the trace of a model made by to_pymc(), or by "
                "bayesmaze.pymc.parameters and observe, with its constant_data. For a model "
                "written from nothing, use bayesmaze.pymc.effects."
            )
        groups = {name: node.to_dataset() for name, node in self.idata.children.items()}
        shape = tuple(self._labelled.sizes[dim] for dim in DRAWS)
        added = self._added(np.arange(np.prod(shape))) if self.extension.changed else {}
        added = {a: values.reshape(*shape, -1) for a, values in added.items()}
        groups.pop("log_likelihood", None)
        groups |= {"posterior": self._labelled, "constant_data": self._constants}
        groups[GROUP] = self.extension.dataset(added)
        return Draws(self.study, self.form, xr.DataTree.from_dict(groups), seed=0)

    @property
    def _constants(self) -> xr.Dataset:
        found = (
            self.idata["constant_data"].to_dataset()
            if "constant_data" in self.idata
            else xr.Dataset()
        )
        if self._parts and (grouping := self._parts.grouping):
            membership = grouping.membership(self.study.table)
            return found.assign({membership.name: membership})
        return found

    def _record(self, name: str) -> str | None:
        if (labels := entry(self.idata, "constant_data", f"{name}_record")) is not None:
            return str(labels.item())
        # A trace that has lost its constant data is known by the names of its variables.
        names = set(self.idata[self.group].data_vars)
        for parts in reversed(known_parts(self.study).values()):
            if names == {variable.name for variable in parts.graph.unobserved_RVs}:
                return parts.graph.coords.get(f"{name}_record", [None])[0]
        return None

    @cached_property
    def _parts(self) -> Parts | None:
        """Of the model that made the trace, or else of one built alike that is open now."""
        known, graph = known_parts(), pm.Model.get_context(error_if_none=False)
        if parts := known.get(json.loads(self._record(BUILT) or "{}").get("id")):
            return parts
        alike = graph is not None and graph.coords.get(f"{CHANGES}_record") == (
            self._record(CHANGES),
        )
        return next((parts for parts in known.values() if alike and parts.graph is graph), None)

    @cached_property
    def _labelled(self) -> xr.Dataset:
        """The draws, with our labels on any variable that the user put in place of ours."""
        draws = self.idata[self.group].to_dataset()
        variables = Variables(Layout(self.form, self.study.units), self.study.table)
        for name in self.extension.replaced:
            if name in draws:
                own = (*DRAWS, *variables.places[name].dims), draws[name].to_numpy()
                draws = draws.assign_coords(variables.coords).assign({name: own})
        if missing := [
            name
            for name, place in variables.places.items()
            if name not in draws
            or draws[name].dims[2:] != place.dims
            or any(list(draws[dim].to_numpy()) != list(variables.coords[dim]) for dim in place.dims)
        ]:
            raise InputError(
                f"idata has no draws of this model's {listing(missing)}. Build the PyMC model with "
                "bayesmaze.pymc.parameters(model)."
            )
        return draws

    def _check_data(self) -> None:
        table, observed = self.study.table, entry(self.idata, "observed_data", RECORDED)
        if (
            self._record(CHANGES)
            and observed is not None
            and not np.array_equal(observed, np.c_[table.m, table.y])
        ):
            raise InputError("idata is of other data than this model's. Pass the model it is of.")

    def _added(self, chosen: Array) -> dict[int, Array]:
        """What each changed predictor gained, with shape (those pooled draws, rows)."""
        if (parts := self._parts) is None:
            raise InputError(
                "This needs the terms that you added, and the PyMC model that made this trace is "
                "gone. Build it again, and call this inside `with` that model."
            )
        rows, numbers = len(self.study.table), np.arange(self.form.predictors)
        gains: dict[int, Value] = {}
        for part in self.extension.changed:
            theirs, ours = pt.as_tensor(parts.observed[part]), parts.predictors[part]
            gain = _LOGS[part] * pt.log(theirs / ours) if part in _LOGS else theirs - ours
            places = np.ravel(numbers[_PLACES[part]])
            gain = pt.broadcast_to(
                gain if part in ("locations", "psi") else gain[..., None], (rows, len(places))
            )
            gains |= {int(a): gain[:, i] for i, a in enumerate(places)}
        if len(chosen) * rows * len(gains) > _MOST_CELLS:
            most = _MOST_CELLS // (rows * len(gains))
            raise InputError(
                f"The added terms of {rows:,} rows leave memory for {most:,} draws; got "
                f"{len(chosen):,}. Thin the trace, as by idata.sel(draw=slice(None, None, 4))."
            )
        values = _at_draws(parts.graph, list(gains.values()), self.idata[self.group], chosen)
        return dict(zip(gains, values, strict=True))


def _at_draws(graph: pm.Model, outputs: list[Value], draws: Any, chosen: Array) -> Array:
    """Shape (outputs, draws, rows)."""
    reached = set(ancestors(outputs))
    variables = [variable for variable in graph.free_RVs if variable in reached]
    if missing := [variable.name for variable in variables if variable.name not in draws]:
        raise InputError(f"idata has no draws of {listing(missing)}. Sample without var_names=.")
    inputs = [variable.type() for variable in variables]
    outputs = graph_replace(outputs, dict(zip(variables, inputs, strict=True)), strict=False)
    # A few NumPy calls a draw take less time than compiling them would.
    function = pytensor.function(
        inputs, pt.stack(outputs), Mode("py", "None"), on_unused_input="ignore"
    )
    columns, results = [pooled(draws[v.name].to_numpy()) for v in variables], []
    with progress("Reading your terms", len(chosen)) as advance:
        for i in chosen:
            results.append(function(*(column[i] for column in columns)))
            advance(1)
    return np.stack(results, 1)


def _check_added(table: Table, form: Form, added: dict[int, Array]) -> None:
    """The effects take added terms as 0, which is plainly wrong for one that the exposure sets."""
    basis = _exposure_basis(table)
    for predictor, [term] in added.items():
        is_level = np.ptp(term) < 1e-9 * np.abs(term).max()
        cancels = is_level and predictor == predictors.BASE and form.outcome.link == "identity"
        if cancels or predictor in (predictors.SCALE, predictors.RATE) or not term.any():
            continue
        residuals = term - basis @ np.linalg.lstsq(basis, term)[0]
        if is_level or residuals.std() < 0.01 * term.std():
            part = next(
                n
                for n, at in _PLACES.items()
                if predictor in np.ravel(np.arange(form.predictors)[at])
            )
            raise InputError(
                f"What you added to {part!r} is the same for all rows with one value of "
                f"{table.roles.exposure!r}, so it belongs in the effects, which would leave it "
                "out. Use splines= or interactions= for the term, or replace= for a prior."
            )


def _exposure_basis(table: Table) -> Array:
    """Spans, near enough, any smooth function of the exposure."""
    column = table.frame[table.roles.exposure]
    if table.exposure.levels or column.nunique() <= 12:
        return np.eye(column.nunique())[column.factorize()[0]]
    x = column.to_numpy(float)
    knots = np.pad(np.unique(np.quantile(x, np.linspace(0, 1, 9))), 3, "edge")
    return BSpline.design_matrix(x, knots, 3).toarray()
