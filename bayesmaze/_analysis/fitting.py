"""From a study to its analysis: choose the likelihood's model, learn the terms, and judge."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.special import chdtrc

from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._checks import convergence
from bayesmaze._checks.contest import CLEAR_MARGIN
from bayesmaze._checks.examine import examine_data, examine_likelihood, in_order
from bayesmaze._checks.inputs import MATERIAL_SHARE
from bayesmaze._checks.outcome import departures
from bayesmaze._checks.verdict import Evidence, Judgement, Verdict
from bayesmaze._core.errors import InputError, NoSolutionError, listing
from bayesmaze._core.findings import Finding, as_notes, note
from bayesmaze._core.options import checked
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._em.candidates import Candidate, as_frame, best_first, mixes_kinds, plan, scored
from bayesmaze._em.search import Search
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.optimum import Optimum, find_optimum
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.learner import additions, learn
from bayesmaze._spec.options import CHOICE_OPTIONS, FIT_OPTIONS, PREDICTIVE_CRITERIA
from bayesmaze._spec.priors import Priors, unused_priors
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._bayes.draws import Draws

type Chains = tuple[Draws, Optimum, list[Finding]]
"""The likelihood's draws, their mode, and what is amiss with them."""
_OF_THE_MIXTURE = ("family", "components", "criterion", "mixing", "truncation")

_NEEDED = 0.01
"""The p-value under which a likelihood with false zeros keeps the exposure's learnt terms."""


class Selection(NamedTuple):
    """The likelihood's best candidate, and what came of choosing it."""

    optimum: Optimum | None = None
    candidates: Sequence[Candidate] = ()
    findings: Sequence[Finding] = ()
    chains: Chains | None = None


def analyse(study: Study, **given: Any) -> tuple[PointAnalysis, Chains | None]:
    """Under these `ChoiceOptions`; and the best candidate's draws, if they ranked it."""
    options = checked(given, CHOICE_OPTIONS)
    with serial_blas():
        choice = (
            _without_likelihood(study, options)
            if study.why_no_likelihood
            else _choose(study, **options)
        )
        analysis = judged(study, choice, options["seed"])
    of_chains = choice.chains[2] if choice.chains else []
    findings = in_order([*of_chains, *analysis.findings])
    return replace(analysis, criterion=options["criterion"], findings=findings), choice.chains


def judged(study: Study, choice: Selection, seed: int) -> PointAnalysis:
    """With its verdict, its findings and, if the study learns, its refinement."""
    robust = None
    try:
        robust = RobustEstimate.of(study)
    except NoSolutionError:
        if choice.optimum is None:
            raise
    of_data = [*choice.findings, *examine_data(study)]
    stated, refinement = Evidence(study, choice.optimum, robust, strict=study.learns), None
    if robust and study.learns:
        doubts_zeros = _needs_likelihood(choice)
        richer = learn(robust, lenient=not doubts_zeros, doubts_zeros=doubts_zeros)
        refinement = None if richer is robust else _refined(stated, choice, richer, seed)
    if refinement is None:
        analysis = _as_stated(stated, choice, seed)
        return replace(analysis, findings=in_order([*of_data, *analysis.findings]))
    findings = in_order([*of_data, *refinement.findings])
    of_stated = convergence.unconverged(choice.optimum) if choice.optimum else ()
    return PointAnalysis(
        study=study,
        seed=seed,
        judgement=_with_terms(study, refinement),
        findings=in_order([*findings, *as_notes(of_stated)]),
        likelihood=choice.optimum,
        solved=robust,
        refinement=replace(refinement, findings=findings),
        candidates=as_frame(choice.candidates),
    )


def _needs_likelihood(choice: Selection) -> bool:
    """Whether it may have false zeros to allow for. They bend the recorded means, and it cannot
    carry a curve in the mediator, so faint curves are then left out."""
    if choice.optimum is None:
        return False
    estimate, plain = choice.optimum.without_priors
    if estimate.form.mechanism and estimate.form.mechanism.rate is None:
        return True
    gain = 2 * (estimate.loglik - plain.loglik) * estimate.study.table.design.units
    return gain / len(estimate.study.table) > CLEAR_MARGIN


def _as_stated(evidence: Evidence, choice: Selection, seed: int) -> PointAnalysis:
    judgement = evidence.judgement
    findings = examine_likelihood(choice.optimum, judgement.verdict.recommended == "likelihood")
    return PointAnalysis(
        study=evidence.study,
        seed=seed,
        judgement=judgement,
        findings=(*judgement.findings, *departures(evidence.robust), *findings),
        likelihood=choice.optimum,
        solved=evidence.robust,
        candidates=as_frame(choice.candidates),
    )


def _refined(
    stated: Evidence, choice: Selection, richer: RobustEstimate, seed: int
) -> PointAnalysis | None:
    """With the learnt terms stated; None if the answer turns out not to need them."""
    evidence, again = _refitted(choice, richer, seed)
    # Real false zeros bend the recorded means, and a likelihood that has them may need no
    # further term in the exposure.
    roles = stated.study.table.roles
    found = additions(roles, richer.study.table.roles)
    others = [one for one in found if roles.exposure not in one.names]
    if others != found and evidence.backs_false_zeros:
        study = reduce(lambda study, addition: addition.to(study), others, stated.study)
        if not _beats(again, study, choice, seed):
            plainer = _refitted(choice, RobustEstimate.of(study), seed) if others else None
            # The robust estimator would need those terms, if it came to give the answer.
            if (plainer[0] if plainer else stated).backs_false_zeros:
                return plainer and _as_stated(*plainer, seed)
    analysis, first = _as_stated(evidence, again, seed), choice.optimum
    finds_none = first and first.without_priors[0].false_share <= MATERIAL_SHARE
    if again.optimum or not finds_none or analysis.verdict.false_zeros != "unsupported":
        return analysis
    verdict = Verdict("none", "robust", ("No zero looks false.", analysis.verdict.reasons[0]))
    return replace(analysis, judgement=Judgement(verdict, ()))


def _refitted(choice: Selection, robust: RobustEstimate, seed: int) -> tuple[Evidence, Selection]:
    """In the family that was chosen. A component may have stood in for a curve, so fewer are
    tried."""
    study, again, first = replace(robust.study, learns=False), Selection(), choice.optimum
    if first and not study.why_no_likelihood:
        form, tried = first.estimate.form, {candidate.components for candidate in choice.candidates}
        counts = sorted({form.components, *(k for k in tried if k < form.components)})
        with suppress(InputError):  # too few rows for the mixture, which leaves the robust estimate
            again = _choose(study, [form.mediator.name], counts, "bic", first.estimate.priors, seed)
    return Evidence(study, again.optimum, robust, strict=True), again


def _beats(richer: Selection, plainer: Study, choice: Selection, seed: int) -> bool:
    """By their likelihood ratio, in the same mixture. A Wald test rejects far too often."""
    assert richer.optimum and choice.optimum
    rich, _ = richer.optimum.without_priors
    form = plainer.form(rich.form.mediator.name, rich.form.components)
    plain = choice.optimum.estimate
    if plain.study is not plainer or plain.form != form or plain.priors:
        plain = find_optimum(plainer, form, None, seed).estimate
    return bool(chdtrc(rich.layout.size - plain.layout.size, rich.deviance(plain)) < _NEEDED)


def _with_terms(stated: Study, refinement: PointAnalysis) -> Judgement:
    roles, judgement = refinement.table.roles, refinement.judgement
    terms = tuple(map(str, additions(stated.table.roles, roles)))
    arguments = {"splines": roles.splines, "products": list(roles.products), "terms": "stated"}
    statement = ", ".join(f"{name}={value!r}" for name, value in arguments.items() if value)
    return judgement._replace(verdict=replace(judgement.verdict, terms=terms), statement=statement)


def _without_likelihood(study: Study, options: dict[str, Any]) -> Selection:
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


def _choose(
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
    return Selection(optimum, ranked, unused_priors(priors, layouts), chains)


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
