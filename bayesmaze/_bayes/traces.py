"""From the trace of a user's PyMC model to `Draws`."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.pytensorf import rvs_in_graph
from pytensor.graph import ancestors

from bayesmaze._bayes import added
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.extension import BUILT, CHANGES, GROUP, Extension
from bayesmaze._bayes.graph import fingerprint, known_parts, open_parts
from bayesmaze._bayes.grouping import INTERCEPT, SD
from bayesmaze._bayes.parts import GraphParts
from bayesmaze._bayes.tree import entry, groups_of
from bayesmaze._bayes.variables import DRAWS, RECORDED, STANDARDISED, Variables
from bayesmaze._core.errors import InputError, listing
from bayesmaze._spec.form import Form
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.study import Study

_OURS = (STANDARDISED, SD, INTERCEPT)
"""The free variables that we make."""


@dataclass(frozen=True, eq=False)
class UserTrace:
    study: Study
    form: Form
    idata: xr.DataTree
    draws: xr.Dataset
    """Its posterior, or its prior."""

    @staticmethod
    def of(study: Study, form: Form, idata: Any, groups: tuple[str, ...]) -> "UserTrace":
        """Refuses a trace from which the effects would be wrong."""
        if not (found := [g for g in groups if isinstance(idata, xr.DataTree) and g in idata]):
            raise InputError(f"idata must be a DataTree with a {' or '.join(groups)} group.")
        trace = UserTrace(study, form, idata, idata[found[0]].to_dataset())
        if trace._built.get("model") not in (None, fingerprint(study, form)):
            raise InputError(
                "idata is of another model, or of other data. Pass the model it is of."
            )
        trace.extension.check_effects()
        return trace

    @cached_property
    def extension(self) -> Extension:
        if record := self._record(CHANGES):
            changes = Extension.of(record)
            if changes.spoils_effects or not (changes.changed and self._parts):
                return changes
            doubtful = added.check(self._parts, changes.changed, self.draws)
            return replace(changes, doubtful=doubtful)
        parts = self._parts
        if parts and (own_likelihood := [*parts.graph.observed_RVs, *parts.graph.potentials]):
            reached = set(ancestors(own_likelihood))
            return Extension(lost=tuple(n for n, v in parts.named.items() if v not in reached))
        return Extension.stored_in(self.idata)

    @property
    def priors(self) -> Priors:
        return Priors(**self._built.get("priors", {}))

    def parameters(self) -> Draws:
        """Enough for the effects."""
        return Draws(self.study, self.form, xr.DataTree.from_dict(self._groups), seed=0)

    def whole(self) -> Draws:
        if not self._record(CHANGES) or (
            self._parts and RECORDED not in self._parts.graph.named_vars
        ):
            raise InputError(
                "A Posterior needs the trace of a model made by to_pymc(), or by "
                "bayesmaze.pymc.parameters and observe, with its constant_data. For a model "
                "written from nothing, use bayesmaze.pymc.effects."
            )
        shape, gains = [self._labelled.sizes[dim] for dim in DRAWS], {}
        if changed := self.extension.changed:
            if self._parts is None:
                raise InputError(
                    "This needs the terms that you added, and the PyMC model that made this trace "
                    "is gone. Build it again, and call this inside `with` that model."
                )
            gains = added.values(self._parts, changed, self.draws, np.arange(np.prod(shape)))
        gains = {a: values.reshape(*shape, -1) for a, values in gains.items()}
        groups = groups_of(self.idata) | self._groups
        groups.pop("log_likelihood", None)
        groups["log_prior"], unscored = self._log_prior(groups.get("log_prior", xr.Dataset()))
        groups[GROUP] = replace(self.extension, unscored=unscored).dataset(gains)
        return Draws(self.study, self.form, xr.DataTree.from_dict(groups), seed=0)

    def _log_prior(self, given: xr.Dataset) -> tuple[xr.Dataset, tuple[str, ...]]:
        """Of the user's variables; and the replaced ones, if theirs cannot be had."""
        # Ours are added by name later, and would count twice.
        given, parts = given.drop_vars(_OURS, errors="ignore"), self._parts
        if parts and not _scored_priors(parts):
            return given, ()
        if not parts or any(variable.name not in self.draws for variable in parts.graph.free_RVs):
            return given, () if given.data_vars else self.extension.replaced
        theirs = pm.stats.compute_log_prior(
            xr.DataTree.from_dict({"posterior": self.draws}),
            var_names=_scored_priors(parts),
            model=parts.graph,
            extend_inferencedata=False,
            progressbar=False,
            compile_kwargs={"mode": added.UNCOMPILED},
        )
        return given.assign(theirs), ()

    @property
    def _groups(self) -> dict[str, xr.Dataset]:
        constants = groups_of(self.idata).get("constant_data", xr.Dataset())
        if self._parts and (grouping := self._parts.grouping):
            membership = grouping.membership(self.study.table)
            constants = constants.assign({membership.name: membership})
        return {"posterior": self._labelled, "constant_data": constants}

    def _record(self, name: str) -> str | None:
        if (labels := entry(self.idata, "constant_data", f"{name}_record")) is not None:
            return str(labels.item())
        # A trace that has lost its constant data is known by the names of its variables.
        names = set(self.draws.data_vars)
        for parts in reversed(known_parts(self.study).values()):
            if names == {variable.name for variable in parts.graph.unobserved_RVs}:
                return parts.graph.coords.get(f"{name}_record", [None])[0]
        return None

    @cached_property
    def _parts(self) -> GraphParts | None:
        """Of the model that made the trace, or else of one built alike that is open now."""
        if parts := known_parts().get(self._built.get("id", "")):
            return parts
        parts, changes = open_parts(), (self._record(CHANGES),)
        return parts if parts and parts.graph.coords.get(f"{CHANGES}_record") == changes else None

    @cached_property
    def _built(self) -> dict[str, Any]:
        return json.loads(self._record(BUILT) or "{}")

    @cached_property
    def _labelled(self) -> xr.Dataset:
        """The draws, with our labels on any variable that the user put in place of ours."""
        draws, variables = self.draws, Variables.of(self.study, self.form)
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


def _scored_priors(parts: GraphParts) -> list[str]:
    """The user's variables that power-scaling should act on. As with our groups, an added term
    whose prior has parameters of its own counts through those."""
    replacing = set(ancestors(parts.replaced.values()))
    return [
        variable.name
        for variable in parts.graph.free_RVs
        if variable.name not in _OURS
        and (variable in replacing or not rvs_in_graph(variable.owner.inputs))
    ]
