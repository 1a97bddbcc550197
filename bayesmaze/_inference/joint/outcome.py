"""The second link of each path: the outcome's slope in each term, given all the others.

With few terms this is one regression. With many it is double selection: each term's slope comes
from a regression on it, the terms that predict the outcome, and the terms that predict it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesmaze._core.ops import Array
from bayesmaze._inference.joint import controls
from bayesmaze._inference.joint.means import Means
from bayesmaze._inference.joint.rows import Rows, left_out
from bayesmaze._inference.joint.terms import Terms
from bayesmaze._inference.tables import p_value

_NOTHING_LEFT = 1e-6
"""Of a term's length, once the others are regressed out."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The core model, from which every term's own regression is one step."""

    nuisance: Array
    """(rows, columns): what it holds beside the design and the chosen terms."""
    chosen: Array
    """Positions among the terms."""
    is_complete: bool
    """Whether it was offered no choice, and holds every term that it can."""

    @staticmethod
    def of(terms: Terms, y: Array, binary: bool) -> "Choice":
        rows, offered = terms.rows, np.flatnonzero(terms.paths)
        worth = min(len(rows), 2 * min(y.sum(), len(y) - y.sum())) if binary else len(rows)
        is_complete = len(offered) <= max(min(20, worth / 3), worth / 10)
        nuisance = np.empty((len(rows), 0)) if is_complete else terms.factors
        if terms.composition:
            # An error in a sample's size factor is in all its amounts. Without the load, the
            # commonest taxa would stand in for it.
            nuisance = np.column_stack([nuisance, rows.residuals(terms.composition.log_load)])
        base, root = _widened(rows, nuisance), np.sqrt(rows.weight)
        columns = _beyond(base, terms.values[:, offered])
        if is_complete:
            picked = np.arange(len(offered))
        else:
            picked = controls.select(rows, columns, base.residuals(y) * root)
        return Choice(nuisance, offered[picked[_independent(columns[:, picked])]], is_complete)


@dataclass(frozen=True, eq=False)
class Core:
    """The core model, fitted. A logit is held as the least-squares problem of its last step."""

    rows: Rows
    """With all its columns as the design, under its working weights."""
    coefficients: Array
    residuals: Array
    variance: Array
    """Of each residual, if the model is right."""
    separated: bool = False

    @staticmethod
    def of(rows: Rows, y: Array, binary: bool) -> "Core":
        if not binary:
            residuals = rows.residuals(y)
            variance = rows.mean(residuals**2 * left_out(rows.leverage))
            return Core(rows, rows.solver @ y, residuals, np.full(len(y), variance))
        fit = Means.fit("logit", rows.design, y[:, None], rows.weight[:, None])
        mean = fit.at(rows.design)[:, 0]
        slope = np.maximum(mean * (1 - mean), 1e-10)
        working = replace(rows, weight=rows.weight * slope)
        return Core(working, fit.coefficients[:, 0], (y - mean) / slope, 1 / slope, fit.smoothed[0])

    @cached_property
    def errors(self) -> Array:
        """Times an estimate's solver, they give its influence."""
        return self.residuals * left_out(self.rows.leverage)

    @property
    def freedom(self) -> int:
        return self.rows.freedom(len(self.coefficients))

    def p_values(self, slopes: Array, solvers: Array) -> Array:
        """As for the first link, by the more cautious of the sandwich's error and the model's."""
        sandwich = self.rows.variance(solvers * self.errors[:, None])
        se = np.sqrt(np.maximum(sandwich, self.variance @ solvers**2))
        return p_value(np.where(se > 0, slopes, 0.0), se, self.freedom)

    def p_added(self, columns: Array) -> Array:
        """For each column, a test that the model does not need it."""
        solvers = _beyond(self.rows, columns) * np.sqrt(self.rows.weight)[:, None]
        return self.p_values(self.residuals @ solvers, solvers)


@dataclass(frozen=True, eq=False)
class Outcome:
    core: Core
    base: Rows
    """The design and the nuisance columns, under the core model's working weights."""
    core_slopes: Array
    """For each term; 0 unless it was chosen."""
    slopes: Array
    """For each term, from its own regression."""
    solvers: Array
    """(rows, terms)."""
    undetermined: Array
    """Which terms the design and the other terms determine, so that they have no test."""

    @staticmethod
    def of(terms: Terms, y: Array, binary: bool, choice: Choice) -> "Outcome":
        values, chosen = terms.values, choice.chosen
        base, scales = _widened(terms.rows, choice.nuisance), values[:, chosen].std(0)
        core = Core.of(_widened(base, values[:, chosen] / scales), y, binary)
        base = replace(base, weight=core.rows.weight)
        core_slopes = np.zeros(values.shape[1])
        core_slopes[chosen] = core.coefficients[base.design.shape[1] :] / scales
        solvers, aliased = _solvers(base, values * terms.paths, choice)
        slopes = core_slopes + core.residuals @ solvers
        return Outcome(core, base, core_slopes, slopes, solvers, aliased & terms.paths)

    @property
    def base_coefficients(self) -> Array:
        return self.core.coefficients[: self.base.design.shape[1]]

    def p_values(self) -> Array:
        return np.where(self.undetermined, 1.0, self.core.p_values(self.slopes, self.solvers))

    def only(self, terms: Array) -> "Outcome":
        """With the slopes of the other terms fixed at 0."""
        return replace(self, slopes=self.slopes * terms, solvers=self.solvers * terms)

    def correction(self, values: Array, by_base: Array, by_terms: Array) -> tuple[float, Array]:
        """For a function of the core model with these gradients: what the terms' own slopes add
        to it, and its influence."""
        on_base = by_base @ self.base.solver
        by_terms = by_terms - on_base @ values  # a slope moves the base's coefficients too
        influence = (on_base + self.solvers @ by_terms) * self.core.errors
        return float(by_terms @ (self.slopes - self.core_slopes)), influence


def _widened(rows: Rows, columns: Array) -> Rows:
    return replace(rows, design=np.hstack([rows.design, columns]))


def _beyond(base: Rows, values: Array) -> Array:
    """The residuals times the roots of the weights; exactly 0 where only rounding is left."""
    columns = base.residuals(values) * np.sqrt(base.weight)[:, None]
    whole = np.sqrt(base.weight @ (values - values.mean(0)) ** 2)
    return columns * (np.linalg.norm(columns, axis=0) > _NOTHING_LEFT * whole)


def _independent(columns: Array) -> Array:
    """The positions of as many columns as can be told apart."""
    triangle, order = linalg.qr(controls.unit(columns), mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > _NOTHING_LEFT)])


def _solvers(base: Rows, values: Array, choice: Choice) -> tuple[Array, Array]:
    """By Frisch, Waugh and Lovell: each term's residual on the rest of its regression, over its
    square. Also which terms have no such residual."""
    columns, chosen = _beyond(base, values), choice.chosen
    lengths = np.linalg.norm(columns, axis=0)
    columns = controls.unit(columns)
    duals = np.linalg.pinv(columns[:, chosen])
    loadings = duals @ columns
    others = _unless_rounding(columns - columns[:, chosen] @ loadings)
    # Of terms that determine each other the core model holds one, which stands for them all.
    left_over = np.setdiff1d(np.flatnonzero(~others.any(0)), chosen)
    stand_ins = chosen[(np.abs(loadings[:, left_over]) > _NOTHING_LEFT).any(1)]
    own = others.copy()
    own[:, chosen] = duals.T / np.square(duals).sum(1)
    if not choice.is_complete:
        near = controls.neighbours(own, others)
        for term in np.setdiff1d(chosen, stand_ins):
            # Its neighbours are regressed on the chosen terms but for itself.
            beside, axis = near[term][near[term] >= 0], controls.unit(own[:, term])
            rivals = others[:, beside] + np.outer(axis, axis @ columns[:, beside])
            own[:, term] -= rivals @ np.linalg.lstsq(rivals, own[:, term], rcond=_NOTHING_LEFT)[0]
        near[chosen] = -1
        _regress_out(own, others, near)
    own = _unless_rounding(own)
    squares = np.square(own).sum(0) * lengths
    aliased = squares == 0
    solvers = own * np.sqrt(base.weight)[:, None] / np.where(aliased, 1.0, squares)
    aliased[stand_ins] = True
    return solvers, aliased


def _unless_rounding(residuals: Array) -> Array:
    return residuals * (np.linalg.norm(residuals, axis=0) > _NOTHING_LEFT)


def _regress_out(own: Array, others: Array, near: Array, block: int = 200) -> None:
    """From each column of `own`, in place, the columns of `others` that its row of `near` names."""
    padded = np.vstack([others.T, np.zeros(len(others))])  # so that -1 names a row of zeros
    for start in range(0, len(near), block):
        some = slice(start, start + block)
        rivals = padded[near[some]]
        products = rivals @ rivals.mT + 1e-14 * np.eye(near.shape[1])
        fitted = np.linalg.solve(products, rivals @ own.T[some, :, None]).mT @ rivals
        own[:, some] -= fitted[:, 0].T
