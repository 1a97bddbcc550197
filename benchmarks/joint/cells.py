"""What is run: the designs, and how many tables each method gets."""

from benchmarks.joint.communities import Design

TABLES = 150
SEED = 20_260_115
"""The method was shaped on the seeds 1, 2 and 11."""

_MIXED = {"by_presence": 0.5, "raised": 0.5}

WITH_MEDIATORS = {
    "base": Design(),
    "weak factors": Design(loadings=(0.2,)),
    "strong factors": Design(loadings=(0.8,)),
    "low floor": Design(floor=1e-5, slope=0.15),
    "both ways, presence, skewed": Design(outcome="skewed", **_MIXED),
    "weak effects": Design(fold=2.5, slope=0.3, raised=0.8),
    "proportions": Design(proportions=True, by_presence=0.5),
    "binary": Design(samples=400, outcome="binary", raised=0.8),
    "small": Design(samples=100, taxa=50, **_MIXED),
    "long": Design(samples=800, taxa=50, by_presence=0.5),
    "wide": Design(samples=100, taxa=400, raised=0.8),
    "widest": Design(samples=300, taxa=1000, moved=0.05, **_MIXED),
    "Ravel, small": Design("ravel", 100, raised=0.8),
    "Ravel": Design("ravel", 400, by_presence=0.5),
    "Ravel, both ways, skewed": Design("ravel", 800, raised=0.5, outcome="skewed"),
    "gastrectomy, small": Design("gastrectomy", 100, raised=0.5),
    "gastrectomy": Design("gastrectomy", 300, by_presence=0.5),
    "gastrectomy, both ways, skewed": Design("gastrectomy", 400, outcome="skewed", **_MIXED),
}
WITHOUT = {
    "disjoint": Design(mediators=0),
    "disjoint, both ways, skewed": Design(mediators=0, outcome="skewed", **_MIXED),
    "disjoint, binary": Design(mediators=0, outcome="binary"),
    "disjoint, long": Design(samples=800, taxa=50, mediators=0, by_presence=0.5),
    "disjoint, wide": Design(samples=100, taxa=400, mediators=0),
    "exposure moves nothing": Design(samples=100, taxa=50, mediators=0, moved=0),
    "disjoint, Ravel": Design("ravel", 400, mediators=0, by_presence=0.5),
    "disjoint, Ravel, long": Design("ravel", 800, mediators=0, raised=0.5),
    "disjoint, gastrectomy": Design("gastrectomy", 300, mediators=0, outcome="skewed"),
}
BREAKING = {
    "crossed": Design(crossed=True),
    # With the six mediators, 25% to 75% of the taxa are moved.
    **{f"{m + 0.05:.0%} raised": Design(moved=m) for m in (0.2, 0.4, 0.5, 0.7)},
    "75% raised, five references": Design(moved=0.7, references=5),
}
DESIGNS = WITH_MEDIATORS | WITHOUT | BREAKING

_COMPARED = ("base", "disjoint", "Ravel")
PLAN = {
    "joint": dict.fromkeys(DESIGNS, TABLES) | dict.fromkeys(list(BREAKING)[1:], 50),
    "robust screen": dict.fromkeys(WITH_MEDIATORS | WITHOUT, 5),
    "likelihood screen": dict.fromkeys(_COMPARED, 2),
    "LDM-med": dict.fromkeys(_COMPARED, 3),
}
"""Each method sees the first of the same tables."""
