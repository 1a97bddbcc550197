"""From the two links of every path to each mediator's effects, and the overall ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from bayesmaze._core.ops import Array
from bayesmaze._joint.exposure import Margins, Move
from bayesmaze._joint.means import Means
from bayesmaze._joint.outcome import Outcome
from bayesmaze._joint.pooled import Pooled
from bayesmaze._joint.rows import Rows, left_out
from bayesmaze._joint.terms import Terms

OVERALL = ("NIE1", "NIE2", "NIE", "NDE", "TE")


@dataclass(frozen=True, eq=False)
class Paths:
    """The indirect effect through each term, and its influence."""

    values: Array
    influence: Array

    @staticmethod
    def of(slopes: Array, of_slopes: Array, changes: Array, of_changes: Array) -> "Paths":
        return Paths(slopes * changes, of_slopes * changes + of_changes * slopes)

    def by_mediator(self, rows: Rows) -> tuple[Array, Array]:
        """NIE1, NIE2 and NIE, and their standard errors: (3, mediators) each."""
        (nie1, nie2), (of_nie1, of_nie2) = _by_path(self.values), _by_path(self.influence)
        variances = [rows.variance(each) for each in (of_nie1, of_nie2, of_nie1 + of_nie2)]
        return np.array([nie1, nie2, nie1 + nie2]), np.sqrt(variances)


@dataclass(frozen=True, eq=False)
class Effects:
    changes: Array
    """In each term's mean."""
    of_changes: Array
    paths: Paths
    slope: float
    """Of the outcome's mean, in its linear predictor."""
    steps: Array
    """The outcome's mean at x1 (0 if it is linear, and so not needed), then NDE, NIE2 and NIE1."""
    covariance: Array

    @staticmethod
    def of(margins: Margins, model: Pooled, move: Move, y: Array, binary: bool) -> "Effects":
        terms, rows = margins.terms, margins.terms.rows
        changes, of_changes = margins.changes(move)
        paths = Paths.of(model.slopes, model.solvers * model.errors[:, None], changes, of_changes)
        # An error in a composition's mode trades NIE for NDE, and leaves their sum alone.
        traded = move.step @ rows.solver * (terms.anchor_errors() @ model.slopes)
        traded *= left_out(rows.leverage)
        if binary:
            (start, nde, nie), (of_start, of_nde, of_nie), total, slope = _risks(terms, model, move)
            paths = _as_risks(paths, slope, nie, of_nie - slope * traded)
        else:
            start, of_start, slope = 0.0, np.zeros(len(rows)), 1.0
            added, solver = model.correction(terms.values, move.step, np.zeros_like(changes))
            nde, of_nde = move.step @ model.base_coefficients + added, solver * model.errors
            total = solver + model.solvers @ changes
        nie1, nie2 = _by_path(paths.values).sum(-1)
        of_nie1, of_nie2 = _by_path(paths.influence).sum(-1)
        # TE does not pay for the mediators' coefficients, so its residuals are inflated only as in
        # a regression without them.
        plain = rows.residuals(y)
        refund = total * (model.plain_errors - model.errors)
        refund += move.step @ rows.solver * (rows.unseen(plain) - plain * left_out(rows.leverage))
        totals = rows.totals(
            np.column_stack([of_start, of_nde + slope * traded, of_nie2, of_nie1, refund])
        )
        steps = np.array([start, nde, nie2, nie1])
        return Effects(changes, of_changes, paths, slope, steps, totals.T @ totals)

    def own_paths(self, outcome: Outcome) -> Paths:
        """With each term's slope from its own regression."""
        slopes, of_slopes = outcome.slopes, outcome.solvers * outcome.core.errors[:, None]
        return Paths.of(self.slope * slopes, self.slope * of_slopes, self.changes, self.of_changes)

    def extremes(self, hidden: Array) -> list["Effects"]:
        """With NIE at its least and its most, if each path may be larger by its hidden share."""
        nie1, nie2 = allowances(self.paths.values, hidden).sum(-1).T
        shifts = np.column_stack([np.zeros(2), -nie1 - nie2, nie2, nie1])
        return [replace(self, steps=self.steps + shift) for shift in shifts]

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
        gradient = np.column_stack([gradient, [0, 0, 0, 0, gradient[-1, -1]]])
        return values, gradient @ self.covariance @ gradient.T


def allowances(paths: Array, hidden: Array) -> Array:
    """What false zeros may add, downwards and upwards: (2, the two paths, mediators)."""
    added = _by_path(paths * hidden)
    return np.array([np.minimum(added, 0), np.maximum(added, 0)])


def _by_path(values: Array) -> Array:
    """The last axis of terms, split into a first axis of the two paths."""
    return np.stack(np.split(values, 2, axis=-1))


def _as_risks(paths: Paths, slope: float, nie: float, of_nie: Array) -> Paths:
    """On the logit's curve the paths do not quite add up to NIE. They share the rest by size."""
    values, influence = slope * paths.values, slope * paths.influence
    shares = np.abs(values) / max(np.abs(values).sum(), 1e-300)
    rest, of_rest = nie - values.sum(), of_nie - influence.sum(1)
    return Paths(values + rest * shares, influence + np.outer(of_rest, shares))


def _risks(terms: Terms, model: Pooled, move: Move) -> tuple[Array, Array, Array, float]:
    """The risk at x1, NDE and NIE; their influence; and the risk's slope in the log odds.

    Each row's risk is predicted with its own mediators and the exposure set to x1 or x2. A logit
    of those risks on the design then stands in for the mediators' joint distribution.
    """
    rows, values, weight = terms.rows, terms.values, move.weight[:, None]
    mediated = values @ model.core_slopes
    bent, before, after = _with_bends(rows, mediated, move)
    risks, of_risks, solvers, slopes = [], [], [], []
    for exposed, points in ((before, before), (after, before), (after, after)):
        design = rows.design.copy()
        design[:, rows.exposure] = exposed[0, rows.exposure]
        own = expit(design @ model.base_coefficients + mediated)
        means = Means.fit("logit", bent, own[:, None], rows.weight[:, None])
        [risk], of_points = move.averaged(rows, means.at(points))
        pull = means.pull(bent, points, weight)
        by_predictor = pull[:, 0] * rows.weight * own * (1 - own)
        added, solver = model.correction(values, by_predictor @ design, by_predictor @ values)
        risks.append(risk + added)
        of_risks.append((of_points + pull * means.scores)[:, 0] + solver * model.errors)
        solvers.append(solver)
        slopes.append(by_predictor.sum())
    slope = (slopes[1] + slopes[2]) / 2
    return (
        np.diff(risks, prepend=0),
        np.diff(of_risks, axis=0, prepend=0),
        solvers[2] - solvers[0],
        slope,
    )


def _with_bends(rows: Rows, mediated: Array, move: Move) -> tuple[Array, Array, Array]:
    """The design and the move's two ends, with an even and an odd bend along the line that the
    mediators' part of the log odds follows. No logit of the risks is straight along it."""
    line = (rows.solver @ mediated)[1:]
    line /= max((rows.design[:, 1:] @ line).std(), 1e-300)

    def bent(points: Array) -> Array:
        along = points[:, 1:] @ line
        return np.column_stack([points, np.hypot(1, along) - 1, np.tanh(along)])

    return bent(rows.design), bent(move.before), bent(move.after)
