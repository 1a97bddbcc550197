"""Chooses the likelihood's model: its family, and its number of components."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesmaze._core.errors import listing
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.options import checked
from bayesmaze._core.progress import progress
from bayesmaze._em.candidates import Candidate, best_first, mixes_kinds, plan, scored
from bayesmaze._em.search import Search
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.options import FIT_OPTIONS, PREDICTIVE_CRITERIA
from bayesmaze._spec.priors import Priors, unused_priors
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._bayes.draws import Draws

type Chains = tuple[Draws, Optimum, list[Finding]]
"""The likelihood's draws, their mode, and what is amiss with them."""
_OF_THE_MIXTURE = ("family", "components", "criterion", "mixing", "truncation")


class Selection(NamedTuple):
    """The likelihood's best candidate, and what came of choosing it."""

    optimum: Optimum | None = None
    candidates: Sequence[Candidate] = ()
    findings: Sequence[Finding] = ()
    chains: Chains | None = None
    penalty: str = "bic"
    """The criterion, or what stands in for a predictive one where nothing is sampled."""


def choose(
    study: Study,
    family: list[str] | None,
    components: list[int],
    criterion: str,
    priors: Priors | None,
    seed: int,
) -> Selection:
    candidates = plan(study, family or study.suitable_families(), components)
    predictive, binned = criterion in PREDICTIVE_CRITERIA, mixes_kinds(candidates)
    priors = priors or (Priors() if predictive else None)
    search, chains = Search(Blocks.of(study), priors, seed), None
    with progress("Fitting", len(candidates)) as advance:
        penalty = "bic" if predictive else criterion
        for i, candidate in enumerate(candidates):
            candidates[i] = scored(candidate, search, len(study.table), penalty, binned)
            advance(1)
    if predictive:
        chains = _score_by_prediction(candidates, study, priors, criterion, seed)
    ranked = best_first(candidates)
    assert ranked[0].form
    layouts = (search.objective(candidate.form).layout for candidate in ranked if candidate.form)
    optimum = Optimum.of(search, study, ranked[0].form, priors)
    return Selection(optimum, ranked, unused_priors(priors, layouts), chains, penalty)


def _score_by_prediction(
    candidates: list[Candidate], study: Study, priors: Priors | None, criterion: str, seed: int
) -> Chains | None:
    """Gives each candidate the score −2 elpd. Only the leader's draws are kept, and returned."""
    from bayesmaze._bayes.sampling import draw_posterior  # nutpie is slow to import

    best, binned = None, mixes_kinds(candidates)
    for i, candidate in enumerate(candidates):
        if candidate.form:
            draws, mode, findings = draw_posterior(
                study, candidate.form, priors, seed=seed, keep_interrupted=False
            )
            rows, doubts = draws.scores(criterion, binned=binned)
            candidates[i] = replace(candidate, score=-2 * float(rows["elpd"].sum()))
            if best_first(candidates[: i + 1])[0] is candidates[i]:
                best = draws, mode, [*findings, *doubts]
    return best


def without_likelihood(study: Study, options: dict[str, Any]) -> Selection:
    if options["priors"] or options["criterion"] in PREDICTIVE_CRITERIA:
        study.need_likelihood()
    defaults = checked({}, FIT_OPTIONS) | {
        "family": options["family"] if study.table.kind != "amount" else None
    }
    given = options | study.options
    names = [name for name in _OF_THE_MIXTURE if given[name] != defaults[name]]
    text = (
        f"{listing(names)} shape the likelihood, which cannot fit {study.why_no_likelihood}, so"
        " they play no part."
    )
    return Selection(findings=[note("unused-options", text)] if names else [])
