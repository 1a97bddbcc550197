"""Runs every cell of the manual's table of what works with what."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from support import fit

import bayesmaze as bmz
from benchmarks.outcomes import World

pytestmark = pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")
SURVEY = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
QUICK = {"family": "lognormal", "components": 1}
COLUMNS = {
    "Cox": (World("cox-late"), {}),
    "ordinal": (World("at-least"), {}),
    "two-part": (World("two-part"), {}),
    "binary mediator": (World("binomial", "binary"), {}),
    "normal mediator": (World("binomial", "normal"), {"family": "normal"}),
    "strata": (World("binomial"), QUICK | {"strata": "stratum", "false_zeros": None}),
    "imputation": (World("binomial"), QUICK | {"missing": "impute", "false_zeros": None}),
}


def cells():
    text = (Path(__file__).parents[2] / "docs/outcomes.md").read_text(encoding="utf-8")
    lines = text.partition("## What works with what")[2].splitlines()
    head, _, *rows = ([c.strip(" `") for c in x.split("|")[1:-1]] for x in lines if x[:1] == "|")
    return [(row[0], *cell) for row in rows for cell in zip(head[1:], row[1:], strict=True)]


def fitted(column, change=lambda data: data, **given):
    world, options = COLUMNS[column]
    options = world.options | {"terms": "stated"} | options | given
    data = change(world.table(300, 3).assign(weight=1 + np.arange(300) % 3))
    if options.get("missing") == "impute":
        data.loc[:7, "z"] = np.nan
    return fit(data, **options)


plain = cache(fitted)


def sound(table):
    assert np.isfinite(table.loc[["NIE", "NDE"], ["estimate", "se", "lower", "upper"]]).all(
        axis=None
    )
    assert (table.loc[["NIE", "NDE"], "se"] > 0).all()
    return table["estimate"]


def agrees(column, table):
    sound(table)
    expected = plain(column).answer().loc[["NIE", "NDE"]]
    found = table.loc[expected.index]
    assert (abs(found["estimate"] - expected["estimate"]) < 2 * found["se"]).all()
    assert (found["se"] / expected["se"]).between(0.5, 2).all()


def learnt_terms(column, _):
    def bent(data):
        return data.assign(z=np.where(data["x"], data["z"] / 4, 2 * data["z"]))

    result = fitted(column, bent, terms="learnt")
    assert "a curve in z" in result.verdict.terms
    sound(result.answer())


def margins(column, _):
    values = sound(plain(column).answer(margins=True))
    assert values["NIEany"] + values["NIEamount"] == pytest.approx(values["NIE"])


def modifiers(column, _):
    table = fitted(column, modifiers=["site"]).effects_by("site", estimator="recommended")
    assert (table.query("effect == 'NIE'")["se"] > 0).sum() == 3


def four_way(column, _):
    values = sound(plain(column).answer(four_way=True))
    assert values[["CDE", "INTref", "INTmed", "PIE"]].sum() == pytest.approx(values["TE"])


def ratios(column, _):
    values = sound(plain(column).answer(scale="ratio"))
    assert values["NIE"] * values["NDE"] == pytest.approx(values["TE"])


def e_values(column, _):
    assert plain(column).sensitivity_to_confounding().table.at["NIE", "e_value"] > 1


def zeros(column, _):
    table = plain(column).sensitivity_to_zeros(shares=[0, 0.1])
    assert np.isfinite(table["nie_lower"]).all()
    assert table["nie"].nunique() == 2


def second_look(design, as_given):
    def check(column, _):
        def looked(data):
            first, second = np.random.default_rng(0).random((2, len(data))) > 0.1
            better = data["m"].where(data.index % 2 == 0)
            again = better if design == "Validated" else data["m"] * second
            return data.assign(m=data["m"] * first, again=again)

        result = fitted(column, looked, false_zeros=getattr(bmz, design)(as_given))
        assert result.verdict.false_zeros == "measured"
        sound(result.answer())

    return check


def saving(column, folder):
    plain(column).save(folder / "fit.nc")
    loaded = bmz.load(folder / "fit.nc")
    assert_frame_equal(loaded.answer(), plain(column).answer())
    assert str(loaded) == str(plain(column))


def plots(column, _):
    for draw in (bmz.plot.forest, bmz.plot.paths):
        ax = draw(plain(column), ax=Figure().add_subplot())
        assert ax.has_data() or ax.texts


def report(column, folder):
    bmz.report(plain(column), folder / "report.html")
    assert "NIE" in (folder / "report.html").read_text(encoding="utf-8")


CHECKS = {
    "learnt terms": learnt_terms,
    "margins": margins,
    "modifiers": modifiers,
    "four-way split": four_way,
    "ratios": ratios,
    "E-values": e_values,
    "sensitivity to zeros": zeros,
    "Repeats": second_look("Repeats", ["again"]),
    "Replicates": second_look("Replicates", ["again"]),
    "Validated": second_look("Validated", "again"),
    "weights, clusters and strata": lambda c, _: agrees(c, fitted(c, **SURVEY).answer()),
    "imputation": lambda c, _: agrees(c, fitted(c, missing="impute").answer()),
    "bootstrap": lambda c, _: agrees(c, plain(c).answer(method="bootstrap", resamples=30)),
    "robust posterior": lambda c, _: agrees(
        c, plain(c).sample(estimator="robust", draws=20).answer()
    ),
    "likelihood's posterior": lambda c, _: plain(c).sample(),
    "saving": saving,
    "plots of effects": plots,
    "report": report,
}


@pytest.mark.parametrize(("row", "column", "cell"), cells())
def test_the_manuals_table_is_true(row, column, cell, tmp_path):
    if cell.startswith("yes"):
        CHECKS[row](column, tmp_path)
    else:
        with pytest.raises(bmz.InputError, match=r"amount|likelihood|imput"):
            CHECKS[row](column, tmp_path)


def test_a_mean_rank_has_no_ratio_and_no_e_value():
    result = fitted("ordinal", outcome_family="ordinal")
    for call in (lambda: result.answer(scale="ratio"), result.sensitivity_to_confounding):
        with pytest.raises(bmz.InputError, match="at_least"):
            call()
    assert "E-value" not in str(result)
