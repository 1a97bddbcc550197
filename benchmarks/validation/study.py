"""Which designs are analysed which way, and how many times."""

from collections.abc import Iterable

from benchmarks.validation import calibration, catalogue, methods
from benchmarks.validation.designs import Design
from benchmarks.validation.runner import Cell, Method


def _cells(designs: Iterable[Design], method: Method, replicates: int) -> list[Cell]:
    return [Cell(design, method, replicates) for design in designs]


_FROM_PRIORS = [design.variant("prior", n=200) for design in catalogue.HALF_ZEROS]
_SITES = catalogue.POISSON.variant("sites", calibration.Sites, n=200).with_params(
    alpha=[[1.2, 0.4]], psi=[1.0]
)
_WEAK_EVIDENCE = [
    *catalogue.with_errors([catalogue.MODEST], "normal", "skew1", "t4", "unequal-b"),
    *catalogue.with_errors([catalogue.POISSON], "unequal-b", "unequal-x"),
]
_HARD_FOR_WALD = {
    "lognormal-70": 100,
    "modest-binomial": 25,
    "modest-poisson": 50,
    "lognormal-50-20-clusters": 25,
}
_RESAMPLED = [
    Cell(design, methods.bootstrap, _HARD_FOR_WALD[design.name])
    for design in (*catalogue.PAPER, *catalogue.other_outcomes(), *catalogue.other_designs())
    if design.name in _HARD_FOR_WALD
]

PARTS = {
    "paper": _cells(catalogue.PAPER, methods.wald, 500),
    "msm": _cells(catalogue.PAPER, methods.msm, 500),
    "null": _cells(catalogue.no_mediation(), methods.wald, 100),
    "harder": _cells(catalogue.harder(), methods.wald, 60),
    "answer": _cells(catalogue.PAPER, methods.answer, 100),
    "true-zeros": _cells(
        catalogue.with_errors(catalogue.ALL_TRUE, *catalogue.ERRORS), methods.answer, 100
    ),
    "strong": _cells(
        catalogue.with_errors(catalogue.HALF_ZEROS, "skew2", "t4"), methods.answer, 100
    ),
    "weak": _cells(_WEAK_EVIDENCE, methods.curve, 50),
    "moderation": _cells(catalogue.UNMODIFIED, methods.moderation, 400),
    "outcomes": [
        # The Poisson outcome is near its target, and needs more tables to be told from it.
        Cell(design, methods.wald, 700 if design.name == "modest-poisson" else 200)
        for design in catalogue.other_outcomes()
    ],
    "designs": _cells(catalogue.other_designs(), methods.wald, 150),
    "bootstrap": _RESAMPLED,
    "posterior": _cells(catalogue.HALF_ZEROS, methods.posterior, 100),
    "calibration": _cells(_FROM_PRIORS, calibration.ranks, 300),
    "groups": _cells([_SITES], calibration.ranks, 100),
}
