"""All that the search found out about one model: its mode, and the answers that compete with it."""

from dataclasses import dataclass, replace
from functools import cached_property

from bayesmaze._core.ops import Array
from bayesmaze._core.threads import serial_blas
from bayesmaze._em.search import Search, highest_mode
from bayesmaze._em.starts import with_scalar
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Wald
from bayesmaze._families.scalar import VANISHED
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.weak_eta import Alternative, alternatives, rivals
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import RATE, Form
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Optimum:
    estimate: Estimate
    converged: bool
    plain_matrix: Array
    """The mode of the same model with every zero taken as true."""
    rivals: tuple[tuple[float, Array], ...] = ()
    """Other modes of similar height: how much lower each is, and its matrix."""

    @staticmethod
    def of(search: Search, study: Study, form: Form, priors: Priors | None) -> "Optimum":
        mode = search.mode(form)
        estimate = Estimate(study, form, priors, mode.matrix)
        plain = search.without_false_zeros(form)
        return Optimum(estimate, mode.converged, plain.matrix, mode.rivals)

    @cached_property
    def without_false_zeros(self) -> Estimate:
        form = replace(self.estimate.form, mechanism=None)
        return replace(self.estimate, form=form, matrix=self.plain_matrix)

    @cached_property
    def other_etas(self) -> tuple[Alternative, ...]:
        """Fits along the profile of η, if it is weakly determined."""
        return alternatives(self.estimate, self.without_false_zeros)

    def effects(self, estimand: Estimand) -> Effects[Wald]:
        effects = self.estimate.effects(estimand)
        if self.estimate.priors:  # a prior has its own say on η
            return effects
        others = tuple(rivals(self.other_etas, estimand))
        return replace(effects, uncertainty=replace(effects.uncertainty, rivals=others))

    @cached_property
    def without_priors(self) -> tuple[Estimate, Estimate]:
        """With false zeros and without. A prior keeps η finite, so it would always find some."""
        estimates = self.estimate, self.without_false_zeros
        if not self.estimate.priors:
            return estimates
        free = [replace(one, priors=None) for one in estimates]
        first, second = (
            replace(one, matrix=highest_mode(one.objective, [one.matrix], []).matrix)
            for one in free
        )
        if RATE in first.form.scalars and first.loglik < second.loglik:
            first = replace(first, matrix=with_scalar(second.matrix, RATE, VANISHED))
        return first, second


def find_optimum(study: Study, form: Form, priors: Priors | None, seed: int) -> Optimum:
    with serial_blas():
        return Optimum.of(Search(Blocks.of(study), priors, seed), study, form, priors)
