"""The robust estimator's posterior, and which draws are handed out as the answer."""

import warnings
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import code_of, findings, quiet, warns

import bayesmaze as bmz
from benchmarks.robust_posterior import DESIGNS, SHOWN, Design, simulated

ROLES = {"exposure": "x", "mediator": "m", "outcome": "y", "confounders": ["z"]}
NUTS = {"draws": 150, "tune": 150, "chains": 2}


@cache
def fit(design=Design(800), **options):  # noqa: B008
    """Its errors are skewed, so the verdict rejects the likelihood."""
    data, roles = simulated(design, np.random.default_rng(0)), {r: r for r in design.roles}
    with quiet():
        return bmz.fit(data, **ROLES, **roles, family="lognormal", components=1, **options)


@cache
def sample(design=Design(800), **priors):  # noqa: B008
    with quiet():
        return fit(design).sample(bmz.Priors(**priors), estimator="recommended", draws=400)


@pytest.mark.parametrize("name", ["clusters", "weights", "survey"])
def test_it_is_as_wide_as_the_sandwich_under_any_design(name):
    with quiet():
        fitted, drawn = fit(DESIGNS[name]).robust().loc[SHOWN], sample(DESIGNS[name]).effects()
    drawn = drawn.loc[SHOWN]
    assert (abs(drawn.estimate - fitted.estimate) < 0.2 * fitted.se).all()
    assert_allclose(drawn.upper - drawn.lower, fitted.upper - fitted.lower, rtol=0.15)


def test_arviz_gets_the_answer_and_no_chain_diagnostics_are_shown():
    posterior = sample()
    for group in ("posterior", "answer"):
        summary = az.summary(posterior.idata, SHOWN, group=group, kind="stats", round_to="none")
        assert_allclose(summary["mean"], posterior.answer().estimate[SHOWN])
    assert posterior.idata["posterior"].sizes["chain"] == 1
    assert "R-hat" not in f"{posterior!r}{posterior.summary()}"


def test_a_prior_on_the_share_is_a_mixture_of_the_fits_at_each_share():
    posterior, shares = sample(false_share=(0, 0.3)), np.linspace(0.015, 0.285, 10)
    with quiet():
        each = np.array(
            [fit().robust(false_share=s).loc["NIE", ["estimate", "se"]] for s in shares]
        )
        nie = posterior.effect_draws()["NIE"]
    spread = np.sqrt(each[:, 0].var() + (each[:, 1] ** 2).mean())
    assert nie.mean() == pytest.approx(each[:, 0].mean(), abs=0.15 * spread)
    assert nie.std() == pytest.approx(spread, rel=0.1)
    assert np.corrcoef(nie, posterior.idata["posterior"]["false_share"][0])[0, 1] > 0.2


def test_shares_that_the_data_rule_out_are_discarded_and_counted():
    posterior = sample(false_share=(0, 0.95))
    with quiet():
        largest = fit().sensitivity_to_zeros().attrs["largest_share"]
    assert posterior.idata["posterior"]["false_share"].max() < largest + 0.03 < 0.9
    assert posterior.idata["prior"]["false_share"].max() > 0.9
    assert "rule out" in " ".join(repr(posterior).split())
    assert bmz.plot.false_share(posterior).has_data()


def test_a_prior_on_eta_reaches_the_answer():
    with quiet():
        fixed = fit(false_zeros=bmz.Exponential(20, eta=1.3)).robust().loc["NIE"]
        centre = np.log(1.3**2) + fit()._analysis.study.units.log_typical_value
        drawn = sample(eta=(centre, 1e-3)).answer()
    assert drawn.estimate["NIE"] == pytest.approx(fixed.estimate, abs=0.15 * fixed.se)
    assert abs(drawn.estimate["NIE"] - sample().answer().estimate["NIE"]) > 0.3 * fixed.se


def test_a_prior_on_a_coefficient_is_refused():
    with pytest.raises(bmz.InputError, match="no prior on 'beta1'"):
        sample(beta1=(0, 0.1))


def test_a_hidden_confounder_moves_te_in_no_draw():
    posterior = sample(false_share=(0, 0.3))
    with quiet():
        plain, doubted = posterior.answer(), posterior.sensitivity_to_confounding(rho=(0, 0.4))
    assert_allclose(doubted.loc["TE"].astype(float), plain.loc["TE"].astype(float), rtol=1e-9)
    assert doubted.estimate["NIE"] < plain.estimate["NIE"] - plain.se["NIE"] / 2


def test_a_hidden_confounder_makes_no_mediation_where_the_exposure_moves_nothing():
    data = simulated(Design(400), np.random.default_rng(0))
    data = pd.concat([data.assign(x=0), data.assign(x=1)])
    data.iloc[0, data.columns.get_loc("m")] += 1
    with quiet():
        result = bmz.fit(data, **ROLES, family="lognormal", components=1, false_zeros=None)
        posterior = result.sample(estimator="robust", draws=100)
        nie = posterior.sensitivity_to_confounding(rho=(0.6, 0.8)).loc["NIE"]
    assert 0.35 < nie.prob_positive < 0.65


@cache
def rejected():
    with quiet():
        return fit().sample(**NUTS)


def test_rejected_draws_come_with_one_warning_and_the_answer_beside_them():
    assert "idata['answer']" in findings(rejected())["verdict"]
    with warns("verdict") as said:
        rejected().effect_draws()
    assert len(said) == 1
    assert float(rejected().idata["answer"]["NIE"].mean()) == pytest.approx(
        rejected().answer().estimate["NIE"]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sample().effect_draws()
    assert "verdict" not in map(code_of, caught)


def test_compare_shows_both_estimators():
    with quiet():
        table = bmz.compare(fit(), rejected()).loc["NIE"]
    assert table.recommended.any() and not table.recommended.all()


@pytest.mark.slow
def test_a_grouped_posterior_is_judged_like_any_other():
    with quiet():
        data = simulated(Design(600, clusters=12), np.random.default_rng(0))
        model = bmz.Model(data, **ROLES, family="lognormal", components=1)
        assert model.sample(groups="cluster", **NUTS).verdict.recommended == "robust"


def test_it_is_saved_whole(tmp_path):
    posterior = sample(DESIGNS["survey"], false_share=(0, 0.3))
    posterior.save(tmp_path / "posterior.nc")
    with quiet():
        loaded = bmz.load(tmp_path / "posterior.nc")
        assert_frame_equal(loaded.effect_draws((0, 2)), posterior.effect_draws((0, 2)))
    assert loaded.priors == posterior.priors and repr(loaded) == repr(posterior)
