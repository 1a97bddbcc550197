"""Against the numbers of the R package MAZE, and the best optima known on real tables."""

import json

import pandas as pd
import pytest
from support import REFERENCE, SCENARIOS, XMY, fit, quiet

import bayesmaze as bmz
from bayesmaze._spec.truth import Truth

MAZE = json.loads((REFERENCE / "maze.json").read_text())
GIVEN, FULL = MAZE["at_given_parameters"], MAZE["full_fits"]
OPTIMA = json.loads((REFERENCE / "real-optima.json").read_text())


def named(case):
    source = case.get("table") or case["data"]
    return f"{source.split('/')[-1]}-{case['family']}-{case['components']}"


def table(name, request):
    if name == "example:rand":
        return bmz.datasets.load("rand")
    if name.startswith("../data/"):
        return pd.read_csv(request.getfixturevalue("shared_data") / name.removeprefix("../data/"))
    return pd.read_csv(REFERENCE / name)


@pytest.mark.parametrize("case", GIVEN["cases"], ids=named)
@pytest.mark.parametrize(
    ("truncation", "key"), [("component", "maze_loglik"), ("mixture", "mixture_truncation_loglik")]
)
def test_loglik_at_given_parameters(case, truncation, key, request):
    model = bmz.Model(
        table(case["table"], request),
        **XMY,
        family=case["family"],
        components=case["components"],
        confounders=GIVEN["settings"]["confounders"],
        interactions=GIVEN["settings"]["interactions"],
        truncation=truncation,
    )
    tolerance = 1e-5 if case["family"] == "lognormal" else 1e-8
    assert model.loglik(case["params"]).sum() == pytest.approx(case[key], abs=tolerance, rel=0)


@pytest.mark.parametrize("case", GIVEN["cases"], ids=named)
def test_effects_at_given_parameters(case):
    settings = GIVEN["settings"]
    ours = Truth.of(case["family"], case["params"]).effects(
        settings["contrast"],
        pd.DataFrame([settings["at"]]).to_numpy(),
        mediator_value=settings["mediator_value"],
    )
    for name, value in case["maze_effects"].items():
        assert ours[name] == pytest.approx(value, abs=1e-10, rel=0)


@pytest.mark.parametrize("name", SCENARIOS)
def test_true_effects_of_the_scenarios(name):
    scenario = SCENARIOS[name]
    ours = Truth.of(scenario["family"], scenario["params"]).effects((0, 1))
    assert ours == pytest.approx(scenario["effects"], abs=1e-10, rel=0)


@pytest.mark.parametrize("case", FULL["cases"], ids=named)
def test_full_fits(case, request):
    data = table(case["table"], request)
    result = fit(data, mediator=case["mediator"], family=case["family"], components=1)
    assert result.loglik >= case["loglik"] - 5e-6  # one of MAZE's is given to five places
    assert result.loglik < case["loglik"] + 0.01
    assert (result.aic, result.bic) == pytest.approx((case["aic"], case["bic"]), abs=0.02)
    effects = result.effects((0, 1))
    for name, theirs in case["effects"].items():
        assert abs(effects.loc[name, "estimate"] - theirs["estimate"]) < 0.02 * theirs["se"]
        assert effects.loc[name, "se"] == pytest.approx(theirs["se"], rel=0.02)
    for family, bic in case.get("other_families_bic", {}).items():
        assert fit(data, mediator=case["mediator"], family=family, components=1).bic < bic + 0.001


@pytest.mark.parametrize("case", OPTIMA, ids=named)
@pytest.mark.slow
def test_best_known_optima_on_real_tables(case, request):
    keys = ("exposure", "mediator", "outcome", "confounders", "family", "components")
    result = fit(table(case["data"], request), **{key: case[key] for key in keys})
    assert result.converged
    assert result.loglik > case["best_known_loglik"] - 0.01
    if result.loglik < case["best_known_loglik"] + 0.01:
        assert (result.params["eta"] == float("inf")) == case["eta_at_boundary"]
        with quiet():
            nie = result.effects(case["contrast"]).loc["NIE"]
        assert abs(nie["estimate"] - case["NIE"]) < 0.05 * nie["se"]
