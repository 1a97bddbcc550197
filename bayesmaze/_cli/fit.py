"""`bayesmaze fit`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import bayesmaze as bmz
from bayesmaze._api.fit import as_fit, fitted_of
from bayesmaze._api.result import analysis_of
from bayesmaze._cli import documents, terminal, wording
from bayesmaze._cli.flags import (
    COLUMNS,
    EFFECTS,
    FALSE_ZEROS,
    OUTPUT,
    QUESTIONS,
    SAMPLING,
    Options,
    flag,
    flag_name,
    switch,
    two_values,
)
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec, TableFlags
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._display import questions, summary
from bayesmaze._display.answers import Account
from bayesmaze._display.brief import in_brief
from bayesmaze._display.facts import title
from bayesmaze._display.page import to_text
from bayesmaze._families.second_looks import SECOND_LOOKS
from bayesmaze._io.write import check_outputs, check_report_name, check_result_name
from bayesmaze._spec.priors import changed_priors


class MediatorFlag(Options):
    """A class of its own only so that the help lists it first."""

    mediator: str | None = flag(COLUMNS, "COLUMN", "An amount, often zero.")


class FitFlags(TableFlags, EffectFlags, ModelFlags, MediatorFlag):
    rivals = ModelFlags.rivals | {(name,) for name in SECOND_LOOKS}

    repeats: list[str] | None = flag(
        FALSE_ZEROS, "COLUMN", "The mediator on another occasion. Repeatable."
    )
    replicates: list[str] | None = flag(
        FALSE_ZEROS, "COLUMN", "The same specimen, measured again. Repeatable."
    )
    validated: str | None = flag(
        FALSE_ZEROS, "COLUMN", "A better measurement, on some of the rows."
    )
    record_per: list[str] | None = flag(
        FALSE_ZEROS, "COLUMN", "As --per, for each of those columns in turn."
    )

    proportion: bool | None = switch(EFFECTS, "Adds NIE/TE.")
    four_way: bool | None = switch(EFFECTS, "Adds INTref, INTmed and PIE.")
    margins: bool | None = switch(EFFECTS, "Adds NIEany and NIEamount.")
    method: str | None = flag(EFFECTS, "NAME", "delta (default) or bootstrap.")
    resamples: int | None = flag(EFFECTS, "N", "Of the bootstrap. Default: 1000.")
    reselect: bool | None = switch(EFFECTS, "Choose the model again in each resample.")

    by: list[str] | None = flag(
        QUESTIONS, "COLUMN", "The answer at each value of this modifier. Repeatable."
    )
    sensitivity: list[str] | None = flag(QUESTIONS, "TO", "confounding or zeros. Repeatable.")
    benchmarks: list[str] | None = flag(
        QUESTIONS, "COLUMN", "A confounder to compare a hidden one with. Repeatable."
    )
    rho: list[float] | None = two_values(
        QUESTIONS,
        "LOW HIGH",
        "With --posterior: the effects under this prior for ρ.",
        lambda ends: list(map(float, ends)),
    )
    false_share: float | None = flag(
        QUESTIONS, "S", "The robust effects with this share of the zeros false."
    )

    posterior: bool | None = switch(SAMPLING, "Also sample the chosen model.")
    estimator: str | None = flag(SAMPLING, "NAME", "likelihood (default), robust or recommended.")
    draws: int | None = flag(SAMPLING, "N", "Kept from each chain. Default: 1000.")
    tune: int | None = flag(SAMPLING, "N", "Warm-up steps of each chain.")
    chains: int | None = flag(SAMPLING, "N", "Default: 4.")
    groups: str | None = flag(SAMPLING, "COLUMN", "Gives each of its groups intercepts of its own.")

    full: bool | None = switch(OUTPUT, "Print the long summary.")
    json: bool | None = switch(OUTPUT, "Print JSON in place of the summary.")
    save: Path | None = flag(OUTPUT, "FILE.nc", "Save the result, with the analysed columns.")
    report: Path | None = flag(OUTPUT, "FILE.html", "Write a one-page report.")

    def mechanism(self) -> dict[str, Any]:
        looks, assumed = self.given(*SECOND_LOOKS), super().mechanism()
        if not looks:
            if self.record_per:
                raise InputError("--record-per needs --repeats, --replicates or --validated.")
            return assumed
        others = self.given("limit", "eta", "detection_limit", "false_zeros") if assumed else {}
        if len(named := [*looks, *others]) > 1:
            flags = " and ".join(map(flag_name, named[:2])).replace("--false", "--no-false")
            raise InputError(f"{flags} exclude each other. Give one.")
        [(name, records)] = looks.items()
        return {"false_zeros": SECOND_LOOKS[name](records, self.record_per)}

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

    def check_questions(self) -> None:
        for subject in self.sensitivity or ():
            check_choice("--sensitivity", subject, ("confounding", "zeros"))
        if self.rho is not None and not self.posterior:
            raise InputError("--rho applies only with --posterior.")

    def replies(self, account: Account) -> questions.Replies:
        analysis, subjects, share = account.analysis, self.sensitivity or (), self.false_share
        for estimand in account.estimands:
            if share is not None:
                yield questions.at_share(analysis, estimand, share)
            for column in self.by or ():
                yield questions.by_subgroup(analysis, estimand, column)
            if "zeros" in subjects:
                yield questions.over_shares(analysis, estimand)
            if "confounding" in subjects or self.benchmarks:
                yield questions.confounding(analysis, estimand, self.benchmarks or (), share)
            if self.rho is not None and account.posterior:
                yield questions.under_rho(account.posterior.analysis, estimand, self.rho, share)


def fit(data: Data = None, /, *, spec: Spec = None, options: FitFlags | None = None) -> None:
    """Choose a model for one mediator, and print its effects."""
    options = replace(options or FitFlags(), data=data).with_spec(spec)
    model = options.required("exposure", "mediator", "outcome") | options.model_arguments()
    asked = options.effect_arguments() | options.given("proportion", "four_way", "margins")
    intervals, sampler = options.interval_arguments(), options.sampler_arguments()
    check_outputs([options.save, options.report], [options.data, spec])
    check_result_name(options.save)
    check_report_name(options.report)
    options.check_questions()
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
                print(to_text(wording.with_flags(summary.in_full(account))))
            else:
                blocks = [
                    *in_brief(account),
                    *summary.sections(account, "Posterior", *summary.QUESTIONS),
                ]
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
