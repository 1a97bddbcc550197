import numpy as np
import pandas as pd
import pytest
from cases import Case
from numpy.testing import assert_allclose
from scipy import stats
from support import fit, quiet

import bayesmaze as bmz

CASE = Case("poisson", components=1, zeros="true")


def imputed_fits(case):
    data, rng = case.data(300), np.random.default_rng(0)
    tables = [
        data.assign(X=data["X"].mask(data.index < 60, rng.normal(size=300))) for _ in range(5)
    ]
    return [fit(table, **case.options) for table in tables]


@pytest.fixture(scope="module")
def fits():
    return imputed_fits(CASE)


def test_rubins_rules_with_small_sample_degrees_of_freedom(fits):
    tables = [one.effects((0, 1)) for one in fits]
    estimates, errors = (np.array([table[name] for table in tables]) for name in ("estimate", "se"))
    within, between = (errors**2).mean(0), estimates.var(0, ddof=1)
    total, r, complete = within + 1.2 * between, 1.2 * between / within, 300 - 14
    large_sample = 4 * (1 + 1 / r) ** 2
    observed = (complete + 1) / (complete + 3) * complete * within / total
    df = large_sample * observed / (large_sample + observed)
    pooled = bmz.pool(fits, contrast=(0, 1))
    assert_allclose(pooled["estimate"], estimates.mean(0))
    assert_allclose(pooled["df"], df)
    assert_allclose(pooled["fmi"], (r + 2 / (df + 3)) / (r + 1))
    assert_allclose(pooled["lower"], stats.t.ppf(0.025, df, estimates.mean(0), np.sqrt(total)))
    assert_allclose(pooled["p_value"], 2 * stats.t.sf(abs(estimates.mean(0)) / np.sqrt(total), df))


def test_one_contrast_serves_all_in_any_order(fits):
    assert len({one.effects().attrs["contrast"] for one in fits}) > 1
    forward, backward = bmz.pool(fits), bmz.pool(reversed(fits))
    pd.testing.assert_frame_equal(forward, backward, check_exact=True)
    pd.testing.assert_frame_equal(forward, bmz.pool(fits, forward.attrs["contrast"]))


def test_identical_tables_lose_no_information(fits):
    pooled, single = bmz.pool([fits[0]] * 3), fits[0].effects()
    assert_allclose(pooled[["estimate", "se"]], single[["estimate", "se"]])
    assert (pooled["fmi"] < 0.01).all()


def test_ratios_are_pooled_as_logs():
    fits = imputed_fits(Case("poisson", "weibull", components=1, zeros="true"))
    with quiet():
        logs, ratios = bmz.pool(fits), bmz.pool(fits, scale="ratio")
    assert_allclose(ratios[["estimate", "lower"]], np.exp(logs[["estimate", "lower"]]))


def test_only_fits_of_one_analysis_are_pooled(fits):
    other = fit(CASE.data(300), **(CASE.options | {"confounders": []}))
    with pytest.raises(bmz.InputError, match="differ in confounders"):
        bmz.pool([fits[0], other])
    for wrong in (fits[0], fits[:1], [], [fits[0], "fit"]):
        with pytest.raises(bmz.InputError, match="two or more Fits"):
            bmz.pool(wrong)


def test_a_weak_reliability_widens_the_pooled_interval_as_it_does_each_fits():
    options = {"exposure": "income_ratio", "mediator": "seafood1", "outcome": "log_mercury"}
    with quiet():
        one = bmz.fit(bmz.datasets.load("nhanes"), **options, false_zeros=bmz.Repeats(["seafood2"]))
        single = one.answer((1, 5)).loc["NIE"]
        pooled = bmz.pool([one, one], (1, 5), estimator="recommended").loc["NIE"]
    assert single["upper"] > single["estimate"] + 2.5 * single["se"]
    assert pooled["upper"] == pytest.approx(single["upper"], rel=0.01)
