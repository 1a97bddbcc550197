"""All that the search found out about one model: its mode, and the answers that compete with it."""

from dataclasses import dataclass, replace
from functools import cached_property

from bayesmaze._em.search import Search
from bayesmaze._estimate import Estimate
from bayesmaze._ops import Array
from bayesmaze._priors import Priors
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure
from bayesmaze._weak_eta import Alternative, alternatives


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
        return Solution(estimate, mode.converged, plain.matrix, mode.rivals)

    @cached_property
    def without_false_zeros(self) -> Estimate:
        structure = replace(self.estimate.structure, mechanism=None)
        return replace(self.estimate, structure=structure, matrix=self.plain_matrix)

    @cached_property
    def other_etas(self) -> tuple[Alternative, ...]:
        """Fits along the profile of η, if it is weakly determined."""
        return alternatives(self.estimate, self.without_false_zeros)
