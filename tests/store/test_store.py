import datetime as dt
import enum
import gc
import subprocess
import sys
import uuid
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from support import SCENARIOS, fit, quiet, scenario

import bayesmaze as bmz
from bayesmaze._em.search import Search
from bayesmaze._io.write import atomic_write
from bayesmaze._spec.scaling import Units

FILES = Path(__file__).parents[1] / "files"
SIMPLE = {"family": "poisson", "components": 1}
N = 200


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    table = scenario("poisson-30", N)
    return table.assign(
        Z=rng.normal(50, 10, N),
        arm=pd.Categorical(rng.choice(["low", "none", "high"], N), ["none", "low", "high"]),
        ill=np.where(table.Y + rng.normal(0, 5, N) > table.Y.median(), "yes", "no"),
        time=np.exp(table.Y / 10 + rng.normal(size=N)),
        died=rng.random(N) < 0.7,
        depth=rng.uniform(1, 2, N),
        w=rng.integers(0, 4, N),
        site=[f"site {i % 40}" for i in range(N)],
    )


@pytest.fixture(scope="module")
def simple(data):
    return fit(data, **SIMPLE)


@pytest.fixture(scope="module")
def posterior(simple):
    with quiet():
        return simple.sample(draws=100, chains=2, seed=3)


@pytest.fixture
def reloaded(tmp_path, monkeypatch):
    def reloaded(result):
        result.save(tmp_path / "result.nc")
        monkeypatch.delattr(Search, "mode")  # nothing that follows may search again
        return bmz.load(tmp_path / "result.nc")

    return reloaded


def assert_same_fit(loaded, original, **question):
    assert repr(loaded) == repr(original)
    assert loaded.warnings == original.warnings
    assert loaded.priors == original.priors
    assert loaded.loglik == pytest.approx(original.loglik, abs=1e-9)
    assert_frame_equal(loaded.candidates, original.candidates, check_exact=True)
    assert_frame_equal(loaded.model.data, original.model.data, check_exact=True, check_freq=False)
    assert_frame_equal(loaded.coefficients(), original.coefficients(), rtol=1e-7)
    assert_frame_equal(loaded.memberships(), original.memberships(), rtol=1e-9, check_freq=False)
    with quiet():
        assert_frame_equal(loaded.effects(**question), original.effects(**question), rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "question"),
    [
        ({"components": (1, 2), "seed": 2**70}, {"contrast": (-1, 2), "proportion": True}),
        ({"priors": bmz.Priors(beta1=(0, 0.5), psi=3), "components": 2}, {}),
        ({"false_zeros": None, "truncation": "component", "interactions": ["amount"]}, {}),
        ({"false_zeros": bmz.Exponential(limit=5, eta=0.7)}, {}),
        ({"false_zeros": bmz.DetectionLimit(0.9), "family": "lognormal"}, {}),
        ({"exposure": "arm", "confounders": ["Z"]}, {"contrast": ("high", "low")}),
        ({"confounders": {"outcome": ["Z", "arm"], "zero": ["died"]}}, {"at": {"arm": "low"}}),
        ({"outcome": "ill", "outcome_family": "binomial"}, {"scale": "ratio"}),
        ({"outcome": "time", "outcome_family": "weibull", "event": "died"}, {}),
        ({"per": "depth", "amount": "log1p"}, {"at": "average"}),
        ({"weights": "w", "cluster": "site"}, {}),
        ({"cluster": "site"}, {"method": "bootstrap", "resamples": 20}),
    ],
    ids=lambda value: "-".join(value),
)
def test_every_option_survives(data, reloaded, options, question):
    original = fit(data.assign(M=data.M.mask(data.index % 50 == 3)), **(SIMPLE | options))
    loaded = reloaded(original)
    assert loaded.seed == original.seed
    assert_same_fit(loaded, original, **question)


def test_a_mediator_without_zeros(data, reloaded):
    original = fit(data[data.M > 0], **SIMPLE)
    assert_same_fit(reloaded(original), original)


def test_edges_stay_exact(reloaded):
    params = SCENARIOS["poisson-30"]["params"] | {"alpha": [[2, 0.1]], "psi": [1], "eta": None}
    table = bmz.simulate("poisson", params, N, seed=0)
    table["M"] = np.where(table.M > 0, 2 + table.M % 3, 0)  # less spread than any Poisson
    table["Y"] = 20 * table.M + np.random.default_rng(0).normal(size=N)  # no zero can be false
    original = fit(table, family="negbin", components=2)
    assert original.params["eta"] == original.params["r"] == np.inf
    assert 0 in original.params["psi"]
    loaded = reloaded(original)
    assert [loaded.params[key] for key in ("eta", "r", "psi")] == [np.inf, np.inf, [1, 0]]
    assert_same_fit(loaded, original)


def test_an_estimate_at_a_bound_stays_there(data, reloaded):
    original = fit(data.assign(Y=3e3 + 7 * data.X + data.M), **SIMPLE, false_zeros=None)
    assert original.coefficients().at_edge["outcome", "delta"]
    assert reloaded(original).coefficients().at_edge["outcome", "delta"]


def test_a_file_outlives_a_change_of_standardisation(simple, tmp_path, monkeypatch):
    simple.save(tmp_path / "fit.nc")
    units = simple.model._study.units
    other = replace(units, outcome_centre=0.0, column_spreads=units.column_spreads * [1, 3])
    monkeypatch.setattr(Units, "of", lambda *_: other)
    assert_frame_equal(bmz.load(tmp_path / "fit.nc").effects(), simple.effects(), rtol=1e-7)


@pytest.mark.parametrize(
    "names",
    [
        [0, 1.5, "0 "],
        ["a/b", "δόση 日本\n", "\0"],
        [("x", 1), ("m", 2), ("y", 3)],
        ["type", "value", "record"],
        [pd.Timestamp("2020-01-01"), True, b"y"],
    ],
    ids=ascii,
)
def test_any_column_names(data, reloaded, names):
    table = data[["X", "M", "Y"]].set_axis(pd.Index(names, dtype=object), axis=1)
    original = fit(
        table, **dict(zip(("exposure", "mediator", "outcome"), names, strict=True)), **SIMPLE
    )
    loaded = reloaded(original)
    assert [(type(name), name) for name in loaded.model.data] == [(type(n), n) for n in names]
    assert_same_fit(loaded, original)


@pytest.mark.parametrize(
    "levels",
    [
        [30, 10, 20],
        [True, False],
        ["2", "01", "1"],
        [0.5, "other"],
        pd.interval_range(0.0, 3.0),
        pd.to_datetime(["2021-05-01", "2020-01-01"]),
        [Decimal("0.1"), dt.date(2020, 1, 1)],
    ],
    ids=str,
)
def test_levels_keep_their_type_and_order(data, reloaded, levels):
    codes = np.arange(N) % len(levels)
    original = fit(data.assign(X=pd.Categorical.from_codes(codes, levels)), **SIMPLE)
    loaded = reloaded(original)
    kept = loaded.model.data.X.cat.categories
    assert [(type(level), level) for level in kept] == [(type(level), level) for level in levels]
    assert_same_fit(loaded, original, contrast=(levels[1], levels[0]))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 5 + 2 * N, 2, name="id"),
        pd.Index(np.arange(N) // 2 + 2**62),
        pd.Index([np.nan, np.inf, *range(N - 2)]),
        pd.Index([None, *(f"é/{i}" for i in range(N - 1))], name=("a", 1)),
        pd.Index([None, *range(N - 1)], dtype="Int64"),
        pd.Index([(1, "a"), None, dt.time(3), dt.timedelta(1), uuid.UUID(int=5)] * (N // 5)),
        pd.date_range("2020-03-01", periods=N, tz="Europe/Paris", unit="ns"),
        pd.timedelta_range(0, periods=N, freq="h"),
        pd.period_range("2000-01", periods=N, freq="M"),
        pd.CategoricalIndex(list("ab") * (N // 2), list("bca"), ordered=True),
        pd.MultiIndex.from_product([["u", "v"], range(N // 2)], names=["ward", None]),
    ],
    ids=lambda index: f"{type(index).__name__}-{index.dtype}",
)
def test_the_row_index_survives(data, reloaded, index):
    kept = reloaded(fit(data.set_axis(index), **SIMPLE)).memberships().index
    assert_frame_equal(kept.to_frame(index=False), index.to_frame(index=False), check_exact=True)


def test_labels_of_an_unknown_type_become_text_with_a_warning(data, reloaded):
    arm = enum.Enum("Arm", "PLACEBO DRUG")
    original = fit(data.assign(X=pd.Categorical.from_codes(data.index % 2, list(arm))), **SIMPLE)
    with pytest.warns(bmz.BayesmazeWarning, match="type Arm"):
        loaded = reloaded(original)
    assert loaded.effects().attrs["contrast"] == ("Arm.PLACEBO", "Arm.DRUG")


def test_a_posterior_survives(posterior, reloaded):
    loaded = reloaded(posterior)
    assert isinstance(loaded, bmz.Posterior)
    xr.testing.assert_identical(loaded.idata, posterior.idata)
    assert repr(loaded) == repr(posterior)
    with quiet():
        assert_frame_equal(loaded.effects((-1, 1)), posterior.effects((-1, 1)), check_exact=True)
        assert loaded.waic().elpd == posterior.waic().elpd
    assert "bayesmaze" not in posterior.idata


def test_a_fit_keeps_its_posterior_and_can_be_saved_again(simple, posterior, reloaded, tmp_path):
    reloaded(replace(simple, posterior=posterior)).save(tmp_path / "result.nc")
    loaded = bmz.load(tmp_path / "result.nc")
    assert_same_fit(loaded, replace(simple, posterior=posterior))
    xr.testing.assert_identical(loaded.posterior.idata, posterior.idata)


def test_arviz_opens_a_posterior(posterior, tmp_path):
    import arviz as az

    posterior.save(tmp_path / "posterior.nc")
    with az.from_netcdf(tmp_path / "posterior.nc") as idata:
        mean = az.summary(idata, var_names=["NIE"], round_to="none")["mean"]["NIE"]
    assert mean == pytest.approx(posterior.idata["posterior"]["NIE"].to_numpy().mean())


def test_a_fit_is_loaded_and_saved_without_pymc(simple, tmp_path):
    simple.save(path := tmp_path / "fit.nc")
    script = (
        "import sys, bayesmaze as bmz; bmz.load(sys.argv[1]).save(sys.argv[1]);"
        "print({'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"


def test_other_files_are_refused(simple, tmp_path):
    path = tmp_path / "file.nc"
    with pytest.raises(bmz.InputError, match=r"file\.nc: No such file"):
        bmz.load(path)
    path.write_text("x,m,y\n")
    with pytest.raises(bmz.InputError, match="not a saved result"):
        bmz.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bmz.InputError, match="not one that bayesmaze saved"):
        bmz.load(path)
    simple.save(path)
    with h5py.File(path, "r+") as file:
        file["bayesmaze"].attrs["format_version"] = 99
    with pytest.raises(bmz.InputError, match=r"format 99.*Upgrade"):
        bmz.load(path)


@pytest.mark.parametrize("part", ["bayesmaze/record", "bayesmaze/array_1", "posterior/beta1", None])
def test_damage_is_noticed_without_the_seal(posterior, tmp_path, part):
    posterior.save(path := tmp_path / "posterior.nc")
    content = bytearray(path.read_bytes()[:-20])
    if part is None:
        del content[len(content) // 2 :]
    else:
        with h5py.File(path) as file:
            content[file[part].id.get_chunk_info(0).byte_offset + 40] ^= 1
    path.write_bytes(content)
    with pytest.raises(bmz.InputError, match="damaged"):
        bmz.load(path)


def test_damage_anywhere_is_noticed(simple, tmp_path):
    simple.save(path := tmp_path / "fit.nc")
    sound = path.read_bytes()
    for position in range(8, len(sound) - 20, 97):
        path.write_bytes(sound[:position] + bytes([sound[position] ^ 4]) + sound[position + 1 :])
        with pytest.raises(bmz.InputError, match="checksum is wrong"):
            bmz.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept", "old")]


def test_writing_keeps_a_link_and_permissions(tmp_path):
    (target := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(("name", "cause"), [("no/fit.nc", "no directory"), (".", "a directory")])
def test_a_path_that_cannot_be_written(simple, tmp_path, name, cause):
    with pytest.raises(bmz.InputError, match=cause):
        simple.save(tmp_path / name)
    gc.collect()  # what a failed save leaves behind once crashed here


# These two files were written by the first release. Never write them again.
def test_a_fit_of_format_1():
    loaded = bmz.load(FILES / "fit-v1.nc")
    assert (loaded.family, loaded.components, loaded.nobs) == ("negbin", 2, 149)
    assert list(loaded.memberships().index[:4]) == ["p0", "p1", "p2", "p4"]
    assert loaded.loglik == pytest.approx(loaded.candidates.loglik[0], abs=1e-8)
    with quiet():
        nie = loaded.effects((0, 1), at={"arm": "low"}).loc["NIE"]
    assert nie.estimate == pytest.approx(-1.44743181)
    assert 1 < nie.se / 0.6378495 < 1.05  # that release's, before its 35 clusters were jackknifed
    assert "1 dropped for missing values (Y: 1)" in loaded.summary()


def test_a_posterior_of_format_1():
    loaded = bmz.load(FILES / "posterior-v1.nc")
    assert loaded.priors.beta1 == (0, 1)
    with quiet():
        nie = loaded.effects((0, 1)).loc["NIE"]
        np.testing.assert_allclose(
            loaded.effect_draws()["NIE"], loaded.idata["posterior"]["NIE"].to_numpy().ravel()
        )
        assert loaded.waic().elpd == pytest.approx(-242.78366)
    assert (nie.estimate, nie.se) == pytest.approx((-2.18558214, 1.39709658))
    assert "2 chains of 50 draws" in loaded.summary()


# Nor these, which are of the release that brought format 2.
@pytest.mark.parametrize(
    ("name", "asked", "nie"),
    [
        ("fit", {"at": {"arm": "b"}}, (0.5673894, 0.2913516)),
        ("posterior", {}, (0.8503175, 0.3041025)),
        ("joint", {}, (0.3102034, 0.4776570)),
    ],
)
def test_format_2(name, asked, nie):
    loaded = bmz.load(FILES / f"{name}-v2.nc")
    with quiet():
        assert tuple(loaded.effects(**asked).loc["NIE", ["estimate", "se"]]) == pytest.approx(
            nie, rel=1e-5
        )
    assert loaded.nobs == 120


@pytest.mark.parametrize(
    ("name", "nie", "words"),
    [
        ("fit", (0.1318441, 0.3848641), "a curve in M"),
        ("posterior", (0.1556159, 0.3649863), "uniform from 0% to 10%"),
        ("repeats", (0.6834987, 0.2534039), "One record has a reliability"),
        ("imputed", (0.08317718, 0.03165457), "imputed 20 times"),
        ("joint", (1.473556, 0.3841545), "log q"),
    ],
)
def test_format_3(name, nie, words):
    with quiet():
        loaded = bmz.load(FILES / f"{name}-v3.nc")
        found = loaded.answer().loc["NIE", ["estimate", "se"]]
    assert tuple(found) == pytest.approx(nie, rel=1e-4)
    assert words in " ".join(repr(loaded).split())
