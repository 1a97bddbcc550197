import numpy as np
import pandas as pd
import pytest
from support import fit, quiet, scenario, warns

import bayesmaze as bmz

RESAMPLES = 400
# An SD from 400 resamples has a relative error of 1/√800 = 3.5%, and this is 3.5 of those.
MONTE_CARLO = 0.125

PLAIN = {"family": "poisson", "components": 1, "false_zeros": None}
PARAMS = {"beta": [0, 0.2, 1, 0.5, 0.5, 0], "delta": 1, "alpha": [[1, 0.2]], "gamma": [-0.5, 0.5]}


def bootstrap(result, resamples=RESAMPLES, **options):
    return result.effects((0, 1), method="bootstrap", resamples=resamples, **options)


def least_squares_bootstrap(data):
    """Without false zeros, CDE is the exposure's coefficient in a linear regression."""
    x, m, y = (data[name].to_numpy() for name in "XMY")
    design = np.column_stack([x, np.ones_like(x), m, m > 0, x * (m > 0)])
    rng, units, draws = np.random.default_rng(1), data["unit"].max() + 1, []
    for _ in range(4000):
        repeats = np.bincount(rng.integers(units, size=units), minlength=units)
        weighted = design.T * (repeats[data["unit"]] * data["weight"].to_numpy())
        draws.append(np.linalg.solve(weighted @ design, weighted @ y)[0])
    return np.array(draws)


def uneven_errors(data, rng):
    data["Y"] += 2 * data["X"] * rng.standard_normal(len(data))
    return {}


def shared_errors(data, rng):
    data["unit"] = np.arange(len(data)) % 60
    data["Y"] += 2 * data["X"] * rng.standard_normal(60)[data["unit"]]
    return {"cluster": "unit"}


def uneven_weights(data, rng):
    data["weight"] = rng.choice([1, 30], len(data), p=[0.8, 0.2])
    return {"weights": "weight"}


@pytest.mark.parametrize("complicate", [uneven_errors, shared_errors, uneven_weights])
def test_matches_a_bootstrap_of_least_squares(complicate):
    data = bmz.simulate("poisson", PARAMS, 900, seed=0).assign(unit=np.arange(900), weight=1)
    options = complicate(data, np.random.default_rng(0))
    ours = bootstrap(fit(data, **PLAIN, **options)).loc["CDE"]
    draws = least_squares_bootstrap(data)
    assert ours["se"] == pytest.approx(draws.std(), rel=MONTE_CARLO)
    # A 2.5% point of 400 draws has an error of 0.13 SD.
    limits = np.quantile(draws, [0.025, 0.975])
    assert [ours["lower"], ours["upper"]] == pytest.approx(limits, abs=0.5 * draws.std())
    ignoring_it = fit(data, **PLAIN).effects((0, 1)).loc["CDE", "se"]
    assert ours["se"] > 1.3 * ignoring_it


@pytest.mark.parametrize("name", ["lognormal-50", "poisson-50"])
def test_agrees_with_delta_errors_when_the_model_holds(name):
    result = fit(scenario(name), family=name.split("-")[0], components=2)
    wald, resampled = result.effects((0, 1)), bootstrap(result)
    assert resampled.attrs["failures"] == 0
    np.testing.assert_allclose(resampled["estimate"], wald["estimate"], rtol=1e-12)
    # The two estimators also differ on one table, by about 5%.
    np.testing.assert_allclose(resampled["se"], wald["se"], rtol=MONTE_CARLO + 0.05)


def test_averaged_effects_resample_the_confounders_too():
    # The confounder all but decides presence, so most of NDE's error is in which rows were drawn.
    params = {
        "beta": [0, 0.2, 1, 0.5, 5, 0],
        "beta_z": [1],
        "delta": 0.3,
        "alpha": [[3, 0, 0]],
        "gamma": [0, 0.2, 8],
    }
    result = fit(bmz.simulate("poisson", params, 800, seed=0), **PLAIN, confounders=["Z1"])
    wald = result.effects((0, 1), at="average").loc["NDE", "se"]
    resampled = bootstrap(result, at="average").loc["NDE", "se"]
    assert resampled == pytest.approx(wald, rel=MONTE_CARLO)
    assert resampled == pytest.approx(5 * np.sqrt(0.25 / 800), rel=MONTE_CARLO + 0.05)


def test_reselect_chooses_among_the_candidates_again():
    # BIC is near a tie: there is a little more spread than a Poisson has.
    data = bmz.simulate("negbin", PARAMS | {"r": 16}, 1500, seed=0)
    result = fit(data, **PLAIN | {"family": ["poisson", "negbin"]})
    kept, again = bootstrap(result, 100), bootstrap(result, 100, reselect=True)
    assert kept.attrs["models"] == {f"{result.family}, K = 1": 100}
    assert set(again.attrs["models"]) == {"poisson, K = 1", "negbin, K = 1"}
    assert "choosing the model again" in repr(again)
    np.testing.assert_allclose(again["se"], kept["se"], rtol=0.05)  # both estimate the same means


def test_reselect_needs_candidates():
    result = fit(bmz.simulate("poisson", PARAMS, 200, seed=0), **PLAIN)
    with pytest.raises(bmz.InputError, match="among several models"):
        bootstrap(result, reselect=True)


def with_rare_levels(rows):
    data = bmz.simulate("poisson", PARAMS, 300, seed=0)
    flags = {f"rare{i}": np.isin(np.arange(300), some) for i, some in enumerate(rows)}
    return fit(data.assign(**flags), **PLAIN, confounders={"outcome": list(flags)})


def test_failures_are_counted_and_shown():
    with warns("failed-resamples"):
        effects = bootstrap(with_rare_levels([[0, 1]]))
    failures, chance = effects.attrs["failures"], (1 - 2 / 300) ** 300
    assert failures == pytest.approx(RESAMPLES * chance, abs=3.5 * np.sqrt(RESAMPLES * chance))
    assert sum(effects.attrs["models"].values()) == RESAMPLES - failures
    assert f"{failures} failed" in repr(effects)


def test_refuses_when_most_resamples_fail():
    with pytest.raises(bmz.InputError, match=r"failed in \d+ of 100 resamples"):
        bootstrap(with_rare_levels([[0], [1], [2], [3]]), 100)


def test_warns_of_too_few_resamples():
    result = fit(bmz.simulate("poisson", PARAMS, 200, seed=0), **PLAIN)
    with warns("few-resamples"):
        bootstrap(result, 30)


@pytest.fixture(scope="module")
def tied_rows():
    """Many rows agree in exposure, mediator and outcome, and differ in something else."""
    rng = np.random.default_rng(0)
    data = bmz.simulate("poisson", PARAMS, 300, seed=0, exposure=rng.integers(2, size=300))
    return data.assign(
        Y=data["Y"].round(),
        age=rng.standard_normal(300),
        weight=rng.uniform(1, 3, 300),
        site=rng.choice(list("abcdefghijklmnopqrstuvwxyzABCDEFGH"), 300),
    )


@pytest.mark.parametrize(
    "options", [{"confounders": ["age"]}, {"weights": "weight"}, {"cluster": "site"}]
)
def test_row_order_does_not_matter(tied_rows, options):
    with quiet():
        one, other = (
            bootstrap(fit(data, **PLAIN, **options), 30, at="average")
            for data in (tied_rows, tied_rows.sample(frac=1, random_state=0))
        )
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def test_the_seed_decides_the_result_and_the_threads_do_not(monkeypatch):
    result = fit(scenario("poisson-50", 400), family="poisson", components=2)

    def run(threads, seed):
        monkeypatch.setenv("BAYESMAZE_THREADS", str(threads))
        with quiet():
            return bootstrap(result, 30, seed=seed)

    pd.testing.assert_frame_equal(run(1, seed=5), run(3, seed=5), check_exact=True)
    assert (run(1, seed=5)["se"] != run(1, seed=6)["se"]).all()
