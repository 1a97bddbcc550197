"""An analysis by a point estimate, of the best among candidate models."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._checks.examine import examine
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._core.options import checked
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._em.candidates import Candidate, as_frame, best_first, mixes_kinds, plan, scored
from bayesmaze._em.search import Search
from bayesmaze._engine.subgroups import wald_differences
from bayesmaze._engine.wald import wald_coefficients, wald_effects
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.bootstrap import Bootstrap
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Design
from bayesmaze._spec.options import CHOICE_OPTIONS, PREDICTIVE_CRITERIA
from bayesmaze._spec.priors import Priors, unused_priors
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._analysis.sampled import PosteriorAnalysis


@dataclass(frozen=True, eq=False)
class PointAnalysis(Analysis):
    draws: None = field(default=None, init=False)
    criterion: str
    candidates: pd.DataFrame
    """Best first."""

    @property
    def method(self) -> str:
        return "MAP" if self.estimate.priors else "MLE"

    @property
    def memberships(self) -> Array:
        return self.estimate.memberships

    @property
    def ranks_by_bins(self) -> bool:
        """Whether a density was ranked against probabilities."""
        families = self.candidates.dropna(subset="score")["family"]
        return len({MEDIATORS[family].discrete for family in families}) > 1

    def effects(self, estimand: Estimand) -> pd.DataFrame:
        return wald_effects(self.estimate, estimand, self.optimum.other_etas)

    def robust(self, estimand: Estimand, false_share: float | None = None) -> pd.DataFrame:
        return self.robust_estimate(false_share).table(estimand)

    def differences(
        self, estimands: list[Estimand], estimator: Estimator
    ) -> list[dict[str, Array]]:
        return wald_differences(
            self.robust_estimate() if estimator == "robust" else self.estimate, estimands
        )

    def coefficients(self, level: float) -> pd.DataFrame:
        return wald_coefficients(self.estimate, level)

    def designs(self, most: int) -> Iterator[Design]:
        yield self.typical_design

    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        return function(self.estimate.coefficients[None])[0]

    def bootstrap(self, reselect: bool) -> Bootstrap:
        candidates, tried = None, self.candidates
        if reselect:
            if len(tried) == 1 or self.criterion in PREDICTIVE_CRITERIA:
                raise InputError("reselect needs a fit chosen among several models by BIC or AIC.")
            families, counts = sorted(set(tried["family"])), sorted(set(tried["components"]))
            candidates = plan(self.study, families, counts)
        return Bootstrap(self.optimum, candidates, self.criterion, self.seed)


def choose_model(study: Study, **given: Any) -> tuple[PointAnalysis, "PosteriorAnalysis | None"]:
    """The best candidate under these `ChoiceOptions`, and its posterior if that ranked it."""
    options = checked(given, CHOICE_OPTIONS)
    criterion, seed = options["criterion"], options["seed"]
    families = options["family"] or study.suitable_families()
    candidates = plan(study, families, options["components"])
    predictive, binned = criterion in PREDICTIVE_CRITERIA, mixes_kinds(candidates)
    priors = options["priors"] or (Priors() if predictive else None)
    search, sampled = Search(Blocks.of(study), priors, seed), None
    with serial_blas():
        with progress("Fitting", len(candidates)) as advance:
            penalty = "bic" if predictive else criterion
            for i, candidate in enumerate(candidates):
                candidates[i] = scored(candidate, search, len(study.table), penalty, binned)
                advance(1)
        if predictive:
            sampled = _score_by_prediction(candidates, study, priors, criterion, seed)
        ranked = best_first(candidates)
        assert ranked[0].form
        optimum = Optimum.of(search, study, ranked[0].form, priors)
        layouts = (
            search.objective(candidate.form).layout for candidate in ranked if candidate.form
        )
        findings = [*unused_priors(priors, layouts), *examine(optimum)]
    if sampled:
        findings[:0] = [finding for finding in sampled.findings if finding not in findings]
    return PointAnalysis(optimum, seed, tuple(findings), criterion, as_frame(ranked)), sampled


def _score_by_prediction(
    candidates: list[Candidate], study: Study, priors: Priors | None, criterion: str, seed: int
) -> "PosteriorAnalysis | None":
    """Gives each candidate the score −2 elpd. Only the leader's draws are kept, and returned."""
    from bayesmaze._analysis.sampled import PosteriorAnalysis  # ArviZ is slow to import

    best, binned = None, mixes_kinds(candidates)
    for i, candidate in enumerate(candidates):
        if candidate.form:
            sampled = PosteriorAnalysis.of(
                study, candidate.form, priors, seed=seed, keep_interrupted=False
            )
            rows, doubts = sampled.draws.scores(criterion, binned=binned)
            candidates[i] = replace(candidate, score=-2 * float(rows["elpd"].sum()))
            if best_first(candidates[: i + 1])[0] is candidates[i]:
                best = replace(sampled, findings=sampled.findings + doubts)
    return best
