"""The report: its numbers, its methods paragraph, its safety, and how a browser shows it."""

import base64
import html
import os
import re
import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import fit, quiet, scenario

import bayesmaze as bmz
from bayesmaze._core.text import number
from bayesmaze._display.answers import Account
from bayesmaze._report import methods

X, M, Y = "<script>x()</script>", "$m_$ {{ 7*7 }} 菌", 'y" onerror="y()\x1b'
PARAMS = {"beta": [0.2, -0.1, 0.8, 0.3, 0, 0], "alpha": [[1.2, 0.3]], "gamma": [-0.7, 0.8]}
OPTIONS = {"contrast": (0, 9), "level": 0.9, "proportion": True}


@cache
def results():
    data = scenario("lognormal-50", 300).rename(columns={"X": X, "M": M, "Y": Y})
    result = fit(data, exposure=X, mediator=M, outcome=Y, components=(1, 2), seed=11)
    with quiet():
        return result, result.sample(draws=100, chains=2, seed=12)


@cache
def page():
    return bmz.report(results()[0], posterior=results()[1], **OPTIONS)


def counts(seed=1, outcome_family="gaussian", **options):
    delta = {} if outcome_family in ("binomial", "poisson") else {"delta": 0.7}
    data = bmz.simulate(
        "poisson", PARAMS | delta, 300, seed=seed, outcome_family=outcome_family, **options
    )
    rows = np.arange(300)
    return data.assign(Z=rows % 7, w=1 + rows % 3, g=rows % 50, depth=1 + rows % 2)


def simple(data, **options):
    return fit(data, **{"family": "poisson", "components": 1, "false_zeros": None} | options)


def section(page, anchor):
    inside = re.search(f'<section id="{anchor}">(.*?)</section>', page, re.S)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", inside)).split())


def pictures(page):
    """The words of each."""
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    trees = (ElementTree.fromstring(base64.b64decode(one)) for one in found)
    return [" ".join(text.text for text in tree.findall(".//{*}text")) for tree in trees]


def assert_tabulated(text, table):
    for _, row in table.dropna(subset="se").iterrows():
        assert "{} {} {} to {}".format(*map(number, row.iloc[:4])) in text


def paragraph(result, **arguments):
    with quiet():
        return methods.paragraph(Account.of(result._analysis, **arguments))


def test_the_page_holds_both_results_numbers():
    for result, anchor in zip(results(), ("effects", "posterior"), strict=True):
        with quiet():
            assert_tabulated(section(page(), anchor), table := result.effects(**OPTIONS))
        assert number(table.loc["NDE", "estimate"]) in pictures(page())[0]
        assert_tabulated(section(page(), "coefficients"), result.coefficients(0.9))
    assert "without false zeros" in section(page(), "effects")
    assert "11 for the fit; 12 for the sampler" in section(page(), "versions-and-seed")
    assert f"numpy {np.__version__}" in section(page(), "versions-and-seed")
    assert "300 rows used" in section(page(), "data")


def test_every_warning_is_on_the_page():
    said = section(page(), "warnings")
    assert "lies outside the data" in said
    said += section(page(), "checks") + section(page(), "posterior")
    kept = [one for result in results() for one in result.warnings if "answer()" not in one]
    assert kept and all(warning in said for warning in kept)
    assert " ".join(results()[0].verdict.reasons) in section(page(), "answer")


def test_names_stay_text_and_nothing_is_fetched():
    assert "<script" not in page() and 'onerror="' not in page() and "\x1b" not in page()
    assert f"both {X} and {M}" in section(page(), "causal-assumptions")
    assert any(f"true {M}" in words for words in pictures(page()))
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page())
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert "url(" not in page() and "@import" not in page()


def test_a_posterior_alone():
    alone = bmz.report(results()[1], contrast=(0, 1))
    assert_tabulated(section(alone, "effects"), results()[1].effects((0, 1)))
    said = section(alone, "methods")
    assert "2 chains of 100 draws" in said and "credible" in said
    assert "Wald" not in said and "maximum likelihood" not in said


def test_a_weighted_clustered_survival_study_with_three_levels(tmp_path):
    data = counts(outcome_family="weibull", censor=3.0).query("M > 0")
    data = data.assign(X=pd.cut(data["X"], [-9, -0.5, 0.5, 9], labels=list("abc")))
    design = {"event": "event", "weights": "w", "cluster": "g", "per": "depth"}
    result = simple(data, outcome_family="weibull", **design)
    text = bmz.report(result, tmp_path / "é.html", scale="ratio")
    assert (tmp_path / "é.html").read_text(encoding="utf-8") == text and len(repr(text)) < 80
    assert os.listdir(tmp_path) == ["é.html"]
    for level in "bc":
        assert_tabulated(section(text, "effects"), result.effects(("a", level), scale="ratio"))
    assert 'id="false-zeros"' not in text and "Censoring" in section(text, "causal-assumptions")
    said = section(text, "methods")
    for words in (
        "zero in none",
        "zero-truncated Poisson",
        "in proportion to depth",
        "censored where event = 0",
        "weighted by w",
        "from a to each of b and c",
        "time ratio for Y",
        "sandwich standard errors that allow for the 50 clusters of g",
    ):
        assert words in said
    assert "NIE2" not in said and "false zeros" not in said


def test_infinite_effects_are_explained():
    params = {"beta": [0, 0.1, 0, 0.2, 0, 0], "alpha": [[1, 0.2]], "sigma": 0.5, "gamma": [-1, 0]}
    data = bmz.simulate("lognormal", params, 300, seed=0, outcome_family="poisson")
    text = bmz.report(simple(data, family="lognormal", outcome_family="poisson"))
    assert "Robust effects (recommended)" in section(text, "effects")
    assert "is infinite at this slope" in section(text, "effects")
    assert "log1p" in section(text, "effects")


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        ({"false_zeros": bmz.Exponential(5, eta=0.8)}, {}, "up to 5 is missed"),
        ({"false_zeros": bmz.Exponential(5, eta=0.8)}, {}, "η fixed at 0.8"),
        ({"false_zeros": bmz.DetectionLimit(1)}, {}, "detection limit of 1"),
        ({"interactions": ()}, {}, "no interaction"),
        ({"interactions": ("presence", "amount")}, {}, "exposure with presence and amount"),
        ({"amount": "log1p"}, {}, "log(1 + M)"),
        ({"confounders": ["Z", "w"]}, {}, "adjusted for Z and w"),
        (
            {"confounders": {"outcome": ["Z"]}},
            {},
            "outcome for Z; the mediator's amount for nothing",
        ),
        ({"confounders": ["Z"]}, {"at": "average"}, "averaged over the observations"),
        ({"confounders": ["Z"]}, {"at": {"Z": 2}}, "with Z = 2"),
        ({"components": (1, 2), "criterion": "aic"}, {}, "by AIC among 2 candidates"),
        ({"family": ("poisson", "lognormal")}, {}, "integrated around each whole number"),
        ({"components": 2, "truncation": "component"}, {}, "truncated at zero separately"),
        ({"priors": bmz.Priors(beta1=(0, 0.5))}, {}, "except beta1 ~ Normal(0, 0.5)"),
        ({}, {"mediator_value": 3}, "held at 3"),
        ({}, {"level": 0.8}, "80% confidence"),
        ({}, {"proportion": True}, "Fieller"),
        ({}, {"method": "bootstrap", "resamples": 20}, "20 bootstrap resamples of observations"),
    ],
)
def test_the_methods_paragraph_follows_each_option(model, arguments, words):
    assert words in paragraph(simple(counts(), **model), **arguments)
    assert words not in paragraph(simple(counts()))


def test_the_methods_paragraph_names_the_event_and_the_dropped_rows():
    data = counts(outcome_family="binomial")
    data["Y"] = data["Y"].map({0: "alive", 1: "dead"}).mask(data.index < 4)
    said = paragraph(simple(data, outcome_family="binomial"), scale="ratio")
    assert "296 observations, after leaving out 4 with missing values" in said
    assert "risk ratio for Y = dead" in said and "monotonically" in said


def test_a_pooled_table():
    with quiet():
        table = bmz.pool([simple(counts(seed)) for seed in range(3)], (0, 1))
    text, nie = bmz.report(table), table.loc["NIE"]
    assert_tabulated(section(text, "pooled-effects"), table)
    assert f"{nie['fmi']:.3f} {nie['df']:.1f}" in section(text, "pooled-effects")
    assert "3 imputed data sets" in section(text, "methods")
    assert f"({number(nie['lower'])} to".replace("-", "−") in pictures(text)[0]
    assert text == bmz.report(table)
    with pytest.raises(bmz.InputError, match="as it stands"):
        bmz.report(table, level=0.5)


def test_bad_input_leaves_an_old_page_alone(tmp_path):
    (path := tmp_path / "old.html").write_text("old")
    result, posterior = results()
    for given, options, message in [
        (simple(counts()), {"posterior": posterior}, "another model"),
        (posterior, {"posterior": posterior}, "beside a Fit"),
        (posterior, {"method": "bootstrap"}, "no argument 'method'"),
        (result, {"levle": 0.9}, "Did you mean 'level'"),
        (result, {"scale": "ratio"}, "Ratios are for"),
        (result.effects(), {}, "pool"),
        (result.model, {}, "got Model"),
    ]:
        with pytest.raises(bmz.InputError, match=message):
            bmz.report(given, path, **options)
    assert path.read_text() == "old"
    with pytest.raises(bmz.InputError, match="no directory"):
        bmz.report(result, tmp_path / "absent" / "page.html")


def test_a_fit_needs_no_display_and_no_sampler():
    script = f"""
import sys, bayesmaze as bmz
data = bmz.simulate("poisson", {PARAMS | {"delta": 1}}, 100, seed=0)
model = bmz.Model(data, exposure="X", mediator="M", outcome="Y", family="poisson", false_zeros=None)
bmz.report(model.fit())
assert not sys.modules.keys() & {{"matplotlib.pyplot", "pymc", "arviz", "xarray"}}
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
