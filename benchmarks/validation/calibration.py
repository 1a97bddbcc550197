"""Simulation-based calibration of the posterior (Talts and others 2018).

Parameters are drawn from the default priors and a table from those. If `sample` draws from the
posterior, the parameters' ranks among its draws are uniform.
"""

import numpy as np
import pandas as pd
from scipy.stats import chisquare

import bayesmaze as bmz
from bayesmaze._api.model import as_model
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._spec.form import AMOUNT, RATE, ZERO
from bayesmaze._spec.params import natural, to_params
from bayesmaze._spec.priors import prior_names
from bayesmaze._spec.scaling import Layout, Units
from bayesmaze._spec.truth import Truth
from benchmarks.validation.designs import CONTRAST, ROLES, Design
from benchmarks.validation.methods import SAMPLING, Record, describe_run

DRAWS = 99
"""Left after thinning, so a rank is one of 100."""
BINS = 10

# The priors are stated in units taken from the table, and calibration needs them not to be.
UNITS = Units(np.zeros(2), np.ones(2), 0.0, 1.0, 5.0, np.log(5.0), np.log(5.0))


def ranks(design: Design, replicate: int) -> Record:
    """Of quantities that do not depend on how the components are numbered."""
    rng = design.rng(replicate)
    model, truth = _draw_from_priors(design, rng)
    posterior = model.sample(**SAMPLING, seed=replicate)
    draws = np.vstack(posterior._analysis.draws.theta)
    theta = np.vstack([truth, draws[np.linspace(0, len(draws) - 1, DRAWS).astype(int)]])
    likelihood = Likelihood(model._form, Blocks.of(model._study))
    sets = likelihood.layout.coefficients(theta)
    values = pd.DataFrame(Truth(model._form, one).effects(CONTRAST) for one in sets)
    values = values[["NIE1", "NIE2", "NDE"]].assign(
        beta1=sets[:, AMOUNT, 0],
        gamma0=sets[:, ZERO, 0],
        eta=sets[:, RATE, 0],
        loglik=[likelihood.total(one) for one in theta],
    )
    return {"ranks": (values[1:] < values.iloc[0]).sum().to_dict(), **describe_run(posterior)}


def histogram(records: list[Record]) -> pd.DataFrame:
    """Counts, with a row for each bin of ranks and a column for each quantity."""
    bins = pd.DataFrame(record["ranks"] for record in records if "ranks" in record)
    return (bins * BINS // (DRAWS + 1)).apply(np.bincount, minlength=BINS)


def uniformity(records: list[Record]) -> pd.Series:
    counts = histogram(records)
    return pd.Series(chisquare(counts).pvalue, counts.columns)


def _draw_from_priors(design: Design, rng: np.random.Generator) -> tuple[bmz.Model, np.ndarray]:
    """Tables that the model cannot take are drawn again. That depends on the data alone, so it
    leaves the ranks uniform."""
    priors = bmz.Priors()
    structure = bmz.Model(design.table(0), **ROLES, **design.true_model)._form
    layout = Layout(structure, UNITS)
    names = np.array(prior_names(layout))
    normals = np.array([getattr(priors, name) for name in names[names != "psi"]])
    while True:
        theta = np.empty(layout.size)
        theta[names != "psi"] = rng.normal(*normals.T)
        log_psi = np.log(rng.dirichlet(np.full(structure.components, priors.psi)))
        theta[names == "psi"] = log_psi[1:] - log_psi[0]
        params = to_params(structure, natural(structure, layout.coefficients(theta)))
        table = design.with_params(**params).draw(rng)
        if 1 <= (table["M"] == 0).sum() <= design.n - 20:
            setup = bmz.Model(table, **ROLES, **design.true_model)._study
            return as_model(setup.with_units(UNITS), structure), theta
