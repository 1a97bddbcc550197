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
_BINARY, _COUNTS = [d for d in catalogue.other_outcomes() if d.params["delta"] is None]

PARTS = {
    "paper": _cells(catalogue.PAPER, methods.paper, 150),
    "msm": _cells(catalogue.PAPER, methods.msm, 150),
    "null": [
        Cell(design, methods.wald, 400 if design.name.endswith("unmoved") else 100)
        for design in catalogue.no_mediation()
    ],
    "harder": [Cell(d, methods.wald, 200 if d.n == 200 else 60) for d in catalogue.harder()],
    "true-zeros": _cells(
        catalogue.with_errors(catalogue.ALL_TRUE, *catalogue.ERRORS), methods.answer, 100
    ),
    "strong": _cells(
        catalogue.with_errors(catalogue.HALF_ZEROS, "skew2", "t4"), methods.answer, 100
    ),
    "weak": _cells(_WEAK_EVIDENCE, methods.curve, 50),
    "moderation": _cells(catalogue.UNMODIFIED, methods.moderation, 400),
    "outcomes": _cells(catalogue.other_outcomes(), methods.wald, 250),
    "designs": _cells(catalogue.other_designs(), methods.wald, 150),
    "clusters": [
        Cell(design, methods.answer, 1000 if design.clusters == 50 else 250)
        for design in catalogue.few_clusters()
    ],
    "bootstrap": _cells(
        [catalogue.POISSON.variant("known", options=catalogue.POISSON.true_model)],
        methods.bootstrap,
        100,
    ),
    "posterior": [
        *_cells([_BINARY], methods.posterior, 80),
        *_cells([_COUNTS], methods.posterior, 200),
    ],
    "calibration": _cells(_FROM_PRIORS, calibration.ranks, 600),
    "groups": _cells([_SITES], calibration.ranks, 100),
}
