"""What the plots draw, against the numbers of the results that they draw."""

import io
from functools import cache

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import fit, quiet, scenario

import bayesmaze as bmz
from bayesmaze import plot
from bayesmaze._checks.residuals import mediator_residuals
from bayesmaze._core.text import number
from bayesmaze.plot._diagnostics import kaplan_meier

PARAMS = {"beta": [0.2, -0.1, 0.8, 0.3, 0, 0], "alpha": [[1.2, 0.3]], "gamma": [-0.7, 0.8]}
PLOTS = ("forest", "mediator", "false_zeros", "effect_curve", "paths", "residuals", "predictive")


@cache
def mixture():
    return fit(scenario("lognormal-50", 600), family="lognormal", components=(1, 2), terms="stated")


@cache
def posterior():
    with quiet():
        return mixture().sample(draws=200, chains=2)


def counts(n=500, outcome_family="gaussian", **options):
    delta = {} if outcome_family in ("binomial", "poisson") else {"delta": 0.7}
    return bmz.simulate(
        "poisson", PARAMS | delta, n, seed=1, outcome_family=outcome_family, **options
    )


def simple(data, **options):
    return fit(data, **{"family": "poisson", "components": 1, "false_zeros": None} | options)


def three_levels():
    data = counts()
    return simple(data.assign(X=pd.cut(data["X"], [-9, -0.5, 0.5, 9], labels=list("abc"))))


def drawn(function, *results, **options):
    ax = Figure(layout="constrained").subplots()
    with quiet():
        assert function(*results, ax=ax, **options) is ax
    return ax


def words(ax):
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    texts = [text.get_text() for text in (*ax.texts, *legend, *ax.get_yticklabels())]
    return " | ".join([ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel(), *texts]).replace(
        "\n", " "
    )


def labelled(artists, start):
    [artist] = [one for one in artists if one.get_label().startswith(start)]
    return artist


def heights(ax, label):
    return np.array([bar.get_height() for bar in labelled(ax.containers, label)])


def ends(lines, axis):
    return np.array(lines.get_segments())[..., axis]


def band(ax, x, which=0):
    corners = ax.collections[which].get_paths()[0].vertices
    return np.array([np.sort(corners[corners[:, 0] == one, 1])[[0, -1]] for one in x])


def assert_series(ax, i, table):
    np.testing.assert_allclose(ax.lines[i].get_xdata(), table["estimate"])
    np.testing.assert_allclose(ends(ax.collections[i], 0), table[["lower", "upper"]])
    assert np.round(ax.lines[i].get_ydata()).tolist() == list(range(6))


def test_forest_sets_the_posterior_beside_the_fit():
    options = {"contrast": (0, 1), "level": 0.8, "mediator_value": 2}
    ax = drawn(plot.forest, mixture(), posterior(), **options)
    for i, result in enumerate((mixture(), posterior())):
        assert_series(ax, i, table := result.effects(**options))
        assert number(table.loc["NIE", "upper"]) in ax.texts[6 * i + 2].get_text()
    assert [tick.get_text().split()[0] for tick in ax.get_yticklabels()] == list(table.index)
    for said in ("X from 0 to 1", "mean Y, with 80% intervals", "MLE | posterior", "mediator at 2"):
        assert said in words(ax)


def test_forest_draws_every_level_against_the_first():
    ax = drawn(plot.forest, result := three_levels())
    assert_series(ax, 0, result.effects(("a", "b")))
    assert_series(ax, 1, result.effects(("a", "c")))
    assert "a to b | a to c" in words(ax)


def test_forest_says_where_tables_differ():
    result = simple(counts().assign(Z=np.arange(500.0) % 7), confounders=["Z"])
    ax = drawn(plot.forest, {z: result.effects((0, 1), at={"Z": z}) for z in (1, 5)})
    assert "with Z = 1" in words(ax) and "with Z = 5" in words(ax)


def test_ratios_lie_on_a_log_axis_around_one():
    data = counts(outcome_family="binomial")
    result = simple(data.assign(Y=data["Y"].map({0: "no", 1: "yes"})), outcome_family="binomial")
    ax = drawn(plot.forest, result, scale="ratio")
    assert_series(ax, 0, result.effects(scale="ratio"))
    assert ax.get_xscale() == "log" and ax.lines[1].get_xdata()[0] == 1
    assert "risk ratio for Y = yes" in words(ax)
    x, y = drawn(plot.effect_curve, result, scale="ratio", reference=0).lines[0].get_data()
    assert y[x == 0] == 1
    with pytest.raises(bmz.InputError, match="differ in scale"):
        drawn(plot.forest, result.effects(), result.effects(scale="ratio"))


def test_forest_draws_each_subgroup():
    data = counts().assign(sex=np.resize(["F", "M"], 500))
    result = simple(data, modifiers=["sex"])
    ax = drawn(plot.forest, result.effects_by("sex", (0, 1)))
    for i, sex in enumerate("FM"):
        assert_series(ax, i, result.effects((0, 1), at={"sex": sex}))
    assert "sex = F | sex = M" in words(ax)


def test_the_curve_over_false_zeros_marks_the_likelihood():
    ax = drawn(plot.sensitivity_to_zeros, mixture(), (0, 1), shares=[0, 0.2, 0.4])
    with quiet():
        robust = [mixture().robust((0, 1), false_share=s).loc["NIE"] for s in (0, 0.2, 0.4)]
    np.testing.assert_allclose(band(ax, [0, 0.2, 0.4]), [[r.lower, r.upper] for r in robust])
    zeros = mixture().memberships()["false_zero"][mixture().model.data["M"] == 0]
    np.testing.assert_allclose(
        labelled(ax.lines, "likelihood").get_xydata(),
        [[zeros.mean(), mixture().effects((0, 1)).estimate["NIE"]]],
    )


def test_confounding_plots_mark_the_crossing_and_the_benchmarks():
    data = counts(2000).assign(Z=np.random.default_rng(0).normal(size=2000))
    data = data.assign(Z=data.Z + 0.05 * (data.M + data.Y))
    found = simple(data, confounders=["Z"]).sensitivity_to_confounding((0, 1), benchmarks=["Z"])
    ax = drawn(plot.confounding, found)
    [[rho, _]] = labelled(ax.lines, "0 at ρ").get_xydata()
    assert found.curve(rho).nie[0] == pytest.approx(0, abs=1e-9)
    rho, nie = labelled(ax.lines, "1×").get_xydata().T
    np.testing.assert_allclose(found.curve(rho).nie, nie)

    ax = drawn(plot.confounding, found, show="contours")
    marks = found.benchmarks[["r2_mediator", "r2_outcome"]]
    np.testing.assert_allclose(labelled(ax.lines, "1×").get_xydata(), marks)
    zero = ax.collections[1].get_paths()[0].vertices
    on_diagonal = zero[abs(zero[:, 0] - zero[:, 1]).argmin()]
    np.testing.assert_allclose(on_diagonal, found.table.robustness_value["NIE"], rtol=0.03)


@pytest.mark.parametrize("result", [mixture, posterior])
def test_histogram_splits_the_zeros_and_keeps_areas(result):
    ax, shares = drawn(plot.mediator, result()), result().memberships().sum()

    def area(label):
        bars = labelled(ax.containers, label)
        return sum(bar.get_height() * np.log1p(bar.get_width() / bar.get_x()) for bar in bars)

    positives = (result().model.data["M"] > 0).sum()
    for kind in ("true", "false"):
        rows = area(f"{kind} zeros") / area("positive") * positives
        assert rows == pytest.approx(shares[f"{kind}_zero"])
    components = [labelled(ax.lines, f"component {k}").get_ydata() for k in (1, 2)]
    np.testing.assert_allclose(sum(components), labelled(ax.lines, "fitted").get_ydata())
    np.testing.assert_allclose(np.sum(components, 1), shares.iloc[2:], rtol=0.1)


def test_histogram_of_weighted_counts_with_depth():
    depth = np.random.default_rng(0).uniform(0.5, 2, 500)
    data = counts(per=depth).assign(w=np.arange(500) % 3 + 1)
    result = simple(data, per="per", weights="w")
    ax, weight = drawn(plot.mediator, result), data["w"] / data["w"].mean()
    seen = np.bincount(data["M"].astype(int), weight)
    np.testing.assert_allclose(heights(ax, "positive")[:8], seen[1:9])
    [(a, b)], (c, d) = result.params["alpha"], result.params["gamma"]
    chance = stats.poisson.pmf(np.c_[1:9], depth * np.exp(a + b * data["X"].to_numpy()))
    expected = chance @ (weight / (1 + np.exp(c + d * data["X"])))
    np.testing.assert_allclose(labelled(ax.lines, "fitted").get_ydata()[:8], expected)
    assert "weighted rows" in words(ax)


@pytest.mark.parametrize("result", [mixture, posterior])
def test_false_zero_band_is_that_of_eta(result):
    ax = drawn(plot.false_zeros, result(), level=0.9)
    eta = result().coefficients(0.9).loc["false zeros", "eta"]
    m, curve = ax.lines[0].get_data()
    limits = np.exp(-np.outer(m, [eta["upper"] ** 2, eta["lower"] ** 2]))
    np.testing.assert_allclose(band(ax, m), limits, atol=1e-4)
    middle = 0.005 if result is posterior else 1e-9  # a median is drawn, and a mean tabulated
    np.testing.assert_allclose(curve, np.exp(-(eta["estimate"] ** 2) * m), atol=middle)


def test_false_zero_curve_of_a_detection_limit_is_a_step():
    limit = bmz.DetectionLimit(3)
    ax = drawn(plot.false_zeros, simple(counts(false_zeros=limit), false_zeros=limit))
    m, curve = ax.lines[0].get_data()
    assert curve.tolist() == (m < 3).tolist() and not ax.collections


def test_eta_at_infinity_is_named():
    data = counts()
    data["Y"] += 30 * (data["M"] > 0)  # no zero has a positive row's outcome
    result = simple(data, false_zeros=bmz.Exponential())
    ax = drawn(plot.false_zeros, result)
    assert not ax.lines[0].get_ydata().any() and "η = ∞" in words(ax)
    assert heights(drawn(plot.mediator, result), "false zeros") == pytest.approx(0, abs=1e-9)


def test_a_mediator_with_no_zeros():
    result = simple(counts().query("M > 0"))
    ax = drawn(plot.mediator, result)
    assert "zeros" not in words(ax)
    assert labelled(ax.lines, "fitted").get_ydata().sum() == pytest.approx(result.nobs, rel=0.005)
    assert "NIE2" not in words(drawn(plot.paths, result))
    assert heights(drawn(plot.predictive, result), "data").sum() == result.nobs
    with pytest.raises(bmz.InputError, match="has no zeros"):
        drawn(plot.false_zeros, result)


def test_effect_curve_passes_through_each_contrast():
    ax = drawn(plot.effect_curve, mixture(), effects=["NIE", "TE"], reference=0.25)
    for i, name in enumerate(["NIE", "TE"]):
        x, y = ax.lines[i].get_data()
        assert y[x == 0.25] == 0
        assert (x[0], x[-1]) == tuple(mixture().model.data["X"].agg(["min", "max"]))
        for j in (0, 20):
            row = mixture().effects((0.25, x[j])).loc[name]
            assert [y[j], *band(ax, [x[j]], i)[0]] == pytest.approx(
                row[["estimate", "lower", "upper"]].tolist()
            )


def test_effect_curve_of_levels():
    ax = drawn(plot.effect_curve, result := three_levels(), effects="NDE", reference="b")
    a, c = (result.effects(("b", level)).loc["NDE", "estimate"] for level in "ac")
    assert ax.lines[0].get_ydata() == pytest.approx([a, 0, c])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list("abc")


def test_paths_give_the_links_and_the_effects():
    said = words(drawn(plot.paths, mixture(), contrast=(0, 1))).replace("−", "-")
    beta, (g0, g1) = mixture().params["beta"], mixture().params["gamma"]
    effects = mixture().effects((0, 1))["estimate"]
    for name in ("NIE1", "NIE2", "NIE", "NDE", "TE"):
        assert f"{name} = {number(effects[name])} (" in said
    assert f"+{number(beta[1])} a unit" in said
    assert f"mean +{number(effects['NIE1'] / beta[1])}" in said
    assert f"jump of {beta[2] + beta[4]:+.2f}"[:-1] in said
    assert f"probability {number(1 / (1 + np.exp(g0 + g1)) - 1 / (1 + np.exp(g0)))}" in said


def test_candidates_show_gaps_and_reasons():
    ax, scores = drawn(plot.candidates, mixture()), mixture().candidates["score"]
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx(list(scores - scores[0]))
    assert "log-normal, K = 2 | log-normal, K = 1" in words(ax)
    ax = drawn(plot.candidates, simple(counts(40), components=(1, 6)))
    assert len(ax.lines) == 1 and "skipped" in words(ax)


def test_profile_marks_the_values_that_the_likelihood_allows():
    etas = [0.3, mixture().params["eta"], 2, np.inf]
    table = mixture().profile_false_zeros(eta=etas)
    ax = drawn(plot.profile, mixture(), eta=etas)
    line, hollow, filled = ax.lines[:3]
    np.testing.assert_allclose(line.get_xydata(), table[["eta", "nie"]][:3])
    np.testing.assert_allclose(band(ax, etas[:3]), table[["nie_lower", "nie_upper"]][:3])
    assert filled.get_xdata().tolist() == [etas[1]]
    assert hollow.get_ydata()[-1] == table["nie"].iloc[-1]
    assert "∞\n0%" in [tick.get_text() for tick in ax.get_xticklabels()]
    ax = drawn(plot.profile, table, show="deviance")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table["deviance"][:3])
    assert ax.lines[3].get_ydata()[0] == pytest.approx(stats.chi2.ppf(0.95, 1))


def test_a_profile_that_misses_the_estimate_allows_no_value():
    hollow, filled = drawn(plot.profile, mixture(), eta=[2, 3]).lines[1:3]
    assert len(hollow.get_xdata()) == 2 and len(filled.get_xdata()) == 0


def test_clusters_get_no_band_or_cut_off_that_assumes_independence():
    result = simple(
        counts().assign(g=np.arange(500) % 50), cluster="g", false_zeros=bmz.Exponential()
    )
    assert not drawn(plot.residuals, result).collections
    assert "cut-off" not in words(drawn(plot.profile, result, show="deviance", eta=[0.5, 1]))


def test_residual_plot_and_its_band():
    result = simple(counts(300))
    ax = drawn(plot.residuals, result, level=0.8)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, np.sort(mediator_residuals(result._analysis.estimate)))
    np.testing.assert_allclose(x, stats.norm.ppf((np.arange(300) + 0.5) / 300))
    samples = np.sort(np.random.default_rng(0).normal(size=(4000, 300)))
    np.testing.assert_allclose(band(ax, x), np.quantile(samples, [0.1, 0.9], 0).T, atol=0.06)


def test_a_long_residual_plot_keeps_its_extremes():
    y = drawn(plot.residuals, mixture()).lines[0].get_ydata()
    residuals = mediator_residuals(mixture()._analysis.estimate)
    assert len(y) < 400 and (y[0], y[-1]) == (residuals.min(), residuals.max())


def test_replicates_centre_on_the_fitted_histogram_and_a_posterior_widens_them():
    expected = labelled(drawn(plot.mediator, mixture()).lines, "fitted").get_ydata()
    plain, wide = (drawn(plot.predictive, one(), replicates=400) for one in (mixture, posterior))
    np.testing.assert_allclose(plain.lines[0].get_ydata(), expected, atol=1.5)
    zero_spreads = [np.ptp(ends(ax.collections[1], 1)) for ax in (plain, wide)]
    assert zero_spreads[1] / zero_spreads[0] == pytest.approx(np.sqrt(2), abs=0.3)


def test_replicates_beyond_the_data_are_not_piled_on_its_end():
    data = counts()
    ax = drawn(plot.predictive, simple(data.assign(Y=np.maximum(data["Y"], 0.5))), "outcome")
    assert "of replicated values lie beyond the data" in words(ax)
    assert heights(ax, "data").sum() == pytest.approx(500)
    assert heights(ax, "data")[0] > 3 * ends(ax.collections[0], 1)[0, 1]


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin"])
def test_replicates_of_the_right_model_cover_the_outcome(family):
    data = counts(outcome_family=family)
    ax = drawn(plot.predictive, simple(data, outcome_family=family), "outcome", level=0.99)
    seen, (lower, upper) = heights(ax, "data"), ends(ax.collections[0], 1).T
    assert np.mean((lower <= seen) & (seen <= upper)) > 0.9
    first = data["Y"][data["M"] == 0].mean() if family == "binomial" else (data["Y"] == 0).sum()
    assert seen[0] == pytest.approx(first)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_survival_is_checked_by_kaplan_meier(family):
    data = counts(outcome_family=family, censor=np.random.default_rng(0).uniform(0.5, 6, 500))
    ax = drawn(plot.predictive, simple(data, outcome_family=family, event="event"), "outcome")
    times, curve = labelled(ax.lines, "data").get_data()
    censored = stats.CensoredData.right_censored(data["Y"], data["event"] == 0)
    np.testing.assert_allclose(curve, stats.ecdf(censored).sf.evaluate(times))
    lower, upper = band(ax, times).T
    assert np.mean((lower <= curve) & (curve <= upper)) > 0.9


def test_weighted_kaplan_meier_repeats_rows():
    time, event, weight = np.array([[1, 2, 2, 3, 5], [1, 0, 1, 1, 0], [2, 1, 3, 1, 2]])
    repeated = stats.CensoredData.right_censored(time.repeat(weight), event.repeat(weight) == 0)
    steps, alive = kaplan_meier(time, event, weight)
    np.testing.assert_allclose(alive, stats.ecdf(repeated).sf.evaluate(steps))


@pytest.mark.parametrize("name", PLOTS)
def test_names_stay_text_and_the_style_is_left_alone(name):
    x, m, y = "$\\x$", "_$m^$\x1b", "$y_$"
    data = scenario("lognormal-50", 200).rename(columns={"X": x, "M": m, "Y": y})
    data[x] = np.where(data[x] > 0, "$\\a$", "$\\b$")
    result = fit(data, exposure=x, mediator=m, outcome=y, components=1)
    before = dict(dict.items(mpl.rcParams))
    ax = drawn(getattr(plot, name), result)
    assert dict(dict.items(mpl.rcParams)) == before
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert (x if name in ("forest", "effect_curve", "paths") else "_$m^$\\x1b") in svg.getvalue()


def test_without_axes_a_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plot.forest(mixture())
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("forest", {"proportion": True}, "proportion"),
        ("forest", {"contrsat": (0, 1)}, "Did you mean 'contrast'"),
        ("effect_curve", {"contrast": (0, 1)}, "reference="),
        ("effect_curve", {"effects": "ACME"}, "must be one of"),
        ("residuals", {"of": "M"}, "'mediator', 'outcome'"),
        ("predictive", {"replicates": 2}, "20 or more"),
        ("false_zeros", {"level": 95}, "between 0 and 1"),
        ("profile", {"show": "loglik"}, "'effects', 'deviance'"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(bmz.InputError, match=message):
        drawn(getattr(plot, name), mixture(), **options)


@pytest.mark.parametrize("name", [*PLOTS, "candidates", "profile"])
def test_a_data_table_is_not_a_result(name):
    with pytest.raises(bmz.InputError):
        drawn(getattr(plot, name), counts())


def test_options_cannot_change_a_finished_table():
    with pytest.raises(bmz.InputError, match="level cannot change"):
        drawn(plot.forest, mixture().effects(), level=0.5)
