"""Modifiers, splines, the four-way split and varying weights, against simulated counterfactuals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, optimize, stats
from scipy.special import expit
from support import XMY, fit, quiet

import bayesmaze as bmz
from bayesmaze._cli import main
from bayesmaze._data.splines import basis

OPTIONS = {
    "family": "lognormal",
    "components": 1,
    "false_zeros": None,
    "interactions": ("presence", "amount"),
}
KNOTS = [-1.5, -0.4, 0.5, 1.5]
CURVE = interpolate.CubicSpline(KNOTS, [0.8, -0.2, 0.1, 1.0], bc_type="natural")


def mediator(x, v, noise):
    present = noise[0] < expit(0.2 + 0.9 * CURVE(x) - 0.4 * v + 0.5 * v * CURVE(x))
    return present * np.exp(0.2 + 0.5 * CURVE(x) + 0.3 * v - 0.4 * v * CURVE(x) + 0.4 * noise[1])


def predictor(x, v, m):
    bent = CURVE(x)
    return (
        -1
        + bent * (0.5 + 0.3 * v)
        + 0.2 * v
        + (0.8 - 0.5 * v + 0.4 * bent) * (m > 0)
        + (0.3 + 0.2 * v - 0.2 * bent) * m
    )


def table(n, binary=False):
    rng = np.random.default_rng(0)
    x, v = rng.uniform(-1.5, 1.5, n), rng.integers(2, size=n)
    m = mediator(x, v, (rng.random(n), rng.normal(size=n)))
    y = predictor(x, v, m)
    y = 1.0 * (rng.random(n) < expit(y)) if binary else y + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"X": x, "sex": np.array(["F", "M"])[v], "M": m, "Y": y})


def counterfactuals(x1, x2, v, link):
    rng = np.random.default_rng(1)
    noise = rng.random(400_000), rng.normal(size=400_000)
    m1, m2, none = mediator(x1, v, noise), mediator(x2, v, noise), np.zeros(1)

    def step(to, start):
        return (
            link(predictor(to[0], v, to[1])).mean() - link(predictor(start[0], v, start[1])).mean()
        )

    nie, nde, cde, pie = (
        step(to, start)
        for to, start in [
            ((x2, m2), (x2, m1)),
            ((x2, m1), (x1, m1)),
            ((x2, none), (x1, none)),
            ((x1, m2), (x1, m1)),
        ]
    )
    return pd.Series(
        {
            "NIE": nie,
            "NDE": nde,
            "CDE": cde,
            "TE": nie + nde,
            "INTref": nde - cde,
            "INTmed": nie - pie,
            "PIE": pie,
        }
    )


@pytest.fixture(scope="module")
def curved():
    return fit(table(600), **OPTIONS, modifiers=["sex"], splines={"X": 3})


@pytest.mark.parametrize("binary", [False, True])
def test_subgroups_under_a_spline_in_four_parts_are_the_counterfactuals(binary):
    family = "binomial" if binary else "gaussian"
    result = fit(
        table(15_000, binary),
        **OPTIONS,
        modifiers="sex",
        splines={"X": KNOTS},
        outcome_family=family,
    )
    women, men = (counterfactuals(-0.3, 1.3, v, expit if binary else np.positive) for v in (0, 1))
    for estimator in ("likelihood", "robust"):
        with quiet():
            found = result.effects_by("sex", (-0.3, 1.3), estimator=estimator, four_way=True)
        assert list(found)[:4] == ["value", "versus", "effect", "estimate"]
        parts = found.groupby(["value", "versus"], dropna=False, sort=False)
        for (_, own), truth in zip(parts, (women, men, men - women), strict=True):
            own = own.set_index("effect")
            assert (abs(own.estimate[truth.index] - truth) < 3.5 * own.se[truth.index]).all()
            assert own.se["NIE"] < 0.04
            assert own.estimate[["CDE", "INTref", "INTmed", "PIE"]].sum() == pytest.approx(
                own.estimate["TE"]
            )


def test_an_effect_averaged_over_a_modifier_is_not_widened_as_if_it_were_one_product():
    rng, rows = np.random.default_rng(0), np.arange(2000)
    x, sign = rows % 2, rows // 2 % 2 * 2 - 1
    m = rng.lognormal(0.5 * x * sign, 0.3)
    data = pd.DataFrame({"X": x, "V": sign, "M": m, "Y": sign * m + rng.normal(size=len(x))})
    result = fit(data, **OPTIONS, modifiers=["V"])
    nie = result.effects((0, 1), at="average").loc["NIE"]
    assert (nie.lower, nie.upper) == pytest.approx(stats.norm.interval(0.95, nie.estimate, nie.se))
    assert nie.lower < np.exp(0.045) * np.sinh(0.5) < nie.upper


def test_ratios_multiply_to_the_total_and_subgroups_divide():
    result = fit(table(1500, True), **OPTIONS, modifiers=["sex"], outcome_family="binomial")
    with quiet():
        found = (
            result.effects_by("sex", scale="ratio", four_way=True, at="average")
            .estimate.to_numpy()
            .reshape(3, 9)
        )
    np.testing.assert_allclose(found[:, [4, 6, 7, 8]].prod(1), found[:, 5])
    np.testing.assert_allclose(found[1] / found[0], found[2])


def test_a_spline_stands_at_its_column_s_mean_and_is_straight_beyond_its_knots():
    data = table(500).assign(age=np.random.default_rng(2).gamma(2, 10, 500))
    result = fit(data, **OPTIONS, confounders=["age"], splines={"age": 3})
    with quiet():
        np.testing.assert_allclose(result.effects(), result.effects(at={"age": data.age.mean()}))
    beyond = basis((0.0, 1.0, 3.0), np.array([3.0, 4.0, 5.0]))
    np.testing.assert_allclose(np.diff(beyond, 2, axis=0), 0, atol=1e-12)


def test_every_route_takes_modifiers_and_splines(curved, tmp_path):
    asked = {"contrast": (-0.3, 1.3), "at": {"sex": "M"}, "four_way": True}
    curved.save(tmp_path / "fit.nc")
    with quiet():
        wald, posterior = curved.effects(**asked), curved.sample(draws=150, chains=2)
        tables = [
            curved.effects(**asked, method="bootstrap", resamples=100),
            posterior.effects(**asked),
            posterior.effects_by("sex", (-0.3, 1.3), four_way=True)[9:18].set_index("effect"),
            bmz.pool([curved, bmz.load(tmp_path / "fit.nc")], **asked),
        ]
    for other in tables:
        assert (abs(other.estimate - wald.estimate) < 0.5 * wald.se).all()
        np.testing.assert_allclose(other.se, wald.se, rtol=0.35)
    assert curved.model.loglik(curved.params).sum() == pytest.approx(curved.loglik)


def test_the_command_line_asks_every_question(curved, tmp_path, capsys):
    curved.model.data.assign(age=np.arange(600) % 37).to_csv(
        path := tmp_path / "table.csv", index=False
    )
    line = (
        f"fit {path} --exposure X --mediator M --outcome Y --components 1 --no-false-zeros "
        "--confounder age --modifier sex --spline X=3 --four-way --by sex --benchmark age "
        "--sensitivity zeros --false-share 0.1"
    )
    assert main([*line.split(), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    options = OPTIONS | {"interactions": "presence", "modifiers": ["sex"], "splines": {"X": 3}}
    result = fit(pd.read_csv(path), **options, confounders=["age"])
    with quiet():
        by_sex, answer = (
            result.effects_by("sex", estimator="recommended", four_way=True),
            result.answer(four_way=True),
        )
        value = result.sensitivity_to_confounding(false_share=0.1).table.robustness_value["NIE"]
    assert document["verdict"]["recommended"] == result.verdict.recommended
    assert document["answer"]["PIE"]["estimate"] == pytest.approx(answer.estimate["PIE"])
    assert [row["estimate"] for row in document["effects_by"][0]["rows"]] == pytest.approx(
        by_sex.estimate.tolist()
    )
    assert document["sensitivity_to_confounding"][0]["table"]["NIE"][
        "robustness_value"
    ] == pytest.approx(value)
    assert main([*line.split(), "--full"]) == 0
    assert "M versus F" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"modifiers": ["gender"]}, "modifier 'gender' is not a column"),
        ({"modifiers": ["M"]}, "both a modifier and the mediator"),
        ({"confounders": ["sex"], "splines": {"sex": 2}}, "needs numbers"),
        ({"confounders": ["dose"], "splines": {"dose": 3}}, "4 knots, and the column only 3"),
        ({"splines": {"dose": 2}}, "'dose' is none"),
        ({"splines": ["X"]}, "must map columns"),
        ({"splines": {"X": 2.5}}, "whole number"),
        ({"splines": {"X": [1, 0]}}, "rising numbers"),
    ],
)
def test_bad_modifiers_and_splines_are_refused(options, words):
    with pytest.raises(bmz.InputError, match=words):
        fit(table(200).assign(dose=np.arange(200) % 3), **OPTIONS, **options)


@pytest.mark.parametrize(("value", "lacking"), [(0, "positive values"), (None, "zeros")])
def test_a_subgroup_with_one_kind_of_row_is_warned_of(value, lacking):
    data = table(400)
    data.loc[data.sex == "M", "M"] = data.M + 1 if value is None else value
    with pytest.warns(bmz.BayesmazeWarning) as caught:
        bmz.fit(data, **XMY, **OPTIONS, modifiers=["sex"])
    assert any(f"Where sex = M, 'M' has no {lacking}" in str(one.message) for one in caught)


def test_effects_by_needs_a_modifier(curved):
    with pytest.raises(bmz.InputError, match="not among the modifiers"):
        curved.effects_by("X")
    with pytest.raises(bmz.InputError, match="at= fixes 'sex'"):
        curved.effects_by("sex", at={"sex": "F"})


def moving_between_modes(n):
    """The exposure moves rows from the low mode to the high one, and nothing else."""
    rng = np.random.default_rng(3)
    x = rng.integers(2, size=n)
    m = (rng.random(n) < 0.7) * rng.lognormal(1.5 * (rng.random(n) < expit(1.5 * x - 1)), 0.3)
    nie = 0.5 * 0.7 * (expit(0.5) - expit(-1)) * np.expm1(1.5) * np.exp(0.045)
    return pd.DataFrame({"X": x, "M": m, "Y": 0.5 * m + rng.normal(size=n)}), nie


def test_varying_weights_find_what_constant_ones_miss(tmp_path):
    (data, nie), options = moving_between_modes(2000), {"components": 2, "false_zeros": None}
    constant, varying = fit(data, **options), fit(data, **options, mixing="varying")
    assert constant.verdict.recommended == "robust"
    assert varying.verdict.recommended == "likelihood"
    for result in (constant, varying):
        found = result.answer().loc["NIE"]
        assert abs(found.estimate - nie) < 3 * found.se
    varying.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        bmz.load(tmp_path / "fit.nc").effects(), varying.effects(), atol=1e-7
    )
    with quiet():
        posterior = varying.sample(draws=150, chains=2)
    assert abs(posterior.effects().estimate["NIE"] - found.estimate) < 0.3 * found.se
    assert float(posterior.idata["posterior"]["kappa"].diff("k").mean()) == pytest.approx(
        1.5, abs=0.4
    )


def test_the_likelihood_with_varying_weights_is_scipy_s():
    data, _ = moving_between_modes(300)
    result = fit(data, components=2, false_zeros=None, mixing="varying", interactions=())
    positive = data[data.M > 0]
    d = np.column_stack([np.ones(len(positive)), positive.X])

    def loglik(values):
        high, sigma = expit(d @ values[4:6]), np.exp(values[6])
        low_mode, high_mode = (
            stats.lognorm.pdf(positive.M, sigma, scale=np.exp(d @ a))
            for a in values[:4].reshape(2, 2)
        )
        return np.log((1 - high) * low_mode + high * high_mode).sum()

    best = optimize.minimize(lambda values: -loglik(values), [0, 0, 1.5, 0, -1, 1.5, -1]).x
    np.testing.assert_allclose(result.params["kappa"], [[0, 0], best[4:6]], atol=1e-3)
    np.testing.assert_allclose(result.params["alpha"], best[:4].reshape(2, 2), atol=1e-3)
    drawn = bmz.simulate("lognormal", result.params, 20_000, seed=0, exposure=np.ones(20_000)).M
    assert (drawn[drawn > 0] > 2.1).mean() == pytest.approx(expit(best[4:6].sum()), abs=0.03)
