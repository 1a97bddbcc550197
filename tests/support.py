"""What several test files share."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import bayesmaze as bmz
from bayesmaze._api.result import analysis_of

REFERENCE = Path(__file__).parent / "reference"
SCENARIOS = json.loads((REFERENCE / "scenarios.json").read_text())

XMY = {"exposure": "X", "mediator": "M", "outcome": "Y"}
RAND = {
    "exposure": "coins",
    "mediator": "mdvis",
    "outcome": "log_spend",
    "confounders": ["xage", "female", "disea"],
}


def scenario(name, n=1000, seed=0, **options):
    return bmz.simulate(
        SCENARIOS[name]["family"], SCENARIOS[name]["params"], n, seed=seed, **options
    )


@contextmanager
def quiet():
    """For tests that are not about our warnings. Every other warning stays an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bmz.BayesmazeWarning)
        yield


def code_of(warning):
    return warning.message.args[0].code


@contextmanager
def warns(code):
    """Our other warnings pass. Gives those with this code, once the block has ended."""
    matching = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bmz.BayesmazeWarning)
        yield matching
    matching += [warning for warning in caught if code_of(warning) == code]
    assert matching, f"no {code!r} among {list(map(code_of, caught))}"


def findings(result):
    """The texts of its warnings and notes, by code."""
    return {finding.code: finding for finding in analysis_of(result).findings}


def fit(data, **options):
    with quiet():
        return bmz.fit(data, **(XMY | options))
