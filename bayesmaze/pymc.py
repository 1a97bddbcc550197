"""The pieces of `Model.to_pymc`, for PyMC models of your own.

>>> with pm.Model():
...     parts = bayesmaze.pymc.parameters(model)
...     parts["base"] += site_effect[site]
...     bayesmaze.pymc.observe(model, **parts)

`MediatorOutcome` is the distribution itself, for a model written from nothing.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayesmaze._analysis.sampling import of_trace
from bayesmaze._api.model import Model, study_and_form
from bayesmaze._api.posterior import Posterior, as_posterior
from bayesmaze._api.result import warned
from bayesmaze._bayes import distribution, graph
from bayesmaze._bayes.traces import UserTrace
from bayesmaze._bayes.variables import Variables
from bayesmaze._core.errors import warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.options import checked
from bayesmaze._engine.effects import Effects, draws_frame
from bayesmaze._engine.uncertainty import Samples
from bayesmaze._mle.optimum import find_optimum
from bayesmaze._spec.estimand import ask, extrapolation
from bayesmaze._spec.options import TABLE_OPTIONS
from bayesmaze._spec.priors import Priors, check_priors

__all__ = [
    "MediatorOutcome",
    "effect_draws",
    "effects",
    "mode",
    "observe",
    "parameters",
    "posterior",
]

MediatorOutcome = graph.watched(distribution.MediatorOutcome)


def parameters(
    model: Model,
    priors: Priors | None = None,
    *,
    replace: Mapping[str, Any] | None = None,
    groups: Hashable | None = None,
) -> dict[str, Any]:
    """Put a model's priors in the current PyMC model, and return what `observe` takes.

    The keys are `MediatorOutcome`'s: `base`, `presence`, `slope`, `locations` and `zero` are
    linear predictors with a value for each row of `model.data`, to which you can add terms.

    Parameters
    ----------
    priors, groups
        As for `Model.sample`.
    replace
        Your own variables in place of ours, in the data's units, as in
        `{"beta1": pm.StudentT("beta1", nu=4, sigma=0.5)}`. The effects follow them.
    """
    return graph.parameters(*study_and_form(model), priors, replace or {}, groups)


def observe(model: Model, **parameters: Any) -> pt.TensorVariable:
    """Add the likelihood of a model's rows to the current PyMC model, named "recorded", and the
    effects at the default contrast."""
    return graph.observe(*study_and_form(model), **parameters)


def posterior(model: Model, idata: xr.DataTree) -> Posterior:
    """A `Posterior` from the trace of `to_pymc`, or of `parameters` and `observe`.

    It runs the checks that `sample` does. Predictions, residuals, WAIC and LOO include the terms
    that you added; the effects take them as 0. For a trace from another process, build the PyMC
    model again and call this inside `with` it.
    """
    trace = UserTrace.of(*study_and_form(model), idata, ("posterior",))
    sampled = of_trace(trace.whole(), trace.priors)
    warn(sampled.alerts)
    return as_posterior(sampled)


def mode(model: Model, priors: Priors | None = None) -> dict[str, Array]:
    """The posterior mode by variable name, as start values for a model written from nothing."""
    study, form = study_and_form(model)
    study.need_posterior(form)
    estimate = find_optimum(study, form, check_priors(priors) or Priors(), seed=0).estimate
    values = Variables.of(study, form).values(estimate.theta)
    return {name: np.asarray(value) for name, value in values.items()}


def effects(model: Model, idata: xr.DataTree, contrast: Any = None, **options: Any) -> pd.DataFrame:
    """As `Posterior.effects`, from any draws of the variables that `parameters` names.

    Terms that you added must not depend on the exposure or the mediator, and are taken as 0. In
    the `base` of a Gaussian or survival outcome they then cancel; otherwise the effects are those
    of a unit whose terms are 0.
    """
    found, cautions = _effects(model, idata, contrast, **options)
    return warned(found.table(), cautions)


def effect_draws(
    model: Model, idata: xr.DataTree, contrast: Any = None, **options: Any
) -> pd.DataFrame:
    """The draws behind `effects`. Given only prior draws, it gives the effects' prior."""
    found, cautions = _effects(model, idata, contrast, **options)
    warn([*cautions, *extrapolation(found.study.table, found.estimand)])
    return draws_frame(found)


def _effects(
    model: Model, idata: xr.DataTree, contrast: Any, seed: int | None = None, **options: Any
) -> tuple[Effects[Samples], list[Finding]]:
    trace = UserTrace.of(*study_and_form(model), idata, ("posterior", "prior"))
    estimand = ask(trace.study, contrast, **checked(options, TABLE_OPTIONS))
    return trace.parameters().effects(estimand, seed), list(trace.extension.cautions(trace.form))
