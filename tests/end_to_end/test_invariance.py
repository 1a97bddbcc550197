"""No conclusion changes with row order, column names or units."""

import numpy as np
import pandas as pd
import pytest
from cases import Case
from numpy.testing import assert_allclose
from support import findings, fit, quiet

import bayesmaze as bmz
from benchmarks.terms.designs import Curved

OPTIONS = {"confounders": ["Z1"], "components": (1, 2), "interactions": ("presence", "amount")}


def assert_same(ours, theirs, unit=1.0):
    columns = ["estimate", "se", "lower", "upper"]
    slack = 1e-3 * ours["se"].to_numpy()[:, None]
    assert (abs(ours[columns].to_numpy() - theirs[columns].to_numpy() / unit) <= slack).all()


@pytest.mark.parametrize("family", ["lognormal", "poisson", "negbin"])
def test_row_order_and_column_names(family):
    data = Case(family).data(300)
    names = {"X": "a b ~ $c$", "M": "<b>µ</b>", "Y": 3, "Z1": "intercept"}
    shuffled = data.sample(frac=1, random_state=0).rename(columns=names).iloc[:, ::-1]
    roles = {
        "exposure": names["X"],
        "mediator": names["M"],
        "outcome": 3,
        "confounders": ["intercept"],
    }
    one, two = fit(data, **OPTIONS), fit(shuffled, **(OPTIONS | roles))
    assert (one.family, one.components, len(one.warnings)) == (
        two.family,
        two.components,
        len(two.warnings),
    )
    assert_same(one.effects(), two.effects())
    assert_allclose(one.memberships(), two.memberships().sort_index(), atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_units(seed):
    rng = np.random.default_rng(seed)
    family = "lognormal" if seed % 4 else "negbin"
    data = Case(family).data(300, seed)
    x, z, y, m = [10.0 ** (12 * seed - 6)] * 4 if seed < 2 else 10 ** rng.uniform(-6, 6, 4)
    m = m if family == "lognormal" else 1
    shift = rng.normal(0, 100, 3)
    scaled = pd.DataFrame(
        {
            "X": (data["X"] + shift[0]) * x,
            "Z1": (data["Z1"] + shift[1]) * -z,
            "Y": (data["Y"] + shift[2]) * y,
            "M": data["M"] * m,
        }
    )
    options = OPTIONS | {"family": family, "priors": bmz.Priors() if seed > 5 else None}
    if options["priors"]:  # the priors are symmetric in a slope's sign
        scaled["Z1"] *= -1
    one = fit(data, **options, false_zeros=bmz.Exponential(9))
    two = fit(scaled, **options, false_zeros=bmz.Exponential(9 * m))
    assert (one.components, len(one.warnings)) == (two.components, len(two.warnings))
    assert_same(one.effects(mediator_value=2), two.effects(mediator_value=2 * m), unit=y)
    jacobian = 300 * np.log(y) + (data["M"] > 0).sum() * np.log(m)
    assert two.loglik + jacobian == pytest.approx(one.loglik, abs=1e-4)


def test_an_exposure_gives_the_same_effects_in_every_coding():
    data = Case("poisson").data(400)
    high = data["X"] > 0
    text = high.map({False: "control", True: " treated "})
    reversed_names = pd.Categorical(high.map({False: "z", True: "a"}), ["unused", "z", "a"])
    options = {"family": "poisson", "components": 1}
    numeric = fit(data.assign(X=high * 1), **options).effects()
    for coding, contrast in (
        (high, (False, True)),
        (text, ("control", "treated")),
        (reversed_names, ("z", "a")),
    ):
        table = fit(data.assign(X=coding), **options).effects()
        assert table.attrs["contrast"] == contrast
        assert_same(numeric, table)


def test_a_many_level_exposure_does_not_depend_on_its_reference_level():
    data = Case("negbin").data(600)
    levels = pd.cut(data["X"], [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    options = {"family": "negbin", "components": 1, "interactions": ("presence", "amount")}
    ordered, text = (fit(data.assign(X=x), **options) for x in (levels, levels.astype(str)))
    assert_same(ordered.effects(("mid", "high")), text.effects(("mid", "high")))
    assert [np.size(b) for b in ordered.params["beta"]] == [1, 1, 1, 2, 2, 2]
    assert "from low to mid" in ordered.summary() and "from low to high" in ordered.summary()
    assert "from high to each level" in repr(text) and "to low" in repr(text)
    with pytest.warns(bmz.BayesmazeWarning, match="only 'low' with 'mid'"):
        ordered.effects()


def test_a_text_confounder_is_its_dummies():
    data = Case("poisson").data(400)
    data["site"] = np.resize(["b", "a", "c"], 400)
    options = {"family": "poisson", "components": 1}
    text = fit(data, **options, confounders=["site"])
    dummies = fit(pd.get_dummies(data), **options, confounders=["site_b", "site_c"])
    assert_same(text.effects(), dummies.effects())
    assert_same(
        text.effects(at={"site": "c"}), dummies.effects(at={"site_b": False, "site_c": True})
    )
    assert ("outcome", "site[c]") in text.coefficients().index


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"modifiers": ["age"]},
        {"modifiers": ["sex"], "cluster": "site", "weights": "w"},
        {"splines": {"X": 3, "age": 3}, "products": [("age", "sex"), ("age", "other")]},
        {"splines": {"M": 3}, "interactions": ("presence", "amount")},
        {"family": "normal", "modifiers": ["sex"]},
        {"outcome_family": "binomial", "modifiers": ["sex"]},
        {"priors": bmz.Priors(), "modifiers": ["age"]},
    ],
    ids=lambda options: "-".join(options),
)
def test_shifting_and_scaling_columns_changes_no_conclusion(options):
    """An exposure becomes a calendar year, and the confounders move as far."""
    rng, data = np.random.default_rng(len(str(options))), Curved("product", 600).draw(0).table
    data = data.assign(X=data.X + rng.normal(size=600), sex=data.index % 2, site=data.index % 40)
    data["w"], unit = 1 + data.index % 3, 1.0
    if "outcome_family" in options:
        data["Y"] = 1 * data.Y.gt(data.Y.median())
    scale = 10 ** rng.uniform(-3, 3, 4)
    moved = data.assign(
        X=data.X + 2000,
        age=(data.age + 1e4) * scale[0],
        other=(data.other - 500) * scale[1],
        sex=data.sex + 1,
        w=data.w * scale[2],
    )
    if "outcome_family" not in options:
        moved["Y"], unit = (data.Y + 300) * scale[3], scale[3]
    options = {"confounders": ["age", "other", "sex"], "family": "lognormal"} | options
    options |= {"components": 1} if options["family"] == "lognormal" else {}
    one, two = fit(data, **options), fit(moved, **options)
    assert findings(one).keys() == findings(two).keys()
    for field in ("terms", "false_zeros", "recommended"):
        assert getattr(one.verdict, field) == getattr(two.verdict, field)
    with quiet():
        assert_same(one.answer(), two.answer(), unit)
        assert_same(one.effects(), two.effects(), unit)
