"""Sensitivity to an unmeasured confounder, against published figures and a revealed confounder."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import Case
from scipy.special import expit
from support import fit, quiet

import bayesmaze as bmz
from bayesmaze._spec.estimand import ask

PLAIN = {"family": "lognormal", "components": 1, "false_zeros": None}
JOBS = ["depress1", "econ_hard", "sex", "age", "occp", "marital", "nonwhite", "educ", "income"]


def test_jobs_ii_has_the_published_curve(shared_data):
    """The figures are from the vignette of the R package mediation (Tingley and others)."""
    data = pd.read_csv(shared_data / "jobs.csv")
    result = fit(data, exposure="treat", mediator="job_seek", outcome="depress2", confounders=JOBS)
    assert result.answer().estimate["NIE"] == pytest.approx(-0.0137, abs=0.001)
    sensitivity = result.sensitivity_to_confounding()
    assert sensitivity.table.rho_zero["NIE"] == pytest.approx(0.209977, abs=1e-6)
    assert sensitivity.table.robustness_value["NIE"] == pytest.approx(0.192937, abs=1e-6)
    curve = sensitivity.curve([-0.3, -0.25, -0.2, -0.15]).nie
    np.testing.assert_allclose(curve, [0.0064, 0.0028, -0.0007, -0.0040], atol=1e-4)


def confounded(on_presence, on_amount, n=3000, doses=2):
    rng = np.random.default_rng(0)
    x, z, u = rng.integers(doses, size=n), rng.normal(size=n), rng.normal(size=n)
    present = rng.random(n) < expit(0.8 * x + 0.3 * z + on_presence * u)
    m = present * rng.lognormal(0.5 * x + 0.2 * z + on_amount * u, 0.4)
    y = 0.4 * m + present + 0.3 * x + 0.5 * z + 0.7 * u + rng.normal(size=n)
    return pd.DataFrame({"X": x, "Z": z, "U": u, "M": m, "Y": y})


def terms(data):
    base = np.column_stack([np.ones(len(data)), data.X, data.Z])
    return base, np.column_stack([data.M > 0, data.X * (data.M > 0), data.M]).astype(float)


def partial_r2(target, added, given):
    return (
        1
        - sm.OLS(target, np.column_stack([given, added])).fit().ssr
        / sm.OLS(target, given).fit().ssr
    )


def bias_and_bound(data):
    """Of NIE1, NIE2, NIE and NDE, when U is revealed to the outcome's regression."""
    data = data.assign(U=sm.OLS(data.U, terms(data)[0]).fit().resid)
    options = PLAIN | {"terms": "stated"}  # those of the partial R² below
    hidden, shown = (
        fit(data, **options, confounders={"outcome": names, "mediator": ["Z"], "zero": ["Z"]})
        for names in (["Z"], ["Z", "U"])
    )
    base, w = terms(data)
    r2_m, r2_y = partial_r2(data.U, w, base), partial_r2(data.Y, data.U, np.hstack([base, w]))
    strength = np.sqrt(r2_y * r2_m / (1 - r2_m))
    curve = hidden.sensitivity_to_confounding().curve([0, strength / np.sqrt(1 + strength**2)])
    bias = (hidden.robust().estimate - shown.robust().estimate)[:4]
    return bias.abs().to_numpy(), curve[["nie1", "nie2", "nie", "nde"]].diff().abs().to_numpy()[1]


@pytest.mark.parametrize("moves", [(1, 0), (0, 0.4), (1, 0.4)], ids=["presence", "amount", "both"])
@pytest.mark.parametrize("doses", [2, 6])
def test_a_revealed_confounder_stays_within_the_bound(moves, doses):
    bias, bound = bias_and_bound(confounded(*moves, doses=doses))
    assert (bias <= bound * (1 + 1e-6)).all()
    assert bias[2] > 0.3 * bound[2]  # the bound on NIE is not idle


@pytest.mark.parametrize("effect", [0, 1, 2], ids=["NIE1", "NIE2", "NIE"])
def test_the_bound_is_reached_along_the_worst_direction(effect):
    data = confounded(0, 0)
    base, w = terms(data)
    result = fit(data, **PLAIN, confounders=["Z"])
    (more, _, likelier, _), _ = result._analysis.robust_estimate().links(
        ask(result._analysis.study)
    )
    c = np.array([[0, 0, more], [likelier, likelier, 0], [likelier, likelier, more]])[effect]
    left = sm.OLS(w, base).fit().resid
    worst = left @ np.linalg.solve(left.T @ left, c)
    u = worst / worst.std() + sm.OLS(data.U, np.hstack([base, w])).fit().resid
    bias, bound = bias_and_bound(data.assign(U=u, Y=data.Y + 0.5 * u))
    assert bias[effect] == pytest.approx(bound[effect], rel=1e-5)


def test_the_table_is_where_the_curve_crosses():
    sensitivity = fit(confounded(1, 0.4), **PLAIN, confounders=["Z"]).sensitivity_to_confounding()
    nie, nde = (sensitivity.table.loc[name] for name in ("NIE", "NDE"))
    curve = sensitivity.curve(
        [nie.rho_zero, nie.rho_interval, -nde.rho_zero * np.sign(nde.estimate)]
    )
    np.testing.assert_allclose([curve.nie[0], curve.nie_lower[1], curve.nde[2]], 0, atol=1e-9)
    assert ((curve.nie - nie.estimate) * (curve.nde - nde.estimate) < 0).all()
    assert nie.robustness_value**2 / (1 - nie.robustness_value) == pytest.approx(
        nie.rho_zero**2 / (1 - nie.rho_zero**2)
    )


@pytest.mark.parametrize("slope", [-1, 1])
def test_rho_is_the_errors_correlation_whichever_way_the_exposure_acts(slope):
    rng, x = np.random.default_rng(0), np.arange(5000) % 2
    u, e = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], len(x)).T
    m = 10 + slope * x + u
    result = fit(pd.DataFrame({"X": x, "M": m, "Y": 0.5 * m + e}), **PLAIN)
    corrected = result.sensitivity_to_confounding().curve(0.4)
    assert (corrected.nie[0], corrected.nde[0]) == pytest.approx((0.5 * slope, 0), abs=0.08)


def test_a_benchmark_of_levels_counts_as_one_group():
    data = confounded(0, 0).query("M > 0")
    data = data.assign(band=pd.qcut(data.Z, 3, labels=["a", "b", "c"]))
    marks = (
        fit(data, **PLAIN, confounders=["band"])
        .sensitivity_to_confounding(benchmarks="band")
        .benchmarks
    )
    dummies, base = pd.get_dummies(data.band, drop_first=True, dtype=float), sm.add_constant(data.X)
    r2_m, r2_y = (
        partial_r2(data.M, dummies, base),
        partial_r2(data.Y, dummies, base.assign(M=data.M)),
    )
    np.testing.assert_allclose(marks.r2_mediator, np.array([1, 2, 3]) * r2_m / (1 - r2_m))
    assert marks.r2_outcome[0] == pytest.approx(r2_y / (1 - r2_y) / (1 - 2 * r2_m))
    assert marks.nie.is_monotonic_decreasing


@pytest.mark.parametrize("outcome", ["binomial", "negbin", "weibull", "lognormal"])
def test_other_outcomes_get_e_values_and_no_linear_figure(outcome):
    case = Case("poisson", outcome, components=1, zeros="true")
    result = fit(case.data(1500), **case.options)
    with quiet():
        sensitivity = result.sensitivity_to_confounding((0, 1))
        ratio = np.exp(abs(np.log(result.robust((0, 1), scale="ratio").estimate["NDE"])))
    standardised = np.log(ratio) / (result.params["delta"] or 1)
    if outcome == "weibull":
        ratio = (1 - 0.5 ** np.exp(standardised / 2)) / (1 - 0.5 ** np.exp(-standardised / 2))
    elif outcome == "lognormal":
        ratio = np.exp(0.91 * standardised)
    assert sensitivity.table.e_value["NDE"] == pytest.approx(
        ratio + np.sqrt(ratio * (ratio - 1)), rel=1e-4
    )
    assert sensitivity.table.drop(columns=["estimate", "e_value"]).isna().all(axis=None)
    assert "not defined" in repr(sensitivity)
    for refused in (
        sensitivity.curve,
        lambda: result.sensitivity_to_confounding(benchmarks=["Z1"]),
    ):
        with pytest.raises(bmz.InputError, match="not defined for"):
            refused()


def test_bad_benchmarks_and_correlations_are_refused():
    result = fit(confounded(0, 0, 300), **PLAIN, confounders=["Z"])
    with pytest.raises(bmz.InputError, match="among the outcome's confounders, 'U'"):
        result.sensitivity_to_confounding(benchmarks=["U"])
    with pytest.raises(bmz.InputError, match="between −1 and 1"):
        result.sensitivity_to_confounding().curve(1)
