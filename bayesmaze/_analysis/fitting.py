"""From a study to its analysis: choose the likelihood's model, learn the terms, and judge."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from scipy.special import chdtrc

from bayesmaze._analysis.choosing import Chains, Selection, choose, without_likelihood
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._checks import convergence
from bayesmaze._checks.contest import CLEAR_MARGIN
from bayesmaze._checks.examine import examine_data, examine_likelihood, in_order
from bayesmaze._checks.inputs import MATERIAL_SHARE
from bayesmaze._checks.outcome import departures
from bayesmaze._checks.shapes import missed_terms_p_value
from bayesmaze._checks.verdict import Evidence, Judgement, Verdict
from bayesmaze._core.errors import InputError, NoSolutionError
from bayesmaze._core.findings import as_notes
from bayesmaze._core.options import checked
from bayesmaze._core.threads import serial_blas
from bayesmaze._em.candidates import as_frame
from bayesmaze._mle.optimum import find_optimum
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.learner import Addition, additions, exposure_curve, learn, with_additions
from bayesmaze._spec.options import CHOICE_OPTIONS
from bayesmaze._spec.study import Study

_NEEDED = 0.01
"""The p-value under which a likelihood with false zeros keeps the exposure's learnt terms."""
_MISSED = 0.005
"""Likewise, for each of the six tests by which it gains a curve."""


class _Fitted(NamedTuple):
    """Both estimators, with one set of terms."""

    evidence: Evidence
    choice: Selection


def analyse(study: Study, **given: Any) -> tuple[PointAnalysis, Chains | None]:
    """Under these `ChoiceOptions`; and the best candidate's draws, if they ranked it."""
    options = checked(given, CHOICE_OPTIONS)
    with serial_blas():
        choice = (
            without_likelihood(study, options)
            if study.why_no_likelihood
            else choose(study, **options)
        )
        analysis = judged(study, choice, options["seed"])
    of_chains = choice.chains[2] if choice.chains else []
    findings = in_order([*of_chains, *analysis.findings])
    return replace(analysis, criterion=options["criterion"], findings=findings), choice.chains


def judged(study: Study, choice: Selection, seed: int) -> PointAnalysis:
    """With its verdict, its findings and, if the study learns, its refinement."""
    robust = _robust_if_solved(study) if choice.optimum else RobustEstimate.of(study)
    of_data = [*choice.findings, *examine_data(study)]
    stated = _Fitted(Evidence(study, choice.optimum, robust, strict=study.learns), choice)
    refined = _refined(stated, seed) if study.learns else stated
    analysis = _as_stated(refined, seed)
    findings = in_order([*of_data, *analysis.findings])
    if refined is stated:
        return replace(analysis, findings=findings)
    finds_none = choice.optimum and choice.optimum.without_priors[0].false_share <= MATERIAL_SHARE
    if finds_none and not analysis.likelihood and analysis.verdict.false_zeros == "unsupported":
        verdict = Verdict("none", "robust", ("No zero looks false.", analysis.verdict.reasons[0]))
        analysis = replace(analysis, judgement=Judgement(verdict, ()))
    of_stated = convergence.unconverged(choice.optimum) if choice.optimum else ()
    return PointAnalysis(
        study=study,
        seed=seed,
        judgement=_with_terms(study, analysis),
        findings=in_order([*findings, *as_notes(of_stated)]),
        likelihood=choice.optimum,
        solved=robust,
        refinement=replace(analysis, findings=findings),
        candidates=as_frame(choice.candidates),
    )


def _robust_if_solved(study: Study) -> RobustEstimate | None:
    with suppress(NoSolutionError):
        return RobustEstimate.of(study)
    return None


def _as_stated(fitted: _Fitted, seed: int) -> PointAnalysis:
    (evidence, choice), judgement = fitted, fitted.evidence.judgement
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


def _refined(stated: _Fitted, seed: int) -> _Fitted:
    """With the terms that the answer needs.

    The learner sees the recorded means, in which real false zeros can both mimic a curve in the
    exposure and hide one. So where it gives the answer, the likelihood has the last word on those.
    """
    fitted = stated
    if robust := stated.evidence.robust:
        doubts_zeros = _needs_likelihood(stated.choice)
        richer, unsolved = learn(robust, lenient=not doubts_zeros, doubts_zeros=doubts_zeros)
        if richer is not robust:
            fitted = _pruned(_refitted(stated, richer.study, seed, richer), stated, seed)
        # Its weights for a stated η can fail where the likelihood does not.
        if unsolved and (mechanism := robust.study.false_zeros) and mechanism.fixed_eta:
            fitted = _extended(fitted, unsolved, stated, seed)
    evidence, optimum = fitted.evidence, fitted.choice.optimum
    if optimum and evidence.backs_false_zeros and (curve := exposure_curve(evidence.study)):
        addition, terms = curve
        if missed_terms_p_value(optimum.without_priors[0], terms) < _MISSED:
            return _extended(fitted, [addition], stated, seed)
    return fitted


def _extended(fitted: _Fitted, found: list[Addition], stated: _Fitted, seed: int) -> _Fitted:
    """With these terms too, if either estimator can carry them."""
    with suppress(InputError):
        richer = _refitted(stated, with_additions(fitted.evidence.study, found), seed)
        if richer.choice.optimum or richer.evidence.robust:
            return richer
    return fitted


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


def _pruned(rich: _Fitted, stated: _Fitted, seed: int) -> _Fitted:
    """Without the exposure's learnt terms, if false zeros account for them."""
    study = stated.evidence.study
    found = additions(study.table.roles, rich.evidence.study.table.roles)
    others = [one for one in found if study.table.roles.exposure not in one.names]
    if others == found or not rich.evidence.backs_false_zeros:
        return rich
    study = with_additions(study, others)
    if _beats(rich.choice, study, stated.choice, seed):
        return rich
    plainer = _refitted(stated, study, seed) if others else stated
    # The robust estimator would need those terms, if it came to give the answer.
    return plainer if plainer.evidence.backs_false_zeros else rich


def _refitted(
    stated: _Fitted, study: Study, seed: int, robust: RobustEstimate | None = None
) -> _Fitted:
    """In the family that was chosen. A component may have stood in for a curve, so fewer are
    tried."""
    study, again, choice = replace(study, learns=False), Selection(), stated.choice
    if choice.optimum and not study.why_no_likelihood:
        first, tried = choice.optimum.estimate, {one.components for one in choice.candidates}
        family, most = first.form.mediator.name, first.form.components
        counts = sorted({most, *(k for k in tried if k < most)})
        with suppress(InputError):  # too few rows for the mixture, which leaves the robust estimate
            again = choose(study, [family], counts, choice.penalty, first.priors, seed)
    robust = robust or _robust_if_solved(study)
    return _Fitted(Evidence(study, again.optimum, robust, strict=True), again)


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
    arguments: dict[str, Any] = {"splines": roles.splines, "products": list(roles.products)}
    if refinement.likelihood:  # a new search among all models might choose another
        form = refinement.form
        arguments |= {"family": form.mediator.name, "components": form.components}
    arguments["terms"] = "stated"
    statement = ", ".join(f"{name}={value!r}" for name, value in arguments.items() if value)
    return judgement._replace(verdict=replace(judgement.verdict, terms=terms), statement=statement)
