"""The model written again, slowly, from SciPy's distributions. It shares no code with ours."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats


@dataclass
class Oracle:
    """For one exposure column, with every confounder in every part."""

    family: str
    params: dict
    outcome: str = "gaussian"
    amount: str = "raw"
    limit: float = 20.0
    detection: bool = False

    def components(self, d, per=1.0):
        for psi, alpha in zip(self.params["psi"], self.params["alpha"], strict=True):
            size = np.exp(np.dot(d, alpha)) * per
            if self.family == "lognormal":
                yield psi, stats.lognorm(self.params["sigma"], scale=size)
            elif self.family == "poisson":
                yield psi, stats.poisson(size)
            else:
                yield psi, stats.nbinom(self.params["r"], 1 / (1 + size / self.params["r"]))

    def structural(self, d):
        gamma = self.params.get("gamma")
        return 0.0 if gamma is None else special.expit(np.dot(d, gamma))

    def p_zero(self, d, per=1.0):
        sampled = sum(psi * law.cdf(0) for psi, law in self.components(d, per))
        return self.structural(d) + (1 - self.structural(d)) * sampled

    def log_g(self, m, d, per):
        terms = []
        for psi, law in self.components(d, per):
            term = law.logpdf(m) if self.family == "lognormal" else law.logpmf(m)
            terms.append(np.log(psi) + term - (self.params.get("gamma") is None) * law.logsf(0))
        return np.log1p(-self.structural(d)) + special.logsumexp(terms, axis=0)

    def log_q(self, m):
        if self.detection:
            return np.where(m < self.limit, 0.0, -np.inf)
        eta = self.params.get("eta") or np.inf
        return np.where(m <= self.limit, -(eta**2) * m, -np.inf)

    def predictor(self, d, present, rate):
        b, x = self.params["beta"], d[1]
        amount = np.log1p(rate) if self.amount == "log1p" else rate
        confounding = np.dot(d[2:], self.params.get("beta_z") or [])
        return (
            b[0] + b[3] * x + confounding + (b[2] + b[4] * x) * present + (b[1] + b[5] * x) * amount
        )

    def log_h(self, y, event, predictor):
        delta = self.params.get("delta")
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            size = np.exp(np.clip(predictor, -600, 600))
            match self.outcome:
                case "gaussian":
                    return stats.norm.logpdf(y, predictor, delta)
                case "binomial":
                    return special.log_expit(predictor if y else -predictor)
                case "poisson":
                    return stats.poisson.logpmf(y, size)
                case "negbin":  # by its odds, since SciPy's p rounds to 1 for a tiny mean
                    odds = predictor - np.log(delta)
                    ways = (
                        special.gammaln(y + delta) - special.gammaln(delta) - special.gammaln(y + 1)
                    )
                    return ways + y * special.log_expit(odds) + delta * special.log_expit(-odds)
            law = (stats.gumbel_l if self.outcome == "weibull" else stats.norm)(predictor, delta)
            return law.logpdf(np.log(y)) - np.log(y) if event else law.logsf(np.log(y))

    def mean(self, predictor):
        links = {"binomial": special.expit, "poisson": np.exp, "negbin": np.exp}
        return links.get(self.outcome, np.positive)(predictor)

    def log_false_zero(self, d, y, event=1, per=1.0, panels=400):
        if self.family == "lognormal":
            u, log_weight = _panels(np.log(self.limit), panels)
            m, log_weight = np.exp(u), log_weight + u
        else:
            m, log_weight = np.arange(1, self.limit + 1), 0.0
        outcome = self.log_h(y, event, self.predictor(d, 1, m / per))
        return special.logsumexp(self.log_g(m, d, per) + self.log_q(m) + outcome + log_weight)

    def row(self, d, m, y, event=1, per=1.0):
        if m > 0:
            outcome = self.log_h(y, event, self.predictor(d, 1, m / per))
            return self.log_g(m, d, per) + np.log1p(-np.exp(self.log_q(m))) + outcome
        true = np.log(self.p_zero(d, per)) + self.log_h(y, event, self.predictor(d, 0, 0))
        return np.logaddexp(true, self.log_false_zero(d, y, event, per))

    def loglik(self, data):
        rows = np.column_stack([np.ones(len(data)), data["X"], data.filter(like="Z")])
        event, per = (data.get(name, np.ones(len(data))) for name in ("event", "per"))
        return np.array(list(map(self.row, rows, data["M"], data["Y"], event, per)))

    def counterfactuals(self, rng, x1, x2, z, draws, per=1.0, fixed=0.0):
        """Each simulated person's mean outcome in five worlds, and two with M held fixed."""
        one, two = np.array([1, x1, *z]), np.array([1, x2, *z])
        shared = rng.random(draws)
        b1, b2 = (shared < 1 - self.p_zero(d, per) for d in (one, two))
        if self.params.get("gamma") is None:
            b1 = b2 = np.ones(draws, dtype=bool)
        m1, m2 = (b * self._positive(rng, d, per, draws) / per for b, d in ((b1, one), (b2, two)))
        worlds = [(one, b1, m1), (two, b1, m1), (two, b2, m1), (two, b2, m2)]
        worlds += [(one, fixed > 0, fixed), (two, fixed > 0, fixed)]
        return [self.mean(self.predictor(*world)) * np.ones(draws) for world in worlds]

    def _positive(self, rng, d, per, draws):
        kept, shares = np.empty(0), np.array(self.params["psi"])
        if self.params.get("gamma") is None:  # each component is conditioned on its own
            shares = shares / [law.sf(0) for _, law in self.components(d, per)]
        while len(kept) < draws:
            values = np.array(
                [law.rvs(draws, random_state=rng) for _, law in self.components(d, per)]
            )
            chosen = values[
                rng.choice(len(values), draws, p=shares / shares.sum()), np.arange(draws)
            ]
            kept = np.append(kept, chosen[chosen > 0])
        return kept[:draws]


def _panels(top, count):
    """Twenty Gauss-Legendre nodes on each of many panels, finest where m is largest."""
    edges = top - np.append(0, np.geomspace(1e-6, 45, count))
    nodes, weights = special.roots_legendre(20)
    width = -np.diff(edges)[:, None]
    return (edges[1:, None] + width * (nodes + 1) / 2).ravel(), np.log(width * weights / 2).ravel()
