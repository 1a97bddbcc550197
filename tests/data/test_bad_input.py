import numpy as np
import pandas as pd
import pytest
from cases import Case
from support import SCENARIOS, XMY, fit

import bayesmaze as bmz

CASE = Case("poisson", components=1)
DATA = CASE.data(200)
ONE = {"family": "poisson", "components": 1}


def with_cell(column, value, row=7, data=DATA):
    cells = data[column].astype(object) if isinstance(value, str) else data[column].astype(float)
    return data.assign(**{column: cells.mask(data.index == row, value)})


BINARY = DATA.assign(Y=1.0 * (DATA["Y"] > 2), w=1.0, e=1.0, site=1)
TIMES = BINARY.assign(Y=np.exp(DATA["Y"]))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"mediator": "M_tru"}, "mediator 'M_tru' is not a column. Did you mean 'M_true'"),
        (DATA, {"confounders": ["X"]}, "'X' is both a confounder and the exposure"),
        (DATA, {"confounders": "Z1, M_true"}, "Name 'Z1', 'M_true' separately"),
        (DATA, {"outcome": "M"}, "'M' is both the mediator and the outcome"),
        (DATA, {"confounders": ["Z1", "Z1"]}, "'Z1' is listed twice"),
        (DATA, {"confounders": {"zeros": ["Z1"]}}, "key of confounders"),
        (with_cell("M", -1), {}, "'M' has -1.0 in row 7, which is negative"),
        (with_cell("M", np.inf), {}, "'M' has inf in row 7, which is infinite"),
        (with_cell("X", -np.inf), {}, "'X' has -inf in row 7"),
        (with_cell("Y", 1e200), {}, "'Y' .* too large"),
        (with_cell("M", 2.5), {}, "'M' has 2.5 in row 7, which is not a whole number"),
        (with_cell("M", 1e16), {}, "'M' has 1e.16 in row 7, which is above 1,000,000,000"),
        (DATA.assign(X=DATA["X"].astype(str).mask(DATA.index > 50, ".")), {}, "'.' in row 51"),
        (with_cell("M", "<0.5"), {}, "'<0.5' in row 7.*DetectionLimit"),
        (with_cell("M", "ND"), {}, "'ND' in row 7.*DetectionLimit"),
        (with_cell("Y", "1.2.3"), {}, "'Y' has '1.2.3' in row 7, which is not a number"),
        (with_cell("Z1", "oops"), {"confounders": ["Z1"]}, "'Z1' has 'oops' in row 7"),
        (with_cell("M", np.nan), {"missing": "raise"}, "'M' has nan in row 7"),
        (DATA.assign(M=0), {}, "'M' has no positive values"),
        (DATA.assign(M=1 * (DATA["M"] > 0)), {}, "'M' are constant"),
        (DATA.assign(X=1), {}, "exposure 'X' is constant"),
        (DATA.assign(Y=1), {}, "outcome 'Y' is constant"),
        (DATA.assign(Y=np.nan), {}, "'Y' is wholly missing"),
        (
            DATA.assign(Z2=3 - 2 * DATA["X"]),
            {"confounders": ["Z1", "Z2"]},
            "'Z2' is collinear with 'X'",
        ),
        (DATA.assign(X=pd.date_range("2020", periods=200)), {}, "'X' has type datetime"),
        (DATA.head(9), {}, "Too few rows: 9 for 11 parameters"),
        (DATA, {"false_zeros": bmz.DetectionLimit(3)}, "'M' .* below the detection limit of 3"),
        (DATA, {"false_zeros": 20}, "false_zeros must be"),
        (DATA, {"family": "zinb"}, "family must be one of"),
        (DATA, {"components": 0}, "components must be a whole number"),
        (DATA, {"components": []}, "components is empty"),
        (DATA, {"criterion": "dic"}, "criterion must be one of"),
        (DATA, {"interactions": ["both"]}, "An interaction must be"),
        (DATA, {"priors": "flat"}, "priors must be None or"),
        (DATA, {"seed": -1}, "seed must be"),
        ("table.csv", {}, "read_table"),
        (DATA, {"outcome_family": "binomial"}, "'Y' .* out of range.*0 or 1"),
        (DATA, {"outcome_family": "negbin"}, "'Y' .* out of range.*whole number"),
        (BINARY, {"outcome_family": "weibull", "event": "e"}, "'Y' .* a time above 0"),
        (TIMES, {"outcome_family": "weibull"}, "needs event="),
        (TIMES, {"event": "e"}, "event= is for survival"),
        (TIMES.assign(e=2), {"outcome_family": "weibull", "event": "e"}, "'e' .* not 0 or 1"),
        (with_cell("w", -1, data=BINARY), {"weights": "w"}, "'w' has -1.0 in row 7"),
        (
            with_cell("w", 0, data=BINARY),
            {"per": "w"},
            "'w' has 0.0 in row 7, which is not above 0",
        ),
        (BINARY, {"cluster": "site"}, "'site' has too few clusters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_error_names_the_cause(data, options, message):
    with pytest.raises(bmz.InputError, match=message):
        bmz.fit(data, **(XMY | ONE | options))


@pytest.fixture(scope="module")
def result():
    return fit(
        DATA.assign(X=np.where(DATA["X"] > 0, "treated", "control")), **ONE, confounders=["Z1"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contrast": ("control", "treatd")}, "not a level of 'X'. Did you mean 'treated'"),
        ({"contrast": ("control", "control")}, "are the same"),
        ({"contrast": "ab"}, "two values"),
        ({"at": "median"}, "must be one of"),
        ({"at": {"Z9": 0}}, "'Z9' is not a column"),
        ({"at": {"Z1": np.nan}}, "not a finite number"),
        ({"level": 95}, "between 0 and 1"),
        ({"mediator_value": -1}, "0 or more"),
        ({"scale": "ratio"}, "Ratios are for"),
        ({"method": "jackknife"}, "method must be"),
        ({"resamples": 100}, "only with method='bootstrap'"),
    ],
)
def test_bad_questions(result, arguments, message):
    with pytest.raises(bmz.InputError, match=message):
        result.effects(**arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": 1.0}, "'sigma', which this model does not have"),
        ({"gama": [0, 0]}, "Did you mean 'gamma'"),
        ({"psi": [0.5, 0.6]}, "sum to 1"),
        ({"delta": -1}, "above 0"),
        ({"alpha": [[1, 2, 3], [1, 2, 3]]}, "shape"),
        ({"beta": [1, 2]}, "six"),
    ],
)
def test_bad_params(change, message):
    with pytest.raises(bmz.InputError, match=message):
        bmz.simulate("poisson", SCENARIOS["poisson-30"]["params"] | change, 10, seed=0)


def test_a_missing_value_drops_its_row_and_the_table_is_untouched():
    data = with_cell("Z1", np.nan, 3, with_cell("M", np.nan)).assign(unused=np.nan)
    data["M"] = data["M"].astype("Int64")
    before = data.copy()
    result = fit(data, **ONE, confounders=["Z1"])
    pd.testing.assert_frame_equal(data, before)
    assert result.params == fit(DATA.drop([3, 7]), **ONE, confounders=["Z1"]).params
    assert "198 rows used; 2 dropped for missing values (M: 1, Z1: 1)" in result.summary()


def test_changing_the_table_later_does_not_change_the_model():
    data = DATA.copy()
    model = bmz.Model(data, **CASE.options)
    data.loc[:, "Y"] = 0.0
    assert (model.loglik(CASE.params) == bmz.Model(DATA, **CASE.options).loglik(CASE.params)).all()


def test_users_text_stays_text_in_summaries():
    name = "<script>x</script>\x1b[31m[red]"
    result = fit(DATA.rename(columns={"X": name}), **ONE, exposure=name)
    for thing in (result, result.model, result.effects()):
        assert "<script>" not in thing._repr_html_()
        assert "\x1b" not in repr(thing) and "[red]" in repr(thing)


def test_codes_with_leading_zeros_are_levels():
    data = DATA.assign(zip=np.resize(["02139", "10027", "94305"], 200))
    assert ("outcome", "zip[94305]") in fit(data, **ONE, confounders=["zip"]).coefficients().index


def test_a_result_is_not_written_under_another_formats_name(result, tmp_path):
    (mine := tmp_path / "mine.csv").write_text("a,b")
    with pytest.raises(bmz.InputError, match=r"netCDF, not \.csv"):
        result.save(mine)
    with pytest.raises(bmz.InputError, match=r"HTML, not \.pdf"):
        bmz.report(result, tmp_path / "page.pdf")
    assert mine.read_text() == "a,b"
