"""A model that the user has changed gets all that ours does, or a refusal that says why."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from cases import Case
from matplotlib.figure import Figure
from pymc.initial_point import make_initial_point_fn
from pytensor.compile import Mode
from support import quiet

import bayesmaze as bmz
from bayesmaze._bayes import graph as graphs
from bayesmaze._bayes.dependence import are_made_from

CASE = Case("poisson")
SITE = np.arange(150) % 5
SHIFTS = np.linspace(-4, 4, 5)
DATA = CASE.data(150)
MODEL = bmz.Model(DATA.assign(Y=DATA["Y"] + SHIFTS[SITE]), **CASE.options)

pytestmark = pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")


@pytest.fixture(autouse=True, scope="module")
def without_compiling():
    with pytensor.config.change_flags(mode=Mode("py", None), cxx="", traceback__limit=0):
        yield


def built(change, model=MODEL, **options):
    with pm.Model() as graph:
        parts = bmz.pymc.parameters(model, **options)
        change(parts)
        bmz.pymc.observe(model, **parts)
    return graph


def trace_of(graph, draws=30):
    """Draws from the prior stand in for a sampler's."""
    prior = pm.sample_prior_predictive(draws, graph, random_seed=0)
    kept = {name: prior[name] for name in ("constant_data", "observed_data")}
    return xr.DataTree.from_dict({"posterior": prior["prior"], **kept})


def with_sites(parts):
    parts["base"] += pm.Normal("site", SHIFTS, 0.05)[SITE]


@pytest.fixture(scope="module")
def posterior():
    """The sites' shifts are all but known, so the rest has the posterior of the plain table."""
    with quiet():
        plain = bmz.Model(DATA, **CASE.options).sample(draws=60, tune=100, chains=2).idata
        trace = trace_of(built(with_sites), 120)
        site = ("chain", "draw", "site_dim_0"), trace["posterior/site"].data.reshape(2, 60, 5)
        trace["posterior"] = plain["posterior"].to_dataset().assign(site=site)
        return bmz.pymc.posterior(MODEL, trace)


def test_scores_come_from_the_extended_likelihood():
    def everywhere(parts):
        for name in ("base", "presence", "slope", "zero"):
            parts[name] = parts[name] + pm.Normal(f"u_{name}", 0, 0.3, shape=5)[SITE]
        parts["locations"] -= pm.Normal("u_amount", 0, 0.3, shape=(5, 1))[SITE]
        for name in ("delta", "eta"):
            parts[name] = parts[name] * pm.LogNormal(f"u_{name}", 0, 0.3, shape=5)[SITE]

    trace = trace_of(graph := built(everywhere))
    theirs = pm.compute_log_likelihood(
        trace, model=graph, extend_inferencedata=False, progressbar=False
    )
    posterior = bmz.pymc.posterior(MODEL, trace)
    np.testing.assert_allclose(
        posterior.idata["log_likelihood/recorded"], theirs["recorded"], atol=1e-6
    )
    assert any("do not cancel" in text for text in posterior.warnings)
    assert "eta" not in set(posterior.coefficients()["parameter"])
    with pytest.raises(bmz.InputError, match="your own 'eta'"):
        bmz.plot.false_zeros(posterior)


def test_predictions_and_residuals_hold_the_added_terms(posterior):
    predicted = posterior.predictive(100)["posterior_predictive/outcome"].data[0].mean(0)
    gaps = pd.Series(MODEL.data["Y"].to_numpy() - predicted).groupby(SITE).mean()
    assert gaps.abs().max() < 0.6
    [points, *_] = bmz.plot.residuals(posterior, "outcome", ax=Figure().subplots()).lines
    assert points.get_ydata().std() == pytest.approx(1, abs=0.15)
    assert posterior.waic().elpd > MODEL.fit().loglik + 100


def test_it_is_compared_reported_and_saved(posterior, tmp_path):
    assert list(bmz.compare({"sites": posterior}).loc["NIE"].index) == ["sites"]
    bmz.report(posterior, tmp_path / "report.html")
    assert "Terms were added to" in (tmp_path / "report.html").read_text()
    posterior.save(tmp_path / "sites.nc")
    loaded = bmz.load(tmp_path / "sites.nc")
    assert loaded.summary() == posterior.summary()
    pd.testing.assert_frame_equal(loaded.memberships(), posterior.memberships())


def test_the_robust_estimator_is_refused_by_name(posterior):
    assert posterior.answer().attrs["estimator"] == "likelihood"
    for ask in (posterior.robust, lambda: posterior.sensitivity_to_confounding(rho=(0, 0.1))):
        with pytest.raises(bmz.InputError, match="terms that you added to 'base'"):
            ask()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda p: p.update(base=p["base"] + pm.Normal("s", shape=5)[SITE] * DATA["X"].values),
            "on 'X'",
        ),
        (
            lambda p: p.update(base=p["base"] + pm.Normal("s") * (DATA["M"] * DATA["Z1"]).values),
            "on 'M'",
        ),
        (lambda p: p.update(slope=pm.StudentT("s", nu=4)), "'beta1'.*replace="),
        (lambda p: p.update(zero=2 * p["zero"]), "'gamma0'"),
        (lambda p: p.update(base=1 - p["base"]), "'beta3'"),
        (lambda p: p.update(presence=p["presence"] + p["slope"]), "'beta2'"),
        (lambda p: p.update(slope=p["slope"] + pm.Normal("s")), "added to 'slope'"),
        (lambda p: p.update(base=p["base"] + pm.Normal("s") * DATA["X"].values ** 2), "splines="),
    ],
)
def test_no_number_comes_from_a_variable_that_has_lost_its_meaning(change, message):
    trace = trace_of(built(change), 8)
    for ask in (bmz.pymc.effects, bmz.pymc.effect_draws, bmz.pymc.posterior):
        with pytest.raises(bmz.InputError, match=message):
            ask(MODEL, trace)


X, M, Z = (DATA[name].to_numpy() for name in ("X", "M", "Z1"))
SPARE, UNSEEN = np.random.default_rng(5).standard_normal((2, 150))
CONFOUNDER, ARM = X + SPARE[::-1], 1.0 * (SITE % 2)
WIDE = DATA.assign(W=SPARE, C=CONFOUNDER, arm=ARM, total=X + SPARE, sex=np.arange(150) // 75)
WIDE_MODELS = {x: bmz.Model(WIDE, **CASE.options | {"exposure": x}) for x in ("X", "arm")}


def effects_with(array):
    def add(parts):
        columns = np.reshape(array, (150, -1))
        parts["base"] += pm.math.dot(columns, pm.Normal("s", shape=columns.shape[1]))

    model = WIDE_MODELS["X"]
    return bmz.pymc.effects(model, trace_of(built(add, model), 8))


@pytest.mark.parametrize(
    ("array", "exposure"),
    [
        pytest.param(X * Z, "X", id="times a confounder"),
        pytest.param(X * SPARE, "X", id="times a column outside the model"),
        pytest.param(np.exp(X / 3) * SPARE + 1, "X", id="a curve times a column"),
        pytest.param(X * (Z + DATA["Y"].to_numpy()), "X", id="times a sum"),
        pytest.param((X > 0.3) * UNSEEN, "X", id="beyond a threshold"),
        pytest.param(ARM * WIDE["sex"].to_numpy() + Z, "arm", id="with two columns"),
        pytest.param(ARM * WIDE["sex"].to_numpy() + ARM - 1, "arm", id="two binary columns"),
    ],
)
def test_an_array_that_mixes_in_the_exposure_is_found(array, exposure):
    assert are_made_from(WIDE_MODELS[exposure]._study.table, exposure, array[:, None])


@pytest.mark.parametrize("array", [X * Z, X[:, None] * np.eye(5)[SITE]], ids=["product", "dummies"])
def test_a_term_that_mixes_in_the_exposure_is_refused(array):
    with pytest.raises(bmz.InputError, match="depends on 'X'"):
        effects_with(array)


@pytest.mark.parametrize(
    ("array", "is_doubted"),
    [(SPARE * Z, False), (SPARE, False), (CONFOUNDER, True), (X * UNSEEN, True)],
    ids=["a product without it", "a part of a total", "a confounder", "an unknown factor"],
)
def test_a_term_that_only_goes_with_the_exposure_is_warned_of(array, is_doubted, recwarn):
    effects_with(array)
    assert any("goes with the exposure" in str(w.message) for w in recwarn) == is_doubted


@pytest.mark.parametrize("sites", [4, 20])
def test_sites_that_share_their_exposure_and_confounder_may_have_terms(sites):
    site, rng = np.arange(600) % sites, np.random.default_rng(0)
    x, z = (site % 2, site // 2) if sites == 4 else rng.standard_normal((2, sites))[:, site]
    model = bmz.Model(CASE.data(600).assign(X=x, Z1=z, site=site), **CASE.options)
    graph = built(lambda p: p.update(base=p["base"] + pm.Normal("s", shape=sites)[site]), model)
    assert np.isfinite(bmz.pymc.effects(model, trace_of(graph, 8))["estimate"]).all()


def test_priors_that_cannot_be_scored_are_warned_of(monkeypatch):
    with pm.Model() as graph:
        theirs = {"beta1": pm.Normal("slope")}
        bmz.pymc.observe(MODEL, **bmz.pymc.parameters(MODEL, replace=theirs))
    trace = trace_of(graph, 8)
    monkeypatch.setattr(graphs, "_PARTS", {})
    assert any("log_prior lacks" in text for text in bmz.pymc.posterior(MODEL, trace).warnings)


def started_at(graph, initvals, names):
    """Where a sampler starts, before its jitter. All of them get there by this function."""
    point = make_initial_point_fn(model=graph, overrides=initvals)(0)
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    return graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore")(point)


@pytest.mark.parametrize("groups", [None, "site"])
def test_initvals_by_name(groups):
    model = bmz.Model(DATA.assign(site=SITE), **CASE.options)
    with pm.Model() as graph:
        theirs = {"beta1": pm.Normal("slope")}
        bmz.pymc.observe(model, **bmz.pymc.parameters(model, replace=theirs, groups=groups))
    given = {"beta1": 0.7, "beta3": -2, "eta": 0.4, "psi": [0.2, 0.8], "gamma": [0.5, 1.0]}
    for each in (graph, pm.do(graph, {"beta5": 0.0})):
        *found, other = started_at(each, given, [*given, "beta0"])
        np.testing.assert_allclose(np.hstack(found), np.hstack(list(given.values())))
    if groups is None:
        assert other == pytest.approx(bmz.pymc.mode(model)["beta0"])


def test_initvals_that_cannot_be_met():
    data = Case("poisson", components=1).data(120)
    model = bmz.Model(data, **CASE.options)
    graph, mode = model.to_pymc(), bmz.pymc.mode(model)
    for given, message in [
        ({"NIE": 1.0}, "follows from other"),
        ({"delta": -1.0}, "above 0"),
        ({"psi": [0.5, 0.7]}, "sum to 1"),
        ({"alpha0": 1.0}, r"shape \(2,\)"),
        ({name: mode[name][::-1] for name in ("alpha0", "alpha")}, "another order"),
    ]:
        with pytest.raises(bmz.InputError, match=message):
            pm.sample(model=graph, initvals=given, nuts_sampler="nutpie", quiet=True)


def test_an_orphan_is_found_in_a_trace_without_constant_data():
    trace = trace_of(built(lambda parts: parts.update(slope=pm.Normal("s"))), 8)
    with pytest.raises(bmz.InputError, match="'beta1'"):
        bmz.pymc.effects(MODEL, trace.drop_nodes("constant_data"))


def test_an_orphan_leaves_no_effects_in_the_trace():
    assert "NIE" not in built(lambda parts: parts.update(slope=pm.Normal("s"))).named_vars


def test_an_orphan_is_found_without_observe():
    with pm.Model() as graph:
        parts = bmz.pymc.parameters(MODEL)
        parts["slope"] *= 3
        bmz.pymc.MediatorOutcome("pair", family="poisson", observed=DATA[["M", "Y"]], **parts)
    with pytest.raises(bmz.InputError, match="'beta1'"):
        bmz.pymc.effects(MODEL, trace_of(graph, 8))


def test_any_variable_can_be_replaced():
    with pm.Model() as graph:
        theirs = {
            "beta_z": pm.Laplace("beta_z", 0, 1, shape=1),
            "alpha": pm.Normal("lines", 0, 0.1, shape=(2, 2)),
            "psi": pm.Dirichlet("shares", np.ones(2)),
            "beta5": 0.25,
        }
        bmz.pymc.observe(MODEL, **bmz.pymc.parameters(MODEL, replace=theirs))
    trace = trace_of(graph)
    posterior = bmz.pymc.posterior(MODEL, trace)
    theirs = pm.compute_log_likelihood(
        trace, model=graph, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(
        posterior.idata["log_likelihood/recorded"], theirs["recorded"], atol=1e-6
    )
    np.testing.assert_array_equal(posterior.idata["posterior/alpha"], trace["posterior/lines"])
    np.testing.assert_allclose(posterior.effect_draws()["NIE"], trace["posterior/NIE"][0])
    assert not any("beta5" in text for text in posterior.warnings)


@pytest.mark.parametrize(
    ("replace", "message"),
    [({"beta9": 0}, "no 'beta9'"), ({"alpha": [0, 0]}, r"shape \(2, 2\)"), (["beta1"], "must map")],
)
def test_a_bad_replacement(replace, message):
    with pm.Model(), pytest.raises(bmz.InputError, match=message):
        bmz.pymc.parameters(MODEL, replace=replace)


def test_a_trace_from_another_process_needs_its_model_built_again(monkeypatch):
    trace = trace_of(built(with_sites), 8)
    expected = bmz.pymc.posterior(MODEL, trace).waic().elpd
    monkeypatch.setattr(graphs, "_PARTS", {})
    with pytest.raises(bmz.InputError, match="Build it again"):
        bmz.pymc.posterior(MODEL, trace)
    with built(with_sites):
        assert bmz.pymc.posterior(MODEL, trace).waic().elpd == expected


def test_a_trace_of_another_model_is_refused():
    trace = trace_of(MODEL.to_pymc(), 8)
    for data, change in ((DATA, {}), (MODEL.data, {"amount": "log1p"})):
        with pytest.raises(bmz.InputError, match="another model"):
            bmz.pymc.effects(bmz.Model(data, **CASE.options | change), trace)
