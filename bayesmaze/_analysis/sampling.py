"""From a model to its posterior: whose draws are taken, and which of them are the answer."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmaze._analysis.choosing import Chains, Selection
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.fitting import analyse, judged
from bayesmaze._analysis.sampled import FEWEST_BESIDE_NUTS, PosteriorAnalysis
from bayesmaze._bayes import diagnostics
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.grouping import Grouping
from bayesmaze._bayes.idata import completed
from bayesmaze._checks.answers import prior_conflict
from bayesmaze._checks.examine import examine_data, examine_likelihood, in_order
from bayesmaze._checks.outcome import departures
from bayesmaze._checks.verdict import Judgement, judge, without_robust
from bayesmaze._core.errors import (
    InputError,
    NoSolutionError,
    UndefinedError,
    listing,
)
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.options import checked
from bayesmaze._core.text import in_a_row, percent
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle.optimum import Optimum, find_optimum
from bayesmaze._robust.share_prior import SharePrior
from bayesmaze._spec.estimand import ask_each
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import SAMPLER_OPTIONS
from bayesmaze._spec.priors import Priors, changed_priors, check_priors, prior_names, unused_priors
from bayesmaze._spec.study import Study

REMEDY = (
    "The draws to report are in idata['answer'], and sample(estimator='recommended') gives them "
    "alone. Report answer()."
)
_OF_NUTS = ("tune", "target_accept", "max_treedepth", "log_likelihood")


def sample(
    study: Study,
    form: Form | None,
    priors: Priors | None,
    fit: PointAnalysis | None = None,
    *,
    keep_interrupted: bool = True,
    **given: Any,
) -> PosteriorAnalysis:
    """The keywords are `SamplerOptions`. A fit lends its verdict and its learnt terms."""
    options, priors = checked(given, SAMPLER_OPTIONS), check_priors(priors) or Priors()
    wanted, column, seed = options["estimator"], options["groups"], options["seed"]
    stated = [name for name in _OF_NUTS if given.get(name) is not None]
    if column is not None and (wanted == "robust" or form is None):
        raise InputError(
            "groups= gives the likelihood random intercepts, and these draws are the robust "
            f"estimator's. Fit with cluster={column!r} instead."
        )
    if wanted == "robust" and stated:
        raise InputError(f"{_unused(stated)} Leave that out.")
    SharePrior.is_stated(study, priors)  # refuses before any time is spent
    sampler, chains = _Sampler(priors, options, keep_interrupted), None
    with serial_blas():
        if wanted == "likelihood":
            if form is None:
                study.refuse_robust_results()
            chains = sampler.run(study, form)
            if fit is None or column is not None:
                fit = _judged_at_mode(chains[1], chains[0].grouping, seed)
        elif form and column is not None:
            grouping = Grouping.of(study.table, form, column)
            fit = _judged_at_mode(find_optimum(study, form, priors, seed), grouping, seed)
            if sampler.judgement(fit).verdict.recommended == "likelihood" and not fit.refinement:
                chains = sampler.run(study, form)
        elif fit is None:
            choice = {"family": form.mediator.name, "components": form.components} if form else {}
            fit, _ = analyse(study, seed=seed, **choice)
        result = sampler.with_fitted_eta(fit).posterior(fit, chains)
    if stated and result.own == "robust":
        return replace(result, findings=(*result.findings, note("unused-options", _unused(stated))))
    return result


def _unused(settings: list[str]) -> str:
    return f"The robust posterior is not drawn by NUTS, so has no use for {listing(settings)}."


def of_chains(chains: Chains, fit: PointAnalysis | None = None) -> PosteriorAnalysis:
    """From draws that are there already."""
    draws, mode, _ = chains
    options = checked({"seed": draws.seed}, SAMPLER_OPTIONS)
    sampler = _Sampler(mode.estimate.priors or Priors(), options)
    with serial_blas():
        return sampler.posterior(fit or _judged_at_mode(mode, draws.grouping, draws.seed), chains)


def of_trace(given: Draws, priors: Priors) -> PosteriorAnalysis:
    """From the draws of another sampler. They answer for their own model, with no learnt terms."""
    with serial_blas():
        mode = find_optimum(given.study, given.form, priors, given.seed)
        draws, findings = completed(given, priors, keep_loglik=None)
        findings += [*diagnostics.examine(draws.idata), *draws.extension.cautions(draws.form)]
        if draws.is_plain:
            findings += diagnostics.rivals(draws.theta, mode)
        fit = _judged_at_mode(mode, draws.grouping, draws.seed)
        if fit.refinement and not draws.extension.changed:
            text = (
                f"The table shows {in_a_row(fit.verdict.terms)}, which this model lacks, so its "
                f"effects may be biased. Build the model with {fit.judgement.statement}."
            )
            findings.append(Finding("missing-terms", text))
        judgement = fit.judgement
        if fit.refinement:
            judgement = judge(fit.study, fit.likelihood, fit.solved, strict=False)
    if draws.extension.changed:
        judgement = without_robust(judgement, "The robust estimator lacks your terms")
    fit = replace(fit, judgement=judgement, refinement=None, solved=None)
    return of_chains((draws, mode, findings), fit)


def _judged_at_mode(mode: Optimum, grouping: Grouping | None, seed: int) -> PointAnalysis:
    """Groups stand as clusters, since the model with their intercepts has no mode to judge."""
    study = mode.estimate.study
    if grouping:
        study = study.with_table(grouping.clustered(study.table))
        mode = replace(mode, estimate=replace(mode.estimate, study=study))
    return judged(study, Selection(mode), seed)


@dataclass(frozen=True)
class _Sampler:
    priors: Priors
    options: dict[str, Any]
    keep_interrupted: bool = True
    is_eta_fitted: bool = False

    def run(self, study: Study, form: Form) -> Chains:
        from bayesmaze._bayes.sampling import draw_posterior  # nutpie is slow to import

        return draw_posterior(
            study, form, self.priors, keep_interrupted=self.keep_interrupted, **self.options
        )

    def with_fitted_eta(self, fit: PointAnalysis) -> "_Sampler":
        """Where only the sampling design bars the likelihood, the false zeros that it has shown
        still belong in the answer. Its η, with its error, becomes the prior."""
        is_barred = self.options["estimator"] == "recommended" and self._obstacle(fit)
        if not is_barred or fit.verdict.false_zeros != "supported" or changed_priors(self.priors):
            return self
        estimate = fit.answering.estimate
        row = np.eye(len(estimate.theta))[[prior_names(estimate.layout).index("eta")]]
        mean, sd = (row @ estimate.theta).item(), np.linalg.norm(estimate.influence.on(row)).item()
        with suppress(NoSolutionError):
            if sd > 0 and SharePrior.of(fit.answering.study, priors := Priors(eta=(mean, sd))):
                return replace(self, priors=priors, is_eta_fitted=True)
        return self

    def posterior(self, fit: PointAnalysis, chains: Chains | None) -> PosteriorAnalysis:
        wanted, judgement = self.options["estimator"], self.judgement(fit)
        by_nuts = judgement.verdict.recommended == "likelihood"
        refined = self._one(fit.refinement, judgement, None, by_nuts) if fit.refinement else None
        if wanted == "recommended" and refined:
            result, refined = refined, None
        else:
            own = wanted == "likelihood" or (wanted == "recommended" and by_nuts)
            result = self._one(fit, judgement, chains, own)
        findings = [*result.findings, *(refined.findings if refined else ())]
        if not by_nuts:
            answer = _with_robust_draws(refined or result, is_needed=result.own == "robust")
            findings += answer.findings
            result, refined = (result, answer) if refined else (answer, None)
        result = replace(result, refinement=refined)
        findings = [finding for finding in findings if finding.code != "verdict"]
        return replace(result, findings=in_order([*findings, *result.doubts(result.own, REMEDY)]))

    def _one(
        self, fit: PointAnalysis, judgement: Judgement, chains: Chains | None, by_nuts: bool
    ) -> PosteriorAnalysis:
        count = self.options["chains"] * self.options["draws"]
        is_beside_nuts = by_nuts or self.options["estimator"] == "likelihood"
        of_data = *examine_data(fit.study, sampled=True), *departures(fit.solved)
        analysis = PosteriorAnalysis(
            study=fit.study,
            seed=self.options["seed"],
            judgement=judgement,
            findings=(*of_data, *judgement.findings),
            solved=fit.solved,
            priors=self.priors,
            robust_draws=max(count, FEWEST_BESIDE_NUTS) if is_beside_nuts else count,
        )
        if not by_nuts:
            return analysis
        draws, mode, findings = chains or self.run(fit.study, fit.form)
        is_answer = judgement.verdict.recommended == "likelihood" and not fit.refinement
        of_mode = examine_likelihood(mode, is_answer, sampled=True)
        findings = [*findings, *analysis.findings, *of_mode]
        if not draws.is_shifted:
            findings += prior_conflict(mode, partial(draws.effect_values, seed=None))
        findings += unused_priors(
            self.priors, [mode.estimate.layout], ["group_sd"] if draws.grouping else []
        )
        return replace(
            analysis, study=draws.study, likelihood=mode, draws=draws, findings=tuple(findings)
        )

    def judgement(self, fit: PointAnalysis) -> Judgement:
        """The fit's, unless the likelihood's posterior cannot be the answer, or a prior changes
        what is said of the zeros."""
        judgement, verdict, why = fit.judgement, fit.verdict, self._obstacle(fit)
        has_prior = SharePrior.is_stated(fit.study, self.priors)
        carries = "It carries your prior on the false zeros."
        if verdict.recommended == "robust":
            if has_prior:
                reasons = verdict.reasons[0], f"Report the robust posterior. {carries}"
                return judgement._replace(verdict=replace(verdict, reasons=reasons))
            return judgement
        if why is None:
            return judgement
        text, findings = f"The answer is the robust posterior, since {why}.", []
        said = [f"The fit recommends the likelihood. {text}"]
        if self.is_eta_fitted:
            said.append("The data support false zeros, so η is drawn around the fit's estimate.")
        elif verdict.false_zeros == "supported":
            share = fit.answering.false_share
            found = f"The data support false zeros, about {percent(share)} of the zeros"
            if has_prior:
                said.append(f"{found}, but the posterior takes their share from your prior.")
            else:
                remedy = f"Report the fit's answer(), or give Priors(false_share={share:.2f})."
                left_out = f"{found}, and these draws take every zero as true. {remedy}"
                findings.append(Finding("zeros-left-out", left_out))
        elif (mechanism := fit.study.false_zeros) and mechanism.rate is None:
            left_out = (
                "These draws cannot allow for the detection limit. Report the fit's answer()."
            )
            findings.append(Finding("zeros-left-out", left_out))
        verdict = replace(verdict, recommended="robust", reasons=tuple(said))
        return judgement._replace(verdict=verdict, findings=tuple(findings), doubt=text)

    def _obstacle(self, fit: PointAnalysis) -> str | None:
        """To the likelihood's posterior as the answer."""
        roles, wanted = fit.table.roles, self.options["estimator"]
        by_rows = roles.cluster is None or self.options["groups"] is not None
        if self.priors.false_share is not None:
            return "only it can take a prior on the share of false zeros"
        if wanted == "robust":
            return "you asked for it"
        is_simple = by_rows and roles.weights is None and roles.strata is None
        if wanted == "recommended" and not is_simple:
            return "the likelihood's cannot allow for the sampling design"
        return None


def _with_robust_draws(analysis: PosteriorAnalysis, is_needed: bool) -> PosteriorAnalysis:
    """With what is amiss with them, which a reader of `idata` would not otherwise hear."""
    findings = []
    if names := analysis.unheeded_priors:
        text = f"The robust posterior takes no prior on {listing(names)} in this model"
        if is_needed:
            raise InputError(
                f"{text}. Pass priors without that, such as Priors(), or sample with "
                "estimator='likelihood'."
            )
        findings.append(Finding("priors-not-in-answer", f"{text}, so only effects() has that."))
    try:
        analysis = replace(analysis, drawn=analysis.bootstrap())
        for estimand in ask_each(analysis.robust_study, {}):
            findings += analysis.effects("robust", estimand).findings
    except UndefinedError as error:
        if is_needed:
            raise
        findings.append(error.finding)
    return replace(analysis, findings=(*analysis.findings, *findings))
