"""The one model of the outcome that all the effects come from, so that they add up.

Slopes from separate regressions would not do: neighbours would each count the same effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._joint import controls
from bayesmaze._joint.outcome import Choice
from bayesmaze._joint.regressions import Core, Projection
from bayesmaze._joint.terms import Terms


def moved_terms(terms: Terms, exposures: Array) -> Array:
    """The positions of the terms that predict any of these columns, beyond the confounders. With
    them in the model, the direct effect does not hang on the choice made for the outcome."""
    rows = replace(terms.rows, design=np.delete(terms.rows.design, terms.rows.exposure, axis=1))
    columns = controls.unit(rows.beyond(terms.values * terms.paths))
    targets = controls.unit(rows.beyond(exposures)).T
    return np.unique(np.hstack([controls.lasso(rows, columns, x, x) for x in targets]))


@dataclass(frozen=True, eq=False)
class OneModel:
    """The chosen terms and the shared factors are fitted in full, and the added terms by one step
    from there. That is least squares on them all, or a logit that cannot run away."""

    base: Projection
    """The design, under the core's working weights."""
    base_coefficients: Array
    core_slopes: Array
    """With the design's coefficients, those of the core: the fit before the step."""
    slopes: Array
    solvers: Array
    """(rows, terms)."""
    errors: Array
    """Times an estimate's solver, they give its influence."""
    plain_errors: Array
    """Those for the total effect, which does not pay for the mediators' coefficients."""
    freedom: int

    @staticmethod
    def of(terms: Terms, y: Array, binary: bool, choice: Choice, added: Array) -> "OneModel":
        rows, values, width = terms.rows, terms.values, terms.rows.design.shape[1]
        blends = [_alone(values, choice.chosen)]
        if not choice.is_complete:
            blends.append(_loadings(terms, choice.nuisance))
        blend = np.hstack(blends)
        core = Core.of(rows.widened(values @ blend), y, binary)
        core_slopes = blend @ core.coefficients[width:]
        blend = np.hstack([blend, _alone(values, np.setdiff1d(added, choice.chosen))])
        base = replace(rows, weight=core.rows.weight)
        whole = base.widened(values @ blend)
        solvers, residuals = (blend @ whole.solver[width:]).T, whole.residuals(core.residuals)
        return OneModel(
            base,
            core.coefficients[:width],
            core_slopes,
            slopes=core_slopes + core.residuals @ solvers,
            solvers=solvers,
            errors=whole.errors(residuals),
            plain_errors=base.errors(residuals),
            freedom=whole.freedom,
        )

    def correction(self, values: Array, by_base: Array, by_terms: Array) -> tuple[float, Array]:
        """For a function of the core with these gradients: what the step adds to it, and its
        solver."""
        on_base = by_base @ self.base.solver
        by_terms = by_terms - on_base @ values  # a slope moves the design's coefficients too
        added = float(by_terms @ (self.slopes - self.core_slopes))
        return added, on_base + self.solvers @ by_terms


def _alone(values: Array, positions: Array) -> Array:
    """(terms, positions): times the terms, these ones standardised."""
    return (np.arange(values.shape[1])[:, None] == positions) / values[:, positions].std(0)


def _loadings(terms: Terms, shared: Array) -> Array:
    """(terms, factors): each factor as a blend of the terms. An effect spread thinly over many
    mediators then counts as indirect, though no one of them can be shown to carry it."""
    rows = terms.rows
    columns = rows.beyond(terms.values * terms.paths)
    squares = np.square(columns).sum(0)[:, None]
    loadings = columns.T @ rows.beyond(shared) / np.where(squares > 0, squares, 1.0)
    spread = (terms.values @ loadings).std(0)
    return loadings[:, spread > 0] / spread[spread > 0]
