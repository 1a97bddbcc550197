"""Repeats, replicates and validation, against plain NumPy and against the truth."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import findings, quiet

import bayesmaze as bmz
from bayesmaze._cli import main
from benchmarks.second_look import ROLES, Habits

LOOKS = {
    "repeats": bmz.Repeats(["m2", "m3"]),
    "replicates": bmz.Replicates(["m2"]),
    "validated": bmz.Validated("assay"),
}


def fit(data, look, **options):
    with quiet():
        return bmz.fit(data, **ROLES | {"terms": "stated"} | options, false_zeros=look)


def answer(result, **options):
    with quiet():
        return result.answer(**options)


@cache
def slides(n=3000):
    """`true` is missed by each slide, the more often the smaller it is."""
    rng = np.random.default_rng(0)
    x, z = rng.integers(2, size=n), rng.normal(size=n)
    true = (rng.random(n) < expit(x + 0.3 * z)) * rng.gamma(3, np.exp(0.3 * x) / 2, n)
    m1, m2 = true * (rng.random((2, n)) > np.exp(-0.7 * true))
    y = 0.5 * x + 0.3 * z + 0.4 * true + 1.5 * (true > 0) + rng.normal(size=n)
    assay = np.where(rng.random(n) < 0.3, true, np.nan)
    return pd.DataFrame({"x": x, "z": z, "y": y, "true": true, "m1": m1, "m2": m2, "assay": assay})


@cache
def days(n=3000):
    return Habits(n, records=3).table(np.random.default_rng(0))


def table_for(name, n=3000):
    return days(n) if name == "repeats" else slides(n)


def truly(data, **options):
    return fit(data, None, mediator="true", family="lognormal", components=1, **options).robust()


def test_the_usual_level_is_least_squares_corrected_by_moments():
    data = Habits(60_000, records=3).table(np.random.default_rng(1))
    records, x = data[["m1", "m2", "m3"]].to_numpy(), data["x"].to_numpy()
    terms = np.stack([records > 0, records], -1).astype(float)
    design = np.column_stack([np.ones(len(x)), x, terms.mean(1)])
    gaps, squares = terms - terms.mean(1, keepdims=True), design.T @ design
    squares[2:, 2:] -= np.einsum("ijk,ijl->kl", gaps, gaps) / 2 / 3
    slopes = np.linalg.solve(squares, design.T @ data["y"])[2:]
    paths = slopes * (design[x == 1, 2:].mean(0) - design[x == 0, 2:].mean(0))
    found = answer(fit(data, LOOKS["repeats"], confounders=[], interactions=()))
    assert_allclose(found.estimate[["NIE2", "NIE1"]], paths, rtol=2e-3)


def test_the_usual_level_recovers_what_one_record_loses():
    result, truth = fit(days(), LOOKS["repeats"]), Habits().nie
    found = answer(result, at="average").loc["NIE"]
    assert abs(found.estimate - truth) < 2.5 * found.se < truth / 2
    assert result.robust(at="average", false_share=0).upper["NIE"] < truth / 2
    assert (result.verdict.false_zeros, result.verdict.recommended) == ("measured", "robust")


def test_rows_may_have_different_numbers_of_records():
    data, lost = days(60_000), np.random.default_rng(2).random((60_000, 2)) < 0.4
    result = fit(
        data.assign(m2=data.m2.mask(lost[:, 0]), m3=data.m3.mask(lost[:, 1])), LOOKS["repeats"]
    )
    found = answer(result, at="average").loc["NIE"]
    assert result.nobs == 60_000 and abs(found.estimate - Habits().nie) < 2.5 * found.se < 0.05


@pytest.mark.parametrize("name", ["replicates", "validated"])
def test_misses_are_measured_and_undone(name):
    data, result = slides(), fit(slides(), LOOKS[name])
    whole, found = truly(data), answer(result)
    assert (abs(found.estimate - whole.estimate) < 1.5 * found.se).all()
    assert result.robust(false_share=0).upper["NIE"] < whole.estimate["NIE"]
    share, row = (data.true[data.m1 == 0] > 0).mean(), result.measurement.table.loc["false_share"]
    assert abs(result.measurement.false_share - share) < 2.5 * row.se < 0.1
    reliability = np.corrcoef(data.m1, data.true)[0, 1] ** 2
    assert result.measurement.reliability == pytest.approx(reliability, abs=0.03)


@pytest.mark.parametrize("name", LOOKS)
def test_perfect_records_give_the_plain_robust_estimate(name):
    """A column that is an exact copy is refused, so the further records have gaps."""
    true, rows = slides().true, slides().index
    further = {"m2": true.mask(rows % 3 == 0), "m3": true.mask(rows % 4 == 0)}
    if name == "repeats":
        noise = np.random.default_rng(0).normal(1, 1e-6, (2, 3000))
        further = {"m2": true * noise[0], "m3": true * noise[1]}
    found = answer(fit(slides().assign(m1=true, **further), LOOKS[name]))
    assert_allclose(found[["estimate", "se"]], truly(slides())[["estimate", "se"]], rtol=5e-3)


@pytest.mark.parametrize("name", LOOKS)
def test_the_sandwich_meets_the_bootstrap_and_the_posterior(name):
    result, shown = fit(table_for(name), LOOKS[name]), ["NIE", "NDE", "TE"]
    se, resampled = answer(result).se[shown], answer(result, method="bootstrap", resamples=250)
    assert_allclose(resampled.se[shown], se, rtol=0.15)
    with quiet():
        drawn = result.sample(estimator="recommended", draws=250, chains=1).effects()
    assert_allclose(drawn.se[shown], se, rtol=0.15)


@pytest.mark.parametrize("name", LOOKS)
def test_a_weight_is_so_many_copies_in_a_cluster(name):
    data = table_for(name).assign(w=1 + np.arange(3000) % 2, row=np.arange(3000))
    weighted = answer(fit(data, LOOKS[name], weights="w"))
    copied = answer(fit(data.loc[data.index.repeat(data.w)], LOOKS[name], cluster="row"))
    assert_allclose(copied[["estimate", "se"]], weighted[["estimate", "se"]], rtol=0.02)


def test_each_record_may_have_its_own_depth():
    data = days().assign(d1=1.0, d2=2.0, d3=4.0).eval("m2 = 2 * m2").eval("m3 = 4 * m3")
    deep = fit(data, bmz.Repeats(["m2", "m3"], per=["d2", "d3"]), per="d1")
    assert_allclose(answer(deep).estimate, answer(fit(days(), LOOKS["repeats"])).estimate)


def test_a_weak_mix_gets_no_split_and_leaves_nie_firm():
    roles = {"exposure": "income_ratio", "mediator": "seafood1", "outcome": "log_mercury"}
    data, look = bmz.datasets.load("nhanes"), bmz.Repeats(["seafood2"])
    result = fit(data, look, **roles, confounders=["age", "female"])
    found = answer(result, contrast=(1, 5))
    assert "split-unidentified" in findings(result) and found.se[["NIE1", "NIE2"]].isna().all()
    assert 0.1 < found.lower["NIE"] < 0.29 < found.estimate["NIE"] < 0.45  # 0.29 by questionnaire
    assert "From seafood1 alone" in " ".join(repr(result).split())


def test_records_that_share_nothing_give_a_wide_interval_and_say_so():
    shuffled = days(500).groupby("x")[["m2", "m3"]].transform(lambda m: np.roll(m, 1))
    table = answer(fit(days(500).assign(m2=shuffled.m2), bmz.Repeats(["m2"])))
    assert "weak-first-stage" in [finding.code for finding in table.attrs["warnings"]]
    assert table.upper["NIE"] - table.lower["NIE"] > 8 * table.se["NIE"]


def test_a_day_effect_is_named_and_allowed_for():
    result = fit(days().eval("m2 = 2 * m2"), LOOKS["repeats"])
    plain = fit(days(), LOOKS["repeats"])
    assert "'m2'" in findings(result)["day-effect"] and "day-effect" not in findings(plain)
    assert answer(result).estimate["NIE"] == pytest.approx(answer(plain).estimate["NIE"], rel=0.05)


@pytest.mark.parametrize(
    ("name", "change", "code"),
    [
        ("replicates", lambda d, u: {"m2": d.m2 * np.exp(2 * u)}, "replicates-disagree"),
        ("replicates", lambda d, u: {"m2": d.m2 * (u > 0.4)}, "misses-misfit"),
        ("validated", lambda d, u: {"assay": d.true.where(d.y > 2.5)}, "chosen-rows"),
        ("validated", lambda d, u: {"m1": d.true * (d.y < 3)}, "errors-follow-outcome"),
    ],
)
def test_the_design_is_checked_against_the_data(name, change, code):
    data = slides().assign(**change(slides(), np.random.default_rng(1).random(3000)))
    assert code in findings(fit(data, LOOKS[name]))
    assert code not in findings(fit(slides(), LOOKS[name]))


@pytest.mark.parametrize("name", ["repeats", "validated"])
def test_a_second_look_at_one_site_serves_the_others_and_says_so(name):
    data = table_for(name).assign(site=np.resize(list("abc"), 3000))
    data = data.assign(**{own: data[own].where(data.site == "b") for own in LOOKS[name].records})
    adjusted, plain = fit(data, LOOKS[name], confounders=["z", "site"]), fit(data, LOOKS[name])
    assert "'site'" in findings(adjusted)["unchecked-levels"]
    assert answer(adjusted).estimate["NIE"] == pytest.approx(
        answer(plain).estimate["NIE"], rel=0.05
    )


@pytest.mark.parametrize("name", ["replicates", "validated"])
def test_a_bend_in_the_mediator_is_learnt(name):
    data = slides().assign(y=lambda d: d.y + 3 * np.minimum(d.true, 2))
    result = fit(data, LOOKS[name], terms="learnt")
    assert "a curve in m1" in result.verdict.terms


def test_the_error_of_a_calibration_is_not_taken_for_a_term():
    def terms(seed):
        rng, data = np.random.default_rng(seed), slides().sample(frac=1, random_state=seed)
        recorded = data.true * (rng.random(3000) > 0.35)
        data = data.assign(m1=recorded, assay=data.true.where(rng.random(3000) < 0.15))
        return fit(data, LOOKS["validated"], terms="learnt").verdict.terms

    assert sum(bool(terms(seed)) for seed in range(12)) <= 2


def test_misses_may_depend_on_a_depth_that_differs_by_arm():
    rng, data = np.random.default_rng(1), slides(20_000)
    depth = rng.lognormal(data.x - 0.5)
    recorded = data.true * depth * (rng.random(20_000) > np.exp(-0.7 * data.true * depth))
    deep = data.assign(m1=recorded, depth=depth, one=1.0)
    found = answer(fit(deep, bmz.Validated("assay", per="one"), per="depth")).loc["NIE"]
    assert abs(found.estimate - truly(data).estimate["NIE"]) < 2 * found.se


def test_a_day_effect_adds_nothing_where_one_arm_has_more_records():
    rng = np.random.default_rng(0)
    data = Habits(20_000, moved=0).table(rng)
    data["m2"] = data.m2.where(rng.random(20_000) < 0.3 + 0.6 * data.x)
    plain, halved = (
        answer(fit(one, bmz.Repeats(["m2"]))).loc["NIE"] for one in (data, data.eval("m2 = m2 / 2"))
    )
    assert halved.estimate == pytest.approx(plain.estimate, abs=plain.se / 4)


def test_clustered_draws_of_an_unidentified_split_still_add_up():
    roles = {"exposure": "income_ratio", "mediator": "seafood1", "outcome": "log_mercury"}
    data, look = bmz.datasets.load("nhanes"), bmz.Repeats(["seafood2"])
    result = fit(data, look, **roles, confounders=[], cluster="psu", strata="stratum")
    with quiet():
        draws = result.sample(estimator="robust", draws=25).effect_draws()
    assert "split-unidentified" in findings(result)
    assert_allclose(draws.NIE1 + draws.NIE2, draws.NIE, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("repeats", lambda d: d[["m2", "m3"]].where(d.x == 0, axis=0), "some values of 'x'"),
        ("validated", lambda d: {"assay": d.assay.where(d.x == 1)}, "some values of 'x'"),
        ("repeats", lambda d: {"m2": d.m1}, "'m2' is a copy of 'm1'"),
        ("replicates", lambda d: {"m2": d.m1}, "'m2' is a copy of 'm1'"),
        ("replicates", lambda d: {"m2": d.m2.where(d.index < 5)}, "Too few rows.*'m2'"),
        ("replicates", lambda d: {"m2": d.m2 - 1}, "'m2'.*negative"),
        ("replicates", lambda d: {"m2": d.m2.astype(object).mask(d.index == 3, "few")}, "'m2'"),
        ("validated", lambda d: {"assay": d.assay.where(d.assay > 0)}, "'assay' has no zeros"),
        ("validated", lambda d: {"assay": 0 * d.assay}, "'assay' has no positive"),
    ],
)
def test_a_bad_record_is_named(name, change, message):
    with pytest.raises(bmz.InputError, match=message):
        fit(table_for(name).assign(**change(table_for(name))), LOOKS[name])


@pytest.mark.parametrize(
    ("name", "flags", "line"),
    [
        ("repeats", "--repeats m2 --repeats m3", 'repeats = ["m2", "m3"]'),
        ("replicates", "--replicates m2", 'replicates = ["m2"]'),
        ("validated", "--validated assay", 'validated = "assay"'),
    ],
)
def test_flags_a_spec_and_a_saved_file_give_the_same_answer(name, flags, line, tmp_path, capsys):
    data, spec, saved = (tmp_path / file for file in ("data.csv", "spec.toml", "fit.nc"))
    table_for(name).to_csv(data, index=False)
    spec.write_text(line)
    expected = answer(result := fit(table_for(name), LOOKS[name]))
    roles = "--exposure x --mediator m1 --outcome y --confounder z --terms stated --json"
    for given in (flags.split(), ["--spec", str(spec)]):
        assert main(["fit", str(data), *roles.split(), *given, "--save", str(saved)]) == 0
        document = json.loads(capsys.readouterr().out)
        assert document["answer"]["NIE"]["se"] == pytest.approx(expected.se["NIE"])
    loaded = bmz.load(saved)
    assert_allclose(answer(loaded), expected)
    assert_allclose(loaded.measurement.table, result.measurement.table)


def test_the_plot_shows_how_often_a_record_is_missed():
    ax = bmz.plot.measurement(fit(slides(), LOOKS["replicates"]))
    for sizes, shares in (line.get_data() for line in ax.lines if len(line.get_xdata()) > 2):
        assert_allclose(
            np.asarray(shares, float), np.exp(-0.7 * np.asarray(sizes, float)), atol=0.1
        )
    assert ax.lines
