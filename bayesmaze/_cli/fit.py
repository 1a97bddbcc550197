"""`bayesmaze fit`."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze import _summary
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._cli import answers, terminal, wording
from bayesmaze._cli.options import (
    COLUMNS,
    EFFECTS,
    OUTPUT,
    SAMPLING,
    Data,
    EffectOptions,
    ModelOptions,
    Spec,
    TableOptions,
    flag,
    switch,
    whole,
)
from bayesmaze._cli.spec import flag_name
from bayesmaze._effects import InfiniteMeanError, Question
from bayesmaze._errors import InputError, check_choice
from bayesmaze._families.false_zeros import mechanism_name
from bayesmaze._files import check_outputs, check_report_name, check_result_name
from bayesmaze._inference import wald_effects
from bayesmaze._page import Bullets, Heading, Paragraph, to_text


@dataclass(frozen=True, kw_only=True)
class MediatorOption:
    """A class of its own only so that the help lists it first."""

    mediator: Annotated[str | None, flag(COLUMNS, "COLUMN", "An amount, often zero.")] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class FitOptions(TableOptions, EffectOptions, ModelOptions, MediatorOption):
    proportion: Annotated[bool | None, switch(EFFECTS, "Adds NIE/TE.")] = None
    method: Annotated[str | None, flag(EFFECTS, "NAME", "delta (default) or bootstrap.")] = None
    resamples: Annotated[int | None, whole(EFFECTS, "N", "Of the bootstrap. Default: 1000.")] = None
    reselect: Annotated[
        bool | None, switch(EFFECTS, "Choose the model again in each resample.")
    ] = None

    posterior: Annotated[bool | None, switch(SAMPLING, "Also sample the chosen model.")] = None
    draws: Annotated[int | None, whole(SAMPLING, "N", "Kept from each chain. Default: 1000.")] = (
        None
    )
    tune: Annotated[int | None, whole(SAMPLING, "N", "Warm-up steps of each chain.")] = None
    chains: Annotated[int | None, whole(SAMPLING, "N", "Default: 4.")] = None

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
        arguments = self.given("draws", "tune", "chains")
        if arguments and self.posterior is None:
            raise InputError(f"{flag_name(next(iter(arguments)))} applies only with --posterior.")
        return arguments


def fit(data: Data = None, /, *, spec: Spec = None, options: FitOptions | None = None) -> None:
    """Choose a model for one mediator, and print its effects."""
    options = replace(options or FitOptions(), data=data).with_spec(spec)
    model = options.required("exposure", "mediator", "outcome") | options.model_arguments()
    asked = options.effect_arguments() | options.given("proportion")
    intervals, sampler = options.interval_arguments(), options.sampler_arguments()
    check_outputs([options.save, options.report], [options.data, spec])
    check_result_name(options.save)
    check_report_name(options.report)
    table = options.read()
    with terminal.held_warnings() as held:
        with wording.rows_from_one(table):
            analysis = Analysis.of(bmz.fit(table, **model), asked, intervals)
        if options.posterior and (analysis.fit.posterior is None or sampler):
            analysis = analysis.sampled(sampler)
        result = analysis.fit
        try:
            if options.save:
                result.save(options.save)
            if options.report:
                bmz.report(result, options.report, **asked, **intervals)
        finally:  # a full disk must not cost the user the numbers
            if options.json:
                terminal.print_json(analysis.as_json())
            else:
                print(analysis.as_text())
    for warning in dict.fromkeys(held):
        if warning not in analysis.warnings:
            terminal.complain("warning", warning)


@dataclass(frozen=True)
class Analysis:
    fit: bmz.Fit
    asked: dict[str, Any]
    questions: list[Question]
    tables: list[pd.DataFrame]
    """The fit's effects, for each question."""

    @staticmethod
    def of(fit: bmz.Fit, asked: dict[str, Any], intervals: dict[str, Any]) -> "Analysis":
        setup = fit.model._setup
        questions = answers.questions_asked(setup, asked)
        tables = [answers.answer(fit.effects, setup, q, asked | intervals) for q in questions]
        return Analysis(fit, asked, questions, tables)

    def sampled(self, settings: dict[str, Any]) -> "Analysis":
        fit = self.fit
        check_has_posterior(fit.model._setup, fit.model._structure)  # before the slow import
        from bayesmaze._bayes.sampling import sample

        posterior = sample(fit.model, fit.priors, seed=fit.seed, keep_interrupted=False, **settings)
        return replace(self, fit=replace(fit, posterior=posterior))

    @cached_property
    def posterior_tables(self) -> list[pd.DataFrame]:
        if (posterior := self.fit.posterior) is None:
            return []
        setup = self.fit.model._setup
        return [answers.answer(posterior.effects, setup, q, self.asked) for q in self.questions]

    @property
    def level(self) -> float:
        return float(self.tables[0].attrs["level"])

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._fit_warnings + self._posterior_warnings))

    @property
    def _fit_warnings(self) -> list[str]:
        return [*self.fit.warnings, *answers.warnings_of(self.tables)]

    @property
    def _posterior_warnings(self) -> list[str]:
        own = self.fit.posterior.warnings if self.fit.posterior else ()
        return list(dict.fromkeys([*own, *answers.warnings_of(self.posterior_tables)]))

    def as_text(self) -> str:
        blocks = _summary.of_fit(self.fit, self.questions, self.level, self.tables)
        if posterior := self.fit.posterior:
            from bayesmaze._bayes.summary import run_fact

            blocks += [Heading("Posterior"), Paragraph(run_fact(posterior))]
            if self.fit.priors is None:
                setup, structure = self.fit.model._setup, self.fit.model._structure
                blocks += _summary.prior_blocks(setup, structure, posterior.priors, "Priors")
        for table, question in zip(self.posterior_tables, self.questions, strict=False):
            blocks += answers.as_blocks("Posterior effects", table, question)
        if more := [text for text in self._posterior_warnings if text not in self._fit_warnings]:
            blocks += [Heading("Warnings about the posterior"), Bullets(more)]
        return to_text(wording.with_flags(blocks, self.warnings))

    def as_json(self) -> dict[str, Any]:
        fit, table = self.fit, self.fit.model._setup.table
        plain = [self._without_false_zeros(question) for question in self.questions]
        names = ("family", "components", "nobs", "loglik", "aic", "bic", "criterion", "converged")
        document = {
            **{name: getattr(fit, name) for name in names},
            **answers.as_json(self.tables, effects_without_false_zeros=plain),
            "warnings": self.warnings,
            "columns": asdict(table.roles),
            "outcome_family": fit.model._setup.outcome.name,
            "dropped": table.rows_given - len(table),
            "zeros": int((table.m == 0).sum()),
            "false_zeros": self._false_zeros(),
            "priors": fit.priors and asdict(fit.priors),
            "params": fit.params,
            "coefficients": fit.coefficients(self.level).reset_index().to_dict("records"),
            "candidates": fit.candidates.to_dict("records"),
            "seed": fit.seed,
            "version": bmz.__version__,
        }
        if self.posterior_tables:
            warnings = {"warnings": self._posterior_warnings}
            document["posterior"] = answers.as_json(self.posterior_tables) | warnings
        return document

    def _without_false_zeros(self, question: Question) -> pd.DataFrame | None:
        if self.fit.model._structure.mechanism is None:
            return None
        try:
            return wald_effects(self.fit._solution.without_false_zeros, question, self.level)
        except InfiniteMeanError:
            return None

    def _false_zeros(self) -> dict[str, Any] | None:
        if (mechanism := self.fit.model._structure.mechanism) is None:
            return None
        return {
            "mechanism": mechanism_name(mechanism),
            "limit": mechanism.limit,
            "share": self.fit._estimate.false_share,
        }
