"""Each option that a result suggests is allowed, is not yet in force, and changes the answer."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import Case
from support import XMY, findings, fit, quiet, scenario, warns

import bayesmaze as bmz

PLAIN, ONE = Case("poisson", components=1, zeros="true"), {"family": "poisson", "components": 1}
SHORT = {"draws": 20, "tune": 20, "chains": 1}
REFITS = {
    "amount='log1p'": {"amount": "log1p"},
    "mixing='varying'": {"mixing": "varying"},
    "priors=Priors()": {"priors": bmz.Priors()},
    "missing='impute'": {"missing": "impute"},
    "missing_codes=": {"missing_codes": [-999]},
    "family='binary'": {"family": "binary", "components": (1, 2, 3)},
    "outcome_family='negbin'": {"outcome_family": "negbin"},
    "outcome_family='binomial'": {"outcome_family": "binomial"},
    "outcome_family='ordinal'": {"outcome_family": "ordinal"},
    "outcome_family='two-part'": {"outcome_family": "two-part"},
    "outcome_family='cox'": {"outcome_family": bmz.Cox(horizon=1), "event": "event"},
    "false_zeros=None": {"false_zeros": None},
    "false_zeros=Exponential(limit)": {"false_zeros": bmz.Exponential(20_000)},
    "false_zeros=DetectionLimit(": {"false_zeros": bmz.DetectionLimit(1)},
    "Exponential(limit, eta=)": {"false_zeros": bmz.Exponential(20, eta=0.7)},
    "splines=": {"splines": {"X": 3}},
}
CALLS = {
    "sensitivity_to_zeros()": lambda result: result.sensitivity_to_zeros(shares=0.02),
    "sample()": lambda result: result.sample(**SHORT),
    "sample(groups=": lambda result: result.sample(groups="site", **SHORT),
    "at='average'": lambda result: result.answer(at="average"),
    "margins=True": lambda result: result.answer(margins=True),
    "method='bootstrap'": lambda result: result.answer(method="bootstrap", resamples=40),
    "answer()": lambda result: result.answer(),
    "effects()": lambda result: result.effects(),
}


def rng():
    return np.random.default_rng(0)


def plain(**changes):
    return PLAIN.data(400).assign(site=np.arange(400) % 6, w=1 + np.arange(400) % 3, **changes)


GAMMA = {"M": lambda d: (d.M > 0) * rng().gamma(0.2, 50, 400)}
COUNTS = {"Y": rng().negative_binomial(1, 0.2, 400)}
TABLES = {
    "few clusters": (plain(), {"cluster": "site"}),
    "few weighted clusters": (plain(), {"cluster": "site", "weights": "w"}),
    "few positives": (plain(M=lambda d: d.M.where(d.index < 12, 0)), {}),
    "few weighted positives": (plain(M=lambda d: d.M.where(d.index < 12, 0)), {"weights": "w"}),
    "a long tail": (plain(**GAMMA), {"family": "lognormal"}),
    "a long tail, logged": (plain(**GAMMA), {"family": "lognormal", "amount": "log1p"}),
    "a long tail, under a limit": (
        plain(M=lambda d: (d.M > 0) * (1 + rng().gamma(0.2, 50, 400))),
        {"family": "lognormal", "false_zeros": bmz.DetectionLimit(1)},
    ),
    "wide counts": (plain(**COUNTS), {"outcome_family": "poisson"}),
    "wide counts, under a limit": (
        plain(**COUNTS, M=lambda d: d.M.mask(d.M < 2, 0)),
        {"outcome_family": "poisson", "false_zeros": bmz.DetectionLimit(1.5)},
    ),
    "0 or 1 as normal": (plain(Y=lambda d: 1 * (d.Y > 2)), {}),
    "levels as normal": (plain(Y=lambda d: 1 + pd.qcut(d.Y, 4, labels=False)), {}),
    "costs as normal": (plain(Y=(rng().random(400) < 0.6) * rng().lognormal(5, 1, 400)), {}),
    "times as normal": (Case("poisson", "weibull", components=1).data(400), {}),
    "a mediator coded 1 and 2": (plain(M=lambda d: 1 + (d.M > 0)), {}),
    "large units": (scenario("lognormal-50", 400).eval("M = 1000 * M"), {"family": "lognormal"}),
    "a missing code": (plain(Y=lambda d: d.Y.mask(d.index < 5, -999)), {}),
    "half the limit": (plain(M=lambda d: d.M.where(d.M > 0, 0.5)), {"family": "lognormal"}),
    "rows that go": (plain(Z1=lambda d: d.Z1.mask(d.Y > 3)), {"confounders": ["Z1"]}),
    "a weak η": (
        Case("poisson", "binomial", components=1).data(400),
        {"outcome_family": "binomial"},
    ),
    "false zeros": (scenario("poisson-50", 600), {}),
}
NOTHING_OPEN = ("few weighted clusters", "few weighted positives", "a long tail, under a limit")
"""Each is like a table that gets a suggestion, but cannot take it."""


@pytest.mark.parametrize("name", TABLES)
def test_every_suggestion_can_be_followed(name):
    data, options = TABLES[name][0], ONE | TABLES[name][1]
    result, followed = fit(data, **options), 0
    said = " ".join([*findings(result).values(), *result.verdict.reasons])
    with quiet():
        before = result.answer()
        for words in filter(said.__contains__, REFITS):
            assert options | REFITS[words] != options, words
            recoded = data.replace({"M": {0.5: 0}}) if "record it as 0" in said else data
            after = bmz.fit(recoded, **XMY | options | REFITS[words])
            assert not after.answer().equals(before) or after.verdict != result.verdict, words
            followed += 1
        for words in filter(said.__contains__, CALLS):
            assert CALLS[words](result) is not None
            followed += 1
    assert bool(followed) == (name not in NOTHING_OPEN)


def test_the_checks_suggest_no_option_that_is_not_tried_here():
    texts = [
        node.value
        for path in (Path(bmz.__file__).parent / "_checks").glob("*.py")
        if path.stem != "joint"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    named = {word for text in texts for word in re.findall(r"\b[a-z_]+='[\w-]+'", text)}
    assert named and named <= {*REFITS, *CALLS}


def test_an_undetermined_effect_is_not_called_a_misfit():
    generator, n = np.random.default_rng(6), 60
    x, _ = generator.integers(2, size=n), generator.normal(size=n)
    m = np.where(x == 1, 0, generator.negative_binomial(2, 0.1, n) * (generator.random(n) < 1))
    y = 1 + 0.5 * x + 0.05 * m + (m > 0) + generator.normal(size=n)
    result = fit(pd.DataFrame({"X": x, "M": m, "Y": y}), components=1)
    assert "SEs from the robust" not in repr(result) and "effects-undetermined" in findings(result)
    with warns("no-standard-error"):
        total = result.answer().loc["TE"]
    assert total.estimate == pytest.approx(y[x == 1].mean() - y[x == 0].mean(), abs=1e-3)
    assert 0 < total.se < 1


def test_what_is_at_stake_is_the_robust_estimate_at_an_allowed_share(shared_data):
    roles = {"exposure": "treat", "mediator": "pacu30min_throatPain"}
    result = fit(
        pd.read_csv(shared_data / "licorice.csv"), **roles, outcome="postOp4hour_throatPain"
    )
    [(share, nie)] = re.findall(
        r"If (\d+)% were false, .* be (\S+):", " ".join(result.verdict.reasons)
    )
    with quiet():
        table = result.refined.robust(false_share=int(share) / 100)
    assert float(nie.replace("−", "-")) == pytest.approx(table.estimate["NIE"], rel=0.01)
    assert "share-too-large" not in [finding.code for finding in table.attrs["warnings"]]
