"""`bayesmaze screen`, and the plots of a screen."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from screening import expected, study

import bayesmaze as bmz
from bayesmaze import plot
from bayesmaze._cli import main

SAMPLES, TAXA = study()
MODEL = "--exposure x --outcome y --confounder z --family negbin --components 1 --workers 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    taxa = TAXA.iloc[::-1, :2]
    SAMPLES.join(taxa).to_csv("joined.csv", index=False)
    SAMPLES.to_csv("samples.csv")
    taxa.to_csv("taxa.tsv", sep="\t")
    taxa.T.to_csv("wide.csv", index_label="taxon")
    SAMPLES.to_csv("named.csv", index_label="")
    taxa.to_csv("named-taxa.csv", index_label="")
    SAMPLES.to_csv("tubes.csv", index_label="tube")
    taxa.reset_index(names="vial").iloc[:, [1, 2, 0]].to_csv("vials.csv", index=False)
    taxa.T.assign(blank=0).to_csv("otus.tsv.gz", sep="\t", index_label="#OTU ID")

    def run(command):
        status = main(shlex.split(f"screen {command} {MODEL}"))
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "command",
    [
        "joined.csv --mediator amount --mediator 'pres*'",
        "joined.csv --mediator '*'",
        "samples.csv --mediator-table taxa.tsv --sample-id sample",
        "samples.csv --mediator-table wide.csv --sample-id sample --transposed --header-line 1",
        "named.csv --mediator-table named-taxa.csv",
        "samples.csv --mediator-table taxa.tsv",
        "samples.csv --mediator-table otus.tsv.gz --unmatched drop",
        "tubes.csv --mediator-table vials.csv --sample-id tube --mediator-sample-id vial",
    ],
)
def test_the_command_gives_the_librarys_table(run, command):
    status, out, err = run(command)
    assert (status, "2 of 2 pairs" in err) == (0, True)
    result = pd.read_csv(io.StringIO(out))
    assert list(result) == list(expected())
    assert list(result.mediator) == ["amount", "presence"]
    assert list(result.nie) == pytest.approx(list(expected().nie[:2]))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("joined.csv", "Give --mediator"),
        ("joined.csv --mediator 'k__*'", "No column matches"),
        ("joined.csv --mediator amount --transposed", "only with --mediator-table"),
        ("tubes.csv --mediator-table taxa.tsv", "--sample-id"),
        ("samples.csv --mediator-table otus.tsv.gz", "1 in the mediators but not in the data"),
        ("joined.csv --mediator amount --rank genus", "only with --mediator-table"),
        ("samples.csv --mediator-table taxa.tsv --sample-id sample --output taxa.tsv", "an input"),
        ("joined.csv --mediator amount --output a --checkpoint a", "another output"),
    ],
)
def test_the_command_refuses(run, command, message):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert message in err


def test_the_volcano_draws_each_tested_pair():
    result = expected().assign(mediator=[r"$\bad{$", *"abcde"])
    result.loc[5, ["p_value", "q_value"]] = np.nan
    result.loc[4, "nie_lower"] = np.nan
    ax = plot.volcano(result, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    for points, rows in zip(ax.collections, (result[2:4], result[:2]), strict=True):
        rows = rows.sort_values("p_value", kind="stable")
        np.testing.assert_allclose(points.get_offsets(), np.c_[rows.nie, -np.log10(rows.p_value)])
    assert ax.get_title("left").startswith("2 of 5 pairs")
    assert len(ax.texts) == 2


def test_the_forest_draws_the_best_pairs_from_a_saved_table():
    saved = pd.read_csv(io.StringIO(expected().to_csv()))
    ax = plot.top_hits(saved, 3, effect="NIE2", ax=Figure().subplots())
    best = saved.sort_values("p_value", kind="stable")[:3]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(best.mediator)
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(ends, best[["nie2_lower", "nie2_upper"]])


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (["f__A;g__B", "f__A;g__C"], {"g__B", "g__C"}),
        (["f__A;g__", "f__B;g__"], {"f__A", "f__B"}),
        (["f__A;g__C", "f__B;g__C"], None),
    ],
)
def test_a_lineage_is_cut_to_its_last_rank_unless_that_confuses_two(names, shown):
    ax = plot.top_hits(expected()[:2].assign(mediator=names), ax=Figure().subplots())
    assert {label.get_text() for label in ax.get_yticklabels()} == (shown or set(names))


@pytest.mark.parametrize("draw", [plot.volcano, plot.top_hits])
def test_the_plots_refuse(draw):
    for table, message in ((SAMPLES, "screen"), (expected()[:0], "nothing to draw")):
        with pytest.raises(bmz.InputError, match=message):
            draw(table)
