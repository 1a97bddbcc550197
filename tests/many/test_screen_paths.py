"""The path test and its adjustment, against regressions, tables of counts and known nulls."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from screening import ROBUST, expected, screen, study
from statsmodels.stats.multitest import multipletests
from support import fit

from bayesmaze._engine.adjust import q_values
from bayesmaze._screen.links import LikelihoodLinks
from bayesmaze._spec.estimand import ask

PLAIN = {"family": "lognormal", "false_zeros": None, "confounders": []}


def row_of(data, **options):
    return screen(data, ["m"], **PLAIN | options).iloc[0]


def deviate(p):
    return stats.norm.isf(p / 2)


def table(seed, n=100, amount=0.0, presence=0.0, on_amount=0.0, on_presence=0.0):
    rng = np.random.default_rng(seed)
    x = np.arange(n) % 2
    m = rng.lognormal(1 + amount * x, 0.5) * (rng.random(n) < 0.5 + presence * x)
    y = on_amount * m + on_presence * (m > 0) + rng.standard_normal(n)
    return pd.DataFrame({"x": x, "m": m, "b": 1.0 * (m > 0), "y": y})


def cautious_deviate(ols, test):
    """That of the t test, scaled by White's standard error where that is the larger."""
    robust = ols.get_robustcov_results("HC0").t_test(test).sd.item()
    usual = ols.t_test(test).sd.item() * np.sqrt(ols.df_resid / ols.nobs)
    return deviate(ols.t_test(test).pvalue) * min(1, usual / robust)


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("options", [{}, ROBUST], ids=["likelihood", "robust"])
def test_the_outcomes_links_are_the_t_tests_of_least_squares(noise, options):
    """By the larger of the plain error and HC3's, with the freedom of the rows behind the slope."""
    data = table(0, presence=0.3, on_amount=0.2, on_presence=1)
    data["y"] += noise * data.x * data.m * np.random.default_rng(1).standard_normal(len(data))
    row, ols = row_of(data, **options), smf.ols("y ~ m + b * x", data).fit()
    for p, slope in ((row.p_from_amount, [0, 1, 0, 0, 0]), (row.p_from_presence, [0, 0, 1, 0, 1])):
        shares = (slope @ np.linalg.pinv(ols.model.exog)) ** 2
        freedom = min(3 * shares.sum() ** 2 / (shares @ shares), len(data) - 1)
        t = ols.get_robustcov_results("HC3").t_test(slope).tvalue.item() * np.sqrt(99 / 100)
        want = max(2 * stats.t.sf(abs(t), freedom), ols.t_test(slope).pvalue)
        # The likelihood's statistic has Bartlett's factor, where least squares has n − p.
        assert deviate(p) == pytest.approx(deviate(want), rel=1e-6 if options else 0.08)


def test_one_row_that_holds_a_mediators_variance_makes_no_discovery():
    data = table(7)
    data.loc[0, ["m", "y"]] = 200, 6
    assert smf.ols("y ~ m + b * x", data).fit().pvalues["m"] < 1e-6
    for options in ({}, ROBUST):
        assert row_of(data, **options).p_from_amount > 0.01


def test_the_link_to_amount_is_the_t_test_of_logs_where_there_are_no_zeros():
    data = table(1, amount=0.4, on_amount=0.3).query("m > 0")
    row, ols = row_of(data), smf.ols("np.log(m) ~ x", data).fit()
    # The factor counts σ among the parameters, so it is a little cautious.
    assert 0.98 < deviate(row.p_to_amount) / cautious_deviate(ols, "x = 0") < 1
    assert row.p_value == max(row.p_to_amount, row.p_from_amount)  # one path, so no doubling
    assert (row.nie2, row.p_to_presence) == (0, 1)


@pytest.mark.parametrize("case", ["ordinary", "small level of zeros", "level of positives"])
def test_the_link_to_presence_is_the_g_test_even_under_separation(case):
    data = table(2, presence=0.5 if case == "level of positives" else 0.25)
    if case == "small level of zeros":  # Wald's test gives p < 1e-20 for these four rows
        data["x"] = data.index.isin(data.query("m == 0").index[:4]) * 1
    g = stats.chi2_contingency(pd.crosstab(data.x, data.b), correction=False, lambda_=0).statistic
    analysis = fit(data, exposure="x", mediator="m", outcome="y", components=1, **PLAIN)._analysis
    p = LikelihoodLinks(analysis.optimum).to_mediator(ask(analysis.study, (0, 1)), "presence")
    assert deviate(p) ** 2 == pytest.approx(g * 0.975, rel=0.005)


def test_the_robust_link_to_presence_is_pearsons_test():
    data = table(2, presence=0.25)
    pearson = stats.chi2_contingency(pd.crosstab(data.x, data.b), correction=False).statistic
    p = row_of(data, **ROBUST).p_to_presence
    assert deviate(p) ** 2 == pytest.approx(pearson * 98 / 100, rel=1e-6)


def test_a_link_that_the_data_cannot_show_leaves_the_other_path():
    row = row_of(table(3, amount=0.8, presence=0.5, on_amount=0.5))
    assert row.p_from_presence > 0.9  # no exposed row is zero
    assert row.status == "ok"
    assert row.p_value == 2 * max(row.p_to_amount, row.p_from_amount) < 1e-3


def test_links_on_different_paths_are_no_mediation():
    rows = pd.DataFrame([row_of(table(seed, 300, amount=1, on_presence=3)) for seed in range(40)])
    assert rows[["p_to_amount", "p_from_presence"]].max(axis=None) < 1e-3
    assert stats.binom.sf((rows.p_value < 0.05).sum() - 1, 40, 0.05) > 0.01


@pytest.mark.slow
def test_a_skewed_outcome_does_not_pose_as_an_effect_of_presence():
    rng = np.random.default_rng(4)
    samples, taxa = study(100, 12)
    result = screen(samples.assign(y=rng.lognormal(0, 0.8, 100)), taxa, family="lognormal")
    assert (result.false_share > 0.1).any()
    assert result.p_from_presence.min() > 0.01 / len(result)


@pytest.mark.parametrize("design", ["cluster", "weights"])
def test_copies_of_rows_are_no_more_evidence(design):
    data = table(5, 200, amount=0.3, presence=0.2, on_amount=0.2, on_presence=0.7)
    if design == "cluster":
        copied = pd.concat([data] * 4).reset_index(names="who")
        got = row_of(copied, cluster="who")
    else:
        copied = pd.concat([data.assign(w=1.0), *[data.assign(w=1e-6)] * 3], ignore_index=True)
        got = row_of(copied, weights="w")
    links = ["p_to_amount", "p_from_amount", "p_to_presence", "p_from_presence"]
    want = deviate(row_of(data)[links].to_numpy(float))
    assert deviate(got[links].to_numpy(float)) == pytest.approx(want, rel=0.2)


@pytest.mark.filterwarnings("ignore:The mediators are strongly correlated")
@pytest.mark.slow
def test_one_large_cluster_makes_no_link():
    rng, site = np.random.default_rng(8), np.r_[np.zeros(100, int), np.arange(195) // 5 + 1]
    p = []
    for _ in range(6):
        y = rng.standard_normal(40)[site] + rng.standard_normal(295)
        taxa = np.exp(0.5 * rng.standard_normal((40, 25))[site] + rng.normal(0, 0.3, (295, 25)))
        data = pd.DataFrame({"x": np.arange(295) % 2, "y": y, "site": site})
        p += list(screen(data, taxa, **ROBUST, confounders=[], cluster="site").p_from_amount)
    assert np.mean(np.less(p, 0.05)) < 0.07


@pytest.mark.parametrize("adjust", ["bh", "by"])
def test_q_values_are_those_of_statsmodels(adjust):
    want = multipletests(expected().p_value, method=f"fdr_{adjust}")[1]
    assert list(screen(adjust=adjust).q_value) == pytest.approx(want)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_the_adaptive_rule_holds_its_rate_and_finds_more(correlation):
    rng = np.random.default_rng(6)
    strong = np.zeros((500, 2, 2))
    strong[:40, 0] = 3.5  # these mediate
    strong[40:100, :, 0] = strong[100:130, 0, 1] = strong[130:160, [0, 1], [0, 1]] = 6
    scores = {"adaptive": [], "bh": []}
    for _ in range(200):
        shared = rng.normal(0, correlation**0.5, (2, 2))
        links = 2 * stats.norm.sf(abs(rng.normal(strong + shared, (1 - correlation) ** 0.5)))
        p = np.minimum(1, 2 * links.max(2).min(1))
        q = {method: q_values(p, links.min(2), method) for method in scores}
        assert np.all((p <= q["adaptive"]) & (q["adaptive"] <= q["bh"] + 1e-12))
        for method, kept in scores.items():
            found = q[method] <= 0.05
            kept.append((found[40:].sum() / max(found.sum(), 1), found[:40].mean()))
    (rate, power), (_, plain_power) = (np.mean(kept, 0) for kept in scores.values())
    assert rate < 0.05
    assert power > plain_power + 0.1
