"""From a model to its posterior: whose draws are taken, and which of them are the answer."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.fitting import Chains, Selection, analyse, judged
from bayesmaze._analysis.sampled import PosteriorAnalysis
from bayesmaze._bayes import diagnostics
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.idata import completed
from bayesmaze._checks.answers import prior_conflict
from bayesmaze._checks.examine import examine_data, examine_likelihood, in_order
from bayesmaze._checks.outcome import departures
from bayesmaze._checks.verdict import Judgement, judge, without_robust
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import checked
from bayesmaze._core.text import in_a_row, percent
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle.optimum import Optimum, find_optimum
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import SAMPLER_OPTIONS
from bayesmaze._spec.priors import Priors, changed_priors, check_priors, unused_priors
from bayesmaze._spec.study import Study

_OF_NUTS = ("tune", "target_accept", "max_treedepth", "log_likelihood", "groups")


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
    wanted, grouped, chains = options["estimator"], options["groups"] is not None, None
    if wanted == "robust" and (
        unused := [name for name in _OF_NUTS if given.get(name) is not None]
    ):
        raise InputError(
            f"{listing(unused)} are settings of NUTS, which estimator='robust' does not use. For "
            "groups, give the fit cluster=."
        )
    sampler = _Sampler(priors, options, keep_interrupted)
    with serial_blas():
        if wanted == "likelihood" or grouped:
            study.need_likelihood()
            chains = sampler.run(study, form or cast(PointAnalysis, fit).form)
        if chains and (fit is None or grouped):
            fit = _judged_at_mode(chains[0], chains[1])
        elif fit is None:
            choice = {"family": form.mediator.name, "components": form.components} if form else {}
            fit, _ = analyse(study, seed=options["seed"], **choice)
        return sampler.posterior(fit, chains)


def of_chains(chains: Chains, fit: PointAnalysis | None = None) -> PosteriorAnalysis:
    """From draws that are there already."""
    draws, mode, _ = chains
    sampler = _Sampler(
        mode.estimate.priors or Priors(), checked({"seed": draws.seed}, SAMPLER_OPTIONS)
    )
    with serial_blas():
        return sampler.posterior(fit or _judged_at_mode(draws, mode), chains)


def of_trace(given: Draws, priors: Priors) -> PosteriorAnalysis:
    """From the draws of another sampler. They answer for their own model, with no learnt terms."""
    with serial_blas():
        mode = find_optimum(given.study, given.form, priors, given.seed)
        draws, findings = completed(given, priors, keep_loglik=None)
        findings += [*diagnostics.examine(draws.idata), *draws.extension.cautions(draws.form)]
        if draws.is_plain:
            findings += diagnostics.rivals(draws.theta, mode)
        fit = _judged_at_mode(draws, mode)
        if fit.refinement and not draws.extension.changed:
            text = (
                f"The table shows {in_a_row(fit.verdict.terms)}, which this model lacks, so its "
                f"effects may be biased. Build the model with {fit.judgement.statement}."
            )
            findings.append(Finding("missing-terms", text))
        judgement = (
            judge(fit.study, fit.likelihood, fit.solved, strict=False)
            if fit.refinement
            else fit.judgement
        )
    if draws.extension.changed:
        judgement = without_robust(judgement, "The robust estimator lacks your terms")
    return of_chains(
        (draws, mode, findings), replace(fit, judgement=judgement, refinement=None, solved=None)
    )


def _judged_at_mode(draws: Draws, mode: Optimum) -> PointAnalysis:
    """Groups stand as clusters, since the model with their intercepts has no mode to judge."""
    study = draws.study
    if draws.grouping:
        study = study.with_table(draws.grouping.clustered(study.table))
        mode = replace(mode, estimate=replace(mode.estimate, study=study))
    return judged(study, Selection(mode), draws.seed)


@dataclass(frozen=True)
class _Sampler:
    priors: Priors
    options: dict[str, Any]
    keep_interrupted: bool = True

    def run(self, study: Study, form: Form) -> Chains:
        from bayesmaze._bayes.sampling import draw_posterior  # nutpie is slow to import

        return draw_posterior(
            study, form, self.priors, keep_interrupted=self.keep_interrupted, **self.options
        )

    def posterior(self, fit: PointAnalysis, chains: Chains | None) -> PosteriorAnalysis:
        wanted, judgement = self.options["estimator"], self._judgement(fit)
        by_nuts = judgement.verdict.recommended == "likelihood"
        refined = self._one(fit.refinement, judgement, None, by_nuts) if fit.refinement else None
        if wanted == "recommended" and refined:
            result = refined
        else:
            own = wanted == "likelihood" or (wanted == "recommended" and by_nuts)
            result = replace(self._one(fit, judgement, chains, own), refinement=refined)
        findings = [*result.findings, *(refined.findings if refined else ())]
        findings = [finding for finding in findings if finding.code != "verdict"]
        remedy = (
            "The draws to report are in idata['answer'], and sample(estimator='recommended') gives"
            " them alone. Report answer()."
        )
        findings += [*result.doubts(result.own, remedy), *self._unheeded_priors(result, by_nuts)]
        return replace(result, findings=in_order(findings))

    def _one(
        self, fit: PointAnalysis, judgement: Judgement, chains: Chains | None, by_nuts: bool
    ) -> PosteriorAnalysis:
        of_data = *examine_data(fit.study, sampled=True), *departures(fit.solved)
        analysis = PosteriorAnalysis(
            study=fit.study,
            seed=self.options["seed"],
            judgement=judgement,
            findings=(*of_data, *judgement.findings),
            solved=fit.solved,
            priors=self.priors,
            robust_draws=self.options["chains"] * self.options["draws"],
        )
        if not by_nuts:
            return analysis
        draws, mode, findings = chains or self.run(fit.study, fit.form)
        is_answer = judgement.verdict.recommended == "likelihood" and not fit.refinement
        findings = [
            *findings,
            *analysis.findings,
            *examine_likelihood(mode, is_answer, sampled=True),
        ]
        if not draws.is_shifted:
            findings += prior_conflict(mode, partial(draws.effect_values, seed=None))
        findings += unused_priors(
            self.priors, [mode.estimate.layout], ["group_sd"] if draws.grouping else []
        )
        return replace(
            analysis, study=draws.study, likelihood=mode, draws=draws, findings=tuple(findings)
        )

    def _judgement(self, fit: PointAnalysis) -> Judgement:
        """The fit's, unless the likelihood's posterior cannot be the answer."""
        judgement, roles, wanted = fit.judgement, fit.table.roles, self.options["estimator"]
        by_rows = roles.cluster is None or self.options["groups"] is not None
        obstacles = {
            "only it can take a prior on the share of false zeros": self.priors.false_share
            is not None,
            "you asked for it": wanted == "robust",
            "the likelihood's cannot allow for the sampling design": wanted == "recommended"
            and not (by_rows and roles.weights is None and roles.strata is None),
        }
        why = next((words for words, holds in obstacles.items() if holds), None)
        if why is None or judgement.verdict.recommended == "robust":
            return judgement
        text, findings = f"The answer is the robust posterior, since {why}.", []
        if judgement.verdict.false_zeros == "supported":
            share = fit.answering.false_share
            found = (
                f"The data support false zeros, about {percent(share)} of the zeros, and the fit's"
                " answer() allows for them."
            )
            findings.append(Finding("supported-zeros", f"{found} {text} Compare the two."))
        reasons = (f"The fit recommends the likelihood. {text}",)
        verdict = replace(judgement.verdict, recommended="robust", reasons=reasons)
        return judgement._replace(verdict=verdict, findings=tuple(findings), doubt=text)

    def _unheeded_priors(self, result: PosteriorAnalysis, by_nuts: bool) -> list[Finding]:
        names = changed_priors(self.priors) - {"false_share"}
        if by_nuts or not (
            names := names - ({"eta"} if names and result.answering.bootstrap().prior else set())
        ):
            return []
        text = (
            "The robust posterior takes priors only on false_share or eta, not on"
            f" {listing(sorted(names))}"
        )
        if result.own == "robust":
            raise InputError(f"{text}. Leave those out, or sample with estimator='likelihood'.")
        return [
            Finding(
                "priors-not-in-answer",
                f"{text}, so those do not reach answer(). They act on effects().",
            )
        ]
