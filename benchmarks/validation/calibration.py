"""Simulation-based calibration of the posterior (Talts and others 2018).

Parameters are drawn from the default priors and a table from those. If `sample` draws from the
posterior, the parameters' ranks among its draws are uniform.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import chisquare

import bayesmaze as bmz
from bayesmaze._bayes import population
from bayesmaze._bayes.grouping import PARTS
from bayesmaze._bayes.sampling import draw_posterior
from bayesmaze._bayes.shifts import Shift, Shifted
from bayesmaze._bayes.variables import pooled
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.form import AMOUNT, RATE, ZERO, Form
from bayesmaze._spec.means import EFFECTS, combine, mean_steps
from bayesmaze._spec.params import natural, to_params
from bayesmaze._spec.priors import prior_names
from bayesmaze._spec.scaling import Layout, Units
from bayesmaze._spec.study import Study
from benchmarks.validation.designs import CONTRAST, ROLES, Design
from benchmarks.validation.methods import Record

DRAWS = 99
"""Left after thinning, so a rank is one of 100."""
BINS = 10
SAMPLING = {"chains": 1, "tune": 150, "draws": 3 * DRAWS, "log_likelihood": False}
"""Far shorter than the defaults, which makes the test cheap, and harder to pass."""

# The priors are stated in units taken from the table, and calibration needs them not to be.
UNITS = Units(np.zeros(2), np.ones(2), np.eye(2), 0.0, 1.0, 5.0, np.log(5.0), np.log(5.0))


@dataclass(frozen=True, eq=False)
class Sites(Design):
    """Each site has its own intercepts."""

    sites: int = 10


def ranks(design: Design, replicate: int) -> Record:
    """Of quantities that do not depend on how the components are numbered."""
    study, form, truth = _draw_from_priors(design, design.rng(replicate))
    groups = "site" if isinstance(design, Sites) else None
    draws, _, findings = draw_posterior(
        study, form, None, **SAMPLING, groups=groups, seed=replicate
    )

    def after(true: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        return np.concatenate([true[None], pooled(drawn)[draws.spaced(DRAWS)]])

    sets, estimand = after(truth["sets"], draws.coefficients), ask(study, CONTRAST)
    steps, shifts, sds = mean_steps(form, sets, estimand), [], {}
    if grouping := draws.grouping:
        sd = after(truth["sd"], draws.group_sd)
        intercepts = after(truth["intercepts"], draws.idata["posterior/group_intercept"].to_numpy())
        steps = population.steps(grouping, sets, sd, estimand)
        shifts = [Shift(intercepts, grouping.loadings, grouping.codes)]
        sds = {f"{part} SD": column for part, column in zip(PARTS, sd.T, strict=True)}
    values = pd.DataFrame(combine(form.outcome, steps, estimand), columns=EFFECTS)
    values = values[["NIE1", "NIE2", "NDE"]].assign(
        beta1=sets[:, AMOUNT, 0],
        gamma0=sets[:, ZERO, 0],
        eta=sets[:, RATE, 0],
        loglik=next(Shifted(form, study.table, sets, shifts).loglik_slabs(design.n)).sum(1),
        **sds,
    )
    return {
        "ranks": (values[1:] < values.iloc[0]).sum().to_dict(),
        "divergences": int(draws.idata["sample_stats"]["diverging"].sum()),
        "warnings": findings,
    }


def histogram(records: list[Record]) -> pd.DataFrame:
    """Counts, with a row for each bin of ranks and a column for each quantity."""
    bins = pd.DataFrame(record["ranks"] for record in records if "ranks" in record)
    return (bins * BINS // (DRAWS + 1)).apply(np.bincount, minlength=BINS)


def uniformity(records: list[Record]) -> pd.Series:
    counts = histogram(records)
    return pd.Series(chisquare(counts).pvalue, counts.columns)


def _draw_from_priors(
    design: Design, rng: np.random.Generator
) -> tuple[Study, Form, dict[str, np.ndarray]]:
    """Tables that the model cannot take are drawn again. That depends on the data alone, so it
    leaves the ranks uniform."""
    priors = bmz.Priors()
    form = bmz.Model(design.table(0), **ROLES, **design.true_model)._form
    layout = Layout(form, UNITS)
    names = np.array(prior_names(layout))
    normals = np.array([getattr(priors, name) for name in names[names != "psi"]])
    while True:
        theta = np.empty(layout.size)
        theta[names != "psi"] = rng.normal(*normals.T)
        log_psi = np.log(rng.dirichlet(np.full(form.components, priors.psi)))
        theta[names == "psi"] = log_psi[1:] - log_psi[0]
        truth = {"sets": layout.coefficients(theta)}
        drawn = design.with_params(**to_params(form, natural(form, truth["sets"])))
        if isinstance(drawn, Sites):
            truth["sd"] = np.abs(rng.normal(0, priors.group_sd, len(PARTS)))
            truth["intercepts"] = rng.normal(0, truth["sd"], (drawn.sites, len(PARTS))).T
            table = _with_intercepts(drawn, truth["intercepts"], rng)
        else:
            table = drawn.draw(rng)
        if 1 <= (table["M"] == 0).sum() <= design.n - 20:
            study = bmz.Model(table, **ROLES, **design.true_model)._study
            return study.with_units(UNITS), form, truth


def _with_intercepts(design: Sites, values: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The intercepts go in as three confounders, each with a slope of 1 in its own part."""
    site, params = np.arange(design.n) % design.sites, design.params
    design = design.with_params(
        beta_z=[1, 0, 0],
        alpha=[[*line, 0, 1, 0] for line in params["alpha"]],
        gamma=[*params["gamma"], 0, 0, 1],
    )
    return design.simulate(rng, confounders=values.T[site]).assign(site=site)
