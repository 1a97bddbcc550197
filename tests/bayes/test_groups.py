"""Random intercepts, on tables drawn without the library."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pytensor.compile import Mode
from scipy import stats
from scipy.special import expit
from support import XMY, quiet

import bayesmaze as bmz
from bayesmaze._cli import main

SDS = np.array([0.8, 0.4, 0.9])
PLAIN = XMY | {"family": "poisson", "false_zeros": None}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")]


def trial(sites, size, binary=False):
    """Whole sites are exposed."""
    rng, site = np.random.default_rng(sites), np.repeat(np.arange(sites), size)
    x, u = site % 2, (rng.standard_normal((sites, 3)) * SDS)[site].T
    m = rng.poisson(np.exp(1.2 + 0.4 * x + u[1])) * (rng.random(len(x)) > expit(u[2] - 1 - 0.6 * x))
    mean = 0.3 * m + (m > 0) + x + u[0] - 2
    y = 1.0 * (rng.random(len(x)) < expit(mean)) if binary else mean + rng.standard_normal(len(x))
    return pd.DataFrame({"X": x, "M": m, "Y": y, "site": [f"s{i:03}" for i in site]})


def sample(data, *, draws=400, **options):
    with quiet():
        return bmz.Model(data, **PLAIN | options).sample(groups="site", chains=2, draws=draws)


@pytest.fixture(scope="module")
def posterior():
    return sample(trial(40, 15))


@pytest.mark.parametrize(("sites", "size"), [(6, 100), (130, 3)])
def test_few_large_groups_and_many_small_ones(sites, size):
    posterior = sample(trial(sites, size))
    assert not posterior.idata["sample_stats/diverging"].any()
    sds = posterior.coefficients(0.99).loc["group SD"]
    assert ((sds["lower"] < SDS) & (sds["upper"] > SDS)).all()
    assert sds["r_hat"].max() < 1.05


def test_the_sds_are_recovered(posterior):
    sds = posterior.coefficients().loc["group SD"]
    assert list(sds.index) == ["outcome", "amount", "zero"]
    assert (np.abs(sds["estimate"] - SDS) < 2.5 * sds["se"]).all()
    assert (sds["se"] < SDS / 3).all()


def test_nde_is_as_uncertain_as_a_trial_of_sites_makes_it(posterior):
    between_sites = np.sqrt((SDS[0] ** 2 + 1 / 15) * 4 / 40)
    assert posterior.effects().loc["NDE", "se"] == pytest.approx(between_sites, rel=0.25)
    assert posterior.robust().loc["NDE", "se"] == pytest.approx(between_sites, rel=0.25)
    assert posterior.model.fit().effects().loc["NDE", "se"] < between_sites / 2


@pytest.mark.parametrize("binary", [False, True])
def test_effects_are_averages_over_new_groups(binary):
    family = "binomial" if binary else "gaussian"
    posterior = sample(trial(12, 20, binary), draws=20, outcome_family=family)
    one = {k: v.data[0, 0] for k, v in posterior.idata["posterior"].data_vars.items()}
    rng = np.random.default_rng(0)
    u, (first, second) = (
        rng.standard_normal((3, 60_000)) * one["group_sd"][:, None],
        rng.random((2, 60_000)),
    )

    def mediator(x):
        m = stats.poisson.ppf(first, np.exp(one["alpha0"] + one["alpha"][0] * x + u[1]))
        return m * (second > expit(one["gamma0"] + one["gamma"] * x + u[2]))

    mediators = mediator(0), mediator(1)

    def mean(x, under):
        m = mediators[under]
        at = one["beta0"] + one["beta1"] * m + (one["beta2"] + one["beta4"] * x) * (m > 0)
        at += one["beta3"] * x + u[0]
        return expit(at) if binary else at

    drawn = posterior.effect_draws((0, 1)).iloc[0]
    for name, gaps in {"NIE": mean(1, 1) - mean(1, 0), "NDE": mean(1, 0) - mean(0, 0)}.items():
        assert drawn[name] == pytest.approx(gaps.mean(), abs=4 * stats.sem(gaps))


def test_pymc_states_the_same_model(posterior):
    some = posterior.idata.isel(draw=slice(5), missing_dims="ignore")
    with pytensor.config.change_flags(mode=Mode("py", None), cxx=""):
        graph = posterior.model.to_pymc(groups="site")
        theirs = pm.compute_log_likelihood(
            some, model=graph, extend_inferencedata=False, progressbar=False
        )
        priors = pm.stats.compute_log_prior(
            some, model=graph, extend_inferencedata=False, progressbar=False
        )
    np.testing.assert_allclose(theirs["recorded"], some["log_likelihood/recorded"], atol=1e-8)
    intercepts = stats.norm.logpdf(
        some["posterior/group_intercept"], 0, some["posterior/group_sd"].data[..., None]
    )
    np.testing.assert_allclose(priors["group_intercept"], intercepts.sum((2, 3)))


def test_it_is_reported_and_saved(posterior, tmp_path):
    assert "40 groups of site" in " ".join(repr(posterior).split())
    bmz.report(posterior, tmp_path / "report.html")
    posterior.save(tmp_path / "sites.nc")
    loaded = bmz.load(tmp_path / "sites.nc")
    assert loaded.summary() == posterior.summary()
    pd.testing.assert_frame_equal(loaded.effects((1, 0)), posterior.effects((1, 0)))


def test_the_command_line(tmp_path, capsys):
    trial(8, 20).to_csv(path := tmp_path / "trial.csv", index=False)
    flags = "--exposure X --mediator M --outcome Y --family poisson --components 1 --json"
    flags += " --no-false-zeros --posterior --groups site --chains 1 --draws 200"
    assert main(["fit", str(path), *flags.split()]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["posterior"]["effects"]["NDE"]["se"] > 1.5 * document["effects"]["NDE"]["se"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"site": "a"}, {}, "at least two groups"),
        ({"site": [None, *"ab" * 29, "a"]}, {}, "is missing"),
        ({"site": [*"aabbcc" * 10]}, {"confounders": ["site"]}, "another role"),
        ({"ward": np.arange(60) % 7}, {"cluster": "ward"}, "not the model's clusters"),
    ],
)
def test_groups_that_cannot_be_used(change, options, message):
    with pytest.raises(bmz.InputError, match=message):
        sample(trial(6, 10).assign(**change), **options)
