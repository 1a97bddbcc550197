"""What a reader of a joint fit must be told."""

import re
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from bayesmaze._checks.examine import examine_amounts, examine_columns
from bayesmaze._checks.inputs import FEW_ROWS, clusters
from bayesmaze._core.errors import listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number, percent, show_value
from bayesmaze._data.design import FEW_CLUSTERS
from bayesmaze._data.table import Table
from bayesmaze._io.taxonomy import short_names
from bayesmaze._joint.outcome import Choice, Slopes
from bayesmaze._joint.terms import Terms
from bayesmaze._spec.joint import JointStudy

MANY_MOVED = 1 / 3
FEW_TAXA = 20
ROWS_TO_SELECT = 200
TINY = 0.1


def examine(spec: JointStudy, terms: Terms, choice: Choice, outcome: Slopes) -> Iterator[Finding]:
    yield from examine_columns(spec.study)
    yield from _suspect_mediators(spec)
    yield from _composition(spec, terms) if spec.compositional else _plain_amounts(spec, terms)
    yield from clusters(spec.study, FEW_CLUSTERS)
    yield from _thin_levels(spec.table)
    yield from _binary_outcome(spec, outcome)
    yield from _undetermined(spec, outcome)
    yield from _interaction(spec, terms, choice, outcome)
    if not choice.is_complete and len(spec.table) < ROWS_TO_SELECT:
        yield Finding(
            "few-rows-to-select",
            f"With {len(spec.table)} rows and {spec.kept.sum():,} mediators only strong paths can "
            "be found, and the rest count as direct. Read the overall NIE and its interval as "
            "rough, and no discovery as no evidence either way.",
        )


def other_levels(table: Table, contrast: Any) -> list[Finding]:
    levels = table.exposure.levels or ()
    if contrast is not None or len(levels) < 3:
        return []
    text = (
        f"The tests take in all {len(levels)} levels of {table.exposure.name!r}, but each "
        f"mediator's effects compare only {levels[0]!r} with {levels[1]!r}. Name two with "
        "contrast=."
    )
    return [Finding("other-levels", text)]


def shallow_reads(spec: JointStudy, terms: Terms, plausible: Array) -> list[Finding]:
    """`plausible` says which terms seem to have both links."""
    names = _named(spec, terms.barely_seen() & plausible.reshape(2, -1).any(0))
    text = (
        f"The reads of {listing(names, 3)} are often at the limit of detection, so "
        "some zeros are false. That draws those effects towards 0, and the intervals are stretched "
        "to allow for it. Use a coarser rank, or deeper reads."
    )
    return [Finding("shallow-reads", text)] if names else []


def undefined_ratios(effects: Array) -> list[Finding]:
    text = (
        "One of the risks is estimated at 0 or less, since the mediators' slopes are so uncertain, "
        "and the ratios are undefined. Use the differences."
    )
    return [Finding("undefined-ratio", text)] if np.isnan(effects).any() else []


def _suspect_mediators(spec: JointStudy) -> Iterator[Finding]:
    """Of each kind of fault, the first mediator's, with a count of the others."""
    by_code: dict[str, list[Finding]] = {}
    for name, values in compress(zip(spec.names, spec.values.T, strict=True), spec.kept):
        for finding in examine_amounts(spec.table, name, values):
            by_code.setdefault(finding.code, []).append(finding)
    for code, (first, *others) in by_code.items():
        # A joint fit takes zeros at face value, and has no detection limit.
        text = re.sub(r", and for non-detects pass .*", ".", first)
        yield Finding(code, f"{text} The like holds of {len(others):,} more." if others else text)


def _composition(spec: JointStudy, terms: Terms) -> Iterator[Finding]:
    assert terms.composition
    if (share := terms.composition.moved_share) > MANY_MOVED:
        yield Finding(
            "majority-moved",
            f"The exposure seems to move {percent(share)} of the "
            f"{'reference ' if spec.reference else ''}taxa, yet abundances rest on most being "
            "unmoved. If most are moved, unmoved taxa pose as mediators. Name taxa known to be "
            "unmoved, such as a spike-in, with reference=.",
        )
    if (taxa := spec.kept.sum()) < FEW_TAXA and not spec.reference:
        yield Finding(
            "few-taxa",
            f"Only {taxa} taxa pass the filter, too few to tell well which are unmoved. Use a "
            "finer rank, or a lower min_prevalence=.",
        )


def _plain_amounts(spec: JointStudy, terms: Terms) -> Iterator[Finding]:
    values, totals = spec.values, spec.values.sum(1)
    are_shares = values.shape[1] > 2 and totals.std() < 0.02 * totals.mean()
    are_many = values.shape[1] >= FEW_TAXA
    are_reads = np.all(values == np.floor(values)) and np.median(totals) >= 1000
    if are_shares or (are_many and (are_reads or totals.max() <= 1.001)):
        yield Finding(
            "looks-compositional",
            "The mediators look like reads or shares of a whole. When one of those rises the rest "
            "fall, and pose as mediators. If they are, pass compositional=True.",
        )
    squares = np.square(terms.amount - terms.amount.mean(0))
    if spec.amount == "raw" and (names := _named(spec, squares.max(0) > squares.sum(0) / 2)):
        yield Finding(
            "one-row-dominates",
            f"One row holds most of the variance of {listing(names, 3)}, so a slope rests on that "
            "row and little can be found. Pass amount='log1p'.",
        )
    typical = values[:, spec.kept].sum(0) / spec.positives[spec.kept]
    if spec.amount == "log1p" and (names := _named(spec, typical < TINY)):
        yield Finding(
            "log1p-of-small-values",
            f"The values of {listing(names, 3)} are far below 1, where log(1 + mediator) is all "
            "but the mediator itself. The effects and q_value then depend on the unit, though "
            "q_value_log does not. Divide each mediator by its typical positive value.",
        )


def _thin_levels(table: Table) -> Iterator[Finding]:
    counts = table.frame[name := table.roles.exposure].value_counts(sort=False)
    thin = [f"{show_value(x)} ({n})" for x, n in counts.items() if n < FEW_ROWS]
    if thin and (table.exposure.levels or len(counts) == 2) and not table.design.is_clustered:
        yield Finding(
            "few-rows-at-a-level",
            f"Too few rows have {name} = {', '.join(thin)}. The errors are learnt from those "
            "alone, and can be far too small. Merge levels, or get more data.",
        )


def _binary_outcome(spec: JointStudy, outcome: Slopes) -> Iterator[Finding]:
    y, name = spec.table.y, spec.table.roles.outcome
    if not spec.study.outcome.binary:
        return
    if outcome.core.separated:
        yield Finding(
            "separation",
            f"Some columns predict {name!r} perfectly, so the slopes have no finite estimate and "
            "are shrunk. Look for a level or a mediator that is seen with one outcome only.",
        )
    elif (rarer := int(min(y.sum(), len(y) - y.sum()))) < 2 * FEW_ROWS:
        yield Finding(
            "few-rows",
            f"Only {rarer} rows have the rarer level of {name!r}, too few for these intervals to "
            "be trusted. Compare fit() on one mediator, with its posterior.",
        )


def _undetermined(spec: JointStudy, outcome: Slopes) -> Iterator[Finding]:
    if names := _named(spec, outcome.undetermined.reshape(2, -1).any(0)):
        yield Finding(
            "undetermined",
            f"The amount or presence of {listing(names, 4)} follows exactly from other columns, so "
            "that path has no test, and which column gets its effect is arbitrary. Merge such "
            "mediators, or leave one out.",
        )


def _interaction(
    spec: JointStudy, terms: Terms, choice: Choice, outcome: Slopes
) -> Iterator[Finding]:
    if not len(choice.chosen):
        return
    exposures = terms.rows.design[:, terms.rows.exposure].T
    p = np.array(
        [outcome.core.p_added(x[:, None] * terms.values[:, choice.chosen]) for x in exposures]
    )
    if (least := p.size * p.min()) < 0.01:
        mediators = list(compress(short_names(spec.names), spec.kept))
        name = mediators[choice.chosen[p.min(0).argmin()] % len(mediators)]
        yield Finding(
            "interaction",
            f"The outcome's slope in {name!r} changes with the exposure (p = {number(least, 1)}), "
            "but this model gives it one slope, so its NIE is a blend. Compare fit() on that "
            "mediator, with interactions.",
        )


def _named(spec: JointStudy, among_kept: Array) -> list[str]:
    return list(compress(compress(short_names(spec.names), spec.kept), among_kept))
