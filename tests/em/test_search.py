import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import CASES, Case
from numpy.testing import assert_allclose
from scipy import optimize
from support import SCENARIOS, XMY, fit, quiet, scenario

import bayesmaze as bmz
from bayesmaze._em import search
from bayesmaze._em.climb import Climb
from bayesmaze._em.objective import Objective
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.params import theta_from_params
from bayesmaze._spec.study import Study


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_mode_is_at_least_where_scipy_climbs_from_the_truth(case):
    result = fit(case.data(500), **case.options)
    objective = result._analysis.estimate.objective

    def falling(theta):
        value, gradient, _ = objective.evaluate(theta)
        return -value, -gradient

    start = theta_from_params(objective.layout, case.params)
    bounds = optimize.Bounds(objective.lower, objective.upper)
    theirs = optimize.minimize(falling, start, jac=True, method="L-BFGS-B", bounds=bounds)
    assert result.converged
    assert result.loglik >= -theirs.fun - 1e-4
    assert result.model.loglik(result.params).sum() == pytest.approx(result.loglik, abs=1e-6)


@pytest.mark.parametrize("case", CASES[:3], ids=str)
@pytest.mark.parametrize("priors", [None, bmz.Priors()], ids=["mle", "map"])
def test_em_never_lowers_its_objective(case, priors):
    model = bmz.Model(case.data(300), **case.options)
    objective = Objective(model._form, Blocks.of(model._study), priors)
    truth = theta_from_params(objective.layout, case.params)
    for start in truth + np.random.default_rng(0).normal(0, 0.5, (4, len(truth))):
        climb, heights = Climb(objective, start, em_steps=25), []
        for _ in range(25):
            heights.append(objective.evaluate(climb.theta).value)
            climb.step()
        assert np.diff(heights).min() >= -1e-9
        assert heights[-1] > heights[0] + 10


@pytest.mark.parametrize("name", ["poisson-30", "negbin-70"])
def test_no_model_scores_below_one_nested_in_it(name):
    data = scenario(name, n=250)
    free, plain = (
        fit(data, **options).candidates.set_index(["family", "components"])["loglik"].unstack()
        for options in ({}, {"false_zeros": None})
    )
    assert (free >= plain - 1e-6).all(axis=None)
    assert (np.diff(free, axis=1) >= -1e-6).all()
    assert (free.loc["negbin"] >= free.loc["poisson"] - 1e-6).all()


@pytest.mark.parametrize("name", ["lognormal-50", "poisson-50", "negbin-50"])
def test_bic_finds_the_true_model(name):
    result = fit(scenario(name))
    assert (result.family, result.components) == (SCENARIOS[name]["family"], 2)
    assert len(result.candidates) == (3 if name.startswith("lognormal") else 9)
    parameters = result.candidates["parameters"].iloc[0]
    assert parameters == 14 + (result.family != "poisson")
    assert result.bic == pytest.approx(-2 * result.loglik + parameters * np.log(1000))
    assert result.candidates["score"].is_monotonic_increasing
    assert np.diff([row[0] for row in result.params["alpha"]]) > 0


def test_aic_ranks_by_aic():
    candidates = fit(
        scenario("poisson-30", 300), family=["poisson", "negbin"], criterion="aic"
    ).candidates
    assert_allclose(candidates["score"], 2 * candidates["parameters"] - 2 * candidates["loglik"])


def test_spikes_on_whole_numbers_do_not_win():
    params = SCENARIOS["poisson-30"]["params"] | {"alpha": [[-0.6, 0.1]], "psi": [1.0]}
    result = fit(bmz.simulate("poisson", params, 600, seed=0))
    candidates = result.candidates
    assert result.family == "poisson"
    assert candidates.loc[candidates["family"] == "lognormal", "bic"].min() < result.bic


def test_a_candidate_that_cannot_be_fitted_is_a_row_with_its_reason():
    result = fit(scenario("lognormal-30", 100), family=["poisson", "lognormal"], components=(1, 10))
    status = result.candidates.set_index(["family", "components"])["status"]
    assert (result.family, result.components) == ("lognormal", 1)
    assert "not a whole number" in status["poisson", 1]
    assert "needs 90 positive rows" in status["lognormal", 10]
    assert "could not compete" in result.summary()


def test_a_failed_search_does_not_stop_the_others(monkeypatch):
    real = search.Search.mode

    def mode(self, structure):
        if structure.components == 2:
            raise search.SearchError("the likelihood was not finite at any starting point")
        return real(self, structure)

    monkeypatch.setattr(search.Search, "mode", mode)
    result = fit(scenario("lognormal-30", 200), components=(1, 2))
    assert result.components == 1
    assert result.candidates["status"].iloc[-1].startswith("Failed: the likelihood")


def test_a_models_answer_does_not_depend_on_its_company():
    data = scenario("negbin-50", 400)
    chosen = fit(data)
    with quiet():
        alone = chosen.model.fit()
    assert alone.params == chosen.params == fit(data).params


@pytest.mark.slow
def test_a_large_table_gives_one_answer_on_any_number_of_threads(monkeypatch):
    data, results = scenario("lognormal-50", 20_000), []
    for threads in "13":
        monkeypatch.setenv("BAYESMAZE_THREADS", threads)
        results.append(fit(data, components=2))
    assert results[0].params == results[1].params
    monkeypatch.setattr(search, "_SUBSAMPLE", 10**6)
    assert results[0].loglik == pytest.approx(fit(data, components=2).loglik, abs=1e-5)


@pytest.mark.parametrize("name", ["lognormal-50", "negbin-70"])
def test_a_search_in_stages_finds_the_mode_of_a_search_on_all_the_rows(monkeypatch, name):
    data, options = scenario(name, 6000), {"components": 2, "terms": "stated"}
    whole = fit(data, family=name[:-3], **options)
    monkeypatch.setattr(search, "_SUBSAMPLE", 400)
    monkeypatch.setattr(search, "_GROWTH", 4)
    staged = fit(data, family=name[:-3], **options)
    assert staged.loglik == pytest.approx(whole.loglik, abs=1e-5)


def test_a_simpler_model_is_not_ruled_out_by_a_subsample_that_lacks_the_heavy_rows():
    """Light rows have two components, and the few rows that hold nearly all the weight have one."""
    x, log_m, noise = np.random.default_rng(0).normal(size=(3, 20_000))
    is_heavy = np.arange(20_000) % 1000 == 0
    log_m += 6 * (np.arange(20_000) % 2)
    data = pd.DataFrame({"X": x, "M": np.exp(log_m), "Y": x + noise, "w": 1 + 1e6 * is_heavy})
    study = Study.of(data, **XMY, weights="w")
    found = search.Search(Blocks.of(study), None, 0)
    larger, smaller = (study.form("lognormal", k) for k in (2, 1))
    mode = found.mode(larger)
    assert mode.value >= found.mode(smaller).value
    assert found.mode(smaller).value in [mode.value, *(value for value, _ in mode.others)]


def test_a_wide_table_gives_one_answer_on_any_number_of_threads(monkeypatch):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 16))).add_prefix("z")
    data, results = scenario("poisson-50", 600).join(noise), []
    for threads in "13":
        monkeypatch.setenv("BAYESMAZE_THREADS", threads)
        results.append(fit(data, confounders=list(noise), family="poisson", components=2))
    assert len(results[0]._analysis.estimate.theta) >= search._MANY_PARAMETERS
    assert results[0].params == results[1].params


def test_the_map_is_the_mode_under_its_priors():
    case = Case("negbin")
    data = case.data(400)
    mle, mode = fit(data, **case.options), fit(data, **case.options, priors=bmz.Priors())
    assert mle.loglik - 3 < mode.loglik < mle.loglik
    assert mode.loglik == pytest.approx(mode.model.loglik(mode.params).sum())
    assert (
        abs(
            mode._analysis.estimate.objective.evaluate(mode._analysis.estimate.theta).gradient
        ).max()
        < 1e-3
    )
    pinned = fit(data, **case.options, priors=bmz.Priors(beta1=(0, 1e-4)))
    for result, expected in ((pinned, 0), (mode, 0.3)):
        beta = result.params["beta"]  # a prior acts with the exposure at its mean
        slope = beta[1] + beta[5] * data["X"].mean()
        assert slope == pytest.approx(expected, rel=0.2, abs=1e-4)


def test_the_profile_peaks_at_the_estimate_and_ends_without_false_zeros():
    data, options = scenario("poisson-30", 500), {"family": "poisson", "components": 2}
    result = fit(data, **options)
    profile = result.profile_false_zeros((0, 1))
    peak = profile.loc[profile["loglik"].idxmax()]
    assert (peak["eta"], peak["loglik"]) == pytest.approx((result.params["eta"], result.loglik))
    assert profile["eta"].iloc[-1] == np.inf
    for row, false_zeros in ((-1, None), (4, bmz.Exponential(eta=profile["eta"].iloc[4]))):
        other = fit(data, **options, false_zeros=false_zeros)
        assert profile["loglik"].iloc[row] == pytest.approx(other.loglik, abs=1e-5)
        nie = other.effects((0, 1)).loc["NIE", "estimate"]
        assert profile["nie"].iloc[row] == pytest.approx(nie, abs=1e-4)
    with pytest.raises(bmz.InputError, match="no η"):
        fit(data, **options, false_zeros=None).profile_false_zeros()


def test_results_are_frozen(rand_fit):
    for thing, name in ((rand_fit, "seed"), (rand_fit, "loglik"), (rand_fit.model, "family")):
        with pytest.raises((dataclasses.FrozenInstanceError, AttributeError)):
            setattr(thing, name, 1)
    before = rand_fit.params, rand_fit.candidates
    rand_fit.params["beta"][0] = 99
    candidates = rand_fit.candidates
    candidates["score"] = 0
    assert rand_fit.params == before[0]
    pd.testing.assert_frame_equal(rand_fit.candidates, before[1])


def test_the_em_path_imports_no_heavy_library():
    program = f"""
import sys, bayesmaze as bmz
data = bmz.simulate("poisson", {SCENARIOS["poisson-30"]["params"]}, 200, seed=0)
fit = bmz.fit(data, **{XMY}, family="poisson", components=1)
repr(fit), fit.effects()
print(*sorted({{"pymc", "pytensor", "arviz", "matplotlib", "xarray"}} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""
