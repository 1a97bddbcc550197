import numpy as np
import pandas as pd
import pytest
from cases import Case
from support import RAND, XMY, findings, fit, quiet, scenario, warns

import bayesmaze as bmz

PLAIN = Case("poisson", components=1, zeros="true")
ONE = {"family": "poisson", "components": 1}


def said(result, code):
    """The text of a finding that is kept and shown, or else nothing."""
    text = findings(result).get(code, "")
    return text if text in result.warnings and text in " ".join(result.summary().split()) else ""


def assert_sound(result):
    with quiet():
        assert np.isfinite(result.effects()).all(axis=None)


def test_a_well_specified_fit_raises_nothing():
    result = bmz.fit(scenario("negbin-30"), **XMY, family="negbin", components=2)
    assert said(result, "zeros-decide")


def test_eta_and_r_at_infinity_are_held_and_named():
    data = PLAIN.data(400)
    data["M"] = np.where(
        data["M"] > 0, np.random.default_rng(0).choice([1, 2, 3], 400, p=[0.5, 0.35, 0.15]), 0
    )
    data.loc[:200, "M"] = 0
    data["Y"] = np.random.default_rng(1).normal(5.0 * (data["M"] > 0))
    result = fit(data, family="negbin", components=1)
    assert (result.params["eta"], result.params["r"]) == (np.inf, np.inf)
    assert said(result, "eta-infinite") and said(result, "r-infinite")
    table = result.coefficients()
    assert table.loc[table["se"].isna(), "parameter"].tolist() == ["r", "eta"]
    assert table["at_edge"].equals(table["se"].isna())
    assert result.model.loglik(result.params).sum() == pytest.approx(result.loglik)
    assert "Without false zeros the effects are the same" in result.summary()
    assert_sound(result)


def test_no_structural_zeros():
    m = np.random.default_rng(0).binomial(3, 0.4, 400)  # fewer zeros than a Poisson has
    result = fit(PLAIN.data(400).assign(M=m), **ONE, false_zeros=None)
    assert said(result, "no-structural-zeros") or said(result, "coefficients-undetermined")
    assert_sound(result)


def test_an_unneeded_component():
    data = PLAIN.data(400)
    data["M"] = np.where(data["M"] > 0, np.random.default_rng(0).binomial(8, 0.6, 400) + 1, 0)
    result = fit(data, family="poisson", components=2, false_zeros=None)
    assert said(result, "empty-component")
    assert result.params["psi"] == [1, 0]
    assert_sound(result)


def test_sigma_collapsing_on_heaps():
    data = PLAIN.data(300)
    data["M"] = np.where(data["M"] > 0, np.resize([1.5, 4.5], 300), 0)
    assert said(fit(data, components=2), "sigma-at-bound")
    chosen = fit(data, components=(1, 2))
    assert chosen.components == 1
    assert "Degenerate" in chosen.candidates["status"].iloc[1]


def test_separation_by_a_confounder_is_named():
    data = PLAIN.data(400)
    data["site"] = np.where((data["M"] > 0) & (data.index < 60), "b", "a")
    result = fit(data, **ONE, confounders=["site"], false_zeros=None)
    assert "site[b]" in said(result, "coefficients-undetermined")


def test_an_effect_that_the_data_do_not_determine_has_no_error_and_says_why():
    data = PLAIN.data(400)
    data["X"] = 1 * ((data["M"] == 0) & (data.index < 200))
    result = fit(data, **ONE, false_zeros=None)
    assert said(result, "effects-undetermined")
    assert repr(result).count("do not determine") == 1
    with warns("no-standard-error") as warned:
        assert np.isnan(result.effects().loc["NIE2", "se"])
    assert "at='average'" not in str(warned[0].message)  # with no confounders, it changes nothing


@pytest.mark.parametrize(
    ("change", "options", "code"),
    [
        ({"Y": lambda d: 1 * (d["Y"] > 2)}, {}, "binary-outcome"),
        (
            {"M": lambda d: d["M"] * 1000.5},
            {"family": "lognormal"},
            "limit-too-low",
        ),
        (
            {"Y": lambda d: np.where(d["Y"] > 2, "Yes", "no")},
            {"outcome_family": "binomial"},
            "event-level",
        ),
        (
            {},
            {"priors": bmz.Priors(sigma=(0, 1), beta1=(0, 1))},
            "unused-priors",
        ),
        ({"site": lambda d: d.index % 6}, {"cluster": "site"}, "few-clusters"),
        ({"M": lambda d: d["M"].where(d.index < 12, 0)}, {}, "few-rows"),
    ],
)
def test_serious_findings_are_raised_and_kept(change, options, code):
    with warns(code) as caught:
        result = bmz.fit(PLAIN.data(400).assign(**change), **(XMY | ONE | options))
    assert {warning.filename for warning in caught} == {__file__}
    assert said(result, code)


@pytest.mark.parametrize(
    ("change", "options", "code"),
    [
        (
            {"Y": lambda d: np.random.default_rng(0).negative_binomial(1, 0.2, len(d))},
            {"outcome_family": "poisson", "amount": "log1p"},
            "overdispersed",
        ),
        (
            {"M": lambda d: (d["M"] > 0) * np.random.default_rng(0).gamma(0.2, 50, len(d))},
            {"family": "lognormal"},
            "mediator-mean",
        ),
        (
            {"M": lambda d: d["M"].mask(d["M"] < 5, 0), "Y": lambda d: np.exp(d["Y"] / 2)},
            {},
            "skewed-residuals",
        ),
    ],
)
def test_a_misfit_is_named_and_the_robust_estimate_recommended(change, options, code):
    result = fit(PLAIN.data(400).assign(**change), **(ONE | options))
    assert said(result, code) and result.verdict.recommended == "robust"
    with warns("verdict") as caught:
        result.effects()
    assert {warning.filename for warning in caught} == {__file__}


def test_mean_confounders_at_which_zeros_never_occur():
    params = PLAIN.params | {"gamma": [-9, 0.5, 9]}
    params["alpha"] = [[3, 0.1, 0]]
    result = fit(bmz.simulate("poisson", params, 1500, seed=0), **ONE, confounders=["Z1"])
    with warns("untypical-setting"):
        at_mean = result.effects().loc["NIE2", "estimate"]
    assert abs(result.effects(at="average").loc["NIE2", "estimate"]) > 10 * abs(at_mean)


def test_a_limit_that_cuts_off_the_misses():
    data, options = scenario("poisson-50"), {"family": "poisson", "components": 2}
    low, right = (fit(data, **options, false_zeros=bmz.Exponential(limit)) for limit in (3, 20))
    assert said(low, "misses-at-limit") and not said(right, "misses-at-limit")
    assert right.loglik > low.loglik


def test_a_heap_in_the_outcome_is_named():
    result = fit(bmz.datasets.load("rand"), **RAND, **ONE, terms="stated")
    assert "23%" in said(result, "heaped-outcome")


def test_questions_outside_the_data(rand_fit):
    for arguments in ({"contrast": (0, 150)}, {"at": {"xage": 200}}, {"mediator_value": 999}):
        with warns("extrapolation"):
            assert "outside the data" in repr(rand_fit.effects(**arguments))


def test_the_false_zero_model_decides_the_birth_weight_answer(shared_data):
    roles = {"exposure": "motheduc", "mediator": "cigs", "outcome": "bwght"}
    options = roles | {"confounders": ["white", "parity"], "family": "negbin", "components": 1}
    data, options["terms"] = pd.read_csv(shared_data / "bwght.csv"), "stated"
    result, plain = fit(data, **options), fit(data, **options, false_zeros=None)
    assert result.effects((12, 14)).loc["NIE", "estimate"] == pytest.approx(2.32, abs=0.01)
    assert plain.effects((12, 14)).loc["NIE", "estimate"] == pytest.approx(0.72, abs=0.01)
    assert said(result, "zeros-decide")


def small_mixture(seed):
    rng = np.random.default_rng(seed)
    family = ["lognormal", "negbin", "poisson"][seed % 3]
    rows = int(rng.choice([150, 300]))
    params = Case(family).params | {
        "beta": [1, 0.5, 3, 0.5, 0.5, 0],
        "beta_z": [0.3],
        "delta": 1,
        "alpha": [[0.8, 0.3, 0.1], [1.6, -0.3, 0.1]],
        "psi": [0.5, 0.5],
        "gamma": [rng.uniform(-3, 0), -0.5, 0.2],
        "eta": rng.uniform(0.4, 1),
    }
    data = bmz.simulate(family, params, rows, seed=seed)
    return fit(data, family=family, components=int(rng.integers(2, 4)), confounders=["Z1"])


def test_a_rival_mode_is_named_beside_other_findings():
    result = small_mixture(202)
    assert said(result, "rival-mode") and said(result, "zeros-decide")


@pytest.mark.parametrize("seed", [9, 145, 215])
def test_no_mode_found_is_higher_than_the_one_reported(seed):
    assert all(drop > 0 for drop, _ in small_mixture(seed)._analysis.optimum.rivals)


def one_sided():
    """Nobody exposed has a zero, so the data say nothing of exposure × presence."""
    params = PLAIN.params | {"gamma": [-0.5, -30, 0], "alpha": [[3, 0.1, 0]]}
    return bmz.simulate("poisson", params, 300, seed=0, exposure=np.arange(300) % 2).assign(w=1)


def test_equal_weights_do_not_hide_what_only_the_prior_holds():
    options = ONE | {"priors": bmz.Priors(), "false_zeros": None}
    plain, weighted = (fit(one_sided(), **options, weights=w).effects() for w in (None, "w"))
    assert weighted.loc["NIE", "se"] == pytest.approx(plain.loc["NIE", "se"], rel=0.05)


def test_the_bootstrap_does_not_invent_certainty():
    with warns("no-standard-error"):
        table = fit(one_sided(), **ONE, false_zeros=None).effects(method="bootstrap", resamples=100)
    assert table.loc["NIE", ["se", "lower", "upper", "p_value"]].isna().all()
    assert table.loc["TE"].notna().all()
    mode = fit(one_sided(), **ONE, false_zeros=None, priors=bmz.Priors())
    with warns("prior-holds-effects"):
        mode.effects(method="bootstrap", resamples=100)


def test_one_exposed_cluster_among_many():
    data = PLAIN.data(800).assign(site=np.arange(800) % 40, X=lambda d: 1 * (d["site"] == 0))
    assert said(fit(data, **ONE, cluster="site"), "few-clusters-at-a-level")


def test_copying_clusters_does_not_sharpen_eta():
    case = Case("poisson", "binomial", components=1)
    data = case.data(400).assign(site=np.arange(400) % 50)
    once, often = (fit(pd.concat([data] * k), **case.options, cluster="site") for k in (2, 8))
    assert said(once, "weak-eta") and said(often, "weak-eta")
    with quiet():
        pd.testing.assert_frame_equal(once.effects((0, 1)), often.effects((0, 1)), atol=1e-4)


def test_a_depth_or_a_profile_outside_the_data():
    case = Case("poisson", components=1, per=True)
    result = fit(case.data(300), **case.options)
    with warns("extrapolation"):
        result.effects(at={"per": 50})
    with warns("extrapolation"):
        result.profile_false_zeros((0, 30), eta=1)
