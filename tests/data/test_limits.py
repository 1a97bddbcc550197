"""The kinds and sizes of table that a model takes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from support import XMY, fit, scenario

import bayesmaze as bmz
from bayesmaze._core import limits

N = 600


@pytest.fixture(scope="module")
def data():
    table = scenario("poisson-30", N)[["X", "M", "Y"]]
    return table.assign(
        M=table.M.mask(table.index == 5),
        arm=pd.Categorical.from_codes(table.index % 3, ["none", "low", "high"]),
        town=pd.Series(["b", "a", None, "a"] * (N // 4)),
        smokes=table.index % 5 == 0,
    )


def model(data, **options):
    return bmz.Model(data, **(XMY | {"family": "poisson"} | options))


def as_polars(data):
    columns = {name: data[name].astype(object).where(data[name].notna(), None) for name in data}
    frame = pl.DataFrame({name: column.tolist() for name, column in columns.items()})
    return frame.cast({"M": pl.Int32, "arm": pl.Enum(["none", "low", "high"])})


KINDS = {
    "polars": as_polars,
    "polars categories": lambda data: as_polars(data).cast({"town": pl.Categorical}),
    "arrays": lambda data: {name: data[name].to_numpy() for name in data} | {"arm": data.arm.array},
    "lists": lambda data: data.to_dict("list") | {"arm": data.arm.array},
    "series": lambda data: dict(data.items()),
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "masked": lambda data: dict(data.items()) | {"M": np.ma.masked_equal(data.M.fillna(99), 99)},
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_gives_the_same_model(data, kind):
    confounders = ["arm", "town", "smokes"]
    given, expected = (model(each, confounders=confounders) for each in (KINDS[kind](data), data))
    assert given.nobs == N - N // 4 - 1
    assert_frame_equal(given.data, expected.data, check_exact=True, check_categorical=False)
    assert given._study.table.labels == expected._study.table.labels
    assert repr(given) == repr(expected)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"X": [1, 2, 3], "M": [1, 2], "Y": [1, 2, 3]}, "differ in length"),
        ({"X": np.eye(2), "M": [1, 2], "Y": [1, 2]}, "one-dimensional"),
        ({"X": pd.Series([1, 2], [1, 0]), "M": pd.Series([1, 2]), "Y": [1, 2]}, "indexes"),
        (pl.LazyFrame({"X": [1]}), "got LazyFrame"),
        (np.eye(3), "got ndarray"),
        ("table.csv", "read_table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_table(table, cause):
    with pytest.raises(bmz.InputError, match=cause):
        model(table)


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_an_id_column_builds_no_dummies(data, dtype):
    many = pd.concat([data] * 100, ignore_index=True).dropna()
    many["id"] = pd.Series([f"p{i}" for i in many.index], many.index, dtype)
    with pytest.raises(bmz.InputError, match=f"'id' has {len(many):,} levels.*limit is 200"):
        model(many, confounders=["id"])


def test_too_many_columns(data):
    wide = data.assign(**{name: [f"{name}{i % 160}" for i in range(N)] for name in "ab"})
    with pytest.raises(bmz.InputError, match="319 columns; the limit is 300"):
        model(wide, confounders=["a", "b"])


def test_too_many_rows(data, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", N)
    assert model(data).nobs == N - 1
    with pytest.raises(bmz.InputError, match="601 rows; the limit is 600"):
        model(pd.concat([data, data.head(1)]))


def test_too_many_components(data):
    assert model(data, components=10).components == 10
    for components in (11, range(1, 100)):
        with pytest.raises(bmz.InputError, match=r"components .* 1 to 10"):
            bmz.fit(data, **XMY, components=components)


def test_the_false_zero_limit_binds_only_counts(data):
    vast = bmz.Exponential(limit=1e9)
    assert model(data, family="lognormal", false_zeros=vast).nobs == N - 1
    with pytest.raises(bmz.InputError, match="at most 10,000"):
        model(data, false_zeros=vast)


def test_numbers_too_large_to_square(data):
    with pytest.raises(bmz.InputError, match=r"'Y'.*too large"):
        model(data.assign(Y=data.Y * 1e200))


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("limit", "size", "unit"),
    [("ROWS", 20, "rows"), ("FILE_COLUMNS", 6, "columns"), ("FILE_CELLS", 120, "cells")],
)
def test_a_file_at_and_beyond_each_limit(data, tmp_path, monkeypatch, extension, limit, size, unit):
    path, table = tmp_path / f"table.{extension}", data.head(20)
    (table.to_csv if extension == "csv" else table.to_excel)(path, index=False)
    monkeypatch.setattr(limits, limit, size)
    assert bmz.read_table(path).shape == (20, 6)
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(bmz.InputError, match=f"{size} {unit}; the limit is {size - 1}"):
        bmz.read_table(path)


def test_a_vast_file_is_not_read(tmp_path):
    with (path := tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bmz.InputError, match="2,000,000,001 bytes"):
        bmz.read_table(path)


@pytest.mark.parametrize(
    ("cells", "finding"),
    [
        (["yes", "no", "Yes"], "'Yes', 'yes' of 'Z' differ only in case"),
        ([f"${1000 + 37 * i:,}" for i in range(12)], "'Z' is taken as 12 levels"),
        ([f"{i}.5 %" for i in range(12)], "'Z' is taken as 12 levels"),
        ([f"site {i}" for i in range(12)], None),
        (["10 mg", "20 mg", "40 mg"], None),
    ],
)
def test_levels_that_look_like_slips_are_pointed_out(data, cells, finding):
    table = data.assign(Z=cells * (N // len(cells)))
    result = fit(table, family="poisson", components=1, confounders=["Z"], false_zeros=None)
    found = [warning for warning in result.warnings if "'Z'" in warning]
    assert [finding in warning for warning in found] == [True] * bool(finding)
