"""From the two links of every path to each mediator's effects, and the overall ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bayesmaze._core.ops import Array
from bayesmaze._engine.delta import value_and_jacobian
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Summary, Wald
from bayesmaze._joint.exposure import Margins, Move
from bayesmaze._joint.pooled import OneModel
from bayesmaze._joint.regressions import Means, Projection
from bayesmaze._joint.terms import Terms, by_path
from bayesmaze._solver.losses import logit
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.means import EFFECTS, combine
from bayesmaze._spec.study import Study

_OVERALL = tuple(name for name in EFFECTS if name != "CDE")


@dataclass(frozen=True, eq=False)
class Stretched(Wald):
    """Intervals that hold wherever false zeros may have drawn the estimates from."""

    ends: tuple[Array, ...] = ()
    """The estimates with NIE at its least and at its most."""

    def summary(self, values: Array, level: float) -> Summary:
        points = np.array([values, *self.ends])
        low, high = points.min(0), points.max(0)
        own, least, most, weakest = (
            Wald.summary(self, each, level) for each in (values, low, high, np.clip(0, low, high))
        )
        edges = {"lower": least, "upper": most, "p_value": weakest}
        return own._replace(columns=own.columns | {k: v.columns[k] for k, v in edges.items()})

    def quotient(self, values: Array, pair: list[int], level: float) -> dict[str, Any]:
        rows = [Wald.quotient(self, each, pair, level) for each in (values, *self.ends)]
        lower, upper = min(row["lower"] for row in rows), max(row["upper"] for row in rows)
        return rows[0] | {"lower": lower, "upper": upper}


@dataclass(frozen=True, eq=False)
class Paths:
    terms: Terms
    changes: Array
    """In each term's mean."""
    of_changes: Array
    values: Array
    """The indirect effect through each term."""
    influence: Array
    slope: float
    """Of the outcome's mean, in its linear predictor."""
    steps: Array
    """The outcome's mean at x1 (0 if it is linear, and so not needed), then NDE, NIE2 and NIE1."""
    of_steps: Array
    refund: Array
    """Added to TE's influence, since TE does not pay for the mediators' coefficients."""

    @staticmethod
    def of(margins: Margins, model: OneModel, move: Move, binary: bool) -> "Paths":
        terms, rows = margins.terms, margins.terms.rows
        changes, of_changes = margins.changes(move)
        values = model.slopes * changes
        influence = model.solvers * np.outer(model.errors, changes) + of_changes * model.slopes
        # An error in a composition's mode trades NIE for NDE, and leaves their sum alone.
        traded = move.step @ rows.solver * rows.errors(terms.anchor_errors() @ model.slopes)
        if binary:
            (start, nde, nie), (of_start, of_nde, of_nie), total, slope = _risks(terms, model, move)
            # On the logit's curve the paths do not quite add up. They share the rest by size.
            values, influence = slope * values, slope * influence
            shares = np.abs(values) / max(np.abs(values).sum(), 1e-300)
            values += (nie - values.sum()) * shares
            influence += np.outer(of_nie - slope * traded - influence.sum(1), shares)
        else:
            start, of_start, slope = 0.0, np.zeros(len(rows)), 1.0
            added, solver = model.correction(terms.values, move.step, np.zeros_like(changes))
            nde, of_nde = move.step @ model.base_coefficients + added, solver * model.errors
            total = solver + model.solvers @ changes
        steps = np.array([start, nde, *by_path(values).sum(-1)[::-1]])
        of_steps = np.array([of_start, of_nde + slope * traded, *by_path(influence).sum(-1)[::-1]])
        refund = total * (model.plain_errors - model.errors)
        return Paths(terms, changes, of_changes, values, influence, slope, steps, of_steps, refund)

    def overall(self, study: Study, estimand: Estimand, freedom: int) -> Effects[Stretched]:
        """Through all the mediators. The ratios are blank if a risk is not above 0."""

        def effects(steps: Array) -> Array:
            risks = steps.real.cumsum(-1).min(-1, keepdims=True)
            steps = np.where((risks > 0) | (estimand.scale != "ratio"), steps, np.nan)
            no_cde = np.broadcast_to([1, 0], (len(steps), 2))
            values = combine(study.outcome, np.hstack([steps, no_cde]), estimand)
            return np.delete(values, EFFECTS.index("CDE"), axis=-1)

        nie1, nie2 = self.allowances(self.values).sum(-1).T
        with np.errstate(invalid="ignore"):
            values, jacobian = value_and_jacobian(effects, self.steps)
            ends = effects(self.steps + np.column_stack([np.zeros(2), -nie1 - nie2, nie2, nie1]))
        influence, design = jacobian @ self.of_steps + 0 * values[:, None], study.table.design
        influence[-1] += jacobian[-1, -1] * self.refund
        method = f"intervals from {design.errors_in_words}"
        doubt = Stretched(design.totals(influence.T), freedom, method, ends=tuple(ends))
        return Effects(study, estimand, values, doubt, only=_OVERALL)

    def allowances(self, values: Array) -> Array:
        """What false zeros may add, downwards and upwards: (2, the two paths, mediators)."""
        added = by_path(values * self.terms.hidden())
        return np.array([np.minimum(added, 0), np.maximum(added, 0)])


def _risks(terms: Terms, model: OneModel, move: Move) -> tuple[Array, Array, Array, float]:
    """The risk at x1, NDE and NIE; their influence; TE's solver; and the risk's slope in the log
    odds.

    Each row's risk is predicted with its own mediators and the exposure set to x1 or x2. A logit
    of those risks on the design then stands in for the mediators' joint distribution.
    """
    rows, values, weight = terms.rows, terms.values, move.weight[:, None]
    mediated = values @ model.core_slopes
    bent, before, after = _with_bends(rows, mediated, move)
    found = []
    for exposed, points in ((before, before), (after, before), (after, after)):
        design = rows.design.copy()
        design[:, rows.exposure] = exposed[0, rows.exposure]
        own = expit(design @ model.base_coefficients + mediated)
        means = Means.fit(logit, bent, own[:, None], rows.weight[:, None])
        [risk], of_points = move.averaged(rows, means.at(points)[0])
        pull = means.pull(points, weight)
        by_predictor = pull[:, 0] * rows.weight * own * (1 - own)
        added, solver = model.correction(values, by_predictor @ design, by_predictor @ values)
        of_risk = (of_points + pull * means.errors(rows))[:, 0]
        found.append((risk + added, of_risk + solver * model.errors, solver, by_predictor.sum()))
    risks, of_risks, solvers, slopes = map(np.array, zip(*found, strict=True))
    steps, of_steps = (np.diff(each, axis=0, prepend=0) for each in (risks, of_risks))
    return steps, of_steps, solvers[2] - solvers[0], slopes[1:].mean()


def _with_bends(rows: Projection, mediated: Array, move: Move) -> tuple[Array, Array, Array]:
    """The design and the move's two ends, with an even and an odd bend along the line that the
    mediators' part of the log odds follows. No logit of the risks is straight along it."""
    line = (rows.solver @ mediated)[1:]
    line /= max((rows.design[:, 1:] @ line).std(), 1e-300)

    def bent(points: Array) -> Array:
        along = points[:, 1:] @ line
        return np.column_stack([points, np.hypot(1, along) - 1, np.tanh(along)])

    return bent(rows.design), bent(move.before), bent(move.after)
