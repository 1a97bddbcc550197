"""The groups of a posterior's DataTree, as ArviZ expects them."""

from dataclasses import asdict
from importlib.metadata import version

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayesmaze._bayes.chains import Run
from bayesmaze._bayes.criteria import loglik_slabs
from bayesmaze._bayes.variables import DRAWS, RECORDED, Variables, draw_coords, pooled, row_labels
from bayesmaze._core.ops import LOG_SQRT_2PI, Array
from bayesmaze._core.text import show_value
from bayesmaze._data.table import Table
from bayesmaze._spec.effects import EFFECTS, effects
from bayesmaze._spec.estimand import ask_each, describe
from bayesmaze._spec.form import Form, softmax
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study


def default_effects(study: Study, layout: Layout, theta: Array) -> xr.Dataset:
    """With a many-level exposure there is a dimension `contrast`: each level against the first."""
    sets = layout.coefficients(pooled(theta))
    estimands = ask_each(study, {})
    values = np.stack([effects(layout.form, sets, estimand) for estimand in estimands], -1)
    values = values.reshape(*theta.shape[:2], *values.shape[1:])
    caption = " ".join(describe(study, estimand) for estimand in estimands)
    dataset = xr.Dataset(
        {name: ((*DRAWS, "contrast"), values[:, :, i]) for i, name in enumerate(EFFECTS)},
        {"contrast": [" to ".join(map(show_value, estimand.contrast)) for estimand in estimands]},
        {"effects": caption},
    )
    return dataset if len(estimands) > 1 else dataset.squeeze("contrast", drop=True)


def sample_stats(run: Run) -> xr.Dataset:
    library = {"inference_library": "nutpie", "inference_library_version": version("nutpie")}
    # The seed is kept on the posterior, since netCDF cannot hold every whole number.
    settings = {name: value for name, value in asdict(run.plan).items() if name != "seed"}
    statistics = {name: (DRAWS, values) for name, values in run.statistics.items()}
    return xr.Dataset(statistics, draw_coords(run.theta), library | settings)


def log_prior(variables: Variables, priors: Priors, theta: Array) -> xr.Dataset:
    """Each prior on the scale it is stated on, which is where power-scaling should act."""
    matrices = variables.layout.unpack(theta)
    densities: dict[str, tuple[tuple[str, ...], Array]] = {}
    for name, place in variables.places.items():
        values = matrices[..., place.predictors, place.columns]
        if name == "psi":
            a, k = priors.psi, values.shape[-1]
            log_psi = np.log(np.maximum(softmax(values), np.finfo(float).tiny))
            densities[name] = DRAWS, (a - 1) * log_psi.sum(-1) + gammaln(k * a) - k * gammaln(a)
        elif name == "kappa":
            k, sd = values.shape[-2], priors.kappa / np.sqrt(2)
            density = -0.5 * k * values.var(-2) / sd**2 - (k - 1) * (np.log(sd) + LOG_SQRT_2PI)
            densities[name] = (*DRAWS, place.dims[-1]), density
        else:
            mean, sd = getattr(priors, place.prior or name)
            density = -0.5 * ((values - mean) / sd) ** 2 - np.log(sd) - LOG_SQRT_2PI
            densities[name] = (*DRAWS, *place.dims), density
    return xr.Dataset(densities, {**draw_coords(theta), **variables.coords})


def log_likelihood(study: Study, form: Form, theta: Array) -> xr.Dataset:
    table, start = np.empty((*theta.shape[:2], len(study.table))), 0
    for slab in loglik_slabs(study, form, pooled(theta)):
        table[..., start : start + slab.shape[1]] = slab.reshape(*theta.shape[:2], -1)
        start += slab.shape[1]
    coords = {**draw_coords(theta), "row": row_labels(study.table)}
    return xr.Dataset({RECORDED: ((*DRAWS, "row"), table)}, coords)


def observed_data(table: Table) -> xr.Dataset:
    columns = {"mediator": ("row", table.m), "outcome": ("row", table.y)}
    return xr.Dataset(columns, {"row": row_labels(table)})
