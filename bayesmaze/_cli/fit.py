"""`bayesmaze fit`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze._api.fit import as_fit, fitted_of
from bayesmaze._api.result import analysis_of
from bayesmaze._cli import documents, terminal, wording
from bayesmaze._cli.flags import COLUMNS, EFFECTS, OUTPUT, SAMPLING, flag, switch, whole
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec, TableFlags
from bayesmaze._cli.questions import QuestionFlags, Reply
from bayesmaze._cli.spec import flag_name
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._core.findings import Finding
from bayesmaze._display.answers import Answers, answers_of, warnings_of
from bayesmaze._display.brief import in_brief
from bayesmaze._display.facts import method_fact, priors_of
from bayesmaze._display.page import Heading, Paragraph, to_text
from bayesmaze._display.summary import effect_blocks, every_finding, in_full, warning_blocks
from bayesmaze._io.write import check_outputs, check_report_name, check_result_name
from bayesmaze._spec.priors import changed_priors


@dataclass(frozen=True, kw_only=True)
class MediatorFlag:
    """A class of its own only so that the help lists it first."""

    mediator: Annotated[str | None, flag(COLUMNS, "COLUMN", "An amount, often zero.")] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class FitFlags(QuestionFlags, TableFlags, EffectFlags, ModelFlags, MediatorFlag):
    proportion: Annotated[bool | None, switch(EFFECTS, "Adds NIE/TE.")] = None
    four_way: Annotated[bool | None, switch(EFFECTS, "Adds INTref, INTmed and PIE.")] = None
    margins: Annotated[bool | None, switch(EFFECTS, "Adds NIEany and NIEamount.")] = None
    method: Annotated[str | None, flag(EFFECTS, "NAME", "delta (default) or bootstrap.")] = None
    resamples: Annotated[int | None, whole(EFFECTS, "N", "Of the bootstrap. Default: 1000.")] = None
    reselect: Annotated[
        bool | None, switch(EFFECTS, "Choose the model again in each resample.")
    ] = None

    posterior: Annotated[bool | None, switch(SAMPLING, "Also sample the chosen model.")] = None
    estimator: Annotated[
        str | None, flag(SAMPLING, "NAME", "likelihood (default), robust or recommended.")
    ] = None
    draws: Annotated[int | None, whole(SAMPLING, "N", "Kept from each chain. Default: 1000.")] = (
        None
    )
    tune: Annotated[int | None, whole(SAMPLING, "N", "Warm-up steps of each chain.")] = None
    chains: Annotated[int | None, whole(SAMPLING, "N", "Default: 4.")] = None

    groups: Annotated[
        str | None, flag(SAMPLING, "COLUMN", "Gives each of its groups intercepts of its own.")
    ] = None
    full: Annotated[bool | None, switch(OUTPUT, "Print the long summary.")] = None
    json: Annotated[bool | None, switch(OUTPUT, "Print JSON in place of the summary.")] = None
    save: Annotated[
        Path | None, flag(OUTPUT, "FILE.nc", "Save the result, with the analysed columns.")
    ] = None
    report: Annotated[Path | None, flag(OUTPUT, "FILE.html", "Write a one-page report.")] = None

    def interval_arguments(self) -> dict[str, Any]:
        if self.method is not None:
            check_choice("--method", self.method, ("delta", "bootstrap"))
        if self.method == "bootstrap":
            return self.given("method", "resamples", "reselect", "seed")
        if self.resamples is not None or self.reselect:
            raise InputError("--resamples and --reselect apply only with --method bootstrap.")
        return {}

    def sampler_arguments(self) -> dict[str, Any]:
        arguments = self.given("draws", "tune", "chains", "groups", "estimator")
        if arguments and self.posterior is None:
            raise InputError(f"{flag_name(next(iter(arguments)))} applies only with --posterior.")
        return arguments


def fit(data: Data = None, /, *, spec: Spec = None, options: FitFlags | None = None) -> None:
    """Choose a model for one mediator, and print its effects."""
    options = replace(options or FitFlags(), data=data).with_spec(spec)
    model = options.required("exposure", "mediator", "outcome") | options.model_arguments()
    asked = options.effect_arguments() | options.given("proportion", "four_way", "margins")
    intervals, sampler = options.interval_arguments(), options.sampler_arguments()
    check_outputs([options.save, options.report], [options.data, spec])
    check_result_name(options.save)
    check_report_name(options.report)
    options.check_questions(bool(options.posterior))
    if options.full and options.json:
        raise InputError("--full and --json exclude each other. Give one.")
    priors = model.get("priors")
    if priors and priors.false_share is not None:
        if not options.posterior:
            raise InputError("A prior on false_share applies only with --posterior.")
        if not options.map and changed_priors(priors) == {"false_share"}:
            del model["priors"]  # the fit has no use for it
    if options.posterior and model.get("missing") == "impute":
        raise InputError("A posterior needs one table, so --posterior excludes --missing impute.")
    table = options.read()
    with terminal.held_warnings() as held:
        with wording.rows_from_one(table):
            result = bmz.fit(table, **model)
        answers = answers_of(fitted_of(result), asked | intervals)
        if options.posterior and (result.posterior is None or sampler):
            result = _with_posterior(result, sampler, priors)
        sampled = answers_of(analysis_of(result.posterior), asked) if result.posterior else []
        replies = [r for one in answers for r in options.replies(result, one.estimand, asked)]
        output = Output(result, answers, sampled, replies)
        try:
            if options.save:
                result.save(options.save)
            if options.report:
                bmz.report(
                    result, options.report, **asked, **intervals, **options.given("benchmarks")
                )
        finally:  # a full disk must not cost the user the numbers
            if options.json:
                terminal.print_json(output.as_json())
            else:
                print(output.as_text(bool(options.full)))
    said = {*output.warnings, *(text for reply in replies for text in reply.attrs["warnings"])}
    for warning in dict.fromkeys(held):
        if warning not in said:
            terminal.complain("warning", warning)


def _with_posterior(
    result: bmz.Fit, settings: dict[str, Any], priors: bmz.Priors | None
) -> bmz.Fit:
    from bayesmaze._analysis.sampling import sample  # ArviZ is slow to import

    fitted = fitted_of(result)
    settings = settings | {"seed": fitted.seed, "keep_interrupted": False}
    if fitted.likelihood is None:
        settings = {"estimator": "recommended"} | settings
    form = fitted.form if fitted.likelihood else None
    return as_fit(fitted, sample(fitted.study, form, priors or result.priors, fitted, **settings))


@dataclass(frozen=True)
class Output:
    fit: bmz.Fit
    answers: list[Answers]
    sampled: list[Answers]
    """The posterior's, if there is one."""
    replies: list[Reply]

    @property
    def warnings(self) -> list[str]:
        own = every_finding(fitted_of(self.fit), self.answers)
        return list(dict.fromkeys([*own, *self._posterior_warnings]))

    @property
    def _posterior_warnings(self) -> list[Finding]:
        return every_finding(analysis_of(self.fit.posterior), self.sampled) if self.sampled else []

    def as_text(self, full: bool) -> str:
        fitted = fitted_of(self.fit)
        blocks = in_full(fitted, self.answers) if full else in_brief(fitted, self.answers, "--full")
        if self.sampled:
            posterior = analysis_of(self.fit.posterior).answering
            blocks += [Heading("Posterior"), Paragraph(method_fact(posterior))]
            if full and self.fit.priors is None:
                blocks += priors_of(posterior)
            for one in self.sampled:
                for table in one.tables.values() if full else [one.recommended]:
                    blocks += [Heading("Posterior effects"), *effect_blocks(table)]
            said = every_finding(fitted, self.answers)
            more = [text for text in warnings_of(posterior, self.sampled) if text not in said]
            blocks += warning_blocks(more, "Warnings about the posterior")
        for reply in self.replies:
            blocks += [Heading(reply.heading), *reply.blocks]
        advice = [*self.warnings, " ".join(fitted.verdict.reasons)]
        advice += [text for reply in self.replies for text in reply.attrs["warnings"]]
        return to_text(wording.with_flags(blocks, advice))

    def as_json(self) -> dict[str, Any]:
        document = documents.of_fit(self.fit, self.answers, self.warnings)
        if self.sampled:
            own = documents.of_answers(analysis_of(self.fit.posterior), self.sampled)
            document["posterior"] = own | {"warnings": self._posterior_warnings}
        for reply in self.replies:
            document.setdefault(reply.key, []).append({**reply.attrs, **reply.document})
        return document
