"""The table of a screen, and what it accepts and refuses."""

import tracemalloc

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse
from screening import ROBUST, ROLES, expected, screen, study
from support import quiet

import bayesmaze as bmz
from bayesmaze._screen import pair

SAMPLES, TAXA = study()
SHUFFLED = TAXA.sample(frac=1, random_state=0)


def test_it_finds_the_two_mediators_and_their_paths():
    result = expected().set_index("mediator")
    assert list(result.index[result.q_value <= 0.05]) == ["amount", "presence"]
    assert result.loc["amount", ["p_to_amount", "p_from_amount"]].max() < 1e-4
    assert result.loc["presence", ["p_to_presence", "p_from_presence"]].max() < 1e-4
    amount = np.maximum(result.p_to_amount, result.p_from_amount)
    presence = np.maximum(result.p_to_presence, result.p_from_presence)
    assert list(result.p_value) == list(np.minimum(1, 2 * np.minimum(amount, presence)))


def test_a_row_is_what_fit_gives():
    asked = {"contrast": (1, 0), "at": "average", "mediator_value": 3, "level": 0.9}
    choice = {"family": None, "components": (1, 2), "interactions": ["amount"]}
    [row] = screen(mediators=TAXA[["amount"]], **choice, **asked).to_dict("records")
    with quiet():
        fit = bmz.fit(SAMPLES.join(TAXA), mediator="amount", **ROLES, **choice, terms="stated")
    assert (row["family"], row["components"], row["nobs"]) == (fit.family, fit.components, 200)
    assert row["zero_share"] == (TAXA.amount == 0).mean()
    assert row["warnings"].split(" | ") == [finding.code for finding in fit._analysis.findings]
    assert (row["false_zeros"], row["recommended"]) == (
        fit.verdict.false_zeros,
        fit.verdict.recommended,
    )
    [alone] = screen(
        mediators=TAXA[["amount"]], **ROBUST, interactions=["amount"], **asked
    ).to_dict("records")
    for own, prefix, table in (
        (row, "", fit.effects),
        (row, "robust_", fit.robust),
        (alone, "", fit.robust),
    ):
        for effect, want in table(**asked).iterrows():
            got = [own[prefix + effect.lower() + part] for part in ("", "_se", "_lower", "_upper")]
            assert got == pytest.approx(list(want.iloc[:4]), rel=1e-9)


def test_each_exposure_has_its_own_contrast():
    data = SAMPLES.assign(dose=np.arange(200.0), age=np.arange(200) % 7)
    result = screen(
        data, TAXA.iloc[:, :2], exposure=["x", "dose", "age"], contrast={"dose": (0, 150)}
    )
    assert list(result.exposure) == ["x", "x", "dose", "dose", "age", "age"]
    assert list(result.contrast_to[::2]) == [1, 150, 5]
    assert list(result.nie[:2]) == list(expected().nie[:2])


def test_every_level_is_tested_and_the_choice_is_paid_for():
    arm = np.where(SAMPLES.x, "treated", np.where(np.arange(200) % 4, "control", "placebo"))
    data, taxon = SAMPLES.assign(x=arm), TAXA[["presence"]]
    row, fixed = screen(data, taxon).iloc[0], screen(data, taxon, contrast=("control", "treated"))
    assert (row.contrast_from, row.contrast_to) == ("control", "treated")
    assert row.p_value == pytest.approx(3 * fixed.p_value[0])
    assert row.p_value < 1e-3


@pytest.mark.parametrize("options", [{}, ROBUST], ids=["likelihood", "robust"])
def test_the_names_of_levels_do_not_matter(options):
    levels = np.where(SAMPLES.x, 0, np.where(np.arange(200) % 8, 1, 2))
    one, two = (
        screen(SAMPLES.assign(x=np.array(list(names))[levels]), TAXA.iloc[:, :3], **options)
        for names in ("abc", "cba")
    )
    np.testing.assert_allclose(one[["p_value", "nie"]], two[["p_value", "nie"]], rtol=1e-6)


def test_a_bad_column_is_a_row_with_its_reason(monkeypatch):
    def analyse(setup, **choice):
        if setup.table.roles.mediator == "crash":
            raise np.linalg.LinAlgError("singular")
        return real(setup, **choice)

    real, good = pair.analyse_study, TAXA.amount
    monkeypatch.setattr(pair, "analyse_study", analyse)
    cases = {
        "empty": (0 * good, "no positive values"),
        "rare": (good * (np.arange(200) < 8), "a test needs 10"),
        "constant": (good.clip(upper=1), "constant"),
        "negative": (good - 1, "is negative"),
        "text": (good.astype(object).mask(good > 50, "many"), "not a number"),
        "absent": (good * np.nan, "Too few rows"),
        "fraction": (good / 7, "not a whole number"),
        "crash": (good, "Failed: LinAlgError: singular"),
    }
    table = pd.DataFrame({name: values for name, (values, _) in cases.items()})
    with pytest.warns(bmz.BayesmazeWarning, match="strongly correlated"):
        result = screen(mediators=table.assign(gaps=good.mask(np.arange(200) < 5)))
    for status, (_, reason) in zip(result.status, cases.values(), strict=False):
        assert reason in status
    assert result.zero_share[0] == 1
    assert result[["p_value", "q_value", "nie"]][:-1].isna().all(axis=None)
    last = result.iloc[-1]
    assert (last.status, last.nobs, last.q_value) == ("ok", 195, last.p_value)
    assert screen(mediators=table[["empty"]]).q_value.isna().all()


def test_a_mixture_too_rich_for_the_column_is_skipped():
    sparse_taxon = TAXA[["amount"]].mul(np.arange(200) < 16, axis=0)
    row = screen(mediators=sparse_taxon, components=(1, 2, 3)).iloc[0]
    assert (row.status, row.components) == ("ok", 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": "X1"}, "not a column"),
        ({"exposure": []}, "exposure is empty"),
        ({"exposure": ["x", "x"]}, "listed twice"),
        ({"exposure": ["x", "z"]}, "one role"),
        ({"confounders": ["z", "twice"]}, "collinear"),
        ({"confounders": ["gaps"], "missing": "raise"}, "missing value"),
        ({"per": "x", "exposure": "twice", "confounders": []}, "not above 0"),
        ({"outcome_family": "binomial"}, "out of range"),
        ({"family": "gamma"}, "family must be"),
        ({"false_zeros": bmz.Exponential(1e6)}, "at most 10,000"),
        ({"false_zeros": 20}, "false_zeros must be"),
        ({"contrast": (1, 1)}, "the same"),
        ({"contrast": {"y": (0, 1)}}, "exposure in contrast"),
        ({"at": {"age": 3}}, "confounder in at"),
        ({"scale": "ratio"}, "Ratios are for"),
        ({"level": 95}, "level must"),
        ({"adjust": "holm"}, "adjust must"),
        ({"workers": 0}, "workers must"),
        ({"client": "an address"}, "client must"),
        ({"client": "an address", "workers": 2}, "cannot go with"),
        ({"mediators": []}, "no mediators"),
        ({"mediators": ["gaps", "gaps"]}, "more than once"),
        ({"mediators": ["gaps", "y"]}, "another role"),
        ({"mediators": ["gasp"]}, "Did you mean 'gaps'"),
        ({"mediators": ["gaps"], "sample_id": "x"}, "separate table"),
        ({"column_names": ["a"]}, "only when mediators is a matrix"),
    ],
)
def test_a_shared_fault_is_one_error(options, message):
    data = SAMPLES.assign(twice=2 * SAMPLES.z, gaps=SAMPLES.y.shift())
    with pytest.raises(bmz.InputError, match=message):
        screen(data, **options)


def annotated(taxa):
    matrix = sparse.csr_matrix(taxa.to_numpy(np.float32))
    return anndata.AnnData(matrix, taxa[[]], pd.DataFrame(index=taxa.columns))


@pytest.mark.parametrize(
    "form",
    [
        lambda t: {"data": SAMPLES.join(t), "mediators": t.columns},
        lambda t: {"data": pl.from_pandas(SAMPLES.join(t)), "mediators": list(t)},
        lambda t: {"mediators": t},
        lambda t: {"mediators": t.astype(pd.SparseDtype(int, 0))},
        lambda t: {"mediators": t.astype("Int64").reset_index(), "sample_id": "sample"},
        lambda t: {"mediators": pl.from_pandas(t.reset_index()), "sample_id": "sample"},
        lambda t: {"mediators": sparse.coo_array(t), "row_ids": t.index, "column_names": t.columns},
        lambda t: {"data": SAMPLES.reset_index(), "mediators": annotated(t), "sample_id": "sample"},
    ],
)
def test_every_form_of_mediators_gives_one_table(form):
    result = screen(**form(SHUFFLED.iloc[:, :2]))
    assert_frame_equal(result.drop(columns="q_value"), expected().drop(columns="q_value")[:2])


def test_a_sparse_matrix_is_never_made_dense():
    rows, columns = 50_000, 100
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((rows, 3)), columns=list("xyz"))
    tracemalloc.start()
    result = screen(data, sparse.eye_array(rows, columns, format="csr"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(result.mediator) == list(range(columns))
    assert peak < 8 * rows * columns / 2


@pytest.mark.parametrize(
    ("mediators", "message"),
    [
        (TAXA.rename({"007": "7"}), "1 in the data .*: '007'. 1 in the mediators .*: '7'"),
        (TAXA[:-2], "2 in the data but not in the mediators: '198', '199'"),
        (TAXA.rename({"007": "008"}), "twice in the mediators: '008'"),
        (TAXA.rename({"007": " "}), "Row 8 of the mediators has no sample ID"),
        (TAXA.T, "transpose"),
        (sparse.csr_array(TAXA), "Pass row_ids="),
    ],
)
def test_samples_must_match(mediators, message):
    with pytest.raises(bmz.InputError, match=message):
        screen(mediators=mediators)


@pytest.mark.parametrize(
    ("file", "exposure", "outcome", "per", "confounders"),
    [
        ("ravel_vaginal_taxa", "Ethnic_Group", "pH", "mapped_reads", []),
        ("gastrectomy_genera", "Study.Group", "BMI", "total_reads", ["Age", "SmokingStatus"]),
    ],
)
@pytest.mark.slow
def test_real_taxa(shared_data, file, exposure, outcome, per, confounders):
    data = bmz.read_table(shared_data / f"{file}.csv")
    taxa = data.filter(like="__").columns[::14][:4]
    roles = {"exposure": exposure, "outcome": outcome, "per": per, "confounders": confounders}
    with pytest.warns(bmz.BayesmazeWarning, match="look compositional.*joint"):
        result = bmz.screen(data, mediators=taxa, **roles, workers=1)
    assert (result.status == "ok").all()
    assert result.q_value.between(result.p_value, 1).all()
    assert result.warnings[result.nie_se.isna()].str.contains("no-standard-error").all()
    assert set(" | ".join(result.warnings).split(" | ")) - {""} == set(result.attrs["codes"])


@pytest.mark.slow
def test_the_commonest_ravel_taxon_is_found(shared_data):
    data = bmz.read_table(shared_data / "ravel_vaginal_taxa.csv")
    roles = {"exposure": "Ethnic_Group", "outcome": "pH", "per": "mapped_reads", "workers": 1}
    with quiet():
        result = bmz.screen(
            data, mediators=data.filter(like="__").columns, **roles, estimator="robust"
        )
    assert result.q_value[result.mediator.str.contains("crispatus")].item() < 0.05


@pytest.mark.parametrize(
    ("change", "options", "code"),
    [
        (lambda t: t.div(t.sum(axis=1), axis=0), {"family": "lognormal"}, "limit-for-counts"),
        (lambda t: t.div(t.sum(axis=1), axis=0), ROBUST | {"per": "reads"}, "divided-twice"),
        (lambda t: t.div(t.sum(axis=1), axis=0), ROBUST, "use-joint"),
        (lambda t: t.where(t >= 10, 0), ROBUST, "count-threshold"),
    ],
)
def test_what_the_mediators_show_as_a_whole_is_said_once(change, options, code):
    taxa = change(TAXA.assign(amount=TAXA.amount + 1))
    with pytest.warns(bmz.BayesmazeWarning):
        result = screen(SAMPLES.assign(reads=1000.0 + np.arange(200)), taxa, **options)
    assert [finding.code for finding in result.attrs["warnings"]].count(code) == 1
