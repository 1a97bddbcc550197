"""The robust estimator, against statsmodels, lifelines, resampling and direct simulation."""

from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import Case
from scipy.special import expit
from support import XMY, fit, quiet

import bayesmaze as bmz
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.study import Study
from bayesmaze._spec.truth import Truth

ONE = {"family": "lognormal", "components": 1}
NATURAL = ["NIE1", "NIE2", "NIE", "NDE"]


def robust(result, *contrast, **options):
    with quiet():
        return result.robust(*contrast, **options)


def effects_of(study, share=None, contrast=None):
    return RobustEstimate.of(study, share).effects(ask(study, contrast)).table()


def two_part(data, outcome, weight=None, per=None, seen=lambda m: m):
    """The effects from 0 to 1 at the mean of Z1, by three regressions of other people's."""
    w = np.ones(len(data)) if weight is None else data[weight].to_numpy()
    depth = np.ones(len(data)) if per is None else data[per].to_numpy()
    x, b, a = data.X.to_numpy(), 1.0 * (data.M > 0).to_numpy(), seen(data.M / depth).to_numpy()
    d, present = np.column_stack([np.ones(len(x)), x, data.Z1]), b > 0
    beta = outcome(np.column_stack([d, b, x * b, a, x * a]), w)
    gamma = sm.GLM(b, d, sm.families.Binomial(), var_weights=w).fit(tol=1e-12).params
    amount = sm.GLM(
        (a * depth)[present],
        d[present],
        sm.families.Poisson(),
        exposure=depth[present],
        var_weights=w[present],
    ).fit(tol=1e-12)
    ends = np.array([[1, value, np.average(data.Z1, weights=w)] for value in (0, 1)])
    p = expit(ends @ gamma)
    mean, ratios = np.exp(ends @ amount.params), a[present] / np.exp(d[present] @ amount.params)
    return beta, ends, p, mean, ratios


def linear_effects(beta, ends, p, mean, ratios):
    e = p * mean
    nie1, nie2 = (beta[5] + beta[6]) * (e[1] - e[0]), (beta[3] + beta[4]) * (p[1] - p[0])
    return [nie1, nie2, nie1 + nie2, beta[1] + beta[4] * p[0] + beta[6] * e[0]]


@pytest.mark.parametrize("design", ["plain", "weights", "per", "log1p"])
def test_it_is_least_squares_a_logit_and_a_poisson_fit(design):
    case = Case(
        "lognormal",
        zeros="true",
        per=design == "per",
        amount="log1p" if design == "log1p" else "raw",
    )
    data = case.data(400).assign(w=1 + np.arange(400) % 4)
    weight = "w" if design == "weights" else None
    ours = robust(fit(data, **case.options | ONE, weights=weight), (0, 1))
    parts = two_part(
        data,
        lambda terms, w: sm.WLS(data.Y.to_numpy(), terms, w).fit().params,
        weight,
        "per" if case.per else None,
        np.log1p if design == "log1p" else np.positive,
    )
    np.testing.assert_allclose(ours.estimate[NATURAL], linear_effects(*parts), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:lifelines")
@pytest.mark.parametrize(("family", "fitter"), [("weibull", "Weibull"), ("lognormal", "LogNormal")])
def test_a_survival_outcome_has_its_family_s_own_fit(family, fitter):
    case = Case("poisson", family, components=1, zeros="true")
    data = case.data(300)

    def outcome(terms, _):
        frame = pd.DataFrame(terms[:, 1:], columns=list("abcdef")).assign(
            Y=data.Y, event=data.event
        )
        found = getattr(lifelines, f"{fitter}AFTFitter")().fit(frame, "Y", "event").params_
        return found[found.index[0][0]][["Intercept", *"abcdef"]].to_numpy()

    ours = robust(fit(data, **case.options), (0, 1))
    np.testing.assert_allclose(
        ours.estimate[NATURAL], linear_effects(*two_part(data, outcome)), atol=2e-3
    )


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin"])
def test_a_curved_link_averages_over_the_amounts_as_they_are(family):
    case = Case("poisson", family, components=1, zeros="true")
    data, kind = (
        case.data(400),
        sm.families.Binomial() if family == "binomial" else sm.families.Poisson(),
    )
    beta, ends, p, mean, ratios = two_part(
        data, lambda terms, _: sm.GLM(data.Y.to_numpy(), terms, kind).fit(tol=1e-12).params
    )

    def world(x, m):
        base = ends[x] @ beta[:3]
        slope = (beta[5] + x * beta[6]) * mean[m] * ratios
        means = kind.fitted(base + beta[3] + x * beta[4] + slope)
        present = np.polyval(np.polyfit(data.X[data.M > 0], means, 1), m)
        return (1 - p[m]) * kind.fitted(base) + p[m] * present

    ours = robust(fit(data, **case.options), (0, 1), four_way=True).estimate
    expected = [world(1, 1) - world(1, 0), world(1, 0) - world(0, 0), world(0, 1) - world(0, 0)]
    np.testing.assert_allclose(ours[["NIE", "NDE", "PIE"]], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("low", "high", "shift"), [(0.3, 1.2, 0), (3, 3, 0.5)], ids=["spread", "skew"]
)
def test_a_curved_link_follows_the_amounts_law_in_each_arm(low, high, shift):
    """The exposure is randomised and has no direct effect, so NIE is the arms' difference."""
    rng, x = np.random.default_rng(0), np.arange(20_000) % 2
    sigma = np.where(x, high, low)
    m = (rng.random(len(x)) < 0.7) * rng.lognormal(1 + shift * x - sigma**2 / 2, sigma)
    risk = expit(-1.5 + 0.6 * m)
    data = pd.DataFrame({"X": x, "M": m, "Y": 1 * (rng.random(len(x)) < risk)})
    study = Study.of(data, **XMY, outcome_family="binomial")
    nie = effects_of(study).loc["NIE"]
    assert nie.estimate == pytest.approx(risk[x == 1].mean() - risk[x == 0].mean(), rel=0.15)


def test_a_rate_that_changes_with_depth_is_taken_at_a_typical_depth():
    rng, x = np.random.default_rng(0), np.arange(20_000) % 2
    depth = rng.lognormal(0, 0.8, len(x))
    rate = (rng.random(len(x)) < 0.7) * rng.gamma(4, np.exp(0.5 * x) * depth**-0.5 / 4)
    data = pd.DataFrame({"X": x, "M": rate * depth, "Y": rate + rng.normal(size=len(x))})
    study = Study.of(data.assign(depth=depth), **XMY, per="depth")
    nie = effects_of(study).loc["NIE"]
    assert nie.lower < 0.7 * np.expm1(0.5) < nie.upper


def test_weibull_times_that_have_no_root_at_a_share_are_refused_with_a_way_out():
    data = Case("negbin", "weibull", components=1).data(1000)
    weibull, lognormal = (
        Study.of(data, **XMY, outcome_family=name, event="event")
        for name in ("weibull", "lognormal")
    )
    with pytest.raises(bmz.InputError, match="outcome_family='lognormal'"):
        RobustEstimate.of(weibull, 0.3)
    assert np.isfinite(effects_of(lognormal, 0.3).se).all()


def test_a_lone_zero_in_one_arm_has_the_error_of_one_row():
    rng, x = np.random.default_rng(0), np.arange(400) % 2
    present = np.where(x, np.arange(400) > 1, rng.random(400) < 0.6)
    data = pd.DataFrame({"X": x, "M": present * rng.lognormal(size=400), "Y": rng.normal(size=400)})
    study = Study.of(data, **XMY)
    se = effects_of(study).se["NIE2"]
    assert se == pytest.approx(present[x == 1].mean() - present[x == 0].mean(), rel=0.15)


def test_the_true_share_is_allowed_where_some_kinds_of_row_have_no_zeros():
    params = {
        "beta": [0, 0.5, 2, 0.3, 0, 0],
        "delta": 1,
        "alpha": [[1, 0.4]],
        "gamma": [-0.5, -0.5],
    }
    tables = (bmz.simulate("poisson", params | {"eta": 1}, 1000, seed=seed) for seed in range(20))
    assert sum(Reweighting(Study.of(one, **XMY), 20, 1.0).is_allowed() for one in tables) >= 19


def test_one_row_cannot_stand_for_every_false_zero():
    data = Case("poisson", zeros="true").data(1000)
    data["M"] *= np.where(data.index == data.M.idxmax(), 1, 100)
    study = Study.of(data, **XMY, false_zeros=bmz.Exponential(99))
    warnings = effects_of(study, 0.1).attrs["warnings"]
    assert "share-too-large" in [one.code for one in warnings]


@pytest.mark.parametrize(
    ("outcome", "share", "options"),
    [
        ("gaussian", None, {}),
        ("gaussian", 0.15, {}),
        ("gaussian", None, {"cluster": "g", "weights": "w"}),
        ("binomial", 0.15, {}),
        ("weibull", None, {}),
    ],
)
def test_its_sandwich_agrees_with_a_bootstrap(outcome, share, options):
    case, rng = Case("poisson", outcome, components=1), np.random.default_rng(0)
    data = case.data(1500).assign(g=np.arange(1500) // 5, w=1 + np.arange(1500) % 2)
    data["Y"] += rng.normal(size=300)[data.g] if options else 0
    model = {k: v for k, v in case.options.items() if k not in ("family", "components")} | options
    study = Study.of(data, **model)
    estimand, units = ask(study, (0, 1)), data.g.to_numpy() if options else np.arange(1500)
    estimate = RobustEstimate.of(study, share)

    def resampled():
        counts = np.bincount(
            rng.integers(units.max() + 1, size=units.max() + 1), minlength=units.max() + 1
        )
        [theta] = estimate.equations.solve(study.table.weight * counts[None, units], estimate.theta)
        return replace(estimate, theta=theta).point_effects(estimand)

    spread = np.std([resampled() for _ in range(300)], axis=0)  # within 4% or so
    np.testing.assert_allclose(estimate.effects(estimand).table().se, spread, rtol=0.15)


@pytest.mark.parametrize("errors", ["skewed", "heavy", "unequal"])
def test_with_the_true_eta_it_is_consistent(errors):
    case, n, rng = Case("lognormal", components=1), 150_000, np.random.default_rng(1)
    data = bmz.simulate("lognormal", case.params | {"delta": 1e-9, "eta": 0.4}, n, seed=1)
    data["Y"] += {
        "skewed": rng.exponential(size=n) - 1,
        "heavy": rng.standard_t(4, n),
        "unequal": rng.normal(0, 1 + (data.M_true == 0)),
    }[errors]
    truth = pd.Series(Truth.of("lognormal", case.params).effects((0, 1)))
    options = XMY | {"confounders": ["Z1"], "interactions": ("presence", "amount")}
    study = Study.of(data, **options, false_zeros=bmz.Exponential(20, eta=0.4))
    estimand = ask(study, (0, 1), at={"Z1": 0})
    table, naive = (
        RobustEstimate.of(study, share).effects(estimand).table() for share in (None, 0)
    )
    assert (abs(table.estimate - truth) < 3.5 * table.se).all()
    assert (abs(naive.estimate - truth) > 8 * table.se).any()


def test_presence_that_depends_on_depth_does_not_bias_the_rate():
    params = {"beta": [0, 1, 0, 0.3, 0, 0], "delta": 1, "alpha": [[-0.7, 0.5]], "gamma": [-1.5, 0]}
    depth = np.random.default_rng(0).lognormal(0, 0.8, 40_000)
    study = Study.of(bmz.simulate("poisson", params, 40_000, seed=0, per=depth), **XMY, per="per")
    nie1 = effects_of(study, contrast=(0, 1)).estimate["NIE1"]
    assert nie1 == pytest.approx(Truth.of("poisson", params).effects((0, 1))["NIE1"], rel=0.15)


def test_a_rare_level_costs_no_standard_error():
    case = Case("poisson", zeros="true", components=1)
    data = case.data(600).sort_values("M").assign(group=["rare", *["a", "b"] * 299, "a"])
    options = case.options | {"confounders": ["Z1", "group"]}
    whole, without = (robust(fit(one, **options), (0, 1)) for one in (data, data[1:]))
    np.testing.assert_allclose(whole.se, without.se, rtol=0.05)


def test_an_effect_that_the_data_do_not_determine_has_no_error():
    data = Case("poisson", zeros="true").data(300).assign(X=np.arange(300) % 2)
    table = robust(fit(data.assign(M=data.M + data.X), **ONE, false_zeros=None))
    assert np.isnan(table.se["NIE2"])
    assert "no-standard-error" in [one.code for one in table.attrs["warnings"]]


@pytest.fixture(scope="module")
def hidden():
    """A third of the zeros are false, and presence moves the outcome by four SDs."""
    params = {
        "beta": [0, 0.1, 4, 0.5, 0, 0],
        "delta": 1,
        "alpha": [[1.5, 0.2]],
        "gamma": [-0.7, -0.3],
        "eta": 0.65,
    }
    data = bmz.simulate("poisson", params, 3000, seed=0)
    return (
        fit(data, family="poisson", components=1),
        data,
        Truth.of("poisson", params).effects((0, 1)),
    )


def test_the_curve_holds_the_truth_at_the_true_share_and_rules_out_far_more(hidden):
    result, data, truth = hidden
    share = (data.M_true[data.M == 0] > 0).mean()
    curve = result.sensitivity_to_zeros((0, 1), shares=[0, share])
    assert curve.nie_lower[1] < truth["NIE"] < curve.nie_upper[1]
    assert curve.eta.tolist() == [np.inf, pytest.approx(0.65, abs=0.03)]
    assert share < curve.attrs["largest_share"] < share + 0.12
    assert curve.nie[1] == robust(result, (0, 1), false_share=share).estimate["NIE"]
    with pytest.warns(bmz.BayesmazeWarning, match="too many to take as false"):
        result.robust(false_share=share + 0.15)


def test_the_share_at_which_the_conclusion_changes():
    data = bmz.datasets.load("rand").head(700)
    result = fit(
        data,
        exposure="xage",
        mediator="mdvis",
        outcome="log_spend",
        family="negbin",
        components=1,
        false_zeros=None,
    ).refined
    share = result.sensitivity_to_zeros().attrs["conclusion_changes_at"]
    before, after = (robust(result, false_share=s).loc["NIE"] for s in (share, share + 0.002))
    assert (before.lower * before.upper > 0) != (after.lower * after.upper > 0)


@pytest.mark.parametrize(
    ("options", "share", "words"),
    [
        ({}, 1, "below 1"),
        ({}, "a tenth", "below 1"),
        ({"false_zeros": bmz.DetectionLimit(1)}, 0.1, "detection limit"),
        ({"false_zeros": bmz.Exponential(0.5)}, 0.1, "under the false-zero limit"),
    ],
)
def test_a_share_that_cannot_be_assumed_is_refused(hidden, options, share, words):
    with pytest.raises(bmz.InputError, match=words):
        fit(hidden[1].head(200), **ONE, **options).robust(false_share=share)


def test_pooling_takes_either_estimator():
    case = Case("poisson", zeros="true", components=1)
    fits = [fit(case.data(200, seed), **case.options) for seed in range(3)]
    own = pd.concat([robust(one, (0, 1)).loc["NIE"] for one in fits], axis=1).T
    pooled = bmz.pool(fits, (0, 1), estimator="robust").loc["NIE"]
    assert pooled.estimate == pytest.approx(own.estimate.mean())
    assert pooled.se**2 == pytest.approx((own.se**2).mean() + 4 / 3 * own.estimate.var())


def test_the_bayesian_bootstrap_meets_the_sandwich():
    case = Case("poisson", zeros="true", components=1)
    result = fit(case.data(500), **case.options)
    with quiet():
        posterior = result.sample(draws=20, tune=20, chains=1)
    drawn, point = (robust(one, (0, 1)) for one in (posterior, result))
    assert (abs(drawn.estimate - point.estimate) < 0.2 * point.se).all()
    np.testing.assert_allclose(drawn.se, point.se, rtol=0.15)
    with quiet():
        moved = posterior.sensitivity_to_confounding((0, 1), rho=0.3, four_way=True)
        spread = posterior.sensitivity_to_confounding((0, 1), rho=(-0.3, 0.3))
    expected = result.sensitivity_to_confounding((0, 1)).curve(0.3)
    assert moved.estimate["NIE"] == pytest.approx(expected.nie[0], abs=0.3 * point.se["NIE"])
    assert moved.estimate["TE"] == pytest.approx(moved.estimate[["NIE1", "NIE2", "NDE"]].sum())
    parts = moved.estimate[["CDE", "INTref", "INTmed", "PIE"]]
    assert moved.estimate["TE"] == pytest.approx(parts.sum())
    assert spread.se["NIE"] > drawn.se["NIE"]
