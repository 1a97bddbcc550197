"""The mixture model, refitted to resampled rows or clusters."""

from dataclasses import dataclass, replace

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._em.candidates import Candidate, best_first, mixes_kinds, scored
from bayesmaze._em.objective import Objective
from bayesmaze._em.search import Search, SearchError, highest_mode
from bayesmaze._em.starts import released, with_scalar
from bayesmaze._engine.bootstrap import bootstrapped
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Resamples
from bayesmaze._families.scalar import VANISHED, has_vanished
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import RATE, Form
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Refitting:
    optimum: Optimum
    candidates: list[Candidate] | None
    """To choose among in each resample; None keeps the model."""
    criterion: str
    search_seed: int

    def effects(
        self, estimand: Estimand, resamples: int | None, seed: int | None
    ) -> Effects[Resamples]:
        delta = self.optimum.estimate.effects(estimand)
        how = ", choosing the model again in each" if self.candidates else ""
        effects = bootstrapped(delta, self._resample, resamples, seed, how)
        spread = effects.uncertainty.draws.std(0, ddof=1)
        if not (self.optimum.estimate.priors and (delta.uncertainty.se > 2 * spread).any()):
            return effects
        text = (
            "The prior, not the data, holds some effects in place, and resampling cannot "
            "show that uncertainty: these intervals are too narrow. Use sample()."
        )
        return effects.saying(findings=[Finding("prior-holds-effects", text)])

    def _resample(self, repeats: Array, estimand: Estimand) -> tuple[str, Array]:
        whole = Blocks.of(self.optimum.estimate.study)
        blocks = whole.reweighted(repeats[whole.origin])
        try:
            form, matrix = self._choose(blocks) if self.candidates else self._refit(blocks)
        except SearchError as error:
            raise InputError(str(error)) from None
        layout = replace(self.optimum.estimate.layout, form=form)
        [values] = means.effects(form, layout.coefficients(layout.pack(matrix))[None], estimand)
        return f"{form.mediator.name}, K = {form.components}", values

    def _refit(self, blocks: Blocks) -> tuple[Form, Array]:
        form, priors = self.optimum.estimate.form, self.optimum.estimate.priors
        mode = highest_mode(Objective(form, blocks, priors), _starts(self.optimum), [])
        if not mode.converged:
            raise InputError("the search did not converge")
        return form, mode.matrix

    def _choose(self, blocks: Blocks) -> tuple[Form, Array]:
        estimate, candidates = self.optimum.estimate, self.candidates or []
        search = Search(blocks, estimate.priors, self.search_seed)
        rows, binned = len(estimate.study.table), mixes_kinds(candidates)
        ranked = [scored(c, search, rows, self.criterion, binned) for c in candidates]
        best = best_first(ranked)[0]
        if best.form is None or not best.converged:
            raise InputError("the search did not converge")
        return best.form, search.mode(best.form).matrix


def refitted_to(optimum: Optimum, study: Study) -> Optimum:
    """The same model, on a similar table in the same units."""
    estimate, blocks = optimum.estimate, Blocks.of(study)
    mode = plain = highest_mode(
        Objective(estimate.form, blocks, estimate.priors), _starts(optimum), []
    )
    if estimate.form.mechanism:
        objective = Objective(optimum.without_false_zeros.form, blocks, estimate.priors)
        plain = highest_mode(objective, [released(optimum.plain_matrix)], [])
    return Optimum(replace(estimate, study=study, matrix=mode.matrix), mode.converged, plain.matrix)


def _starts(optimum: Optimum) -> list[Array]:
    """The estimate, its rivals, and the other side of each edge that it could cross."""
    estimate = optimum.estimate
    form, matrix = estimate.form, estimate.matrix
    starts = [matrix, *(rival for _, rival in optimum.rivals)]
    if estimate.objective.vanished(estimate.theta).any():
        starts.append(released(matrix))
    for predictor, scalar in form.scalars.items():
        if scalar.at_infinity and has_vanished(matrix[predictor, 0]):
            starts.append(with_scalar(matrix, predictor, 2.0))
    if RATE in form.scalars and not (estimate.priors or has_vanished(matrix[RATE, 0])):
        starts.append(with_scalar(optimum.plain_matrix, RATE, VANISHED))
    return starts
