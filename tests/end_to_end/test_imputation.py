"""missing="impute", against the table before its values went missing."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import quiet

import bayesmaze as bmz
from bayesmaze._cli import main
from benchmarks.imputation import CELLS, Cell, table

OPTIONS = {"exposure": "x", "mediator": "m", "outcome": "y", "confounders": ["z", "w"]}
OPTIONS |= {"family": "lognormal", "components": 1, "false_zeros": None, "terms": "stated"}
AT = {"z": 0, "w": 0.5}


def fit(data, **options):
    with quiet():
        return bmz.fit(data, **OPTIONS | {"missing": "impute"} | options)


def answer(result, **options):
    with quiet():
        return result.answer(at=AT, **options)


@cache
def imputed():
    return fit(table(CELLS["both"], 0))


@pytest.mark.parametrize("name", ["confounder", "mediator"])
def test_it_mends_what_the_complete_rows_get_wrong(name):
    def errors(seed):
        whole = answer(fit(table(Cell(()), seed))).estimate["TE"]
        fits = (fit(table(CELLS[name], seed), missing=way) for way in ("impute", "drop"))
        return [answer(one).estimate["TE"] / whole - 1 for one in fits]

    mended, dropped = np.mean([errors(seed) for seed in range(4)], 0)
    assert abs(mended) < 0.04 and dropped < -0.1


def test_the_answer_is_rubins_rules_over_the_filled_tables():
    filled = [study.table.frame for study in imputed()._analysis.studies]
    with quiet():
        each = [fit(frame).robust(at=AT) for frame in filled]
        pooled = imputed().robust(at=AT)
    estimates, errors = (np.array([one[name] for one in each]) for name in ("estimate", "se"))
    between = (1 + 1 / len(each)) * estimates.var(0, ddof=1)
    assert len(each) >= 40  # nearly half of the rows are incomplete
    assert_allclose(pooled.estimate, estimates.mean(0))
    assert_allclose(pooled.se**2, (errors**2).mean(0) + between)
    assert_allclose(pooled.fmi, between / pooled.se**2, atol=0.02)


def test_gaps_take_values_that_were_seen_and_the_rest_stay():
    given = table(CELLS["both"], 0)
    for study in imputed()._analysis.studies[:3]:
        for name in ("m", "z"):
            filled, known = study.table.frame[name].to_numpy(), given[name].notna()
            assert (filled[known] == given[name][known]).all()
            assert np.isin(filled, given[name]).all()
        assert 0.1 < (study.table.m[given.m.isna()] == 0).mean() < 0.5


def test_the_seed_decides_and_the_order_of_the_rows_does_not():
    data = table(CELLS["confounder"], 1)[:400]
    first = answer(fit(data))
    assert_frame_equal(answer(fit(data[::-1])), first, rtol=1e-5)
    assert not np.allclose(answer(fit(data, seed=1)).estimate, first.estimate)


def test_text_levels_and_the_outcome_can_be_imputed():
    whole = table(Cell(()), 0).assign(w=lambda d: np.where(d.w, "yes", "no"))
    gappy = whole.assign(w=whole.w.mask(whole.index % 7 == 0), y=whole.y.mask(whole.index % 9 == 0))
    with quiet():
        found, expected = fit(gappy).answer(), fit(whole).answer()
    assert (abs(found.estimate - expected.estimate) < expected.se).all()


def test_it_prints_the_complete_rows_answer_and_is_saved_whole(tmp_path):
    with quiet():
        dropped = fit(table(CELLS["both"], 0), missing="drop").answer().estimate["NIE"]
        assert f"{dropped:.3f}" in repr(imputed()) and "missing" in repr(imputed())
        imputed().save(tmp_path / "fit.nc")
        loaded = bmz.load(tmp_path / "fit.nc")
    assert_frame_equal(answer(loaded), answer(imputed()))
    assert repr(loaded) == repr(imputed())


def test_the_command_line(tmp_path, capsys):
    table(CELLS["both"], 0).to_csv(path := tmp_path / "data.csv", index=False)
    flags = (
        "--exposure x --mediator m --outcome y --confounder z --confounder w --family lognormal "
        "--components 1 --no-false-zeros --terms stated --missing impute --json"
    )
    assert main(["fit", str(path), *flags.split()]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)["answer"]).T
    with quiet():
        assert_allclose(found.estimate.astype(float), imputed().answer().estimate, rtol=1e-6)


def test_a_column_with_nothing_to_impute_from_is_named():
    with pytest.raises(bmz.InputError, match="'z' is wholly missing"):
        fit(table(Cell(()), 0).assign(z=np.nan))


def test_two_gaps_cost_few_degrees_of_freedom():
    data = table(Cell((), "cox"), 0)[:120]
    data.loc[:1, "z"] = np.nan
    assert answer(fit(data, outcome_family=bmz.Cox(1), event="event")).df.min() > 90


def test_the_outcome_is_imputed_from_the_value_that_only_a_replicate_found():
    rng, n = np.random.default_rng(0), 1000
    x, z, w = rng.integers(2, size=n), *rng.normal(size=(2, n))
    true = (rng.random(n) < 0.6) * rng.gamma(4, 0.5, n)
    y = 2 * x * true + rng.normal(0, 0.1, n)
    m, again = true * (rng.random((2, n)) > np.exp(-0.5 * true))
    data = pd.DataFrame({"x": x, "z": z, "w": w, "m": m, "again": again, "y": y})
    data.loc[gaps := rng.random(n) < 0.2, "y"] = np.nan
    result = fit(data, false_zeros=bmz.Replicates(["again"]))
    filled = np.mean([study.table.y for study in result._analysis.studies], axis=0)
    assert np.abs(filled - y)[gaps & (m == 0) & (again > 0)].mean() < 0.3
