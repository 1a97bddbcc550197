"""All that the search found out about one model: its mode, and the answers that compete with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmaze._em.climb import Climb
from bayesmaze._em.objective import in_component_order
from bayesmaze._em.search import Mode, Search
from bayesmaze._estimate import Estimate
from bayesmaze._ops import Array
from bayesmaze._priors import Priors
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure
from bayesmaze._weak_eta import Alternative, alternatives

SIMILAR_HEIGHT = 2.0
"""A mode within this many log units of the highest is not ruled out by the data."""


@dataclass(frozen=True, eq=False)
class Solution:
    estimate: Estimate
    converged: bool
    plain_matrix: Array
    """The mode of the same model with every zero taken as true."""
    rivals: tuple[tuple[float, Array], ...] = ()
    """Other modes of similar height: how much lower each is, and its matrix."""

    @staticmethod
    def of(search: Search, setup: Setup, structure: Structure, priors: Priors | None) -> "Solution":
        mode = search.mode(structure)
        estimate = Estimate(setup, structure, priors, mode.matrix)
        plain = search.without_false_zeros(structure)
        return Solution(estimate, mode.converged, plain.matrix, _rivals(estimate, mode))

    @cached_property
    def without_false_zeros(self) -> Estimate:
        structure = replace(self.estimate.structure, mechanism=None)
        return replace(self.estimate, structure=structure, matrix=self.plain_matrix)

    @cached_property
    def other_etas(self) -> tuple[Alternative, ...]:
        """Fits along the profile of η, if it is weakly determined."""
        return alternatives(self.estimate, self.without_false_zeros)


def _rivals(estimate: Estimate, mode: Mode) -> tuple[tuple[float, Array], ...]:
    """The search drops losing climbs early, so take the close ones to their tops."""
    layout, rivals = estimate.layout, []
    heights = [mode.value]
    close = [matrix for value, matrix in mode.others if 0.01 < mode.value - value < 4]
    for matrix in close[:4]:
        climb = Climb(estimate.objective, layout.pack(matrix)).finish(1e-3, most_steps=15)
        drop = mode.value - climb.value
        distinct = np.abs(np.subtract(heights, climb.value)).min() > 0.01
        if climb.done(1e-3) and distinct and drop < SIMILAR_HEIGHT:
            heights.append(climb.value)
            rivals.append((float(drop), in_component_order(layout.unpack(climb.theta))))
    return tuple(rivals)
