import itertools

import numpy as np
import pandas as pd
import pytest
from cases import CASES, Case
from numpy.testing import assert_allclose
from oracle import Oracle
from scipy import integrate, special
from support import XMY

import bayesmaze as bmz
from bayesmaze._em.objective import Objective
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.params import theta_from_params


@pytest.mark.parametrize("case", CASES, ids=str)
def test_each_row_matches_scipy(case):
    data = case.data(50)
    ours = bmz.Model(data, **case.options).loglik(case.params)
    assert_allclose(ours, case.oracle.loglik(data), rtol=0, atol=1e-7)


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize("priors", [None, bmz.Priors()], ids=["mle", "map"])
def test_derivatives_match_finite_differences(case, priors):
    model = bmz.Model(case.data(120), **case.options)
    objective = Objective(model._form, Blocks.of(model._study), priors)
    theta = theta_from_params(objective.layout, case.params)
    here, steps = objective.evaluate(theta), 1e-4 * np.eye(len(theta))
    pairs = [(objective.evaluate(theta + s), objective.evaluate(theta - s)) for s in steps]
    gradient = [(up.value - down.value) / 2e-4 for up, down in pairs]
    hessian = [(up.gradient - down.gradient) / 2e-4 for up, down in pairs]
    assert_allclose(here.gradient, gradient, rtol=1e-5, atol=1e-4)
    assert_allclose(here.hessian, hessian, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("case", CASES[:3], ids=str)
def test_scores_and_lean_gradient_agree_with_the_full_pass(case):
    model = bmz.Model(case.data(120), **case.options)
    likelihood = Objective(model._form, Blocks.of(model._study), None).likelihood
    theta = theta_from_params(likelihood.layout, case.params)
    full, (value, gradient) = likelihood.evaluate(theta), likelihood.gradient_function()(theta)
    # The full pass integrates on nodes of its own, and each integral is held to 1e-6.
    between_rules = 1e-6 if case.family == "lognormal" else 1e-9
    assert value == pytest.approx(model.loglik(case.params).sum(), abs=1e-9)
    assert_allclose(gradient, full.gradient, atol=between_rules)
    assert_allclose(likelihood.scores(theta).sum(0), gradient, atol=1e-9)


@pytest.mark.parametrize(
    ("family", "zeros", "truncation"),
    [
        *itertools.product(("lognormal", "poisson", "negbin"), ("exponential",), ("mixture",)),
        ("negbin", "exponential", "component"),
        ("poisson", "true", "mixture"),
        ("negbin", "absent", "mixture"),
        ("lognormal", "detection", "mixture"),
    ],
)
def test_density_of_a_row_sums_to_one(family, zeros, truncation):
    case = Case(family, zeros=zeros)
    if family == "lognormal":  # in two pieces, since the density jumps at the limit
        nodes, weights = special.roots_legendre(60)
        cuts = np.log([2, 9, 400] if zeros == "detection" else [0.02, 9, 400])
        half = np.diff(cuts)[:, None] / 2
        m = np.exp(cuts[:-1, None] + half * (nodes + 1)).ravel()
        cell = m * (half * weights).ravel()
    else:
        m, cell = np.arange(1.0, 121), np.ones(120)
    if zeros != "absent":
        m, cell = np.append(0, m), np.append(1, cell)
    y = np.arange(-7, 130, 0.5)
    grid = pd.DataFrame(itertools.product(m, y), columns=["M", "Y"]).assign(X=0.4, Z1=-0.3)
    varied = pd.DataFrame({"M": 3.0, "Y": 0.0, "X": [0, 1], "Z1": [1, 1]})
    model = bmz.Model(pd.concat([grid, varied]), **case.options, truncation=truncation)
    density = np.exp(model.loglik(case.params)[:-2]).reshape(len(m), len(y))
    assert cell @ density.sum(1) * 0.5 == pytest.approx(1, abs=1e-7)


def hard_case(rng, outcome):
    """Eight zeros that share parameters from the hard range, with outcomes from either source."""
    slope = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.01), np.log(20)))
    params = {
        "beta": [0.0, slope, rng.normal(0, 2), 0, 0, 0],
        "delta": None if outcome in ("binomial", "poisson") else 1.0,
        "alpha": [[0.0, 1.0]],
        "sigma": rng.uniform(0.1, 2.5),
        "psi": [1.0],
        "gamma": [-np.inf, 0.0],
        "eta": np.sqrt(np.exp(rng.uniform(np.log(0.01), np.log(10)))),
    }
    x = rng.uniform(-3, 4, 8)
    m = np.where(rng.random(8) < 0.7, rng.lognormal(x, params["sigma"]), rng.uniform(0, 25, 8))
    predictor = (params["beta"][2] + slope * np.minimum(m, 25)) * (rng.random(8) < 0.8)
    noise = rng.normal(0, 1.5, 8)
    y = {
        "gaussian": predictor + noise,
        "binomial": 1.0 * (predictor + noise > 0),
        "poisson": rng.poisson(np.exp(np.clip(predictor, -20, 7))),
        "negbin": rng.poisson(np.exp(np.clip(predictor + noise, -20, 7))),
    }.get(outcome, np.exp(np.clip(predictor + noise, -100, 100)))
    return params, pd.DataFrame({"X": x, "M": 0.0, "Y": y, "event": rng.integers(0, 2, 8)})


def integral_errors(outcome, sets, seed=0):
    rng, errors = np.random.default_rng(seed), []
    censored = outcome in ("weibull", "lognormal")
    positives = pd.DataFrame({"X": np.arange(6), "M": np.arange(1.0, 7), "event": 1})
    positives["Y"] = np.arange(6) % 2 + censored
    for _ in range(sets):
        params, zeros = hard_case(rng, outcome)
        options = {"outcome_family": outcome, "event": "event" if censored else None}
        model = bmz.Model(pd.concat([zeros, positives]), **XMY, family="lognormal", **options)
        oracle = Oracle("lognormal", params, outcome)
        exact = np.array(
            [
                oracle.log_false_zero([1, row.X], row.Y, row.event, panels=1500)
                for row in zeros.itertuples()
            ]
        )
        # With no structural zeros a zero's likelihood is the integral, unless that is negligible.
        errors += list(abs(model.loglik(params)[:8] - exact)[exact > -150])
    return np.array(errors)


@pytest.mark.parametrize(
    ("outcome", "sets"),
    [
        ("gaussian", 100),
        *((name, 20) for name in ("binomial", "poisson", "negbin", "weibull", "lognormal")),
    ],
)
def test_false_zero_integral_across_the_hard_range(outcome, sets):
    errors = integral_errors(outcome, sets)
    assert len(errors) > 5 * sets
    assert errors.max() < 1e-6


def test_binned_score_is_the_mass_around_each_whole_number():
    case = Case("lognormal")
    data = case.data(40).assign(M=lambda d: np.ceil(d["M"]))
    model, oracle = bmz.Model(data, **case.options), case.oracle
    likelihood = Objective(model._form, Blocks.of(model._study), None).likelihood
    binned = likelihood.pointwise(theta_from_params(likelihood.layout, case.params), binned=True)
    for row, ours in list(zip(data.itertuples(), binned, strict=True))[:14]:
        d = np.array([1, row.X, row.Z1])
        if row.M == 0:
            assert ours == pytest.approx(oracle.row(d, 0, row.Y), abs=1e-7)
            continue
        bounds = 0 if row.M == 1 else row.M - 0.5, row.M + 0.5
        mass, _ = integrate.quad(
            lambda t, d=d, y=row.Y: np.exp(oracle.row(d, t, y)), *bounds, points=[row.M]
        )
        assert ours == pytest.approx(np.log(mass), abs=1e-6)


def test_memberships_are_the_shares_of_each_rows_likelihood():
    case = Case("negbin")
    data = case.data(400).set_axis(np.arange(400)[::-1] * 2)
    fit = bmz.Model(data, **case.options).fit()
    oracle, shares = Oracle("negbin", fit.params, limit=9), fit.memberships()
    assert shares.index.equals(data.index)
    assert_allclose(shares.sum(axis=1), 1)
    for label, row in data.head(25).iterrows():
        d = np.array([1, row.X, row.Z1])
        if row.M == 0:
            false = np.exp(oracle.log_false_zero(d, row.Y) - oracle.row(d, 0, row.Y))
            assert shares.loc[label, "false_zero"] == pytest.approx(false)
        else:
            masses = [psi * law.pmf(row.M) for psi, law in oracle.components(d)]
            assert shares.loc[label, "component_1"] == pytest.approx(masses[0] / sum(masses))
