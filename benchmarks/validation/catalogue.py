"""The study's designs. A name seeds its tables, so renaming a design draws others."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

import bayesmaze as bmz
from benchmarks.validation.designs import (
    Censored,
    Clustered,
    Confounded,
    Depths,
    Design,
    Grouped,
    OtherErrors,
    Sampled,
    scenario,
)

FAMILIES = ("lognormal", "poisson", "negbin")
PAPER = [scenario(f"{family}-{zeros}") for family in FAMILIES for zeros in (30, 50, 60, 70)]
HALF_ZEROS = LOGNORMAL, POISSON, NEGBIN = [scenario(f"{family}-50") for family in FAMILIES]

# In the paper's scenarios, having any mediator moves the outcome by two to six residual SDs, so
# the outcome all but names the false zeros. Here it moves it by one.
MODEST_OUTCOME = {"beta": [-1, 0.05, 1, 0.3, 0.2, 0], "delta": 1.0}
MODEST = replace(NEGBIN, name="modest").with_params(**MODEST_OUTCOME)


def no_mediation() -> Iterator[Design]:
    for design in HALF_ZEROS:
        params = design.params
        unmoved = {
            "alpha": [[intercept, 0] for intercept, _ in params["alpha"]],
            "gamma": [params["gamma"][0], 0],
        }
        inert = {"beta": [params["beta"][0], 0, 0, params["beta"][3], 0, 0]}
        yield design.variant("unmoved").with_params(**unmoved)
        yield design.variant("inert").with_params(**inert)
        yield design.variant("neither").with_params(**unmoved, **inert)


def harder() -> Iterator[Design]:
    for design in HALF_ZEROS:
        yield design.variant("n200", n=200)
    for design in HALF_ZEROS:
        yield design.variant("all-true").with_params(eta=None)

    # An outcome that says as little about the false zeros as a binary one does.
    yield MODEST.variant("faint", options=MODEST.true_model).with_params(delta=2.5)

    low, usual = ({"false_zeros": bmz.Exponential(limit)} for limit in (3, 20))
    yield POISSON.variant("limit-too-low", options=low)
    yield POISSON.variant("limit-too-high", truth=low, options=usual)

    yield LOGNORMAL.variant(
        "confounded", Confounded, options={"confounders": ["Z1", "Z2"]}
    ).with_params(
        beta_z=[1, -1],
        alpha=[[0.4, 0.1, 0.2, -0.2], [1.1, 0.5, 0.2, 0.2]],
        gamma=[-1.1, 0.5, 0.8, -0.5],
    )

    near_zero = POISSON.with_params(alpha=[[-0.22, -0.1], [2.2, -0.3]])  # means of 0.8 and 9
    for truncation in ("mixture", "component"):
        options = POISSON.true_model | {"truncation": truncation}
        yield near_zero.variant(f"truncate-{truncation}", options=options)


_HEAP = stats.binom(40, 0.5).pmf(np.arange(41)) * 0.75 + 0.25 * (np.arange(41) == 14)
ERRORS = {
    "normal": {},
    "skew1": {"errors": stats.pearson3(1)},
    "skew2": {"errors": stats.pearson3(2)},
    "skew-1": {"errors": stats.pearson3(-1)},
    "t4": {"errors": stats.t(4)},
    "heaped": {"errors": stats.rv_discrete(values=(np.arange(41), _HEAP))},
    "unequal-b": {"spread": "presence"},
    "unequal-x": {"spread": "exposure"},
}


def with_errors(designs: Iterable[Design], *shapes: str) -> Iterator[Design]:
    """The fit is told the family and the number of components, so that one thing is wrong."""
    for design in designs:
        for shape in shapes:
            yield design.variant(shape, OtherErrors, **ERRORS[shape], options=design.true_model)


ALL_TRUE = [design.variant("all-true").with_params(eta=None) for design in (MODEST, LOGNORMAL)]
UNMODIFIED = [
    design.variant("unmodified", Grouped, options=design.true_model | {"modifiers": ["V"]})
    for design in (POISSON, POISSON.variant("all-true").with_params(eta=None))
]


def other_outcomes() -> Iterator[Design]:
    """One mediator and one linear predictor, seen through each outcome family."""
    known = MODEST.true_model
    for family, delta in {"gaussian": 1.0, "binomial": None, "poisson": None, "negbin": 2}.items():
        truth = {"outcome_family": family}
        yield MODEST.variant(family, truth=truth, options=known).with_params(delta=delta)
    for family in ("weibull", "lognormal"):
        truth = {"outcome_family": family}
        yield MODEST.variant(family, Censored, truth=truth, options=known | {"event": "event"})


def other_designs() -> Iterator[Design]:
    known = LOGNORMAL.true_model
    yield LOGNORMAL.variant("log1p", truth={"amount": "log1p"}, options=known).with_params(
        beta=[2, 1.5, -6.6, 6.3, -3.8, 0], sigma=0.5, alpha=[[0.4, 0.1], [2.5, 0.5]]
    )
    yield POISSON.variant("per", Depths, options=POISSON.true_model | {"per": "per"})
    yield POISSON.variant("weights", Sampled, options=POISSON.true_model | {"weights": "weight"})


def few_clusters() -> Iterator[Clustered]:
    for design in (LOGNORMAL, LOGNORMAL.variant("all-true").with_params(eta=None)):
        options = design.true_model | {"cluster": "cluster"}
        for count, uneven in ((50, False), (20, False), (15, True), (10, False)):
            name = f"{count}{'-uneven' * uneven}-clusters"
            yield design.variant(name, Clustered, clusters=count, uneven=uneven, options=options)
