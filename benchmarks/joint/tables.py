"""The study's tables, in Markdown, and its targets."""

from collections.abc import Iterable

import pandas as pd

from benchmarks.joint.cells import BREAKING, DESIGNS, PLAN, WITH_MEDIATORS, WITHOUT
from benchmarks.joint.methods import FDR


def report(records: pd.DataFrame) -> bool:
    """Prints them, and says whether every target is met. "found" is by either test."""
    records = records.assign(
        says_moved=records["warnings"].astype(str).str.contains("majority-moved"),
        rejects=records["p"] <= FDR,
        samples=records["design"].map(lambda name: DESIGNS[name].samples),
    )
    own = records[records["method"] == "joint"]
    rates = [f"{test} {rate}" for test in ("two-part", "log", "found") for rate in ("FDR", "power")]
    _show(own, WITH_MEDIATORS, ["samples", "taxa", *rates, "rejects", "covered"])
    _show(own, WITHOUT, ["samples", "taxa", *rates, "rejects", "covered"])
    _show(own, BREAKING, [*rates, "rejects", "covered", "says_moved"])
    for method, theirs in records[records["method"] != "joint"].groupby("method"):
        ours = own.merge(theirs[["design", "table"]])
        for name, some in ((method, theirs), (f"joint, on the tables of {method}", ours)):
            print(f"\n{name}")
            _show(some, DESIGNS, ["found FDR", "found power", "rejects", "seconds"])
    return _targets(own)


def _show(records: pd.DataFrame, designs: Iterable[str], columns: list[str]) -> None:
    formats = {"samples": "{:,.0f}", "taxa": "{:,.0f}", "seconds": "{:.2f}"}
    print(f"\n| design | tables | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 2)}")
    for name in designs:
        if len(some := records[records["design"] == name]):
            cells = (formats.get(c, "{:.1%}").format(some[c].mean()) for c in columns)
            print(f"| {name} | {len(some)} | {' | '.join(cells)} |")


def _targets(own: pd.DataFrame) -> bool:
    means = own.groupby("design").mean(numeric_only=True).reindex(DESIGNS)
    fdr, size = means["found FDR"][list(WITH_MEDIATORS)], means["rejects"][list(WITHOUT)]
    power = means["found power"][["base", "weak factors", "strong factors"]].min()
    covered = own.groupby("design")["covered"].mean().drop(BREAKING, errors="ignore").min()
    planned = sum(PLAN["joint"].values())
    targets = {
        f"Mean FDR {fdr.mean():.1%}, at most 6%": fdr.mean() <= 0.06,
        f"Largest FDR {fdr.max():.1%}, at most 10%": fdr.max() <= 0.10,
        f"Largest size of the global test {size.max():.1%}, at most 8%": size.max() <= 0.08,
        f"Least power on base, with any factors, {power:.1%}, at least 85%": power >= 0.85,
        f"Least coverage {covered:.1%}, at least 92%": covered >= 0.92,
        f"{len(own):,} tables, of {planned:,}": len(own) == planned,
    }
    print("", *(f"{'met' if met else 'MISSED'}: {text}" for text, met in targets.items()), sep="\n")
    return all(targets.values())
