"""Small models that between them use every family, mechanism and option."""

from dataclasses import dataclass

import numpy as np
from oracle import Oracle
from support import XMY

import bayesmaze as bmz


@dataclass(frozen=True)
class Case:
    family: str
    outcome: str = "gaussian"
    components: int = 2
    zeros: str = "exponential"
    """Or "detection", "true" for no false zeros, or "absent" for no zeros."""
    amount: str = "raw"
    per: bool = False

    def __str__(self):
        return "-".join(map(str, vars(self).values()))

    @property
    def params(self):
        slope = -0.12 if self.outcome in ("poisson", "negbin") else 0.3
        present = float(self.zeros != "absent")
        k = self.components
        shape = {"lognormal": {"sigma": 0.5}, "poisson": {}, "negbin": {"r": 4.0}}[self.family]
        return {
            "beta": [0.3, slope, 0.9 * present, 0.4, -0.3 * present, -0.015],
            "beta_z": [0.25],
            "delta": {"binomial": None, "poisson": None, "negbin": 3.0}.get(self.outcome, 0.8),
            "alpha": [[0.3, 0.3, 0.1], [1.9, -0.2, -0.1]][-k:],
            "psi": [0.55, 0.45] if k == 2 else [1.0],
            "gamma": [-0.9, -0.5, 0.3] if present else None,
            "eta": 0.7 if self.zeros == "exponential" else None,
            **shape,
        }

    @property
    def false_zeros(self):
        mechanisms = {"exponential": bmz.Exponential(9), "detection": bmz.DetectionLimit(2)}
        return mechanisms.get(self.zeros)

    @property
    def oracle(self):
        limit = self.false_zeros.limit if self.false_zeros else 9
        return Oracle(
            self.family, self.params, self.outcome, self.amount, limit, self.zeros == "detection"
        )

    @property
    def censored(self):
        return self.outcome in ("weibull", "lognormal")

    @property
    def options(self):
        return XMY | {
            "family": self.family,
            "components": self.components,
            "confounders": ["Z1"],
            "interactions": ("presence", "amount"),
            "false_zeros": self.false_zeros,
            "outcome_family": self.outcome,
            "amount": self.amount,
            "per": "per" if self.per else None,
            "event": "event" if self.censored else None,
        }

    def data(self, n, seed=0):
        rng = np.random.default_rng([seed, 1])
        return bmz.simulate(
            self.family,
            self.params,
            n,
            seed=seed,
            false_zeros=self.false_zeros,
            outcome_family=self.outcome,
            amount=self.amount,
            per=rng.uniform(0.5, 2, n) if self.per else None,
            censor=rng.exponential(20, n) if self.censored else None,
        )


CASES = [
    Case("lognormal"),
    Case("poisson"),
    Case("negbin"),
    Case("lognormal", zeros="detection"),
    Case("negbin", zeros="detection", components=1),
    Case("poisson", zeros="true"),
    Case("lognormal", zeros="absent"),
    Case("negbin", zeros="absent"),
    Case("lognormal", amount="log1p", per=True, components=1),
    Case("negbin", amount="log1p", per=True),
    Case("poisson", per=True),
    *(
        Case(family, outcome, components=1)
        for family in ("lognormal", "negbin")
        for outcome in ("binomial", "poisson", "negbin", "weibull", "lognormal")
    ),
    Case("poisson", "negbin", amount="log1p", components=1),
]
