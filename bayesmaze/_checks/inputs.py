"""Columns and designs that probably do not mean what was intended, or are too thin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmaze._checks import advice
from bayesmaze._checks.advice import next_step
from bayesmaze._core.errors import listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY
from bayesmaze._core.text import percent, show_value
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.form import RATE
from bayesmaze._spec.study import Study

FEW_ROWS = 10
"""In a component; or of the rarer kind, among zeros and positives or among events."""
MATERIAL_SHARE = 0.01
"""Of the zeros: fewer false ones than this cannot matter."""
FEWEST_JACKKNIFED = 10
_FEWEST_HEAVY = 8
_CLIFF = 0.1
_QUANTITY = re.compile(r"[-+($€£¥ ]*\d[\d.,:/ -]*(?:[%$€£¥)]|[^\W\d]{1,5})?")
_NEGATIVE_WORDS = ("no", "n", "none", "false", "negative", "absent", "control", "healthy", "normal")


def binary_outcome(study: Study) -> Iterator[Finding]:
    table, outcome = study.table, study.outcome
    name = table.roles.outcome
    if not outcome.binary and np.isin(table.y, ends := (table.y.min(), table.y.max())).all():
        step = "Pass" if ends == (0, 1) else "Code it as 0 and 1, and pass"
        yield Finding(
            "binary-outcome",
            f"The outcome {name!r} is all {ends[0]:g} and {ends[1]:g}, which a {outcome.label} "
            f"model misdescribes. {step} outcome_family='binomial'.",
        )


def binary_mediator(study: Study) -> Iterator[Finding]:
    m, name = study.table.m, study.table.roles.mediator
    if study.table.kind == "amount" and np.isin(m, ends := (m.min(), m.max())).all():
        yield Finding(
            "binary-mediator",
            f"The mediator {name!r} is all {ends[0]:g} and {ends[1]:g}, and is taken as an amount."
            " If those are codes for two levels, pass family='binary'.",
        )


def event_level(study: Study) -> Iterator[Finding]:
    table = study.table
    level = table.event_level(table.roles.outcome)
    if str(level).casefold() in _NEGATIVE_WORDS:
        yield Finding(
            "event-level",
            f"The event is taken to be {table.roles.outcome} = {level}, the last of its levels. If "
            "you mean the other, every effect has the wrong sign: code the event as 1 and the "
            "rest as 0.",
        )


def levels(study: Study) -> Iterator[Finding]:
    """Text that was probably not meant as the levels it has become."""
    table = study.table
    for term in (table.exposure, *table.confounders):
        texts = [level for level in term.levels or () if isinstance(level, str)]
        spellings = Counter(map(_folded, texts))
        if twins := [text for text in texts if spellings[_folded(text)] > 1]:
            yield Finding(
                "twin-levels",
                f"The levels {listing(twins)} of {term.name!r} differ only in case, width, "
                "spacing or a last stop, and are taken as different. If "
                "they mean the same, spell them alike.",
            )
        if len(texts) > 10 and all(map(_QUANTITY.fullmatch, texts)):
            yield Finding(
                "quantities-as-levels",
                f"{term.name!r} is taken as {len(texts)} levels ({listing(texts, 3)}). If they "
                "are amounts or dates, write them as plain numbers.",
            )


def _folded(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join("".join(letters).casefold().rstrip(".,;。 ").split())


def heavy_weights(study: Study) -> Iterator[Finding]:
    """A sandwich error is a sum over squared weights, and is as good as the rows that fill it."""
    table = study.table
    squares = table.weight**2
    if squares.sum() ** 2 / (squares @ squares) < min(_FEWEST_HEAVY, len(table) / 10):
        yield Finding(
            "heavy-weights",
            f"A few weights in {table.roles.weights!r} dominate: the {len(table):,} rows are worth "
            f"about {len(table) / squares.mean():,.0f} equal ones, and the intervals can be far "
            "too narrow. Check the largest weights, and trim them.",
        )


def thin_groups(study: Study) -> Iterator[Finding]:
    table, outcome = study.table, study.outcome
    counts = {
        f"zeros of {table.roles.mediator!r}": ~table.present,
        f"positive values of {table.roles.mediator!r}": table.present,
    }
    if outcome.censored:
        counts["events"] = table.event > 0
    if outcome.binary:
        rarer = table.y.mean() < 0.5
        counts[f"rows at the rarer level of {table.roles.outcome!r}"] = table.y == rarer
    for what, rows in counts.items():
        if 0 < (count := np.count_nonzero(rows)) < FEW_ROWS:
            yield Finding(
                "few-rows",
                f"Too few {what} ({count}) for Wald intervals to be trusted."
                + next_step(advice.sample(study)),
            )


def subgroups(study: Study) -> Iterator[Finding]:
    table = study.table
    for name in table.roles.modifiers:
        column = table.frame[name]
        if not table.terms[name].levels and column.nunique() > 2:
            continue
        for level, share in pd.Series(table.present).groupby(column.to_numpy()).mean().items():
            if share == 0 or (share == 1 and study.has_zeros):
                yield Finding(
                    "one-sided-subgroup",
                    f"Where {name} = {show_value(level)}, {table.roles.mediator!r} has no "
                    f"{'zeros' if share else 'positive values'}, so the indirect effects there "
                    f"are not determined. Merge that level with another, or make {name!r} a plain "
                    "confounder.",
                )


def clusters(study: Study, fewest: int = FEWEST_JACKKNIFED) -> Iterator[Finding]:
    table = study.table
    design, remedy = table.design, advice.sample_groups(study)
    if design.stratum is not None:
        is_alone = design.sizes[design.stratum[design.unit]] == 1
        if lonely := table.frame[table.roles.strata][is_alone].unique().tolist():
            yield Finding(
                "lonely-stratum",
                f"A stratum of {table.roles.strata!r} has only one cluster: {listing(lonely)}. That"
                " cluster is set against the mean of all, which makes the errors cautious. Merge"
                " its stratum with a similar one.",
            )
    if not design.is_clustered:
        return
    if (clusters := design.units) < fewest:
        yield Finding(
            "few-clusters",
            f"There are only {clusters} clusters. With fewer than {fewest}, errors that are learnt "
            f"from how clusters vary run small.{next_step(remedy)}",
        )
    exposure = table.frame[table.roles.exposure]
    if table.exposure.levels or exposure.nunique() == 2:
        for level in exposure.unique():
            if (count := len(set(design.unit[exposure == level]))) < FEW_ROWS:
                yield Finding(
                    "few-clusters-at-a-level",
                    f"Too few clusters ({count}) have {exposure.name} = {show_value(level)}. "
                    "Sandwich and bootstrap errors learn how clusters vary from those alone, and "
                    "can be far too small."
                    + next_step("merge levels" if exposure.nunique() > 2 else None, remedy),
                )


def limit(estimate: Estimate) -> Iterator[Finding]:
    mechanism, table = estimate.form.mechanism, estimate.study.table
    smallest = table.m[table.m > 0].min()
    if mechanism and mechanism.rate and not mechanism.reaches(smallest):
        yield Finding(
            "limit-too-low",
            f"No positive value of {table.roles.mediator!r} lies under the false-zero limit of "
            f"{mechanism.limit:g} (the smallest is {smallest:g}), so the limit does not suit its "
            "units. Pass false_zeros=Exponential(limit) with one that does, or None.",
        )


def cliff(estimate: Estimate) -> Iterator[Finding]:
    """Misses that are still common at the limit suggest that they go on beyond it."""
    mechanism, table = estimate.form.mechanism, estimate.study.table
    if RATE not in estimate.form.scalars or not mechanism or table.m.max() <= mechanism.limit:
        return
    missed = np.exp(mechanism.log_missed(NUMPY, mechanism.limit, estimate.coefficients[RATE, 0]))
    if missed > _CLIFF and estimate.false_share > MATERIAL_SHARE:
        yield Finding(
            "misses-at-limit",
            f"The fit misses {percent(missed)} of the values at the false-zero limit of "
            f"{mechanism.limit:g}, and none above it. If larger values can be missed too, NIE1 is "
            "biased: refit with a higher limit, and compare the log-likelihoods.",
        )
