"""Which designs are analysed which way, and how many times."""

from collections.abc import Iterable

from benchmarks.validation import calibration, catalogue, methods
from benchmarks.validation.designs import Design
from benchmarks.validation.runner import Cell, Method


def _cells(designs: Iterable[Design], method: Method, replicates: int) -> list[Cell]:
    return [Cell(design, method, replicates) for design in designs]


_FROM_PRIORS = [design.variant("prior", n=200) for design in catalogue.HALF_ZEROS]
_HARD_FOR_WALD = [
    design
    for design in (*catalogue.other_outcomes(), *catalogue.other_designs())
    if design.name.endswith(("binomial", "20-clusters"))
]

PARTS = {
    "paper": _cells(catalogue.PAPER, methods.wald, 500),
    "msm": _cells(catalogue.PAPER, methods.msm, 500),
    "null": _cells(catalogue.no_mediation(), methods.wald, 200),
    "harder": _cells(catalogue.harder(), methods.wald, 200),
    "errors": _cells(catalogue.other_errors(), methods.wald, 200),
    "outcomes": _cells(catalogue.other_outcomes(), methods.wald, 200),
    "designs": _cells(catalogue.other_designs(), methods.wald, 200),
    "bootstrap": _cells(_HARD_FOR_WALD, methods.bootstrap, 100),
    "posterior": _cells(catalogue.HALF_ZEROS, methods.posterior, 100),
    "calibration": _cells(_FROM_PRIORS, calibration.ranks, 100),
}
