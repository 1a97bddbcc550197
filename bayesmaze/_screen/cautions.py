"""What the mediators show as a whole, and no single row can: said once for a screen."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from bayesmaze._checks.inputs import FEW_ROWS
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent
from bayesmaze._core.threads import serial_blas
from bayesmaze._data.mediators import Mediators
from bayesmaze._data.table import Table
from bayesmaze._io.taxonomy import are_taxa, nested_pair
from bayesmaze._screen.plan import Plan

_MOST_COLUMNS, _MOST_ROWS = 200, 2000
"""Of the sample in which correlations are looked for."""
_STRONG = 0.5
_ROUNDING = 1.01
_DEEP = 500
"""A `per` above this is a number of reads, not a time."""


@dataclass(frozen=True)
class Survey:
    """From one pass over the mediators that hold amounts, in the rows used."""

    count: int
    totals: Array
    are_whole: bool
    lowest: Array
    """Positive values: each mediator's least, and those up to twice that."""
    sample: Array
    """Some rows of some mediators, all often positive."""

    @staticmethod
    def of(mediators: Mediators, table: Table) -> "Survey":
        count, totals, are_whole, lowest, sample = 0, np.zeros(len(table)), True, [], []
        least, stride = np.inf, len(mediators.names) // (2 * _MOST_COLUMNS) + 1
        for j in range(len(mediators.names)):
            with suppress(TypeError, ValueError):  # its row will say what is wrong with it
                m = np.nan_to_num(np.asarray(mediators.column(j), float)[table.kept], posinf=0)
                if m.min() < 0 or not m.any():
                    continue
                count, totals = count + 1, totals + m
                are_whole = are_whole and not (m % 1).any()
                least = min(least, m[m > 0].min())
                lowest += [m[(m > 0) & (m < 2 * least)]] * are_whole
                m = _some_rows(m / table.per)
                if j % stride == 0 and np.count_nonzero(m) >= max(FEW_ROWS, len(m) / 10):
                    sample.append(m)
        columns = np.transpose(sample[:_MOST_COLUMNS])
        return Survey(count, totals, are_whole, np.concatenate([[], *lowest]), columns)

    @property
    def whole_of(self) -> float | None:
        """1 for proportions, 100 for percentages, and None for anything else."""
        if self.are_whole:
            return None
        if self.totals.max() <= _ROUNDING:
            return 1
        return 100 if np.median(self.totals) > 90 and self.totals.max() <= 100 * _ROUNDING else None


def cautions(plan: Plan, mediators: Mediators) -> list[Finding]:
    table = plan.faultless_study(next(iter(plan.contrasts))).table
    survey = Survey.of(mediators, table)
    return [
        *mediators.findings,
        *dict.fromkeys(chain(*plan.findings.values())),
        *_nested(mediators),
        *_shares(plan, survey),
        *_threshold(plan, survey),
        *_entangled(mediators, table, survey),
    ]


def _nested(mediators: Mediators) -> Iterator[Finding]:
    if pair := nested_pair(mediators.names):
        yield Finding(
            "nested-ranks",
            f"The mediators mix ranks, so the same reads are tested more than once: {pair[0]!r} "
            f"holds {pair[1]!r}. Keep one rank, as read_features does.",
        )


def _shares(plan: Plan, survey: Survey) -> Iterator[Finding]:
    if not (whole := survey.whole_of):
        return
    kind, mechanism = "proportions" if whole == 1 else "percentages", plan.model["false_zeros"]
    if (per := plan.model["per"]) is not None:
        yield Finding(
            "divided-twice",
            f"The mediators look like {kind} already, and per={per!r} divides them a second time. "
            "Give the counts, or leave that option out.",
        )
    is_used = mechanism and (plan.estimator == "likelihood" or mechanism.fixed_eta)
    if is_used and mechanism.rate and mechanism.limit > whole / 10:
        yield Finding(
            "limit-for-counts",
            f"The mediators look like {kind}, but the false-zero limit of {mechanism.limit:g} is "
            "meant for counts: it lets even a dominant one be missed. Give the counts, a limit in "
            "these units, or false_zeros=None.",
        )


def _threshold(plan: Plan, survey: Survey) -> Iterator[Finding]:
    """Counts thin out towards their least. A cut leaves as many at the edge as just above it."""
    mechanism = plan.model["false_zeros"]
    if not (mechanism and mechanism.rate and survey.are_whole and survey.count > 1):
        return
    least = survey.lowest.min()
    step = np.ceil(least / 10)
    at_edge, above = np.histogram(survey.lowest, least + step * np.array([0, 1, 2]) - 0.5)[0]
    if least > 1 and at_edge >= max(2 * FEW_ROWS, 0.6 * above):
        yield Finding(
            "count-threshold",
            f"No mediator has a count between 0 and {least:g}, though {least:g} is common: a "
            "pipeline seems to have set smaller counts to 0, so a zero need not mean absence. The "
            f"likelihood allows for that with false_zeros=DetectionLimit({least:g}).",
        )


def _entangled(mediators: Mediators, table: Table, survey: Survey) -> Iterator[Finding]:
    ending = "can be a discovery without mediating anything, and q_value does not allow for that."
    if evidence := _why_compositional(mediators, table, survey):
        yield Finding(
            "use-joint",
            f"The mediators look compositional: {evidence}. When one blooms every other share "
            f"falls, so each {ending} Use bayesmaze.joint with compositional=True.",
        )
    elif evidence := _why_correlated(table, survey):
        yield Finding(
            "use-joint",
            f"The mediators are strongly correlated: beyond the exposure and confounders, "
            f"{evidence}. One that moves with a true mediator {ending} Use bayesmaze.joint.",
        )


def _why_compositional(mediators: Mediators, table: Table, survey: Survey) -> str | None:
    if survey.count < 2:
        return None
    totals, name = survey.totals, table.roles.per
    if survey.whole_of and (survey.count >= FEW_ROWS or np.median(totals) > 0.9 * survey.whole_of):
        return f"in each sample they add up to {survey.whole_of:g} at most"
    if np.ptp(totals) < (_ROUNDING - 1) * totals.max():
        return "every sample has the same total"
    is_deep = name is not None and np.median(table.per) > _DEEP
    if is_deep and (totals <= table.per * _ROUNDING).all():
        return f"they are parts of {name!r}"
    if survey.are_whole and survey.count >= FEW_ROWS and are_taxa(mediators.names):
        return "they seem to be reads of taxa"
    return None


def _why_correlated(table: Table, survey: Survey) -> str | None:
    design = _some_rows(table.rows)
    freedom = len(design) - design.shape[1]
    if survey.sample.ndim < 2 or (count := survey.sample.shape[1]) < 2 or freedom < FEW_ROWS:
        return None
    ranks = pd.DataFrame(survey.sample).rank().to_numpy()
    with serial_blas():
        residuals = ranks - design @ np.linalg.lstsq(design, ranks)[0]
        residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-6)
        correlations = residuals.T @ residuals
        largest = np.linalg.eigvalsh(correlations)[-1]
    strong = max(_STRONG, np.tanh(5 / np.sqrt(freedom)))  # beyond chance in a small table too
    paired = (np.abs(correlations - np.eye(count)) > strong).any(0).mean()
    if paired >= 0.1:
        return f"{percent(paired)} have a rank correlation above {strong:.2f} with another"
    by_chance = (1 + np.sqrt(count / freedom)) ** 2  # Marchenko and Pastur's edge
    if largest > 2 * by_chance:
        return f"one shared factor holds {percent(largest / count)} of their variance"
    return None


def _some_rows(values: Array) -> Array:
    return values[:: len(values) // _MOST_ROWS + 1].copy()
