"""How a user's PyMC model differs from ours, as its posterior records it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from bayesmaze._bayes.shifts import Shift
from bayesmaze._bayes.variables import DRAWS, pooled
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._spec.form import Form

BUILT, CHANGES = "bayesmaze_built", "bayesmaze_changes"
"""Constant data whose one label is a JSON record, since PyMC keeps no attributes in a trace."""
GROUP = "extension"
_ADDED = "added"

_NOT_IN_THE_EFFECTS = ("delta", "eta")


@dataclass(frozen=True)
class Extension:
    replaced: tuple[str, ...] = ()
    """Our variables that have the user's priors."""
    changed: tuple[str, ...] = ()
    """The keys of `parameters` whose values the user changed."""
    lost: tuple[str, ...] = ()
    """Our variables that no longer stand in the likelihood as they do in ours."""

    @staticmethod
    def of(record: str) -> "Extension":
        return Extension(**{name: tuple(names) for name, names in json.loads(record).items()})

    @staticmethod
    def stored_in(idata: xr.DataTree) -> "Extension":
        return Extension.of(idata[GROUP].attrs["record"]) if GROUP in idata else Extension()

    def dataset(self, added: Mapping[int, Array]) -> xr.Dataset:
        """`added` is what each predictor gained, with shape (chain, draw, row)."""
        attrs = {"record": json.dumps(asdict(self))}
        if not added:
            return xr.Dataset(attrs=attrs)
        variables = {_ADDED: ((*DRAWS, "predictor", "row"), np.stack(list(added.values()), 2))}
        return xr.Dataset(variables, {"predictor": list(added)}, attrs)

    def shifts(self, idata: xr.DataTree, form: Form) -> list[Shift]:
        if not self.changed:
            return []
        added = idata[GROUP][_ADDED]
        loadings = np.eye(form.predictors)[added["predictor"].to_numpy()]
        return [Shift(pooled(added.to_numpy()), loadings, np.arange(added.sizes["row"]))]

    @property
    def sentences(self) -> list[str]:
        said = [f"The priors on {listing(self.replaced)} were set in PyMC."] * bool(self.replaced)
        added = (
            f"Terms were added to {listing(self.changed)} in PyMC, and are taken not to depend on "
            "the exposure or the mediator."
        )
        return said + [added] * bool(self.changed)

    @property
    def spoils_effects(self) -> list[str]:
        return [name for name in self.lost if name not in _NOT_IN_THE_EFFECTS]

    def check_effects(self) -> None:
        if lost := self.spoils_effects:
            raise InputError(
                f"The effects are read from {listing(lost)}, which in your PyMC model no longer "
                f"reach{'es' * (len(lost) == 1)} the likelihood as in ours. Add terms to a part "
                "with +=, and give a variable a prior of your own with "
                f"parameters(model, replace={{{lost[0]!r}: ...}})."
            )

    def cautions(self, form: Form) -> list[Finding]:
        cancelling = (*_NOT_IN_THE_EFFECTS, *["base"] * (form.outcome.link == "identity"))
        if not (parts := [part for part in self.changed if part not in cancelling]):
            return []
        text = (
            f"The terms that you added to {listing(parts)} do not cancel, so these are the effects "
            "for a unit whose terms are 0, not their average. Centre the terms; for the average "
            "over sites or subjects, use groups=."
        )
        return [Finding("added-terms", text)]
