"""Start values for the parameters, which PyMC would ignore because they are deterministics.

Every sampler reads `initvals` through one function of PyMC's, and a model has no say in it. So
that function is wrapped here. It does nothing more for a model without our variables.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np
import pymc as pm
from pymc import initial_point

from bayesmaze._bayes.variables import STANDARDISED, Variables
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array, Value
from bayesmaze._spec.means import EFFECTS


@dataclass(frozen=True, eq=False)
class NamedStart:
    """From values of the parameters, in the data's units, to θ."""

    variables: Variables
    mode: Array
    kept: Array
    """The elements of θ that were not replaced."""
    gaps: Array | None
    """Those of the components' order, if one is imposed."""
    replaced: Mapping[str, str | None]
    """The name of the user's variable for each of ours, if it has one."""

    def translated(self, graph: pm.Model, starts: dict[Value, Any]) -> dict[Value, Any]:
        free, ours = {variable.name: variable for variable in graph.free_RVs}, {}
        for name, value in [(v.name, x) for v, x in starts.items() if v.name not in free]:
            if self.replaced.get(name) in free:
                starts.setdefault(free[self.replaced[name]], value)
            elif name in EFFECTS or name in self.replaced:
                raise InputError(
                    f"initvals cannot set {name!r}, which is fixed or follows from other "
                    "variables. Give start values for those."
                )
            elif name in self.variables.places:
                ours[name] = self._checked(name, value)
        if not ours:
            return starts
        if free[STANDARDISED] in starts:
            raise InputError(f"initvals has both {STANDARDISED!r} and {listing(ours)}. Give one.")
        coefficients = self.variables.assembled(self.variables.values(self.mode) | ours)
        theta = self.variables.layout.theta(coefficients)[self.kept]
        if self.gaps is not None and (self.gaps @ theta <= 0).any():
            raise InputError(
                "initvals has the components in another order than this model holds them in. "
                "Number them as bayesmaze.pymc.mode(model) does."
            )
        return starts | {free[STANDARDISED]: theta}

    def _checked(self, name: str, value: Any) -> Array:
        shape, array = self.variables.shape(name), np.asarray(value)
        is_valid = array.dtype.kind in "iuf" and array.shape == shape and np.isfinite(array).all()
        wanted = f"finite numbers of shape {shape}"
        if name in (*self.variables.positive, "psi"):
            is_valid, wanted = is_valid and (array > 0).all(), f"{wanted}, above 0"
        if name == "psi":
            is_valid, wanted = is_valid and np.isclose(array.sum(), 1), f"{wanted}, that sum to 1"
        if not is_valid:
            raise InputError(f"initvals[{name!r}] must be {wanted}; got {value!r}.")
        return array


@wraps(_pymcs_own := initial_point.convert_str_to_rv_dict)
def _with_our_names(model: pm.Model, start: Any) -> dict[Value, Any]:
    starts = _pymcs_own(model, start)
    # A transform, unlike the model, survives `pm.do` and its like.
    for transform in model.rvs_to_transforms.values():
        if isinstance(named := getattr(transform, "start", None), NamedStart):
            starts = named.translated(model, starts)
    return starts


initial_point.convert_str_to_rv_dict = _with_our_names
