"""The answer's coverage with learnt terms, beside straight lines. It resumes if stopped."""

import argparse
from pathlib import Path

import pandas as pd

import bayesmaze as bmz
from bayesmaze._core.threads import cores
from benchmarks.terms.designs import (
    KINDS,
    REAL_COLUMNS,
    Curved,
    HiddenAndCurved,
    ScenarioAndBent,
    ScenarioAndCurved,
)
from benchmarks.validation import runner
from benchmarks.validation.methods import Record
from benchmarks.validation.runner import Cell

SEED = 5
"""Change it whenever these tables have helped to shape a rule."""


def default(design, replicate: int, **changes) -> Record:
    """Straight lines are the robust estimator's, with the stated terms."""
    table, options, truth, contrast = design.draw(replicate, SEED)
    effect = getattr(design, "effect", "NIE")
    fit = bmz.fit(table, **options, **changes)
    record = {"truth": truth, "terms": len(fit.verdict.terms), "zeros": fit.verdict.false_zeros}
    answer = fit.answer(contrast, at="average")
    is_same = fit.refined is fit and fit.verdict.recommended == "robust"
    lines = answer if is_same else fit.robust(contrast, at="average")
    for name, effects in {"answer": answer, "lines": lines}.items():
        record |= {f"{name}_{c}": effects.at[effect, c] for c in ("estimate", "lower", "upper")}
    if design.name.startswith("straight"):
        stated = bmz.fit(table, **options, **changes, terms="stated").answer(contrast, at="average")
        record["stated_width"] = stated.at["NIE", "upper"] - stated.at["NIE", "lower"]
    return record | {"recommended": fit.verdict.recommended}


def one_component(design, replicate: int) -> Record:
    """Several times as quick."""
    return default(design, replicate, family="lognormal", components=1)


def _tables(kind: str, outcome: str) -> int:
    """Binary and count outcomes take ten times as long, so only their hardest kind gets many."""
    return 400 if outcome == "weibull" else 160 if kind == "mediator" else 60


PARTS = {
    "gaussian": [Cell(Curved(kind, n), default, 150) for n in (300, 1500) for kind in KINDS],
    "outcomes": [
        Cell(Curved(kind, outcome=outcome), one_component, _tables(kind, outcome))
        for outcome in ("binomial", "poisson", "weibull")
        for kind in KINDS
    ],
    "clusters": [Cell(Curved(kind, clusters=30), one_component, 100) for kind in KINDS],
    "hidden": [
        Cell(HiddenAndCurved(), default, 400),
        *(
            Cell(ScenarioAndCurved(f"{family}-50"), default, 50)
            for family in ("lognormal", "poisson", "negbin")
        ),
    ],
    "bent": [
        Cell(ScenarioAndBent(f"{family}-50", bend), default, 100)
        for family in ("lognormal", "poisson")
        for bend in (0.0, 0.05, 0.1, 0.15, 0.2)
    ],
    "real": [Cell(design, one_component, 100) for design in REAL_COLUMNS],
}


def scores(cell: Cell, records: pd.DataFrame) -> dict[str, float]:
    """A fit that fails, or gives no interval, counts as a miss."""
    found = {
        "tables": len(records),
        "failed": records["truth"].isna().sum(),
        "learnt": (records["terms"] > 0).mean(),
        "supported": (records["zeros"] == "supported").mean(),
        "truth": (truth := records["truth"]).mean(),
    }
    for name in ("lines", "answer"):
        estimate, lower, upper = (records[f"{name}_{c}"] for c in ("estimate", "lower", "upper"))
        found[f"{name} bias %"] = 100 * (estimate - truth).mean() / truth.mean()
        found[f"{name} covers"] = truth.between(lower, upper).mean()
        found[f"{name} width"] = (upper - lower).mean()
    if "stated_width" in records:
        found["over stated width"] = found["answer width"] / records["stated_width"].mean()
    return found | {"seconds": records["seconds"].median()}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.terms", description=__doc__)
    folder = Path(__file__).parents[1] / "results" / "terms"
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-run", action="store_true", help="report the records as they stand")
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--records", type=Path, default=folder)
    options = parser.parse_args()
    cells = [cell for part in options.only for cell in PARTS[part]]
    if not options.no_run:
        runner.run(cells, options.records, options.workers)
    rows = {
        cell.design.name: scores(cell, pd.DataFrame(records))
        for cell in cells
        if (records := cell.records(options.records))
    }
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
