"""What the likelihood's curvature says of the error in its estimate."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._data.design import SamplingDesign
from bayesmaze._em.objective import Objective
from bayesmaze._engine.delta import Influence
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._solver.newton import invert, plausible


@dataclass(frozen=True, eq=False)
class Curvature:
    by_model: Influence
    """If the model holds. It is 0 for parameters held at an edge, and along flat directions."""
    influence: Influence
    """The sandwich's, under a sampling design; otherwise the same."""
    is_maximum: bool
    design_effect: float = 1.0
    """How far weights or clusters inflate a difference of log-likelihoods (Rao and Scott)."""

    @cached_property
    def inverse_information(self) -> Array:
        return self.by_model.rest.T @ self.by_model.rest

    @staticmethod
    def at(
        objective: Objective, theta: Array, hessian: Array, design: SamplingDesign
    ) -> "Curvature":
        free = ~objective.held(theta)
        information = -hessian[np.ix_(free, free)]
        root, flat = (np.eye(len(theta))[:, free] @ axes for axes in invert(information))
        moves = objective.layout.unpack(flat.T) @ objective.blocks.columns.T
        by_model = Influence(None, root.T, plausible(flat, moves.T))
        is_maximum = bool(np.linalg.eigvalsh(information)[0] > -1e-2)
        if design.is_simple:
            return Curvature(by_model, by_model, is_maximum)
        scores, inverse = objective.likelihood.scores(theta), root @ root.T
        units, rest = design.jackknifed(
            scores @ inverse, inverse, partial(_share, objective, theta)
        )
        if objective.prior:
            rest = np.vstack(
                [rest, np.linalg.cholesky(-objective.prior.hessian(theta)).T @ inverse]
            )
        effect = np.square(design.totals(scores) @ root).sum() / max(root.shape[1], 1)
        return Curvature(
            by_model, Influence(units, rest, by_model.flat), is_maximum, max(float(effect), 1.0)
        )


def _share(objective: Objective, theta: Array, rows: Array) -> Array:
    blocks = objective.blocks.reweighted(1.0 * rows[objective.blocks.origin])
    return -Likelihood(objective.form, blocks).evaluate(theta).hessian
