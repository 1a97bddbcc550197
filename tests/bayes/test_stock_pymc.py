"""`pm.sample()` as a user runs it, compiled by numba."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit
from support import XMY, quiet, scenario

import bayesmaze as bmz

pytestmark = pytest.mark.slow
EFFECTS = ["NIE1", "NIE2", "NIE", "NDE", "CDE", "TE"]
SEEDED = {"random_seed": 1, "progressbar": False}


def test_it_agrees_with_sample():
    model = bmz.Model(scenario("lognormal-50", 400), **XMY, family="lognormal", components=2)
    with model.to_pymc():
        idata = pm.sample(**SEEDED)  # object mode would warn, and so fail
    assert az.rhat(idata).to_dataset().max().to_dataarray().max() < 1.01
    ours = model.sample(chains=2, log_likelihood=False).idata
    names = [*EFFECTS, *bmz.pymc.mode(model)]
    one, two = (az.summary(each, var_names=names, round_to="none") for each in (idata, ours))
    for measure in ("mean", "sd"):
        error = np.hypot(one[f"mcse_{measure}"], two[f"mcse_{measure}"])
        assert ((one[measure] - two[measure]).abs() / error).max() < 4

    posterior = bmz.pymc.posterior(model, idata)
    assert posterior.warnings[1:] == () and "rests on its false zeros" in posterior.warnings[0]
    np.testing.assert_allclose(posterior.effect_draws()["NIE"], idata["posterior/NIE"].data.ravel())


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz_stats")
def test_the_effects_and_psense_follow_a_replaced_prior():
    slope = 0.4 / (expit(1) * (np.exp(1.6) - np.exp(1.2)))  # so that NIE1 is 0.4
    truth = {"beta": [2, slope, 1.5, 1, 0, 0], "delta": 1, "alpha": [[1.2, 0.4]], "gamma": [-1, 0]}
    data = bmz.simulate("poisson", truth, 2000, seed=1, false_zeros=None)
    model = bmz.Model(data, **XMY, family="poisson", false_zeros=None)
    with pm.Model():
        prior = pm.StudentT("slope", nu=4, sigma=0.5)
        wrong = pm.Normal("delta", 0.7, 0.05)  # the truth is 1, and NIE1 does not depend on it
        theirs = {"beta1": prior, "delta": wrong}
        bmz.pymc.observe(model, **bmz.pymc.parameters(model, replace=theirs))
        idata = pm.sample(**SEEDED)
    with quiet():
        posterior, mle = bmz.pymc.posterior(model, idata), model.fit().effects((0, 1)).loc["NIE1"]
        nie1 = posterior.effects((0, 1)).loc["NIE1"]
    assert nie1.estimate == pytest.approx(0.4, abs=0.08)
    assert (nie1.estimate, nie1.se) == pytest.approx((mle.estimate, mle.se), rel=0.1)
    assert not {finding.code for finding in posterior._analysis.alerts} & {"r-hat", "divergences"}
    assert "'delta' were set in PyMC" in " ".join(repr(posterior).split())

    expected = stats.t.logpdf(idata["posterior/slope"], 4, scale=0.5)
    np.testing.assert_allclose(posterior.idata["log_prior/slope"], expected, rtol=1e-6)
    sensitivity = az.psense_summary(posterior.idata, var_names=["delta", "gamma0"])
    assert "conflict" in sensitivity.loc["delta", "diagnosis"]
    assert "conflict" not in sensitivity.loc["gamma0", "diagnosis"]
