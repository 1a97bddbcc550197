"""How a user's PyMC model differs from ours, as its posterior records it."""

import json
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from bayesmaze._bayes.shifts import Shift
from bayesmaze._bayes.variables import DRAWS, pooled
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._spec.form import Form

GROUP = "extension"
_ADDED = "added"

FIND_THE_GRAPH = "Pass the PyMC model as graph=, with a trace of all its variables."


@dataclass(frozen=True)
class Extension:
    replaced: tuple[str, ...] = ()
    """Our variables that have the user's priors."""
    changed: tuple[str, ...] = ()
    """The keys of `parameters` whose values the user changed."""
    lost: tuple[str, ...] = ()
    """Our variables that no longer stand in the likelihood as they do in ours."""
    seen: bool = True
    """Whether the model's likelihood could be read. If not, anything may have changed."""

    @staticmethod
    def stored_in(idata: xr.DataTree) -> "Extension":
        if GROUP not in idata:
            return Extension()
        fields = json.loads(idata[GROUP].attrs["record"])
        return Extension(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})

    def dataset(self, added: Array | None = None, predictors: Array | None = None) -> xr.Dataset:
        """`added` is what those predictors gained, with shape (chain, draw, predictor, row)."""
        attrs = {"record": json.dumps(asdict(self))}
        if added is None:
            return xr.Dataset(attrs=attrs)
        variables = {_ADDED: ((*DRAWS, "predictor", "row"), added)}
        return xr.Dataset(variables, {"predictor": predictors}, attrs)

    @property
    def has_terms(self) -> bool:
        return bool(self.changed) or not self.seen

    def shifts(self, idata: xr.DataTree, form: Form) -> list[Shift]:
        if not self.has_terms:
            return []
        if _ADDED not in idata[GROUP]:
            raise InputError(
                "Predictions, residuals, memberships, WAIC and LOO need the likelihood of your "
                f"PyMC model, which could not be read. {FIND_THE_GRAPH}"
            )
        added = idata[GROUP][_ADDED]
        loadings = np.eye(form.predictors)[added["predictor"].to_numpy()]
        return [Shift(pooled(added.to_numpy()), loadings, np.arange(added.sizes["row"]))]

    @property
    def sentences(self) -> list[str]:
        if not self.seen:
            return ["The draws are of your own PyMC model, with its own priors."]
        said = [f"Your own priors are on {listing(self.replaced)}."] * bool(self.replaced)
        return said + [f"You changed {listing(self.changed)} in PyMC."] * bool(self.changed)

    def moves_effects(self, form: Form) -> list[str]:
        """The changed parts whose terms do not cancel in the effects."""
        unread = {"delta", "eta"} | ({"base"} if form.outcome.link == "identity" else set())
        return [part for part in self.changed if part not in unread]

    def cautions(self, form: Form) -> list[Finding]:
        if not self.seen:
            text = (
                "The likelihood of your PyMC model could not be read, so the effects are right "
                f"only if its variables mean what ours do. {FIND_THE_GRAPH}"
            )
            return [Finding("unseen-graph", text)]
        if not (parts := self.moves_effects(form)):
            return []
        text = (
            f"The terms that you added to {listing(parts)} do not cancel, so these are the effects "
            "for a unit whose terms are 0, not their average. Centre the terms; for the average "
            "over sites or subjects, use groups=."
        )
        return [Finding("added-terms", text)]
