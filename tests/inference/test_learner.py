"""The curves and products that a fit learns, and what its answer makes of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal
from patsy import dmatrix
from scipy.special import expit
from scipy.stats import chi2
from support import findings, fit, quiet, scenario, warns

import bayesmaze as bmz
from bayesmaze._checks.shapes import missed_terms_p_value
from benchmarks.terms.designs import Curved, HiddenAndCurved, ScenarioAndBent

ONE = {"family": "lognormal", "components": 1}
TERMS = {
    "exposure": "a curve in X",
    "confounder": "a curve in age",
    "product": "the product age × other",
    "mediator": "a curve in M",
}


def answer(result, *contrast, **options):
    with quiet():
        return result.answer(*contrast, **options)


@pytest.fixture(scope="module")
def curved():
    table, options, *_ = Curved("confounder", 800).draw(0)
    return fit(table, **options, **ONE), table, options | ONE


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("outcome", ["gaussian", "weibull"])
def test_each_kind_of_term_is_found_and_mends_the_answer(kind, outcome):
    table, options, truth, contrast = Curved(kind, 4000, outcome).draw(0)
    result = fit(table, **options, **ONE)
    nie = answer(result, contrast, at="average").loc["NIE"]
    assert TERMS[kind] in result.verdict.terms and TERMS[kind] in " ".join(repr(result).split())
    assert result.verdict.false_zeros != "supported"
    assert abs(nie.estimate - truth) < 3 * nie.se


def test_straight_tables_seldom_gain_a_term():
    draws = (Curved("straight", 400).draw(replicate) for replicate in range(30))
    results = [fit(one.table, **one.options, **ONE, false_zeros=None) for one in draws]
    assert sum(bool(result.verdict.terms) for result in results) <= 6
    assert all(result.refined is result for result in results if not result.verdict.terms)


def test_real_false_zeros_are_found_beside_a_curve_and_bring_no_curve_themselves():
    table, options, truth, _ = HiddenAndCurved().draw(0)
    result = fit(pd.concat([table, HiddenAndCurved().draw(1).table]), **options, **ONE)
    nie = answer(result, at="average").loc["NIE"]
    assert result.verdict.false_zeros == "supported" and "a curve in age" in result.verdict.terms
    assert abs(nie.estimate - truth) < 3 * nie.se
    straight = fit(scenario("poisson-50"), family="poisson", components=2)
    assert (straight.verdict.recommended, straight.verdict.terms) == ("likelihood", ())


@pytest.mark.slow
def test_false_zeros_do_not_hide_a_curve_in_the_exposure():
    tables = (ScenarioAndBent("poisson-50", 0.2).draw(replicate).table for replicate in range(12))
    results = [fit(table, family="poisson", components=2) for table in tables]
    assert all(result.verdict.false_zeros == "supported" for result in results)
    assert sum(result.verdict.terms == ("a curve in X",) for result in results) >= 11


@pytest.mark.slow
def test_false_zeros_seldom_pose_as_a_curve_in_the_exposure():
    tables = (scenario("lognormal-50", seed=seed) for seed in range(40))
    results = [fit(table, family="lognormal", components=2) for table in tables]
    assert sum(bool(result.verdict.terms) for result in results) <= 4


def hidden_zeros(seed, curve, n=1500):
    """Presence moves the outcome by 4 SDs. NDE from 0 to 1 is 0.5 + curve(1) − curve(0)."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    m = rng.lognormal(0.8 + 0.3 * x, 0.7) * (rng.random(n) < expit(1 + 0.4 * x))
    y = 0.3 * m + 4 * (m > 0) + 0.5 * x + curve(x) + rng.normal(size=n)
    recorded = m * (rng.random(n) > np.exp(-0.3 * m) * (m <= 20))
    return pd.DataFrame({"X": x, "M": recorded, "Y": y, "site": np.arange(n) % 10})


@pytest.mark.parametrize(
    ("curve", "options"),
    [
        (lambda x: 0.2 * x**2, {"cluster": "site"}),
        (lambda x: 0.5 * x**2, {"false_zeros": bmz.Exponential(20, 0.3**0.5)}),
        (lambda x: 0.8 * np.tanh(2 * x), {}),
    ],
    ids=["few clusters", "a fixed eta", "an S"],
)
def test_a_curve_in_the_exposure_is_found_beside_false_zeros(curve, options, tmp_path):
    results = [fit(hidden_zeros(seed, curve), **ONE, **options) for seed in range(5)]
    assert all("a curve in X" in result.verdict.terms for result in results)
    errors = [answer(one, (0, 1)).loc["NDE"] for one in results]
    assert abs(np.mean([(one.estimate - 0.5 - curve(1)) / one.se for one in errors])) < 1.5
    for result in results:
        result.save(tmp_path / "fit.nc")
        assert repr(bmz.load(tmp_path / "fit.nc")) == repr(result)


def test_the_likelihood_s_score_test_is_that_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    x, m, w = rng.normal(size=4000), rng.lognormal(size=4000), rng.uniform(0.2, 3, 4000)
    y = x + m + 0.1 * x**2 + rng.normal(0, np.exp(0.3 * x))
    data = pd.DataFrame({"X": x, "M": m, "Y": y, "w": w})
    estimate = fit(data, **ONE, interactions=(), terms="stated", weights="w")._analysis.estimate
    lines = sm.add_constant(np.column_stack([x, m]))
    errors, new = (sm.WLS(column, lines, w).fit().resid for column in (y, x**2))
    scores, excess = w * errors * new, errors**2 / np.average(errors**2, weights=w) - 1
    scores -= scores.sum() * w * excess / w.sum()  # the variance, which divides them, is fitted too
    p = missed_terms_p_value(estimate, [x[None] ** 2])
    assert chi2.isf(p, 1) == pytest.approx(scores.sum() ** 2 / (scores @ scores), rel=1e-3)
    assert missed_terms_p_value(estimate, [3 * x[None] + 1]) == 1


def test_the_statement_in_the_summary_gives_the_same_answer():
    table = hidden_zeros(0, lambda x: 0.3 * x**2)
    result = fit(table, criterion="aic")
    refined = result.refined._analysis
    own = {"splines": refined.table.roles.splines, "family": "lognormal"}
    own |= {"components": refined.form.components, "terms": "stated"}
    words = ", ".join(f"{name}={value!r}" for name, value in own.items())
    assert words in " ".join(result.summary().split())
    assert (refined.candidates["score"] == refined.candidates["aic"]).all()
    assert_frame_equal(answer(fit(table, criterion="aic", **own)), answer(result), rtol=1e-4)
    assert_frame_equal(answer(result.refined), answer(result))


def test_the_stated_estimates_keep_their_numbers_and_warn(curved):
    result, table, options = curved
    stated = fit(table, **options, terms="stated")
    assert stated.verdict.terms == ()
    for verb in ("effects", "robust"):
        with warns("verdict"):
            assert_frame_equal(getattr(result, verb)(), getattr(stated, verb)())


def test_the_sensitivity_analyses_start_from_the_answer_s_model(curved):
    result = curved[0]
    with quiet():
        nie = result.refined.robust().estimate["NIE"]
        assert nie != pytest.approx(result.robust().estimate["NIE"], rel=0.05)
        assert result.sensitivity_to_zeros(shares=0).nie[0] == pytest.approx(nie)
        assert result.sensitivity_to_confounding().curve(0.0).nie[0] == pytest.approx(nie)


def test_a_saved_result_keeps_its_answer(curved, tmp_path):
    result = curved[0]
    result.save(tmp_path / "fit.nc")
    loaded = bmz.load(tmp_path / "fit.nc")
    assert loaded.verdict == result.verdict
    assert_frame_equal(answer(loaded), answer(result), rtol=1e-6)


def test_the_answer_s_bootstrap_has_the_learnt_terms(curved):
    delta = answer(curved[0])
    resampled = answer(curved[0], method="bootstrap", resamples=100)
    np.testing.assert_allclose(resampled.estimate, delta.estimate)
    assert resampled.se["NIE"] == pytest.approx(delta.se["NIE"], rel=0.3)


@pytest.mark.parametrize("kind", [*TERMS, "straight"])
def test_copying_each_row_into_a_cluster_changes_no_conclusion(kind):
    table, options, *_ = Curved(kind, 500).draw(0)
    once = fit(table, **options, **ONE)
    thrice = fit(pd.concat([table] * 3), **options, **ONE, cluster="site")
    for field in ("terms", "false_zeros", "recommended"):
        assert getattr(once.verdict, field) == getattr(thrice.verdict, field)


def test_a_few_extreme_rows_bring_no_term():
    table, options, *_ = Curved("straight", 1000).draw(0)
    options |= ONE | {"false_zeros": None}
    wild = table.copy()
    wild.loc[:2, ["age", "other", "Y"]] += [100, 6, 60]
    assert fit(wild, **options).verdict.terms == fit(table, **options).verdict.terms


def test_a_stated_product_is_a_column_of_products():
    table, options, *_ = Curved("product", 600).draw(0)
    options |= ONE | {"terms": "stated", "false_zeros": None}
    stated = fit(table, **options, products=[("age", "other")])
    by_column = fit(
        table.assign(both=table.age * table.other),
        **options | {"confounders": ["age", "other", "both"]},
    )
    assert stated.loglik == pytest.approx(by_column.loglik)
    with quiet():
        assert_frame_equal(*(one.robust(at="average") for one in (stated, by_column)), rtol=1e-6)


def test_a_spline_in_the_mediator_is_least_squares_on_the_arms_mean_terms():
    """With a binary exposure and no confounder, each term's mean is its arm's."""
    table, knots = Curved("mediator", 800).draw(0).table, [0.5, 3, 8, 25]
    result = fit(table, splines={"M": knots}, interactions=(), terms="stated")
    curves = dmatrix("cr(M, knots=(3, 8), lower_bound=0.5, upper_bound=25) - 1", table)
    terms = np.asarray(curves) * (table.M > 0).to_numpy()[:, None]
    slopes = sm.OLS(table.Y, np.column_stack([np.ones(800), table.X, terms])).fit().params[2:]
    nie = (terms[table.X == 1].mean(0) - terms[table.X == 0].mean(0)) @ slopes
    assert answer(result).estimate["NIE"] == pytest.approx(nie, rel=1e-6)


@pytest.mark.slow
def test_hookworm_s_curve_in_age_does_not_pose_as_false_zeros(shared_data):
    roles = {"exposure": "age", "mediator": "hook_1a", "outcome": "hb", "confounders": ["male"]}
    result = fit(pd.read_csv(shared_data / "hookworm.csv"), **roles, amount="log1p")
    assert "a curve in age" in result.verdict.terms and result.verdict.false_zeros != "supported"
    assert -3 < answer(result).estimate["NIE"] < 0


def test_the_margins_are_the_arms_own_arithmetic():
    rng, x = np.random.default_rng(0), np.arange(2000) % 2
    m = (rng.random(2000) < 0.8 - 0.4 * x) * rng.lognormal(3 + 0.2 * x, 0.5)
    data = pd.DataFrame({"X": x, "M": m, "Y": 0.1 * m + rng.normal(size=2000)})
    result = fit(data, **ONE, false_zeros=None, interactions=(), terms="stated")
    terms = np.column_stack([np.ones(2000), x, m > 0, m])
    *_, jump, slope = sm.OLS(data.Y, terms).fit().params
    (p1, p2), (a1, a2) = (m > 0).reshape(-1, 2).mean(0), data[m > 0].groupby("X").M.mean()
    with quiet():
        found = result.robust(margins=True).estimate
    expected = [(p2 - p1) * (jump + slope * a1), p2 * slope * (a2 - a1)]
    np.testing.assert_allclose(found[["NIEany", "NIEamount"]], expected, rtol=1e-6)
    assert "NIE2 is not the effect of having any" in " ".join(repr(result).split())


def test_dropped_rows_matter_only_if_they_differ_from_the_kept_ones():
    table, options, *_ = Curved("straight", 1000).draw(0)
    alike, unlike = (
        fit(table.assign(other=table.other.mask(lost)), **options, **ONE)
        for lost in (table.index % 4 == 0, table.age > 30)
    )
    assert "dropped-rows" not in findings(alike) and "like the kept" in alike.summary()
    assert findings(unlike)["dropped-rows"].severity == "warning"


def test_poor_overlap_is_a_warning():
    table, options, *_ = Curved("straight", 1000).draw(0)
    assert "overlap" not in findings(fit(table, **options, **ONE))
    sorted_by_age = table.assign(X=1 * (table.age + 3 * table.other**3 > 24))
    assert findings(fit(sorted_by_age, **options, **ONE))["overlap"].severity == "warning"


@pytest.mark.parametrize("family", ["lognormal", "normal"])
def test_a_curve_in_a_mediator_that_the_exposure_moves_far(family):
    """A bend's mean is then far from linear in the exposure, on any one scale."""
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 4000))

    def mediator(x, z):
        return x + z + noise if family == "normal" else np.exp(1 + 0.7 * (x + z) + 0.5 * noise)

    def curve(m):
        return 0.3 * np.minimum(abs(m), 2.5) ** 2 if family == "normal" else 2 * m / (2 + m)

    y = curve(m := mediator(x, z)) + 0.2 * x + z + rng.normal(0, 0.5, 4000)
    data = pd.DataFrame({"X": x, "Z": z, "M": m, "Y": y})
    result = fit(data, confounders=["Z"], family=family, components=1)
    for start in (-1, 0):
        truth = curve(mediator(start + 1, z)).mean() - curve(mediator(start, z)).mean()
        with quiet():
            nie = result.answer((start, start + 1), at="average").loc["NIE"]
        assert abs(nie.estimate - truth) < 2.5 * nie.se < abs(truth)


@pytest.mark.parametrize(("replicate", "is_led"), [(45, False), (46, True)])
def test_an_average_that_one_row_carries_is_warned_of_and_not_advised(replicate, is_led):
    """In table 46, one row's extreme confounders pass through two log links."""
    table, options, truth, _ = Curved("product", outcome="poisson").draw(replicate)
    result = fit(table, **options, **ONE)
    averaged = answer(result, at="average")
    assert (averaged.at["NIE", "estimate"] > 10 * truth) == is_led
    assert ("one-row" in [finding.code for finding in averaged.attrs["warnings"]]) == is_led
    assert "at='average'" not in str(result)
