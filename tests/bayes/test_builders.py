"""Stock PyMC calls on our graph, and the scripts in models/."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from cases import Case
from pytensor.compile import Mode
from scipy import stats
from support import SCENARIOS, quiet

import bayesmaze as bmz
from bayesmaze._spec.truth import Truth

MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode=Mode("py", None), cxx="", traceback__limit=0):
        yield


@pytest.fixture(scope="module")
def posterior():
    case = Case("lognormal", per=True)
    data = case.data(100).set_axis(np.arange(100)[::-1] * 3)
    with quiet():
        return bmz.Model(data, **case.options).sample(draws=20, tune=50, chains=2)


def test_pymc_scores_our_draws_as_we_do(posterior):
    graph, idata = posterior.model.to_pymc(), posterior.idata
    assert {variable.name for variable in graph.free_RVs} <= set(idata["posterior"])
    theirs = pm.compute_log_likelihood(
        idata, model=graph, extend_inferencedata=False, progressbar=False
    )["recorded"]
    ours = idata["log_likelihood"]["recorded"]
    assert theirs.dims == ours.dims
    np.testing.assert_array_equal(theirs["row"], posterior.model.data.index)
    np.testing.assert_allclose(theirs, ours, atol=1e-6)


def test_pymc_predicts_from_our_draws_as_we_do(posterior):
    predicted = pm.sample_posterior_predictive(
        posterior.idata, posterior.model.to_pymc(), random_seed=0, progressbar=False
    )
    theirs = predicted["posterior_predictive"]["recorded"]
    ours = posterior.predictive()["posterior_predictive"]
    for name in ("mediator", "outcome"):
        one, two = np.vstack(theirs.sel(pair=name).to_numpy()), ours[name].to_numpy()[0]
        by_row = stats.mannwhitneyu(one, two).pvalue  # each row has a distribution of its own
        assert stats.kstest(by_row, "uniform").pvalue > 1e-3


def test_effects_from_another_sampler_s_draws(posterior):
    model, idata = posterior.model, posterior.idata
    pd.testing.assert_frame_equal(bmz.pymc.effects(model, idata, (0, 1)), posterior.effects((0, 1)))
    other = Case("negbin")
    with pytest.raises(bmz.InputError, match="no draws of this model's 'r'"):
        bmz.pymc.effect_draws(bmz.Model(other.data(100), **other.options), idata)


def test_the_mode_is_the_map(posterior):
    with quiet():
        params = posterior.model.fit(bmz.Priors()).params
    mode = bmz.pymc.mode(posterior.model)
    np.testing.assert_allclose(np.column_stack([mode["alpha0"], mode["alpha"]]), params["alpha"])
    np.testing.assert_allclose([mode[f"beta{j}"] for j in range(6)], params["beta"])
    assert mode["eta"] == pytest.approx(params["eta"])


@pytest.mark.parametrize("script", sorted(MODELS.glob("*.py")), ids=lambda path: path.stem)
def test_script_runs(script):
    """A few short trajectories from the mode, which should stay by the true total effect."""
    names = runpy.run_path(str(script))
    if "TRUTH" in names:
        truth = Truth.of("poisson", names["TRUTH"]).effects((0, 1))
    else:
        truth = SCENARIOS["lognormal-30"]["effects"]
    effects = names["main"](
        n=150,
        draws=8,
        tune=2,
        chains=1,
        nuts_sampler="pymc",
        init="adapt_diag",
        max_treedepth=2,
        compile_kwargs={},
        progressbar=False,
        compute_convergence_checks=False,
    )
    assert effects.loc["TE", "estimate"] == pytest.approx(truth["TE"], abs=1.2)
