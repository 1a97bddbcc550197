"""The study's tables, in Markdown, and its targets."""

from collections.abc import Iterable

import pandas as pd

from benchmarks.joint.cells import BREAKING, DESIGNS, TABLES, WITH_MEDIATORS, WITHOUT
from benchmarks.joint.methods import FDR


def report(records: pd.DataFrame) -> bool:
    """Prints them, and says whether every target is met."""
    mediators = records["design"].map(lambda name: DESIGNS[name].mediators)
    records = records.assign(
        FDR=records["false"] / (records["false"] + records["true"]).clip(lower=1),
        power=records["true"] / mediators.clip(lower=1),
        warned=records["warnings"].str.len() > 0,
        says_moved=records["warnings"].astype(str).str.contains("majority-moved"),
        rejects=records["p"] <= FDR,
        samples=records["design"].map(lambda name: DESIGNS[name].samples),
    )
    own = records[records["method"] == "joint"]
    shape = ["samples", "taxa"]
    _show(own, WITH_MEDIATORS, [*shape, "FDR", "power", "rejects", "covered", "warned"])
    _show(own, WITHOUT, [*shape, "rejects", "covered", "warned"])
    _show(own, BREAKING, ["FDR", "power", "covered", "says_moved"])
    for method, theirs in records[records["method"] != "joint"].groupby("method"):
        ours = own.merge(theirs[["design", "table"]])
        for name, some in ((method, theirs), (f"joint, on the tables of {method}", ours)):
            print(f"\n{name}")
            _show(some, DESIGNS, ["FDR", "power", "rejects", "false", "seconds"])
    return _targets(own)


def _show(records: pd.DataFrame, designs: Iterable[str], columns: list[str]) -> None:
    formats = {"samples": "{:,.0f}", "taxa": "{:,.0f}", "seconds": "{:.2f}", "false": "{:.1f}"}
    print(f"\n| design | tables | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 2)}")
    for name in designs:
        if len(some := records[records["design"] == name]):
            cells = (formats.get(c, "{:.1%}").format(some[c].mean()) for c in columns)
            print(f"| {name} | {len(some)} | {' | '.join(cells)} |")


def _targets(own: pd.DataFrame) -> bool:
    means = own.groupby("design")[["FDR", "power", "rejects"]].mean().reindex(DESIGNS)
    fdr, size = means["FDR"][list(WITH_MEDIATORS)], means["rejects"][list(WITHOUT)]
    targets = {
        f"Mean FDR {fdr.mean():.1%}, at most 6%": fdr.mean() <= 0.06,
        f"Largest FDR {fdr.max():.1%}, at most 10%": fdr.max() <= 0.10,
        f"Largest size of the global test {size.max():.1%}, at most 8%": size.max() <= 0.08,
        f"Power {means['power']['base']:.1%} on base, at least 85%": means["power"]["base"] >= 0.85,
        f"{len(own):,} tables, of {TABLES * len(DESIGNS):,}": len(own) == TABLES * len(DESIGNS),
    }
    print("", *(f"{'met' if met else 'MISSED'}: {text}" for text, met in targets.items()), sep="\n")
    return all(targets.values())
