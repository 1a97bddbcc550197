"""The groups of a posterior's DataTree, as ArviZ expects them."""

from dataclasses import asdict
from importlib.metadata import version

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayesmaze._bayes.chains import Run
from bayesmaze._bayes.criteria import loglik_slabs
from bayesmaze._bayes.variables import DRAWS, RECORDED, Variables, draw_coords, pooled, row_labels
from bayesmaze._effects import EFFECTS, effects
from bayesmaze._ops import LOG_SQRT_2PI, Array
from bayesmaze._priors import Priors
from bayesmaze._question import ask, default_contrasts, describe, show_value
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure, softmax
from bayesmaze._table.table import Table


def default_effects(variables: Variables, theta: Array) -> xr.Dataset:
    """With a many-level exposure there is a dimension `contrast`: each level against the first."""
    table, structure = variables.table, variables.layout.structure
    sets = variables.layout.coefficients(pooled(theta))
    questions = [ask(table, structure.outcome, pair) for pair in default_contrasts(table)]
    values = np.stack([effects(structure, sets, question) for question in questions], -1)
    values = values.reshape(*theta.shape[:2], *values.shape[1:])
    caption = " ".join(describe(table, structure.outcome, question) for question in questions)
    dataset = xr.Dataset(
        {name: ((*DRAWS, "contrast"), values[:, :, i]) for i, name in enumerate(EFFECTS)},
        {"contrast": [" to ".join(map(show_value, question.contrast)) for question in questions]},
        {"effects": caption},
    )
    return dataset if len(questions) > 1 else dataset.squeeze("contrast", drop=True)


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
        else:
            mean, sd = getattr(priors, name)
            density = -0.5 * ((values - mean) / sd) ** 2 - np.log(sd) - LOG_SQRT_2PI
            densities[name] = (*DRAWS, *place.dims), density
    return xr.Dataset(densities, {**draw_coords(theta), **variables.coords})


def log_likelihood(setup: Setup, structure: Structure, theta: Array) -> xr.Dataset:
    table, start = np.empty((*theta.shape[:2], len(setup.table))), 0
    for slab in loglik_slabs(setup, structure, pooled(theta)):
        table[..., start : start + slab.shape[1]] = slab.reshape(*theta.shape[:2], -1)
        start += slab.shape[1]
    coords = {**draw_coords(theta), "row": row_labels(setup.table)}
    return xr.Dataset({RECORDED: ((*DRAWS, "row"), table)}, coords)


def observed_data(table: Table) -> xr.Dataset:
    columns = {"mediator": ("row", table.m), "outcome": ("row", table.y)}
    return xr.Dataset(columns, {"row": row_labels(table)})
