"""A small study for the tests of `screen`."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesmaze as bmz

ROLES = {"exposure": "x", "outcome": "y", "confounders": ["z"]}
QUICK = ROLES | {"family": "negbin", "components": 1}
ROBUST = {"estimator": "robust", "family": None, "components": (1, 2, 3)}


@cache
def study(n=200, nulls=4):
    """The samples and their taxa, under IDs such as 007. Two of the taxa mediate."""
    rng = np.random.default_rng(n)
    x, z = np.arange(n) % 2, rng.standard_normal(n)

    def counts(log_mean, log_odds):
        amount = rng.negative_binomial(5, 5 / (5 + np.exp(log_mean + 0 * x)))
        return amount * (rng.random(n) < expit(log_odds))

    taxa = {"amount": counts(2.5 + x, 1.5), "presence": counts(3, 2.5 * x - 1.8)}
    taxa |= {f"null{j}": counts(2.5, 0.3) for j in range(nulls)}
    y = 0.06 * taxa["amount"] + 3 * (taxa["presence"] > 0) + z + 0.7 * rng.standard_normal(n)
    ids = pd.Index([f"{i:03}" for i in range(n)], name="sample")
    return pd.DataFrame({"x": x, "z": z, "y": y}, ids), pd.DataFrame(taxa, ids)


def screen(data=None, mediators=None, **options):
    samples, taxa = study()
    return bmz.screen(
        samples if data is None else data,
        mediators=taxa if mediators is None else mediators,
        **(QUICK | ({} if "client" in options else {"workers": 1}) | options),
    )


@cache
def expected():
    return screen()
