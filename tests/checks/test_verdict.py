"""The verdict on false zeros, and what leads with its answer."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import fit, quiet, scenario, warns

import bayesmaze as bmz
from bayesmaze._checks.contest import margin
from bayesmaze._em import error_mixtures
from bayesmaze._spec.form import SCALE
from benchmarks.validation import catalogue

FILES = Path(__file__).parents[1] / "files"


def analysed(design, errors):
    [design] = catalogue.with_errors([design], errors)
    return fit(design.table(0), **design.options)


@pytest.mark.parametrize("errors", ["normal", "skew2", "t4"])
def test_real_false_zeros_are_supported_whatever_the_errors(errors):
    result = analysed(catalogue.POISSON, errors)
    assert (result.verdict.false_zeros, result.answer().attrs["estimator"]) == (
        "supported",
        "likelihood",
    )
    assert any("skewed" in warning for warning in result.warnings) == (errors != "normal")
    assert "look false" in repr(result)
    assert "another spread" not in repr(result)
    with warns("verdict"):
        result.robust()


@pytest.mark.parametrize("ratio", [0.5, 1, 2])
def test_true_zeros_with_a_spread_of_their_own_are_warned_of(ratio):
    design = catalogue.POISSON
    table = design.table(0)
    mean = design.outcome_mean(table.X.to_numpy(), table.M_true.to_numpy())
    table["Y"] = mean + (table.Y - mean) * np.where(table.M_true == 0, ratio, 1)
    result = fit(table, **design.true_model)
    assert result.verdict.false_zeros == "supported"
    assert ("another spread" in repr(result)) == (ratio != 1)


@pytest.fixture(scope="module")
def invented():
    return analysed(catalogue.ALL_TRUE[0], "skew2")


@pytest.mark.parametrize("errors", ["skew2", "unequal-b"])
def test_false_zeros_that_the_errors_invent_are_not(errors):
    result = analysed(catalogue.ALL_TRUE[0], errors)
    assert result.memberships().false_zero.sum() > 10
    assert result.verdict.false_zeros == "unsupported"
    pd.testing.assert_frame_equal(result.answer(), result.robust())
    with warns("verdict"):
        result.effects()


def test_every_display_leads_with_the_answer(invented):
    nie = invented.answer().estimate["NIE"]
    assert "robust (recommended)" in repr(invented)
    assert "look false" not in f"{invented!r}{invented.summary()}"
    assert repr(invented).count("BIC") == 1
    with quiet():
        compared, page = bmz.compare(invented).loc["NIE"], bmz.report(invented)
    assert compared.estimate.iloc[0] == nie
    assert compared.recommended.to_dict() == {"robust": True, "MLE": False}
    assert page.index("robust (recommended)") < page.index("Effects by the likelihood")
    assert "by a robust estimator" in page and "that was not met" in page


@pytest.mark.parametrize(
    ("false_zeros", "expected"),
    [
        (None, "none"),
        (bmz.Exponential(20), "none"),
        (bmz.Exponential(20, eta=3), "given"),
        (bmz.DetectionLimit(1), "given"),
    ],
)
def test_a_model_that_fits_is_recommended(false_zeros, expected):
    design = catalogue.POISSON.with_params(eta=None)
    verdict = fit(design.table(0), **design.true_model, false_zeros=false_zeros).verdict
    assert (verdict.false_zeros, verdict.recommended) == (expected, "likelihood")


def test_a_prior_does_not_find_false_zeros_by_itself():
    design = catalogue.POISSON.with_params(eta=None)
    assert (
        fit(design.table(0), **design.true_model, priors=bmz.Priors()).verdict.false_zeros == "none"
    )


def test_the_margin_is_free_of_units_and_order(invented):
    data = invented.model.data
    other = fit(
        data.assign(X=1990 + 3 * data.X, Y=1e4 * data.Y - 7)[::-1], **catalogue.MODEST.true_model
    )
    margins = [
        margin(one._analysis.estimate, one._analysis.optimum.without_false_zeros)
        for one in (invented, other)
    ]
    assert margins[0] == pytest.approx(margins[1], abs=0.1)


def test_mixed_errors_are_a_mixture_of_gaussian_likelihoods_with_true_derivatives():
    result = fit(scenario("negbin-50", 200), family="negbin", components=1)
    estimate, params = result._analysis.estimate, result.params
    size, scale = len(estimate.theta), estimate.layout.indices(SCALE)[0]
    whole, law = (
        error_mixtures.WholeModel(estimate.objective.likelihood),
        np.array([[0, 0, 0], [0.3, -0.4, -1]]),
    )
    objective = error_mixtures.ErrorMixture([whole], [law], np.zeros((2, size)), scale, -9)
    here = objective.evaluate(point := np.append(estimate.theta, law))
    moved = params | {
        "beta": [params["beta"][0] + 0.3 * result.model.data.Y.std(ddof=0), *params["beta"][1:]],
        "delta": params["delta"] * np.exp(-0.4),
    }
    rows = expit(1) * np.exp(result.model.loglik(params)) + expit(-1) * np.exp(
        result.model.loglik(moved)
    )
    assert here.value == pytest.approx(np.log(rows).sum())
    for j, step in enumerate(1e-5 * np.eye(len(point))):
        up, down = objective.evaluate(point + step), objective.evaluate(point - step)
        assert here.gradient[j] == pytest.approx((up.value - down.value) / 2e-5, abs=1e-4)
        np.testing.assert_allclose(here.hessian[j], (up.gradient - down.gradient) / 2e-5, atol=1e-3)


def test_the_summary_fits_a_screen_however_much_is_amiss():
    data = scenario("poisson-50", 400).assign(
        arm=[f"dose {i % 9}" for i in range(400)], site=np.arange(400) % 5
    )
    result = fit(data, exposure="arm", cluster="site", family="poisson", components=1)
    assert len(repr(result).splitlines()) <= 30
    assert "more warnings: see summary()" in repr(result)
    assert all(
        " ".join(warning.split()) in " ".join(result.summary().split())
        for warning in result.warnings
    )


@pytest.mark.parametrize("name", ["fit-v1.nc", "posterior-v1.nc"])
def test_a_file_of_the_first_release_gains_a_verdict(name):
    loaded = bmz.load(FILES / name)
    with quiet():
        answer = loaded.answer((0, 1))
    assert answer.attrs["estimator"] == loaded.verdict.recommended
    assert np.isfinite(answer.estimate).all()


@pytest.mark.parametrize("errors", ["normal", "skewed"])
def test_a_bend_that_the_robust_mean_misses_is_not_blamed_on_the_mixture(errors):
    rng, n = np.random.default_rng(0), 4000
    x = rng.normal(size=n)
    upper = rng.random(n) < expit(2.5 * x - 1)
    m = (rng.random(n) < 0.7) * rng.lognormal(2.0 * upper, 0.3)
    noise = rng.normal(size=n) if errors == "normal" else rng.exponential(size=n)
    data = pd.DataFrame({"X": x, "M": m, "Y": 0.4 * m + noise})
    result = fit(data, family="lognormal", components=2, mixing="varying", false_zeros=None)
    truth = 0.4 * 0.7 * np.exp(0.045) * np.expm1(2) * (expit(1.5) - expit(-1))
    assert abs(result.robust((0, 1)).estimate["NIE"] - truth) > 0.15 * truth
    nie = result.answer((0, 1)).loc["NIE"]
    assert nie.lower < truth < nie.upper


def test_a_result_that_is_dropped_frees_its_table():
    result = fit(scenario("poisson-50"), family="poisson", components=2)
    assert result.verdict.false_zeros == "supported"
    study = weakref.ref(result._analysis.study)
    del result
    gc.collect()
    assert study() is None
