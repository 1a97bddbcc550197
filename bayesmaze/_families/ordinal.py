"""Ordered levels under proportional odds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.text import show_value
from bayesmaze._families.outcome_model import Departures, OutcomeModel, OutcomeRows
from bayesmaze._solver.losses import RowTerms
from bayesmaze._solver.newton import invert
from bayesmaze._solver.regression import Regression


@dataclass(frozen=True)
class Ordinal(OutcomeModel):
    """Ordered levels under proportional odds, for `outcome_family`. The column is an ordered
    Categorical, or holds whole numbers.

    Parameters
    ----------
    at_least
        A level. Effects are then on the chance of that level or a higher one. By default they are
        on the mean rank, where the lowest level counts 1, the next 2, and so on.
    """

    at_least: Any = None

    name = "ordinal"
    label = "ordinal (proportional odds)"
    unit = "logit"
    ordered = True
    other_scale = "For risk ratios, fit with outcome_family=Ordinal(at_least=)."

    def on(self, outcome: pd.Series) -> "Ordinal":
        if self.at_least is None:
            return self
        levels = list(outcome.cat.categories)
        texts, wanted = list(map(show_value, levels)), show_value(self.at_least)
        if wanted not in texts[1:]:
            raise InputError(
                f"at_least must be a level of {outcome.name!r} above its lowest: "
                f"{listing(levels[1:])}; got {self.at_least!r}."
            )
        return _AtLeast(self.at_least, texts.index(wanted))

    def extra_parameters(self, response: Array) -> int:
        """How far each further cut lies above the first, which the intercept holds."""
        return int(response.max()) - 1

    def part(self, rows: OutcomeRows) -> Regression:
        """The predictors are the log odds at the cut below a row's level, or for the lowest level
        at that above it; and the gap between a middle level's two cuts."""
        rank, width = rows.response.astype(int), rows.design.shape[1]
        below, gaps = _at_cuts(np.eye(rank.max())[:, 1:], rank)
        odds = special.logit(1 - np.bincount(rank).cumsum()[:-1] / len(rank))
        designs = np.c_[rows.design, -below], np.c_[0 * rows.design, gaps]
        start = np.r_[odds[0], np.zeros(width - 1), odds[0] - odds[1:]]
        return Regression(_cumulative_logit, rows.response, designs, start)

    def mean(self, predictor: Array) -> Array:
        return NUMPY.expit(predictor)

    def expected(self, predictors: Sequence[Array], extras: Array) -> Array:
        chances = (self.mean(predictors[0] - cut) for cut in np.moveaxis(extras, -1, 0))
        return sum(chances, 1 + self.mean(predictors[0]))

    def effect_in_words(self, subject: str, ratio: bool) -> str | None:
        return None if ratio else f"difference in the mean rank of {subject}"

    def examine(self, columns: Mapping[str, pd.Series]) -> Iterator[Finding]:
        levels = columns["outcome"].cat.categories
        if self.at_least is None and levels.dtype.kind in "iuf" and np.ptp(np.diff(levels)):
            yield Finding(
                "uneven-levels",
                f"The levels of {columns['outcome'].name!r} in use, {listing(levels)}, are not"
                f" evenly spaced, and are ranked 1 to {len(levels)}. Effects are on that rank. For"
                " the chance of a level, fit with outcome_family=Ordinal(at_least=).",
            )

    def departures(self, rows: OutcomeRows, theta: Array, weight: Array) -> Departures | None:
        """Slopes that follow a line or a parabola from cut to cut."""
        part, rank = self.part(rows), rows.response.astype(int)
        if not (degree := min(rank.max() - 1, 2)):
            return None
        shapes = np.vander(np.linspace(-1, 1, rank.max()), degree + 1)[:, :-1]
        below, gaps = (rows.design[..., None] * v[:, None] for v in _at_cuts(shapes, rank))
        added = [v.reshape(len(rank), -1) for v in (-below, gaps)]
        designs = tuple(map(np.hstack, zip(part.designs, added, strict=True)))
        wider = np.pad(theta, (0, added[0].shape[1]))
        whole, own = Regression(part.loss, part.response, designs, wider), len(theta)
        scores, information = whole.scores(wider), whole.information(wider, weight)
        root, _ = invert(information[:own, :own])
        scores = scores[:, own:] - scores[:, :own] @ root @ root.T @ information[:own, own:]
        return Departures(
            scores.reshape(below.shape),
            "proportional-odds",
            "The odds are not proportional: the slope of {} differs from level to level",
            "Split the outcome at the level that matters, and compare outcome_family='binomial'.",
        )


@dataclass(frozen=True)
class _AtLeast(Ordinal):
    rank: int = 1
    """From 0."""

    def expected(self, predictors: Sequence[Array], extras: Array) -> Array:
        return self.mean(predictors[0] - (extras[..., self.rank - 2] if self.rank > 1 else 0))

    def effect_in_words(self, subject: str, ratio: bool) -> str | None:
        kind = "risk ratio for" if ratio else "difference in the probability of"
        return f"{kind} {subject} ≥ {show_value(self.at_least)}"

    def as_risk_ratios(
        self, log_ratios: Array, extras: Array, event_share: float
    ) -> tuple[Array, str]:
        return np.exp(log_ratios), "risk ratios"


def _at_cuts(values: Array, rank: Array) -> tuple[Array, Array]:
    """From a vector for each cut, that of each row's first predictor, and that of its gap."""
    below = values[np.maximum(rank - 1, 0)]
    return below, values[np.minimum(rank, len(values) - 1)] - below


def _cumulative_logit(rank: Array, first: Array, gap: Array) -> RowTerms:
    """σ(a) − σ(a − gap) is σ(a) σ(gap − a) (1 − exp(−gap))."""
    has_lower, has_higher = rank > 0, rank < rank.max()
    is_middle = has_lower & has_higher
    miss, over = has_lower * special.expit(-first), has_higher * special.expit(first - gap)
    width = np.where(is_middle, gap, 1.0)
    odds, bend = is_middle / np.expm1(width), over * (1 - over)
    value = has_lower * special.log_expit(first) + has_higher * special.log_expit(gap - first)
    return RowTerms(
        value + is_middle * np.log(-np.expm1(-width)),
        [miss - over, over + odds],
        [[miss * (1 - miss) + bend, -bend], [-bend, bend + odds * (1 + odds)]],
    )
