"""Other outcomes, depth, weights and clusters, against statsmodels and lifelines."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import Case
from numpy.testing import assert_allclose
from support import fit, quiet

import bayesmaze as bmz


def outcome_design(data, amount=lambda m: m):
    m, x = amount(data["M"]), data["X"]
    present = 1.0 * (data["M"] > 0)
    return pd.DataFrame(
        {"one": 1.0, "m": m, "b": present, "x": x, "xb": x * present, "xm": x * m, "z": data["Z1"]}
    )


def outcome_part(result):
    return result.coefficients().loc["outcome"].iloc[:7]


def regression(outcome, y, design):
    return {
        "gaussian": sm.OLS,
        "binomial": sm.Logit,
        "poisson": sm.Poisson,
        "negbin": sm.NegativeBinomial,
    }[outcome](y, design)


@pytest.mark.parametrize("outcome", ["gaussian", "binomial", "poisson", "negbin"])
@pytest.mark.parametrize("clustered", [False, True])
def test_outcome_coefficients_and_errors_match_statsmodels(outcome, clustered):
    case = Case("negbin", outcome, components=1, zeros="true")
    data = case.data(600).assign(site=np.arange(600) % 300)  # too many for the jackknife
    ours = outcome_part(fit(data, **case.options, cluster="site" if clustered else None))
    options = (
        {} if outcome == "gaussian" else {"disp": 0, "maxiter": 300, "gtol": 1e-9, "method": "bfgs"}
    )
    if clustered:
        options |= {
            "cov_type": "cluster",
            "cov_kwds": {"groups": data["site"], "use_correction": False},
        }
    with warnings.catch_warnings(action="ignore"):
        theirs = regression(outcome, data["Y"], outcome_design(data)).fit(**options)
    factor = 300 / 299 if clustered else (600 - 7) / 600 if outcome == "gaussian" else 1
    assert_allclose(ours["estimate"], theirs.params[:7], atol=2e-5)
    assert_allclose(ours["se"], theirs.bse[:7] * np.sqrt(factor), rtol=2e-4)


@pytest.mark.parametrize("outcome", ["weibull", "lognormal"])
def test_survival_coefficients_and_errors_match_lifelines(outcome):
    with warnings.catch_warnings(action="ignore"):
        import lifelines

        case = Case("negbin", outcome, components=1, zeros="true")
        data = case.data(500)
        design = outcome_design(data).drop(columns="one")
        fitter = {"weibull": lifelines.WeibullAFTFitter, "lognormal": lifelines.LogNormalAFTFitter}
        theirs = fitter[outcome]().fit(design.join(data[["Y", "event"]]), "Y", "event").summary
    theirs = theirs.loc["lambda_" if outcome == "weibull" else "mu_"].loc[["Intercept", *design]]
    ours = outcome_part(fit(data, **case.options))
    assert_allclose(ours["estimate"], theirs["coef"], atol=1e-3)
    assert_allclose(ours["se"], theirs["se(coef)"], rtol=1e-3)


def test_depth_and_log1p_match_statsmodels():
    case = Case("poisson", components=1, zeros="true", amount="log1p", per=True)
    data = case.data(600)
    result = fit(data, **case.options)
    design = outcome_design(data, lambda m: np.log1p(m / data["per"]))
    assert_allclose(
        outcome_part(result)["estimate"], sm.OLS(data["Y"], design).fit().params, atol=1e-6
    )
    rows = design[["one", "x", "z"]].to_numpy()
    counts = sm.ZeroInflatedPoisson(data["M"], rows, exog_infl=rows, exposure=data["per"])
    theirs = counts.fit(disp=0, maxiter=300, gtol=1e-8).params
    assert_allclose([*result.params["gamma"], *result.params["alpha"][0]], theirs, atol=1e-4)


@pytest.mark.parametrize(
    "case", [Case("lognormal"), Case("negbin", "binomial", 1, "true")], ids=str
)
@pytest.mark.parametrize("least", [0, 2])
def test_whole_weights_give_the_estimates_of_repeated_rows(case, least):
    data = case.data(300).assign(w=np.random.default_rng(0).integers(least, 5, 300))
    weighted = fit(data, **case.options, weights="w")
    repeated = fit(data.loc[data.index.repeat(data["w"])], **case.options)
    # Quartiles count the lightest row once, so that the weights' scale does not matter.
    contrast = None if least <= 1 else (0, 1)
    for at in ("mean", "average"):
        with quiet():
            ours, theirs = weighted.effects(contrast, at=at), repeated.effects(contrast, at=at)
        assert_allclose(ours["estimate"], theirs["estimate"], atol=2e-5)


def test_weighted_errors_match_statsmodels_and_ignore_the_weights_scale():
    case = Case("poisson", components=1, zeros="true")
    data = case.data(400).assign(w=np.random.default_rng(0).lognormal(5, 0.5, 400))
    ours = outcome_part(fit(data, **case.options, weights="w"))
    theirs = sm.WLS(data["Y"], outcome_design(data), data["w"]).fit(cov_type="HC0")
    assert_allclose(ours["se"], theirs.bse * np.sqrt(400 / 399), rtol=1e-5)


@pytest.mark.parametrize("at", ["mean", "average"])
def test_copying_each_clusters_rows_leaves_clustered_errors_unchanged(at):
    case = Case("negbin")
    data = case.data(400).assign(site=[f"site {i % 50}" for i in range(400)])
    once, thrice = (
        fit(table, **case.options, cluster="site").effects((0, 1), at=at)
        for table in (data, pd.concat([data] * 3))
    )
    assert_allclose(once, thrice, rtol=1e-4, atol=1e-6)


def test_a_text_outcome_names_its_event_and_ratios_multiply():
    case = Case("poisson", "binomial", components=1)
    data = case.data(800)
    coded = fit(data, **case.options)
    text = fit(data.assign(Y=data["Y"].map({0: "no ", 1: "yes"})), **case.options)
    assert "whose event is yes" in " ".join(repr(text).split())
    assert "The event is Y = yes" in text.summary()
    with quiet():
        ratios = text.effects(scale="ratio")
        assert_allclose(text.effects(), coded.effects())
    assert ratios.attrs["scale"] == "risk ratio for Y = yes"
    nie1, nie2, nie, nde, _, te = ratios["estimate"]
    assert (nie1 * nie2, nie * nde) == pytest.approx((nie, te))
    assert_allclose(ratios["lower"] * ratios["upper"], ratios["estimate"] ** 2)


def test_each_part_takes_its_own_confounders():
    case = Case("poisson", components=1, zeros="true")
    data = case.data(500).assign(Z2=np.random.default_rng(5).normal(size=500))
    parts = {"outcome": ["Z1"], "mediator": ["Z2", "Z1"]}
    result = fit(data, **(case.options | {"confounders": parts}))
    assert_allclose(
        outcome_part(result)["estimate"],
        sm.OLS(data["Y"], outcome_design(data)).fit().params,
        atol=1e-6,
    )
    rows = sm.add_constant(data[["X", "Z2", "Z1"]]).to_numpy()
    theirs = sm.ZeroInflatedPoisson(data["M"], rows, exog_infl=rows[:, :2]).fit(
        disp=0, maxiter=300, gtol=1e-8
    )
    assert_allclose([*result.params["gamma"], *result.params["alpha"][0]], theirs.params, atol=1e-4)


@pytest.mark.parametrize("family", ["lognormal", "negbin"])
def test_a_mediator_with_no_zeros_has_no_zero_part(family):
    case = Case(family, zeros="absent")
    result = fit(case.data(400), **(case.options | {"false_zeros": bmz.Exponential()}))
    assert (result.params["gamma"], result.params["eta"]) == (None, None)
    assert result.effects().loc["NIE2"].tolist() == [0, 0, 0, 0, 1]
    assert "has no zeros" in repr(result)
