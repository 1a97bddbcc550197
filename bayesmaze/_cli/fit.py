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
from bayesmaze._cli.looks import LookFlags
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec, TableFlags
from bayesmaze._cli.questions import QuestionFlags
from bayesmaze._cli.spec import flag_name
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._display.answers import Account
from bayesmaze._display.brief import in_brief
from bayesmaze._display.facts import title
from bayesmaze._display.page import to_text
from bayesmaze._display.summary import QUESTIONS, in_full, sections
from bayesmaze._io.write import check_outputs, check_report_name, check_result_name
from bayesmaze._spec.priors import changed_priors


@dataclass(frozen=True, kw_only=True)
class MediatorFlag:
    """A class of its own only so that the help lists it first."""

    mediator: Annotated[str | None, flag(COLUMNS, "COLUMN", "An amount, often zero.")] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class FitFlags(QuestionFlags, TableFlags, EffectFlags, LookFlags, ModelFlags, MediatorFlag):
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
        if options.posterior and (result.posterior is None or sampler):
            result = _with_posterior(result, sampler, priors)
        results = [result, result.posterior] if result.posterior else [result]
        account = Account.of(*map(analysis_of, results), **asked, **intervals)
        account = replace(account, more="--full", statement=wording.statement(account.analysis))
        account = account.with_replies(options.replies(account))
        said = documents.warnings_of(account)
        said += [text for reply in account.replies for text in reply.attrs["warnings"]]
        try:
            if options.save:
                result.save(options.save)
            if options.report:
                _write_report(account, results, options.report)
        finally:  # a full disk must not cost the user the numbers
            if options.json:
                terminal.print_json(documents.of_fit(result, account))
            elif options.full:
                print(to_text(wording.with_flags(in_full(account))))
            else:
                blocks = [*in_brief(account), *sections(account, "Posterior", *QUESTIONS)]
                print(to_text(wording.with_flags(blocks)))
    for warning in dict.fromkeys(held):
        if warning not in said:
            terminal.complain("warning", warning)


def _write_report(account: Account, results: list[Any], path: Path) -> None:
    from bayesmaze._report import render, single  # matplotlib is slow to import

    with terminal.held_warnings():  # they go on the page
        page = wording.with_flags(single.sections(account, results))
    render.write(title(account.analysis.study).words, page, path)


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
