"""Quantile residuals, against tables drawn here from scipy's distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import XMY

import bayesmaze as bmz
from bayesmaze._checks.residuals import mediator_residuals, outcome_residuals, seen_above
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.params import theta_from_params
from bayesmaze._spec.scaling import Layout

N = 20_000
BETA = [0.2, -0.1, 0.6, 0.3, -0.2, 0]
ALPHA, PSI, GAMMA = [[-0.2, 0.3], [2.0, -0.2]], [0.6, 0.4], [-1.0, 0.5]
SHAPES = {"lognormal": {"sigma": 0.5}, "poisson": {}, "negbin": {"r": 3.0}}
MECHANISMS = {
    "exponential": (bmz.Exponential(6), lambda m: np.exp(-0.16 * m) * (m <= 6)),
    "detection": (bmz.DetectionLimit(2), lambda m: 1.0 * (m < 2)),
    "none": (None, lambda m: 0.0 * m),
}


def component(family, mean):
    return {
        "lognormal": lambda: stats.lognorm(0.5, scale=mean),
        "poisson": lambda: stats.poisson(mean),
        "negbin": lambda: stats.nbinom(3, 3 / (3 + mean)),
    }[family]()


def outcome(family, predictor):
    return {
        "gaussian": lambda: stats.norm(predictor, 0.7),
        "binomial": lambda: stats.bernoulli(special.expit(predictor)),
        "poisson": lambda: stats.poisson(np.exp(predictor)),
        "negbin": lambda: stats.nbinom(0.7, 0.7 / (0.7 + np.exp(predictor))),
        "weibull": lambda: stats.weibull_min(1 / 0.7, scale=np.exp(predictor)),
        "lognormal": lambda: stats.lognorm(0.7, scale=np.exp(predictor)),
    }[family]()


def at_truth(family, mechanism="none", *, zeros=True, rounded=False, **options):
    """The true parameters, on a table drawn from them; and each row's component."""
    rng = np.random.default_rng(7)
    x, k = rng.normal(size=N), rng.choice(2, N, p=PSI)
    depth = rng.uniform(0.5, 3, N) if "per" in options else np.ones(N)
    means = np.exp(np.column_stack([np.ones(N), x]) @ np.transpose(ALPHA)) * depth[:, None]
    law = component(family, means[np.arange(N), k])
    m = law.rvs(random_state=rng).astype(float)
    truncated = law.ppf(rng.uniform(law.cdf(0), 1))
    if options.get("truncation") == "component":
        m = truncated * (rng.random(N) > component(family, means).cdf(0) @ PSI)
    m = m * (rng.random(N) > special.expit(GAMMA[0] + GAMMA[1] * x)) if zeros else truncated
    false_zeros, missed = MECHANISMS[mechanism]
    recorded = m * (rng.random(N) >= missed(m))
    recorded = np.where(recorded > 0, np.maximum(recorded.round(), 1), 0) if rounded else recorded

    beta = BETA if zeros else [0.2, -0.1, 0, 0.3, 0, 0]
    amount = np.log1p(m / depth) if options.get("amount") == "log1p" else m / depth
    predictor = np.column_stack([np.ones(N), amount, m > 0, x, x * (m > 0)]) @ beta[:5]
    kind = options.get("outcome_family", "gaussian")
    y = outcome(kind, predictor).rvs(random_state=rng)
    data = pd.DataFrame({"X": x, "M": recorded, "Y": y, "depth": depth})
    if "event" in options:
        end = rng.exponential(2, N)
        data = data.assign(Y=np.minimum(y, end), died=(y <= end).astype(int))

    params = {"beta": beta, "alpha": ALPHA, "psi": PSI, **SHAPES[family]}
    params |= {"gamma": GAMMA} if zeros else {}
    params |= {"eta": 0.4} if mechanism == "exponential" else {}
    params |= {} if kind in ("binomial", "poisson") else {"delta": 0.7}
    model = bmz.Model(data, **XMY, family=family, components=2, false_zeros=false_zeros, **options)
    layout = Layout(model._form, model._study.units)
    matrix = layout.unpack(theta_from_params(layout, params))
    return Estimate(model._study, model._form, None, matrix), k


def assert_standard_normal(residuals, x):
    """Overall and on each side of the exposure, where errors could otherwise cancel."""
    for rows in (x < 0, x >= 0, np.isfinite(x)):
        assert stats.kstest(residuals[rows], "norm").pvalue > 1e-4
    assert np.abs(residuals).max() < 5.5


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("family", SHAPES)
def test_mediator_residuals_are_standard_normal(family, mechanism):
    estimate, _ = at_truth(family, mechanism)
    assert_standard_normal(mediator_residuals(estimate), estimate.study.table.rows[:, 1])


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("lognormal", {"zeros": False}),
        ("negbin", {"zeros": False}),
        ("lognormal", {"mechanism": "exponential", "per": "depth"}),
        ("poisson", {"mechanism": "exponential", "per": "depth"}),
        ("lognormal", {"mechanism": "exponential", "rounded": True}),
        ("poisson", {"mechanism": "exponential", "truncation": "component"}),
    ],
)
def test_mediator_residuals_under_other_options(family, options):
    estimate, _ = at_truth(family, **options)
    assert_standard_normal(mediator_residuals(estimate), estimate.study.table.rows[:, 1])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"amount": "log1p", "per": "depth"},
        {"outcome_family": "binomial"},
        {"outcome_family": "poisson"},
        {"outcome_family": "negbin"},
        {"outcome_family": "weibull", "event": "died"},
        {"outcome_family": "lognormal", "event": "died"},
    ],
    ids=str,
)
def test_outcome_residuals_are_standard_normal(options):
    estimate, _ = at_truth("negbin", "exponential", **options)
    table = estimate.study.table
    assert_standard_normal(outcome_residuals(estimate), table.rows[table.m > 0, 1])


@pytest.mark.parametrize("residuals", [mediator_residuals, outcome_residuals])
def test_wrong_intercepts_show(residuals):
    right, _ = at_truth("negbin", "exponential")
    wrong = Estimate(right.study, right.form, None, right.matrix + np.array([0.2, 0]))
    assert stats.kstest(residuals(wrong), "norm").pvalue < 1e-6


@pytest.mark.parametrize("family", SHAPES)
def test_each_component_is_recorded_as_often_as_expected(family):
    estimate, k = at_truth(family, "exponential")
    table, cuts = estimate.study.table, np.array([0, 1, 2.5, 6, 9])
    expected = seen_above(estimate.form, estimate.coefficients, table.rows, table.per, cuts)
    seen = np.array([(table.m[k == j, None] > cuts).sum(0) for j in range(2)])
    assert np.all(np.abs(seen - expected.sum(0)) < 4 * np.sqrt(expected.sum(0)) + 1)


def test_a_row_keeps_its_residual_wherever_it_stands():
    estimate, _ = at_truth("poisson", "exponential")
    order = np.random.default_rng(0).permutation(N)
    setup = estimate.study.with_table(estimate.study.table.take(order))
    shuffled = Estimate(setup, estimate.form, None, estimate.matrix)
    residuals = mediator_residuals(estimate)
    np.testing.assert_allclose(mediator_residuals(shuffled), residuals[order], atol=1e-6)
    assert not np.allclose(mediator_residuals(estimate, seed=1), residuals)
