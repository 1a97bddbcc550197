"""How a user's PyMC model differs from ours, as its posterior records it."""

import json
from collections.abc import Iterator, Mapping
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

NOT_IN_THE_EFFECTS = ("delta", "eta")


@dataclass(frozen=True)
class Extension:
    replaced: tuple[str, ...] = ()
    """Our variables that have the user's priors."""
    changed: tuple[str, ...] = ()
    """The keys of `parameters` whose values the user changed."""
    lost: tuple[str, ...] = ()
    """Our variables that no longer stand in the likelihood as they do in ours."""
    doubtful: tuple[str, ...] = ()
    """The changed parts that hold an array which goes with the exposure or the mediator."""
    unscored: tuple[str, ...] = ()
    """The replaced variables whose priors `log_prior` lacks."""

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
        said = []
        if self.replaced:
            said.append(f"The priors on {listing(self.replaced)} were set in PyMC.")
        if self.changed:
            said.append(
                f"Terms were added to {listing(self.changed)} in PyMC, and are taken not to depend "
                "on the exposure or the mediator."
            )
        return said

    @property
    def spoils_effects(self) -> list[str]:
        return [name for name in self.lost if name not in NOT_IN_THE_EFFECTS]

    def check_effects(self) -> None:
        if lost := self.spoils_effects:
            verb = "reaches" if len(lost) == 1 else "reach"
            raise InputError(
                f"The effects are read from {listing(lost)}, which in your PyMC model no longer "
                f"{verb} the likelihood as in ours. Add terms to a part "
                "with +=, and give a variable a prior of your own with "
                f"parameters(model, replace={{{lost[0]!r}: ...}})."
            )

    def cautions(self, form: Form) -> Iterator[Finding]:
        parts = [part for part in self.changed if part not in NOT_IN_THE_EFFECTS]
        if form.outcome.link == "identity" and "base" in parts:
            parts.remove("base")
        if parts:
            yield Finding(
                "added-terms",
                f"The terms that you added to {listing(parts)} do not cancel, so these are the "
                "effects for a unit whose terms are 0, not their average. Centre the terms; for "
                "the average over sites or subjects, use groups=.",
            )
        if self.doubtful:
            yield Finding(
                "related-terms",
                f"An array in what you added to {listing(self.doubtful)} goes with the exposure or "
                "the mediator. If it is a confounder, all is well. If you worked it out from "
                "either, the effects leave it out and are wrong: use modifiers= or splines=.",
            )
        if self.unscored:
            yield Finding(
                "unscored-priors",
                f"log_prior lacks your priors on {listing(self.unscored)}, so arviz.psense cannot "
                "see a conflict with them. Sample without var_names=, and call posterior() inside "
                "`with` the PyMC model.",
            )
