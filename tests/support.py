"""What several test files share."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import bayesmaze as bmz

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


def fit(data, **options):
    with quiet():
        return bmz.fit(data, **(XMY | options))
