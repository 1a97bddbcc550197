"""The second link of each path: the outcome's slope in each term, given all the others.

With few terms this is one regression. With many it is double selection: each term's slope comes
from a regression on it, the terms that predict the outcome, and the terms that predict it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesmaze._core.ops import Array
from bayesmaze._joint import controls
from bayesmaze._joint.regressions import ROUNDING, Core, Projection
from bayesmaze._joint.terms import Terms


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
        # Selection costs validity where many slopes are small, and buys power among sparse taxa.
        rows_a_term = 10 if binary or terms.composition else 4
        is_complete = len(offered) <= max(min(20, worth / 3), worth / rows_a_term)
        nuisance = np.empty((len(rows), 0)) if is_complete else terms.factors
        if terms.composition:
            # An error in a sample's size factor is in all its amounts. Without the load, the
            # commonest taxa would stand in for it.
            nuisance = np.column_stack([nuisance, rows.residuals(terms.composition.log_load)])
        base, root = rows.widened(nuisance), np.sqrt(rows.weight)
        columns = base.beyond(terms.values[:, offered])
        if is_complete:
            picked = np.arange(len(offered))
        else:
            picked = controls.select(rows, columns, base.residuals(y) * root)
        return Choice(nuisance, offered[picked[_independent(columns[:, picked])]], is_complete)


@dataclass(frozen=True, eq=False)
class Slopes:
    core: Core
    slopes: Array
    """For each term, from its own regression."""
    solvers: Array
    """(rows, terms)."""
    undetermined: Array
    """Which terms the design and the other terms determine, so that they have no test."""

    @staticmethod
    def of(terms: Terms, y: Array, binary: bool, choice: Choice) -> "Slopes":
        values, chosen = terms.values, choice.chosen
        base, scales = terms.rows.widened(choice.nuisance), values[:, chosen].std(0)

        def fitted(base: Projection) -> tuple[Core, Array]:
            core = Core.of(base.widened(values[:, chosen] / scales), y, binary)
            slopes = np.zeros(values.shape[1])
            slopes[chosen] = core.coefficients[base.design.shape[1] :] / scales
            return core, slopes

        core, core_slopes = fitted(base)
        if terms.composition:
            # A size factor's error reaches the outcome only through the taxa that a sample has.
            # The load alone does not hold all of that, and a dominant taxon would take the rest.
            amounts = chosen[chosen < terms.amount.shape[1]]
            reach = terms.load_effects(amounts) @ core_slopes[amounts]
            if reach.std() > 0:
                base = base.widened(reach[:, None] / reach.std())
                core, core_slopes = fitted(base)
        base = replace(base, weight=core.rows.weight)
        solvers, aliased = _solvers(base, values * terms.paths, choice)
        slopes = core_slopes + core.residuals @ solvers
        return Slopes(core, slopes, solvers, aliased & terms.paths)

    def p_values(self) -> Array:
        return np.where(self.undetermined, 1.0, self.core.p_values(self.slopes, self.solvers))


def _independent(columns: Array) -> Array:
    """The positions of as many columns as can be told apart."""
    triangle, order = linalg.qr(controls.unit(columns), mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > ROUNDING)])


def _solvers(base: Projection, values: Array, choice: Choice) -> tuple[Array, Array]:
    """By Frisch, Waugh and Lovell: each term's residual on the rest of its regression, over its
    square. Also which terms have no such residual."""
    columns, chosen = base.beyond(values), choice.chosen
    lengths = np.linalg.norm(columns, axis=0)
    columns = controls.unit(columns)
    duals = np.linalg.pinv(columns[:, chosen])
    loadings = duals @ columns
    others = _unless_rounding(columns - columns[:, chosen] @ loadings)
    # Of terms that determine each other the core model holds one, which stands for them all.
    left_over = np.setdiff1d(np.flatnonzero(~others.any(0)), chosen)
    stand_ins = chosen[(np.abs(loadings[:, left_over]) > ROUNDING).any(1)]
    own = others.copy()
    own[:, chosen] = duals.T / np.square(duals).sum(1)
    if not choice.is_complete:
        near = controls.neighbours(own, others, np.arange(len(lengths)))
        # The chosen terms are regressed out of `others`, so none of that is like one of them.
        near[chosen] = controls.neighbours(own, columns, chosen)
        for term in np.setdiff1d(chosen, stand_ins):
            # Its neighbours are regressed on the chosen terms but for itself.
            beside, axis = near[term][near[term] >= 0], controls.unit(own[:, term])
            rivals = _unless_rounding(others[:, beside] + np.outer(axis, axis @ columns[:, beside]))
            own[:, term] -= rivals @ np.linalg.lstsq(rivals, own[:, term], rcond=ROUNDING)[0]
        near[chosen] = -1
        _regress_out(own, others, near)
    own = _unless_rounding(own)
    squares = np.square(own).sum(0) * lengths
    aliased = squares == 0
    solvers = own * np.sqrt(base.weight)[:, None] / np.where(aliased, 1.0, squares)
    aliased[stand_ins] = True
    return solvers, aliased


def _unless_rounding(residuals: Array) -> Array:
    return residuals * (np.linalg.norm(residuals, axis=0) > ROUNDING)


def _regress_out(own: Array, others: Array, near: Array, block: int = 200) -> None:
    """From each column of `own`, in place, the columns of `others` that its row of `near` names."""
    padded = np.vstack([others.T, np.zeros(len(others))])  # so that -1 names a row of zeros
    for start in range(0, len(near), block):
        some = slice(start, start + block)
        rivals = padded[near[some]]
        products = rivals @ rivals.mT + 1e-14 * np.eye(near.shape[1])
        fitted = np.linalg.solve(products, rivals @ own.T[some, :, None]).mT @ rivals
        own[:, some] -= fitted[:, 0].T
