"""From the two links of every path to each mediator's effects, and the overall ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayesmaze._core.ops import Array
from bayesmaze._inference.joint.exposure import Margins, Move
from bayesmaze._inference.joint.means import Means
from bayesmaze._inference.joint.outcome import Outcome
from bayesmaze._inference.joint.rows import Rows
from bayesmaze._inference.joint.terms import Terms

OVERALL = ("NIE1", "NIE2", "NIE", "NDE", "TE")

_EVIDENT = 2.0
"""Standard errors of a change in a term's mean."""


@dataclass(frozen=True, eq=False)
class Effects:
    changes: Array
    """In each term's mean."""
    each: Array
    """(3, mediators): NIE1, NIE2 and NIE."""
    each_se: Array
    steps: Array
    """The outcome's mean at x1 (0 if it is linear, and so not needed), then NDE, NIE2 and NIE1."""
    covariance: Array

    @staticmethod
    def of(margins: Margins, outcome: Outcome, move: Move, binary: bool) -> "Effects":
        terms, rows = margins.terms, margins.terms.rows
        change, of_change = margins.changes(move)
        of_slopes = outcome.solvers * outcome.core.errors[:, None]
        # Hundreds of paths that have neither link would drown the sum in noise. They count as 0.
        counted = (outcome.core_slopes != 0) | (change**2 > _EVIDENT**2 * rows.variance(of_change))
        outcome = outcome.only(counted)
        paths = outcome.slopes * change
        of_paths = of_slopes * change + of_change * outcome.slopes
        # In the sum, the noise in the slopes would count the product of the two links' errors a
        # second time. The core model's slopes leave it out.
        of_sums = _by_path(of_slopes * change * counted + of_change * outcome.core_slopes).sum(-1).T
        if binary:
            (start, nde, nie), (of_start, of_nde, of_nie), slope = _risks(terms, outcome, move)
            # On the logit's curve the paths do not quite add up. They share the rest by size.
            shares = np.abs(paths) / max(np.abs(paths).sum(), 1e-300)
            rest, of_rest = nie - slope * paths.sum(), of_nie - slope * of_sums.sum(1)
            paths = slope * paths + rest * shares
            of_paths = slope * of_paths + np.outer(of_rest, shares)
            of_sums = slope * of_sums + np.outer(of_rest, _by_path(shares).sum(-1))
        else:
            start, of_start = 0.0, np.zeros(len(rows))
            nde, of_nde = _direct(terms, outcome, move)
        (nie1, nie2), (of_nie1, of_nie2) = _by_path(paths), _by_path(of_paths)
        totals = rows.totals(np.column_stack([of_start, of_nde, of_sums[:, ::-1]]))
        return Effects(
            change,
            np.array([nie1, nie2, nie1 + nie2]),
            np.sqrt([rows.variance(each) for each in (of_nie1, of_nie2, of_nie1 + of_nie2)]),
            np.array([start, nde, nie2.sum(), nie1.sum()]),
            totals.T @ totals,
        )

    def overall(self, ratio: bool) -> tuple[Array, Array]:
        """`OVERALL` and their covariance; ratios come as logs."""
        # Each effect runs from one to another of the four means that the steps pass through.
        means, ends = np.tril(np.ones((4, 4))), np.eye(4)
        spans = ends[[3, 2, 3, 1, 3]] - ends[[2, 1, 1, 0, 0]]
        if not ratio:
            values, gradient = spans @ means @ self.steps, spans @ means
        else:
            risks = np.where(means @ self.steps > 0, means @ self.steps, np.nan)
            values = np.array([np.log(risks[span != 0]) @ span[span != 0] for span in spans])
            gradient = np.where(spans != 0, spans / risks, 0.0) @ means
        return values, gradient @ self.covariance @ gradient.T


def _by_path(values: Array) -> Array:
    """The last axis of terms, split into a first axis of the two paths."""
    return np.stack(np.split(values, 2, axis=-1))


def _direct(terms: Terms, outcome: Outcome, move: Move) -> tuple[float, Array]:
    step = np.pad(move.step, (0, len(outcome.base_coefficients) - len(move.step)))
    added, influence = outcome.correction(terms.values, step, np.zeros_like(outcome.slopes))
    return step @ outcome.base_coefficients + added, influence + _imbalance(terms, outcome, move)


def _imbalance(terms: Terms, outcome: Outcome, move: Move) -> Array:
    """The nuisance columns are made orthogonal to the exposure, so any chance imbalance in what
    they measure lands in its coefficient. This is that error's influence."""
    width = len(move.step)
    shared = outcome.base.design[:, width:] @ outcome.base_coefficients[width:]
    return move.step @ terms.rows.solver * shared


def _risks(terms: Terms, outcome: Outcome, move: Move) -> tuple[Array, Array, float]:
    """The risk at x1, NDE and NIE; their influence; and the risk's slope in the log odds.

    Each row's risk is predicted with its own mediators and the exposure set to x1 or x2. A logit
    of those risks on the design then stands in for the mediators' joint distribution.
    """
    rows, values, weight = terms.rows, terms.values, move.weight[:, None]
    mediated = values @ outcome.core_slopes
    bent, before, after = _with_bends(rows, mediated, move)
    risks, of_risks, slopes = [], [], []
    for exposed, points in ((before, before), (after, before), (after, after)):
        design = outcome.base.design.copy()
        design[:, rows.exposure] = exposed[0, rows.exposure]
        own = expit(design @ outcome.base_coefficients + mediated)
        means = Means.fit("logit", bent, own[:, None], rows.weight[:, None])
        [risk], of_points = move.averaged(rows, means.at(points))
        pull = means.pull(bent, points, weight)
        by_predictor = pull[:, 0] * rows.weight * own * (1 - own)
        added, of_model = outcome.correction(values, by_predictor @ design, by_predictor @ values)
        risks.append(risk + added)
        of_risks.append((of_points + pull * means.scores)[:, 0] + of_model)
        slopes.append(by_predictor.sum())
    slope = (slopes[1] + slopes[2]) / 2
    of_risks[1] += slope * _imbalance(terms, outcome, move)
    return np.diff(risks, prepend=0), np.diff(of_risks, axis=0, prepend=0), slope


def _with_bends(rows: Rows, mediated: Array, move: Move) -> tuple[Array, Array, Array]:
    """The design and the move's two ends, with an even and an odd bend along the line that the
    mediators' part of the log odds follows. No logit of the risks is straight along it."""
    line = (rows.solver @ mediated)[1:]
    line /= max((rows.design[:, 1:] @ line).std(), 1e-300)

    def bent(points: Array) -> Array:
        along = points[:, 1:] @ line
        return np.column_stack([points, np.hypot(1, along) - 1, np.tanh(along)])

    return bent(rows.design), bent(move.before), bent(move.after)
