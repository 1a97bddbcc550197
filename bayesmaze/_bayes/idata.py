"""A posterior's DataTree, with the groups that ArviZ expects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import gammaln
from scipy.stats import halfnorm, norm

from bayesmaze._bayes.draws import INFINITE_EFFECTS, Draws, recorded_pair
from bayesmaze._bayes.grouping import SD
from bayesmaze._bayes.tree import Tree, groups_of
from bayesmaze._bayes.variables import DRAWS, STANDARDISED, draw_coords, row_labels
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import LOG_SQRT_2PI, Array
from bayesmaze._core.text import show_value
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.tables import Caption
from bayesmaze._engine.uncertainty import Samples
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.form import softmax
from bayesmaze._spec.means import EFFECTS
from bayesmaze._spec.priors import Priors

STORED_CELLS = 25_000_000
"""Unless asked for, the draws × rows table of log-likelihoods is kept only up to this: 200 MB."""


def completed(
    draws: Draws, priors: Priors | None, keep_loglik: bool | None
) -> tuple[Draws, list[Finding]]:
    """With the effects and the data; and the log prior and log-likelihood, where they are known."""
    table, groups, findings = draws.study.table, groups_of(draws.idata), []
    groups["posterior"] = groups["posterior"].drop_vars(EFFECTS, errors="ignore")
    try:
        effects = [draws.effects(one, None) for one in ask_each(draws.study, {})]
        groups["posterior"] = effects_dataset(effects).merge(groups["posterior"])
    except InfiniteMeanError:
        findings.append(INFINITE_EFFECTS)
    pair = recorded_pair(draws.form, ("row",), table.m, table.y)
    groups["observed_data"] = xr.Dataset(pair, {"row": row_labels(table)})
    if priors:
        groups["log_prior"] = _log_prior(draws, priors).assign(groups.get("log_prior", {}))
    small = draws.theta[..., 0].size * len(table) <= STORED_CELLS
    if small if keep_loglik is None else keep_loglik:
        groups["log_likelihood"] = draws.log_likelihood()
    return replace(draws, idata=Tree.of(groups)), findings


def restored(draws: Draws) -> Draws:
    """From a file. Missing draws fail now. Format 1 lacks θ, which PyMC's functions need."""
    groups, standardised = groups_of(draws.idata), draws.variables.standardised(draws.theta)
    if STANDARDISED not in groups["posterior"] and not draws.is_from_pymc:
        groups["posterior"] = groups["posterior"].assign(standardised)
    return replace(draws, idata=Tree.of(groups))


def contrast_labels(estimands: list[Estimand]) -> list[str]:
    return [" to ".join(map(show_value, estimand.contrast)) for estimand in estimands]


def effects_dataset(each: Sequence[Effects[Samples]]) -> xr.Dataset:
    """With a many-level exposure there is a dimension `contrast`: each level against the first."""
    estimands = [one.estimand for one in each]
    values = np.stack([one.uncertainty.draws for one in each], -1)
    values = np.exp(values) if estimands[0].scale == "ratio" else values
    dataset = xr.Dataset(
        {name: ((*DRAWS, "contrast"), values[:, :, i]) for i, name in enumerate(EFFECTS)},
        {**draw_coords(values), "contrast": contrast_labels(estimands)},
        {"effects": " ".join(Caption.of(one.study, one.estimand, *one.notes) for one in each)},
    )
    return dataset if len(estimands) > 1 else dataset.squeeze("contrast", drop=True)


def _log_prior(draws: Draws, priors: Priors) -> xr.Dataset:
    """Each prior on the scale it is stated on, which is where power-scaling should act."""
    variables, matrices = draws.variables, draws.variables.layout.unpack(draws.theta)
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
            density = norm.logpdf(values, *getattr(priors, place.prior or name))
            densities[name] = (*DRAWS, *place.dims), density
    coords = variables.coords
    if grouping := draws.grouping:
        standardised = draws.group_sd / grouping.units(variables.layout)
        densities[SD] = (*DRAWS, "part"), halfnorm.logpdf(standardised, scale=priors.group_sd)
        coords = coords | {"part": grouping.parts}
    coords = coords | {dim: draws.idata["posterior"][dim].to_numpy() for dim in DRAWS}
    return xr.Dataset(densities, coords).drop_vars(draws.extension.replaced)
