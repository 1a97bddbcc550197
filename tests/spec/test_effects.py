import numpy as np
import pandas as pd
import pytest
from cases import CASES, Case
from numpy.testing import assert_allclose
from oracle import Oracle
from scipy import stats
from support import fit, quiet, scenario, warns

import bayesmaze as bmz
from bayesmaze._engine.widening import product_limits
from bayesmaze._spec.truth import Truth

DRAWS = 200_000


def differences(worlds):
    start, direct, presence, end, held_before, held_after = worlds
    return {
        "NIE1": end - presence,
        "NIE2": presence - direct,
        "NIE": end - direct,
        "NDE": direct - start,
        "CDE": held_after - held_before,
        "TE": end - start,
    }


def truth(case, params):
    return Truth.of(case.family, params, case.false_zeros, case.outcome, case.amount)


@pytest.mark.parametrize("case", [case for case in CASES if not case.per], ids=str)
@pytest.mark.parametrize("contrast", [(-0.5, 1.2), (1.2, -0.5)], ids=["gaining", "losing"])
def test_effects_equal_simulated_counterfactuals(case, contrast):
    worlds = case.oracle.counterfactuals(np.random.default_rng(0), *contrast, [0.3], DRAWS, fixed=2)
    ours = truth(case, case.params).effects(contrast, np.array([[0.3]]), mediator_value=2)
    for name, values in differences(worlds).items():
        assert ours[name] == pytest.approx(values.mean(), abs=4 * stats.sem(values) + 1e-12), name


@pytest.mark.parametrize("case", [case for case in CASES if case.per], ids=str)
def test_effects_at_a_given_depth_equal_simulated_counterfactuals(case):
    result = fit(case.data(600), **case.options)
    oracle = Oracle(case.family, result.params, amount=case.amount)
    worlds = oracle.counterfactuals(np.random.default_rng(0), 0, 1, [0.3], DRAWS, per=0.6)
    ours = result.effects((0, 1), at={"Z1": 0.3, "per": 0.6})["estimate"]
    for name, values in differences(worlds).items():
        assert ours[name] == pytest.approx(values.mean(), abs=4 * stats.sem(values) + 1e-12), name


@pytest.mark.parametrize("outcome", ["binomial", "negbin", "weibull"])
def test_ratios_equal_simulated_counterfactuals(outcome):
    case = Case("negbin", outcome, components=1)
    worlds = case.oracle.counterfactuals(np.random.default_rng(0), 0, 1, [0.0], 2 * DRAWS)
    logs = [world.mean() if case.censored else np.log(world.mean()) for world in worlds]
    ours = truth(case, case.params).effects((0, 1), scale="ratio")
    assert ours == pytest.approx({k: np.exp(v) for k, v in differences(logs).items()}, rel=0.01)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_no_indirect_effect_when_the_exposure_does_not_move_the_mediator(case):
    params = case.params
    for row in [*params["alpha"], params["gamma"] or [0, 0]]:
        row[1] = 0.0
    effects = truth(case, params).effects((-1, 2))
    assert (effects["NIE1"], effects["NIE2"]) == pytest.approx((0, 0), abs=1e-14)
    assert abs(effects["NDE"]) > 0.01


def flatten(params):
    keys = [key for key, value in params.items() if value is not None and key != "psi"]
    return keys, np.concatenate([np.ravel(params[key]) for key in keys])


def unflatten(params, keys, vector):
    pieces = np.split(vector, np.cumsum([np.size(params[key]) for key in keys])[:-1])
    return params | {
        k: p.reshape(np.shape(params[k])).tolist() for k, p in zip(keys, pieces, strict=True)
    }


@pytest.mark.parametrize(
    "case",
    [Case("negbin", components=1), Case("lognormal", "binomial", 1), Case("negbin", "poisson", 1)],
    ids=str,
)
def test_standard_errors_match_numerical_ones_in_the_datas_units(case):
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    result = fit(case.data(1500), **case.options)
    keys, vector = flatten(result.params)

    def loglik(v):
        return result.model.loglik(unflatten(result.params, keys, v)).sum()

    def effects(v):
        values = truth(case, unflatten(result.params, keys, v)).effects((0, 1), np.array([[0.5]]))
        return np.array(list(values.values()))

    covariance = np.linalg.inv(-approx_hess(vector, loglik, 1e-3))
    jacobian = approx_fprime(vector, effects, centered=True)
    with quiet():
        table = result.effects((0, 1), at={"Z1": 0.5}, level=0.9)
    assert_allclose(table["se"], np.sqrt(np.diag(jacobian @ covariance @ jacobian.T)), rtol=2e-3)
    assert_allclose(table["upper"], stats.norm.ppf(0.95, table["estimate"], table["se"]))
    assert_allclose(table["p_value"], 2 * stats.norm.sf(abs(table["estimate"] / table["se"])))
    assert_allclose(
        np.sort(result.coefficients()["se"]), np.sort(np.diag(covariance) ** 0.5), rtol=2e-3
    )


def test_averaged_effects_are_the_mean_over_rows_and_add_their_variance():
    case = Case("poisson")
    data = case.data(400).assign(Z1=lambda d: np.sign(d["Z1"]))
    result = fit(data, **case.options)
    model = truth(case, result.params)
    rows = pd.DataFrame([model.effects((0, 1), np.array([[z]])) for z in data["Z1"]])
    averaged = result.effects((0, 1), at="average")
    assert_allclose(averaged["estimate"], rows.mean())

    from bayesmaze._spec.estimand import ask
    from bayesmaze._spec.means import effects

    estimate, setup = result._analysis.estimate, result.model._study
    question = ask(setup, (0, 1), at="average")
    _, fixed_rows = estimate.delta(lambda sets: effects(estimate.form, sets, question))
    assert_allclose(averaged["se"] ** 2 - np.diag(fixed_rows), rows.var() / 400, atol=1e-12)


def test_fieller_limits_are_where_the_test_of_that_proportion_turns(rand_fit):
    table = rand_fit.effects((0, 50), proportion=True)
    (nie, nde, te), variances = (table.loc[["NIE", "NDE", "TE"], c] for c in ("estimate", "se"))
    v_nie, v_nde, v_te = variances**2
    between = (v_te + v_nie - v_nde) / 2
    assert table.loc["proportion", "estimate"] == pytest.approx(nie / (nie + nde))
    for share in table.loc["proportion", ["lower", "upper"]]:
        z = (nie - share * te) / np.sqrt(v_nie - 2 * share * between + share**2 * v_te)
        assert abs(z) == pytest.approx(stats.norm.ppf(0.975))


def test_proportion_is_unbounded_when_the_total_effect_may_be_zero():
    data = Case("poisson").data(300)
    data["X"] = np.tile([0, 1], 150)
    twin = data.assign(X=1 - data["X"])
    result = fit(pd.concat([data, twin, data.head(3)]), family="poisson", components=1)
    with warns("unstable-proportion"):
        row = result.effects(proportion=True).loc["proportion"]
    assert (row["lower"], row["upper"]) == (-np.inf, np.inf)


def test_an_infinite_mean_is_refused_and_points_to_log1p():
    case = Case("lognormal", "poisson", 1, amount="log1p")
    params = case.params | {"beta": [0.3, 0.6, 0.2, 0.1, 0, 0]}
    data = bmz.simulate("lognormal", params, 400, seed=0, outcome_family="poisson", amount="log1p")
    result = fit(data, outcome_family="poisson", components=1)
    assert any("log1p" in warning for warning in result.warnings)
    assert "infinite" in repr(result)
    with pytest.raises(bmz.InputError, match="amount='log1p'"):
        result.effects()


def test_the_kink_in_the_split_is_warned_of():
    case = Case("lognormal", "binomial", 1, zeros="true")
    data = case.data(300)
    mirrored = data.assign(X=-data["X"])
    result = fit(pd.concat([data, mirrored]), **case.options)
    with warns("kink"):
        result.effects()


def test_every_display_of_effects_states_the_contrast_and_scale(rand_fit):
    table = rand_fit.effects()
    for display in (repr(table), table._repr_html_(), repr(rand_fit), rand_fit._repr_html_()):
        assert "coins from 0 to 50" in display
        assert "difference in mean" in display
    assert list(table.index) == ["NIE1", "NIE2", "NIE", "NDE", "CDE", "TE"]
    assert list(table.columns) == ["estimate", "se", "lower", "upper", "p_value"]
    assert "coins from 0 to 50" in repr(table.copy().round(2).head(3))
    assert "coins" not in repr(table * 100)


def test_product_limits_are_the_extremes_over_the_links_ellipsoid():
    rng = np.random.default_rng(0)
    sphere = rng.normal(size=(400_000, 4))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    for _ in range(10):
        units = 10.0 ** rng.uniform(-5, 5) * np.array([1, 0, 1, 0])
        units[[1, 3]] = 1 / units[0]
        links, root = units * rng.normal(0, 2, 4), units[:, None] * rng.normal(0, 0.5, (4, 4))
        a, b, c, d = (links + 1.96 * sphere @ root.T).T
        values = np.array([a * b, c * d, a * b + c * d])
        ours = product_limits(links, root @ root.T, 1.96)
        gaps = (ours - [values.min(1), values.max(1)]) / np.ptp(values, axis=1)
        assert abs(gaps).max() < 0.002


def test_an_interval_is_widened_away_from_zero_only_when_both_links_are_imprecise():
    results = (fit(scenario("lognormal-70", n), components=2) for n in (400, 6000))
    small, large = (result.effects((0, 1)) for result in results)
    assert "widened for skew in NIE1" in repr(small)
    estimate, se, lower, upper, _ = small.loc["NIE1"]
    reach = stats.norm.ppf(0.975) * se
    assert min(upper - estimate, estimate - lower) >= reach * (1 - 1e-12)
    assert (upper - estimate if estimate > 0 else estimate - lower) > 1.15 * reach
    assert_allclose(large["upper"], stats.norm.ppf(0.975, large["estimate"], large["se"]))
