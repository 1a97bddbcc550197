"""The pieces of `Model.to_pymc`, for PyMC models of your own.

>>> with pm.Model():
...     parts = bayesmaze.pymc.parameters(model)
...     parts["base"] += site_effect[site]
...     bayesmaze.pymc.observe(model, **parts)

`MediatorOutcome` is the distribution itself, for a model written from nothing.
"""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayesmaze._api.model import Model, study_and_form
from bayesmaze._api.posterior import Posterior
from bayesmaze._bayes import graph
from bayesmaze._bayes.distribution import MediatorOutcome
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._bayes.variables import Variables
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.ops import Array
from bayesmaze._inference.optimum import find_optimum
from bayesmaze._spec.priors import Priors, check_priors
from bayesmaze._spec.scaling import Layout

__all__ = ["MediatorOutcome", "effect_draws", "effects", "mode", "observe", "parameters"]


def parameters(model: Model, priors: Priors | None = None) -> dict[str, Any]:
    """Put a model's priors in the current PyMC model, and return what `observe` takes.

    The keys are `MediatorOutcome`'s: `base`, `presence`, `slope`, `locations` and `zero` are
    linear predictors with a value for each row of `model.data`, to which you can add terms.
    """
    return graph.parameters(*study_and_form(model), priors)


def observe(model: Model, **parameters: Any) -> pt.TensorVariable:
    """Add the likelihood of a model's rows to the current PyMC model, named "recorded"."""
    return graph.observe(*study_and_form(model), **parameters)


def mode(model: Model, priors: Priors | None = None) -> dict[str, Array]:
    """The posterior mode by variable name, as start values. A mixture's chains need them: from
    PyMC's own start they can settle in a minor mode."""
    study, form = study_and_form(model)
    check_has_posterior(study, form)
    check_priors(priors)
    estimate = find_optimum(study, form, priors or Priors(), seed=0).estimate
    values = Variables(estimate.layout, study.table).dataset(estimate.theta[None, None])
    return {str(name): np.asarray(variable.to_numpy()[0, 0]) for name, variable in values.items()}


def effects(model: Model, idata: xr.DataTree, contrast: Any = None, **options: Any) -> pd.DataFrame:
    """As `Posterior.effects`, from draws of the variables that `parameters` made.

    Terms that you added are taken as 0. That changes nothing if they are in the `base` of a
    Gaussian or survival outcome; otherwise the effects are those of a unit whose terms are 0.
    """
    return _as_posterior(model, idata).effects(contrast, **options)


def effect_draws(
    model: Model, idata: xr.DataTree, contrast: Any = None, **options: Any
) -> pd.DataFrame:
    """The draws behind `effects`. Given only prior draws, it gives the effects' prior."""
    return _as_posterior(model, idata).effect_draws(contrast, **options)


def _as_posterior(model: Model, idata: xr.DataTree) -> Posterior:
    groups = [g for g in ("posterior", "prior") if isinstance(idata, xr.DataTree) and g in idata]
    if not groups:
        raise InputError("idata must be a DataTree with a posterior or prior group.")
    draws = idata[groups[0]].to_dataset()
    result = Posterior(model, Priors(), xr.DataTree.from_dict({"posterior": draws}), (), seed=0)
    study, form = study_and_form(model)
    variables = Variables(Layout(form, study.units), study.table)
    places, coords = variables.places, variables.coords
    if missing := [
        name
        for name, place in places.items()
        if name not in draws
        or draws[name].dims[2:] != place.dims
        or any(list(draws[dim].to_numpy()) != list(coords[dim]) for dim in place.dims)
    ]:
        raise InputError(
            f"idata has no draws of this model's {listing(missing)}. Build the PyMC model with "
            "bayesmaze.pymc.parameters(model)."
        )
    return result
