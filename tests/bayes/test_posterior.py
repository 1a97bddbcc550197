"""Sampling, and what a Posterior answers."""

import _thread
import dataclasses
import signal
from copy import copy
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import Case
from scipy import special, stats
from support import XMY, fit, quiet, scenario

import bayesmaze as bmz
from bayesmaze._api.posterior import Elpd
from bayesmaze._bayes import criteria, diagnostics
from bayesmaze._bayes import idata as completing
from bayesmaze._bayes.modes import relabelled
from bayesmaze._bayes.target import Target
from bayesmaze._core.threads import one_core
from bayesmaze._spec.form import LOCATIONS, WEIGHTS
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.truth import Truth

EFFECTS = ["NIE1", "NIE2", "NIE", "NDE", "CDE", "TE"]
ARVIZ_ON_XARRAY = pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
SHORT = {"draws": 100, "tune": 100, "chains": 2}


def sample(model, *priors, **options):
    with quiet():
        return model.sample(*priors, **options)


def small(case, n=150, **options):
    return bmz.Model(case.data(n), **(case.options | options))


@pytest.fixture(scope="module")
def mle():
    """With learnt terms, the posterior would rightly warn that its draws lack them."""
    return fit(scenario("poisson-50", 500), family="poisson", components=2, terms="stated")


@pytest.fixture(scope="module")
def posterior(mle):
    return sample(mle, seed=1)


@pytest.fixture(scope="module")
def tiny():
    return small(Case("poisson", components=1), 100)


def check_against_mle(mle, posterior):
    point, drawn = mle.effects(), posterior.effects()
    assert list(drawn) == ["estimate", "se", "lower", "upper", "prob_positive", "ess", "r_hat"]
    assert drawn["r_hat"].max() < 1.01
    assert drawn["ess"].min() > 1000
    assert not posterior.idata["sample_stats"]["diverging"].any()
    assert ((drawn["estimate"] - point["estimate"]).abs() / point["se"]).max() < 0.35
    np.testing.assert_allclose(drawn["se"], point["se"], rtol=0.1)
    assert set(posterior.warnings) <= set(mle.model.fit(bmz.Priors()).warnings)


@pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")
def test_defaults_meet_the_mle(mle, posterior):
    check_against_mle(mle, posterior)


@pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")
@pytest.mark.slow
def test_defaults_meet_the_mle_where_zeros_are_most():
    mle = fit(scenario("lognormal-70", 500), family="lognormal", components=2)
    check_against_mle(mle, sample(mle, log_likelihood=False))


def test_a_part_with_a_known_posterior():
    """Without false zeros, γ has a logistic regression's posterior, which a grid can integrate."""
    data = scenario("lognormal-30", 40, false_zeros=None)
    priors = bmz.Priors(gamma0=(0.5, 1.5), gamma=(-0.3, 0.8))
    model = bmz.Model(data, **XMY, family="lognormal", false_zeros=None)
    draws = sample(model, priors, chains=2).idata["posterior"]
    x, spread = (data["X"] - data["X"].mean()).to_numpy(), data["X"].std(ddof=0)
    a, b = np.meshgrid(np.linspace(-6, 3, 120), np.linspace(-4, 4, 120))
    sign = np.where(data["M"] == 0, 1, -1)
    density = special.log_expit(sign * (a[..., None] + b[..., None] * x / spread)).sum(-1)
    weight = special.softmax(
        density + stats.norm.logpdf(a, 0.5, 1.5) + stats.norm.logpdf(b, -0.3, 0.8)
    )
    exact = {"gamma": b / spread, "gamma0": a - b / spread * data["X"].mean()}
    for name, values in exact.items():
        mean = (weight * values).sum()
        sd = np.sqrt((weight * (values - mean) ** 2).sum())
        assert float(draws[name].mean()) == pytest.approx(mean, abs=0.1 * sd)
        assert float(draws[name].std()) == pytest.approx(sd, rel=0.08)


def params_of(posterior, chain, draw):
    one = posterior.idata["posterior"].to_dataset().isel(chain=chain, draw=draw)
    return {
        "beta": [*(float(one[f"beta{j}"]) for j in range(5)), 0],
        "alpha": np.column_stack([one["alpha0"], one["alpha"]]),
        "gamma": np.append(one["gamma0"], one["gamma"]),
        **{name: one[name].to_numpy() for name in ("delta", "psi", "eta")},
    }


def test_a_draw_is_in_the_data_s_units(posterior):
    params, idata = params_of(posterior, 2, 17), posterior.idata
    expected = Truth.of("poisson", params).effects((-1, 2), mediator_value=3)
    drawn = posterior.effect_draws((-1, 2), mediator_value=3).loc[2, 17]
    np.testing.assert_allclose(drawn[EFFECTS], list(expected.values()))
    stored = idata["log_likelihood"]["recorded"][2, 17]
    np.testing.assert_allclose(stored, posterior.model.loglik(params))
    defaults = posterior.effect_draws()
    for name in EFFECTS:
        np.testing.assert_allclose(idata["posterior"][name].to_numpy().ravel(), defaults[name])
    # The sampler's log density is the likelihood and the priors, with the Jacobian of psi.
    log_prior = sum(float(part[2, 17].sum()) for part in idata["log_prior"].data_vars.values())
    total = float(stored.sum()) + log_prior + np.log(params["psi"]).sum()
    assert float(idata["sample_stats"]["lp"][2, 17]) == pytest.approx(total)


def test_tables_summarise_the_draws(posterior, mle):
    draws = posterior.effect_draws((0, 1), proportion=True)
    table = posterior.effects((0, 1), level=0.8, proportion=True)
    np.testing.assert_allclose(table["estimate"][:6], draws.mean()[:6])
    np.testing.assert_allclose(table[["lower", "upper"]], draws.quantile([0.1, 0.9]).T)
    np.testing.assert_allclose(table["prob_positive"], (draws > 0).mean())
    assert table.loc["proportion", "estimate"] == pytest.approx((draws.NIE / draws.TE).median())
    ours, theirs = posterior.coefficients(), mle.coefficients()
    assert ours.index.equals(theirs.index)
    assert ((ours["estimate"] - theirs["estimate"]).abs() / theirs["se"]).max() < 0.5


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz_stats")
def test_arviz_takes_idata_as_it_is(posterior):
    summary = az.summary(posterior.idata, round_to="none")
    ours = posterior.effects()
    np.testing.assert_allclose(summary.loc[EFFECTS, "ess_bulk"], ours["ess"])
    np.testing.assert_allclose(summary.loc[EFFECTS, "r_hat"], ours["r_hat"])
    assert summary.loc["alpha0[1]", "mean"] < summary.loc["alpha0[2]", "mean"]
    sensitivity = az.psense_summary(posterior.idata, var_names=["NIE", "alpha0"])
    assert (sensitivity["prior"] < 0.05).all()
    assert (sensitivity["likelihood"] > 0.05).all()


def test_waic_and_loo(posterior):
    table = np.vstack(posterior.idata["log_likelihood"]["recorded"].to_numpy())
    variance = table.var(0, ddof=1)
    direct = special.logsumexp(table, 0) - np.log(len(table)) - variance
    with quiet():
        waic, loo, theirs = posterior.waic(), posterior.loo(), az.loo(posterior.idata)
    expected = direct.sum(), np.sqrt(len(direct) * direct.var(ddof=1)), variance.sum()
    assert (waic.elpd, waic.se, waic.p) == pytest.approx(expected)
    assert bool(waic.warnings) == (variance.max() > 0.4)
    assert (loo.elpd, loo.se, loo.p) == pytest.approx((theirs.elpd, theirs.se, theirs.p))
    assert abs(waic.elpd - loo.elpd) < 1


def test_criteria_stream_without_the_table(tiny, monkeypatch):
    stored = sample(tiny, **SHORT)
    monkeypatch.setattr(completing, "STORED_CELLS", 1000)
    monkeypatch.setattr(criteria, "SLAB_CELLS", 1000)
    streamed = sample(tiny, **SHORT)
    assert "log_likelihood" not in streamed.idata
    assert "log_likelihood" in sample(tiny, **SHORT, log_likelihood=True).idata
    for kind in ("waic", "loo"):
        pd.testing.assert_frame_equal(
            Elpd("", *streamed._analysis.draws.scores(kind)).pointwise,
            Elpd("", *stored._analysis.draws.scores(kind)).pointwise,
        )


def test_an_outlier_makes_both_criteria_warn():
    case = Case("poisson", components=1)
    data = case.data(60)
    data.loc[data["M"].idxmax(), "Y"] += 25
    posterior = sample(bmz.Model(data, **case.options), **SHORT)
    with pytest.warns(bmz.BayesmazeWarning, match="variance exceeds 0.4"):
        posterior.waic()
    with pytest.warns(bmz.BayesmazeWarning, match="Pareto k"):
        assert posterior.loo().pointwise["pareto_k"].idxmax() == data["M"].idxmax()


def test_false_zero_probabilities_are_calibrated(posterior):
    data, shares = scenario("poisson-50", 500), posterior.memberships()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    zero = data["M"] == 0
    assert (shares["false_zero"][~zero] == 0).all()
    chance, truth = shares["false_zero"][zero], data["M_true"][zero] > 0
    assert abs((chance - truth).sum()) < 3 * np.sqrt((chance * (1 - chance)).sum())
    assert ((chance > 0.5) == truth).mean() > 0.85


def test_predictive_draws_resemble_the_data(posterior):
    tree = posterior.predictive(seed=3)
    assert "posterior_predictive" not in posterior.idata
    assert tree.identical(posterior.predictive(seed=3))
    for name, measure in [
        ("mediator", lambda m: (m == 0).mean("row")),
        ("outcome", lambda y: y.std("row")),
    ]:
        replicated = measure(tree["posterior_predictive"][name])
        assert 0.1 < (replicated > measure(tree["observed_data"][name])).mean() < 0.9


def test_the_seed_decides_the_draws_and_the_cores_do_not(tiny):
    first = sample(tiny, **SHORT, seed=5).idata["posterior"]
    with one_core():
        assert first.identical(sample(tiny, **SHORT, seed=5).idata["posterior"])
    assert not first.equals(sample(tiny, **SHORT, seed=6).idata["posterior"])


def test_units_do_not_matter():
    case = Case("lognormal", components=1)
    data = case.data(150)
    scaled = data.assign(X=1e4 + 50 * data.X, Y=3 - data.Y * 1e6, M=data.M * 1e-3)
    one = sample(bmz.Model(data, **case.options), chains=2, draws=400).effects((0, 1))
    options = case.options | {"false_zeros": bmz.Exponential(9e-3)}
    two = sample(bmz.Model(scaled, **options), chains=2, draws=400).effects((1e4, 1e4 + 50))
    assert ((two["estimate"] / -1e6 - one["estimate"]).abs() / one["se"]).max() < 0.2


def test_a_fit_s_priors_are_used_and_fixed_units_free_them_from_the_data(tiny):
    priors = bmz.Priors(beta1=(0.5, 1e-3))
    with quiet():
        posterior = tiny.fit(priors).sample(**SHORT)
    units = tiny._study.units
    doubled = copy(tiny)
    vars(doubled)["_study"] = tiny._study.with_units(
        replace(units, amount_spread=2 * units.amount_spread)
    )
    halved = sample(doubled, priors, **SHORT)
    assert posterior.priors == priors
    for result, standardised in [(posterior, 0.5), (halved, 0.25)]:
        draws = result.idata["posterior"]
        slope = float((draws["beta1"] + draws["beta5"] * tiny.data["X"].mean()).mean())
        expected = standardised * units.outcome_spread / units.amount_spread
        assert slope == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize(
    "case",
    [
        Case("negbin", zeros="detection", components=1),
        Case("lognormal", zeros="absent"),
        Case("poisson", "negbin", amount="log1p", components=1),
        Case("negbin", "weibull", components=1),
        Case("lognormal", "binomial", components=1),
    ],
    ids=str,
)
def test_other_models_agree_with_their_mode(case):
    model = small(case, 200)
    posterior = sample(model, **SHORT)
    scale = "difference" if case.outcome == "gaussian" else "ratio"
    with quiet():
        point = model.fit(bmz.Priors()).effects(scale=scale)
        drawn = posterior.effects(scale=scale)
    assert drawn.notna().all(axis=None)
    assert point["estimate"].between(drawn["lower"], drawn["upper"]).all()
    assert "Sampled by NUTS" in " ".join(repr(posterior).split())


def test_averaging_adds_the_rows_own_variance():
    """NDE varies with the confounder here, so which rows were drawn matters."""
    params = {"beta": [0, 1, 0, 0, 0, 2], "beta_z": [0], "delta": 0.05, "alpha": [[0, 0, 0.6]]}
    data = bmz.simulate("lognormal", params | {"sigma": 0.05}, 200, seed=0)
    mle = fit(data, family="lognormal", components=1, confounders=["Z1"], interactions=["amount"])
    posterior = sample(mle, chains=1, draws=600)
    drawn, point = (result.effects(at="average").loc["NDE"] for result in (posterior, mle))
    assert drawn["se"] == pytest.approx(point["se"], rel=0.15)
    assert drawn["se"] > 5 * posterior.effects().loc["NDE", "se"]
    assert posterior.effects(at="average").loc["NDE"].equals(drawn)


def test_a_many_level_exposure_has_each_contrast():
    data = Case("poisson", components=1).data(150).assign(X=np.resize(["a", "b", "<c>"], 150))
    posterior = sample(bmz.Model(data, **XMY, family="poisson"), **SHORT)
    stored = posterior.idata["posterior"]["NIE"].sel(contrast="<c> to b")
    np.testing.assert_allclose(stored.to_numpy().ravel(), posterior.effect_draws(("<c>", "b")).NIE)
    assert "<c>" not in posterior._repr_html_()


def test_infinite_effects_are_refused_and_the_rest_is_kept():
    case = Case("lognormal", "poisson", components=1)
    posterior = sample(small(case), bmz.Priors(beta1=(0.2, 0.01)), **SHORT)
    assert "NIE" not in posterior.idata["posterior"]
    assert "infinite in some posterior draws" in " ".join(repr(posterior).split())
    with pytest.raises(bmz.InputError, match="amount='log1p'"):
        posterior.effects()


def test_relabelling_undoes_any_switching(mle):
    layout, rng = Layout(mle.model._form, mle.model._study.units), np.random.default_rng(0)
    apart, crossing = np.array([[-1.0, 0.2], [1.0, 0.2]]), np.array([[0.0, -1.0], [0.01, 1.0]])
    for lines in (apart, crossing):
        mode = mle._analysis.estimate.matrix.copy()
        mode[LOCATIONS] = lines
        theta = layout.pack(mode) + rng.normal(0, 0.1, (2, 50, layout.size))
        switched = layout.unpack(theta)
        switched[1, :, LOCATIONS] = switched[1, :, LOCATIONS][:, ::-1].copy()
        switched[1, :, WEIGHTS] *= -1
        restored = relabelled(layout, layout.pack(switched), layout.pack(mode))
        np.testing.assert_allclose(restored, theta)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 20}, "effective sample size"),
        ({"max_treedepth": 1}, "maximum tree depth"),
        ({"target_accept": 0.01}, "divergent"),
        ({"max_treedepth": 1, "target_accept": 0.999}, "R-hat"),
    ],
)
def test_a_poor_run_is_warned_of_and_the_warning_is_kept(tiny, options, message):
    with pytest.warns(bmz.BayesmazeWarning) as raised:
        posterior = tiny.sample(**(SHORT | options))
    assert any(message in warning for warning in posterior.warnings)
    assert any(message in str(warning.message) for warning in raised)


def test_a_stuck_chain_does_not_pass_for_a_fixed_effect():
    assert diagnostics.Mixing.of(np.zeros((1, 50))) == (1, 50, 50)
    assert diagnostics.Mixing.of(np.full((1, 50), 0.3)) == (np.inf, 1, 1)


def test_a_rival_mode_is_warned_of_unless_the_chains_explored_it(posterior):
    solution, run = posterior._analysis.optimum, posterior._analysis.draws.theta
    far = solution.estimate.matrix.copy()
    far[LOCATIONS] += 1.0
    [warning] = diagnostics.rivals(run, replace(solution, rivals=((0.7, far),)))
    assert "rival mode, only 0.7" in warning
    near = replace(solution, rivals=((0.7, solution.estimate.matrix),))
    assert not list(diagnostics.rivals(run, near))


@pytest.mark.parametrize("after", [150, 4000])
@pytest.mark.slow
def test_ctrl_c_gives_what_was_drawn_with_a_warning(tiny, monkeypatch, request, after):
    # A background job starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    density, calls = Target.density, iter(range(10**9))

    def interrupting(target):
        function = density(target)
        return lambda z: (next(calls) == after and _thread.interrupt_main()) or function(z)

    monkeypatch.setattr(Target, "density", interrupting)
    with one_core():
        if after < 1000:  # still tuning, so there is nothing to give
            with pytest.raises(KeyboardInterrupt):
                sample(tiny, tune=20_000)
            return
        posterior = sample(tiny, tune=50, draws=20_000, chains=2)
    assert posterior.warnings[0].startswith("Sampling was interrupted")
    assert np.isfinite(posterior.effect_draws()).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "w"}, "cannot use weights"),
        ({"cluster": "w"}, "groups='w'"),
        ({"truncation": "component"}, "truncation='mixture'"),
    ],
)
def test_models_without_a_posterior_are_refused(options, message):
    data = scenario("poisson-30", 100).assign(w=np.resize([1, 2, 3], 100))
    model = bmz.Model(data, **XMY, family="poisson", **options)
    for attempt in (model.sample, model.to_pymc):
        with pytest.raises(bmz.InputError, match=message):
            attempt()


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 0},
        {"tune": 0},
        {"chains": 1.5},
        {"seed": -1},
        {"target_accept": 1},
        {"log_likelihood": "yes"},
        {"priors": {"beta1": (0, 1)}},
    ],
    ids=str,
)
def test_bad_settings_are_named(tiny, options):
    with pytest.raises(bmz.InputError, match=next(iter(options))):
        tiny.sample(**options)


def test_a_robust_posterior_s_model_has_no_likelihood_to_sample(tiny):
    model = sample(tiny, estimator="robust", draws=50).model
    with pytest.raises(bmz.InputError, match="needs the likelihood"):
        model.sample()


def test_a_posterior_is_its_five_fields(posterior):
    with pytest.raises(dataclasses.FrozenInstanceError):
        posterior.seed = 2
    rebuilt = replace(posterior, idata=xr.DataTree.from_dict(posterior.idata.to_dict()))
    pd.testing.assert_frame_equal(rebuilt.effects((0, 1)), posterior.effects((0, 1)))


@pytest.mark.slow
def test_waic_chooses_between_a_density_and_probabilities():
    data = scenario("poisson-30", 120)
    chosen = fit(data, family=["poisson", "lognormal"], components=1, criterion="waic")
    scores = chosen.candidates.set_index("family")["score"]
    assert chosen.priors == chosen.posterior.priors == bmz.Priors()
    assert chosen.posterior.family == chosen.family == scores.idxmin()
    assert scores.min() == pytest.approx(
        -2 * Elpd("", *chosen.posterior._analysis.draws.scores("waic", binned=True)).elpd
    )
    by_aic = fit(data, family=["poisson", "lognormal"], components=1, criterion="aic")
    expected = by_aic.candidates.set_index("family")["score"]
    assert (scores - expected).abs().max() < 12  # the two estimate the same thing
    assert "BIC" in chosen.summary()


def test_compare(mle, posterior):
    other = fit(scenario("poisson-50", 200, seed=1), family="poisson", components=1)
    table = bmz.compare(mle, posterior, contrast=(0, 1), level=0.9)
    for name, result in {"MLE": mle, "posterior": posterior}.items():
        expected = result.effects((0, 1), level=0.9).iloc[:, :4]
        np.testing.assert_array_equal(table.xs(name, level="result")[list(expected)], expected)
    assert "from 0 to 1" in repr(table)
    assert "upper" in repr(table)

    named = bmz.compare({"all": mle, "some": other})
    contrast = mle.effects().attrs["contrast"]
    assert named.loc[("TE", "some"), "estimate"] == other.effects(contrast).loc["TE", "estimate"]
    assert bmz.compare(mle, mle, other).index.is_unique
    for wrong in [(), (mle, (0, 1))]:
        with pytest.raises(bmz.InputError, match="compare"):
            bmz.compare(*wrong)


@ARVIZ_ON_XARRAY
def test_arviz_takes_the_draws_as_they_are(tiny):
    posterior = sample(tiny, **SHORT)
    for draw in (az.plot_psense_dist, az.plot_psense_quantities):
        assert draw(posterior.idata, var_names=["NIE", "alpha0"], backend="none").viz
    rootogram = az.plot_ppc_rootogram(
        posterior.predictive(20), var_names="mediator", backend="none"
    )
    assert rootogram.viz
    assert posterior.idata["posterior"]["alpha"].dims == ("chain", "draw", "k", "mediator_term")


@ARVIZ_ON_XARRAY
def test_loo_pit_is_uniform_where_the_model_is_right(posterior):
    pit = az.loo_pit(posterior.predictive(loo_pit=True))
    for name in ("mediator", "outcome"):
        assert stats.kstest(pit[name], "uniform").pvalue > 0.01


def test_a_prior_that_decides_an_effect_is_warned_of(tiny):
    with pytest.warns(bmz.BayesmazeWarning) as raised:
        tiny.sample(bmz.Priors(beta3=(2, 0.01)), **SHORT)
    assert any("owes much to the priors" in str(w.message) for w in raised)
    assert not any("owes much" in text for text in sample(tiny, **SHORT).warnings)
