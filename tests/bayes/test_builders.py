"""Stock PyMC calls on our graph, and the scripts in models/."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import Case
from pytensor.compile import Mode
from scipy import stats
from support import XMY, quiet

import bayesmaze as bmz
from bayesmaze._bayes.free import ComponentOrder
from bayesmaze._bayes.target import covariance_of
from bayesmaze._mle.optimum import find_optimum
from bayesmaze._spec.form import LOCATIONS

pytestmark = pytest.mark.slow
FILES = Path(__file__).parents[1] / "files"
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


def test_pymc_scores_the_draws_of_a_first_release():
    loaded = bmz.load(FILES / "posterior-v1.nc")
    theirs = pm.compute_log_likelihood(
        loaded.idata, model=loaded.model.to_pymc(), extend_inferencedata=False, progressbar=False
    )["recorded"]
    np.testing.assert_allclose(
        theirs, loaded._analysis.draws.log_likelihood()["recorded"], atol=1e-6
    )


def test_find_map_reaches_our_mode_from_anywhere_near(posterior):
    model = posterior.model
    graph, mode = model.to_pymc(), bmz.pymc.mode(model)
    start = {name: value + 1 for name, value in graph.initial_point().items()}
    found = pm.find_MAP(
        initvals=start, model=graph, progressbar=False, return_inferencedata=True, jitter=False
    )
    found = {name: value.data[0, 0] for name, value in found["posterior"].data_vars.items()}
    for name, value in mode.items():
        np.testing.assert_allclose(found[name], value, atol=2e-3)
    with quiet():
        assert found["NIE"] == pytest.approx(
            model.fit(bmz.Priors()).effects().estimate["NIE"], abs=1e-3
        )


def test_an_intervention_reaches_the_likelihood(posterior):
    graph = posterior.model.to_pymc()
    inert = pm.do(graph, {"beta1": 0.0, "beta5": 0.0})
    point = graph.initial_point()
    assert inert.compile_logp()(point) < graph.compile_logp()(point) - 1
    assert inert.compile_fn(inert.replace_rvs_by_values([inert["NIE1"]])[0])(point) == 0


@pytest.mark.parametrize("groups", [None, "site"])
def test_the_samplers_coordinates_are_a_change_of_variables(groups):
    """Three components where one would do, so that they need an order."""
    data = Case("poisson", components=1).data(120).assign(site=np.arange(120) % 4)
    graph = bmz.Model(data, **XMY, family="poisson", components=3).to_pymc(groups=groups)
    inputs, rng = graph.value_vars, np.random.default_rng(0)
    values = graph.replace_rvs_by_values(graph.free_RVs)
    jacobian = graph.logp(jacobian=True) - graph.logp(jacobian=False)
    function = pytensor.function(inputs, [pt.concatenate([v.ravel() for v in values]), jacobian])
    shapes = [graph.initial_point()[v.name].shape for v in inputs]
    cuts = np.cumsum([np.prod(shape) for shape in shapes])

    def at(z):
        return function(*map(np.reshape, np.split(z, cuts[:-1]), shapes))

    z = rng.normal(0, 2, cuts[-1])
    slopes = [(at(z + h)[0] - at(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    assert at(z)[1] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-4)


def test_components_that_could_swap_are_held_in_order():
    model = bmz.Model(
        Case("poisson", components=1).data(120), **XMY, family="poisson", components=2
    )
    mode = find_optimum(model._study, model._form, bmz.Priors(), 0).estimate
    covariance = covariance_of(-mode.objective.evaluate(mode.theta).hessian)
    order = ComponentOrder.of(mode.layout, np.arange(len(covariance)), mode.theta, covariance)
    for theta in np.random.default_rng(0).normal(0, 1, (5, len(covariance))):
        swapped = mode.layout.unpack(theta)
        swapped[LOCATIONS] = swapped[LOCATIONS][::-1]
        assert order.gaps @ mode.layout.pack(swapped) == pytest.approx(-order.gaps @ theta)
        imposed = order.imposed(pt.as_tensor(theta))
        assert order.gaps @ imposed.eval() > 0
        np.testing.assert_allclose(order.lifted(imposed).eval(), theta, atol=1e-6)


@pytest.mark.parametrize("script", sorted(MODELS.glob("*.py")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")
def test_a_script_runs(script):
    """A few short trajectories, on a small table."""
    effects = runpy.run_path(str(script))["main"](
        n=150,
        draws=8,
        tune=8,
        chains=1,
        nuts_sampler="pymc",
        init="adapt_diag",
        max_treedepth=2,
        progressbar=False,
        compute_convergence_checks=False,
    )
    assert np.isfinite(effects[["estimate", "se"]]).all(axis=None)
    assert effects.loc["TE", "estimate"] == pytest.approx(effects.estimate[["NIE", "NDE"]].sum())
