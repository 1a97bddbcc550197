"""How the data's rows find their mediators."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import bayesmaze as bmz
from bayesmaze._data.mediators import Mediators

IDS = ["10317.000001010", "10317.000001100", "10317.000002000"]
DATA = pd.DataFrame({"sample-id": IDS, "y": [1, 2, 3]})
TAXA = pd.DataFrame({"taxon": [30, 10, 20]}, [IDS[2], *IDS[:2]])


def matched(data, taxa, sample_id=None, unmatched="raise"):
    return Mediators.of(data, taxa, sample_id, None, None, unmatched)


@pytest.mark.parametrize(
    ("data", "taxa", "sample_id"),
    [
        (DATA, TAXA, None),
        (DATA, TAXA.reset_index(names="Group"), ["sample-id", "Group"]),
        (DATA, TAXA.reset_index(names="Group"), ("sample-id", "Group")),
        (DATA.astype({"sample-id": float}), TAXA, "sample-id"),
        (DATA, TAXA.add_suffix("_profile.txt", axis=0), None),
    ],
)
def test_each_row_gets_its_own_values(data, taxa, sample_id):
    source = matched(data, taxa, sample_id)
    assert (source.names, list(source.column(0)), source.findings) == (["taxon"], [10, 20, 30], [])


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, lambda data: data.to_dict("list")])
def test_common_samples_are_kept_and_the_rest_named(form):
    taxa = TAXA.rename({IDS[0]: "blank"})
    with pytest.raises(bmz.InputError, match="unmatched='drop'"):
        matched(form(DATA), taxa)
    source = matched(form(DATA), taxa, unmatched="drop")
    assert (list(source.data["y"]), list(source.column(0))) == ([2, 3], [20, 30])
    [finding] = source.findings
    assert finding.code == "unmatched-samples"
    assert IDS[0] in finding and "'blank'" in finding


def test_row_numbers_never_pass_for_ids():
    with pytest.raises(bmz.InputError, match="name it with sample_id="):
        matched(DATA[["y"]], TAXA.set_axis(["1", "2", "3"]), unmatched="drop")


@pytest.mark.filterwarnings("ignore")
def test_a_lazily_read_sparse_anndata(tmp_path):
    matrix = sparse.csr_matrix(TAXA.to_numpy(np.float32))
    anndata.AnnData(matrix, TAXA[[]], pd.DataFrame(index=TAXA.columns)).write(tmp_path / "a.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "a.h5ad")
    assert list(matched(DATA, lazy, "sample-id").column(0)) == [10, 20, 30]
