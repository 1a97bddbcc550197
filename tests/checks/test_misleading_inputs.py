"""Ordinary tables on which an answer would be wrong, and clean ones that must stay quiet."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import SCENARIOS, XMY, fit, quiet, scenario, warns

import bayesmaze as bmz
from bayesmaze._checks import stand_ins
from bayesmaze._checks.examine import examine_columns, examine_mediator
from bayesmaze._cli import main
from bayesmaze._spec.study import Study

FAULTS = Path(__file__).parents[1] / "files" / "faults"
CLEAN = pd.read_csv(FAULTS / "clean.csv")
PLAIN = {"family": "negbin", "components": 1, "false_zeros": None, "confounders": ["age"]}
ROLES = {"exposure": "X", "outcome": "Y", "confounders": ["age"]}


def read(name):
    return pd.read_csv(FAULTS / f"{name}.csv")


def found(data, **options):
    study = Study.of(data, **XMY | options)
    return {f.code: f for f in [*examine_columns(study), *examine_mediator(study)]}


def by_each(data, **options):
    """NIE, and all that is said, by fit, screen and joint."""
    with quiet():
        one = fit(data, **PLAIN | options)
        many = bmz.screen(data, mediators=["M"], **ROLES | options, estimator="robust", workers=1)
        joint = bmz.joint(data, mediators=["M"], **ROLES | options)
        return [
            (one.effects((0, 1)).estimate["NIE"], one.warnings),
            (many.nie[0], many.attrs["codes"].values()),
            (joint.effects((0, 1)).estimate["NIE"], joint.warnings),
        ]


@pytest.mark.parametrize(
    ("name", "column", "code"), [("exposure", "X", 9), ("age", "age", 999), ("mediator", "M", 999)]
)
def test_a_code_for_missing_is_named_and_can_be_declared(name, column, code):
    data = read(f"code-in-{name}")
    for _, said in by_each(data):
        assert any(f"{column!r} is {code} in 18 rows" in text for text in said)
    complete = by_each(data[data[column] != code])
    for (nie, said), (want, _) in zip(
        by_each(data, missing_codes={column: [code]}), complete, strict=True
    ):
        assert nie == pytest.approx(want) == pytest.approx(0.68, abs=0.06)
        assert not any("missing_codes" in text for text in said)


def test_codes_for_every_column_and_in_text():
    data = CLEAN.assign(
        M=CLEAN.M.mask(CLEAN.index < 3, -99), arm=np.resize(["a", "b", " -99", "?", "a"], 600)
    )
    model = bmz.Model(data, **XMY, family="poisson", confounders=["arm"], missing_codes=[-99, "?"])
    assert model.nobs == 358
    assert (data.M == -99).sum() == 3
    for codes, message in (({"agee": [1]}, "Did you mean 'age'"), ([None], "numbers or texts")):
        with pytest.raises(bmz.InputError, match=message):
            bmz.Model(CLEAN, **XMY, family="poisson", missing_codes=codes)


@pytest.mark.parametrize("flag", ["age=999,-9", "999"])
def test_codes_on_the_command_line(flag, capsys):
    flags = f"--exposure X --mediator M --outcome Y --confounder age --json --missing-code {flag}"
    assert main(["fit", str(FAULTS / "code-in-age.csv"), "--components=1", *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["dropped"] == 18


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("values", "codes", "suspect"),
    [
        (RNG.integers(1, 6, 300), [9] * 9, True),
        (RNG.integers(1, 6, 300), [8] * 3 + [9] * 5, True),
        (RNG.integers(18, 81, 300), [99] * 9, True),
        (RNG.normal(50, 10, 300), [888], True),
        (RNG.normal(0, 1, 300), [-99] * 2, True),
        (RNG.normal(50, 10, 300), [-1] * 6, True),
        (RNG.normal(25, 4, 300), [99.9] * 4, True),
        (RNG.integers(18, 99, 300), [99] * 20, False),  # top-coded
        (RNG.integers(1, 9, 300), [9] * 30, False),
        (RNG.choice([1, 3], 300), [9] * 50, False),
        (RNG.choice([0, 1], 300), [-1] * 30, False),
    ],
)
def test_a_code_is_far_from_the_rest(values, codes, suspect):
    assert any(stand_ins.missing_codes("z", np.r_[values, codes].astype(float))) == suspect


def test_half_the_limit():
    data = read("half-the-limit")
    assert "DetectionLimit(1.5)" in found(data)["non-detects"]
    mended = fit(
        data.replace({"M": {0.75: 0}}), confounders=["age"], false_zeros=bmz.DetectionLimit(1.5)
    )
    with quiet():
        assert mended.answer().estimate["NIE"] == pytest.approx(0.67, abs=0.02)
        assert any(
            "exactly 0.75" in text for text in bmz.joint(data, mediators=["M"], **ROLES).warnings
        )


@pytest.mark.parametrize(
    "mediator",
    [
        CLEAN.M + 1,
        CLEAN.M.replace(0, 0.5),
        CLEAN.M + 1e-6,
        read("half-the-limit").M.clip(lower=1.5),
    ],
    ids=["plus one", "a half", "tiny", "the limit"],
)
def test_other_constants_for_non_detects(mediator):
    assert "non-detects" in found(CLEAN.assign(M=mediator))


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (lambda d: d.dose**2, "a function of 'dose'"),
        (lambda d: (d.dose - d.dose.mean()) ** 2, "a function of 'dose'"),
        (lambda d: np.log(d.dose).round(2), "a function of 'dose'"),
        (lambda d: pd.cut(d.dose, 3), "a grouping of 'dose'"),
        (lambda d: d.dose * d.age, "a product of 'dose' and 'age'"),
        (lambda d: d.dose * d.other, "a product of 'dose' and 'other'"),
        (lambda d: np.log1p(d.M), "a function of 'M'"),
        (lambda d: d.M * d.age, "a product of 'M' and 'age'"),
    ],
)
def test_a_confounder_that_follows_from_a_cause(column, words):
    rng = np.random.default_rng(1)
    data = CLEAN.assign(dose=rng.uniform(1, 9, 600), other=rng.normal(size=600), z=column)
    assert (
        f"'z' is {words}"
        in found(data, exposure="dose", confounders=["age", "z"])["derived-confounder"]
    )


def test_a_spline_gives_what_the_square_was_meant_to():
    data = read("squared-exposure")
    assert "splines=" in found(data, confounders=["X_sq"])["derived-confounder"]
    with quiet():
        nde = fit(data, components=1, splines={"X": 4}).answer((0, 2)).loc["NDE"]
    assert nde.lower < 4.2 < nde.upper


def test_weights_that_dominate():
    for _, said in by_each(CLEAN, weights="w"):
        assert any("worth about 8 equal ones" in text for text in said)
    assert not found(CLEAN.assign(w=np.random.default_rng(0).lognormal(0, 0.5, 600)), weights="w")


def test_a_rare_level_leaves_the_errors_alone():
    data = read("rare-level")
    with quiet():
        rare, without = (
            fit(t, **PLAIN | {"confounders": ["age", "group"]}).effects() for t in (data, data[1:])
        )
    np.testing.assert_allclose(rare["se"], without["se"], rtol=0.05)


def test_a_separated_level_that_moves_the_mean_row_is_warned_of():
    data = CLEAN.assign(group=CLEAN.index.isin(CLEAN.query("M > 0").index[:60]))
    result = fit(data, **PLAIN | {"confounders": ["age", "group"]})
    with warns("no-standard-error") as said:
        assert np.isnan(result.effects().se[["NIE1", "NIE2"]]).any()
    assert "at='average'" in str(said[0].message)
    assert np.isfinite(result.effects(at="average").se).all()


@pytest.mark.parametrize("twin", ["male.", "ｍａｌｅ", "MALE", "ma\u200ble"])
def test_one_level_typed_twice(twin):
    data = CLEAN.assign(sex=np.resize(["male", "female", twin], 600))
    assert "twin-levels" in found(data, confounders=["sex"])


def test_an_outcome_coded_1_and_2():
    assert "Code it as 0 and 1" in found(CLEAN.assign(Y=1 + (CLEAN.Y > 3)))["binary-outcome"]


def test_clean_tables_are_quiet():
    rng, said = np.random.default_rng(2), []
    for seed, name in enumerate([*SCENARIOS] * 10):
        data = scenario(name, n := int(rng.choice([60, 200, 1000])), seed)
        site = rng.integers(8, size=n)
        columns = {
            "age": rng.integers(18, 100, n),
            "visits": rng.geometric(0.1, n),
            "size": rng.normal(size=8)[site],
        }
        said.append(bool(found(data.assign(**columns), confounders=list(columns))))
    assert np.mean(said) <= 0.05


def test_no_real_column_is_wrongly_taken_for_a_code_or_a_heap(shared_data):
    for path in shared_data.glob("*.csv"):
        for name, column in pd.read_csv(path).select_dtypes("number").items():
            values = column.dropna().to_numpy(float)
            assert not any(stand_ins.missing_codes(name, values, heavy_tailed="__" in name))
            is_heap = values.min() >= 0 and any(stand_ins.non_detects(name, values))
            assert is_heap == (name == "mercury"), name  # NHANES fills in values under its limit
