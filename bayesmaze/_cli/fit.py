"""`bayesmaze fit`."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze._analysis.fitted import Fitted
from bayesmaze._api.fit import as_fit, fitted_of
from bayesmaze._api.result import analysis_of
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._cli import answers, terminal, wording
from bayesmaze._cli.flags import COLUMNS, EFFECTS, OUTPUT, SAMPLING, flag, switch, whole
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec, TableFlags
from bayesmaze._cli.spec import flag_name
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._display.page import Bullets, Heading, Paragraph, to_text
from bayesmaze._display.summary import method_fact, of_analysis, prior_blocks
from bayesmaze._families.false_zeros import mechanism_name
from bayesmaze._inference.wald import wald_effects
from bayesmaze._io.write import check_outputs, check_report_name, check_result_name
from bayesmaze._spec.effects import InfiniteMeanError
from bayesmaze._spec.estimand import Estimand, ask_each


@dataclass(frozen=True, kw_only=True)
class MediatorFlag:
    """A class of its own only so that the help lists it first."""

    mediator: Annotated[str | None, flag(COLUMNS, "COLUMN", "An amount, often zero.")] = None


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class FitFlags(TableFlags, EffectFlags, ModelFlags, MediatorFlag):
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


def fit(data: Data = None, /, *, spec: Spec = None, options: FitFlags | None = None) -> None:
    """Choose a model for one mediator, and print its effects."""
    options = replace(options or FitFlags(), data=data).with_spec(spec)
    model = options.required("exposure", "mediator", "outcome") | options.model_arguments()
    asked = options.effect_arguments() | options.given("proportion")
    intervals, sampler = options.interval_arguments(), options.sampler_arguments()
    check_outputs([options.save, options.report], [options.data, spec])
    check_result_name(options.save)
    check_report_name(options.report)
    table = options.read()
    with terminal.held_warnings() as held:
        with wording.rows_from_one(table):
            contents = Contents.of(bmz.fit(table, **model), asked, intervals)
        if options.posterior and (contents.fit.posterior is None or sampler):
            contents = contents.sampled(sampler)
        result = contents.fit
        try:
            if options.save:
                result.save(options.save)
            if options.report:
                bmz.report(result, options.report, **asked, **intervals)
        finally:  # a full disk must not cost the user the numbers
            if options.json:
                terminal.print_json(contents.as_json())
            else:
                print(contents.as_text())
    for warning in dict.fromkeys(held):
        if warning not in contents.warnings:
            terminal.complain("warning", warning)


@dataclass(frozen=True)
class Contents:
    fit: bmz.Fit
    asked: dict[str, Any]
    estimands: list[Estimand]
    tables: list[pd.DataFrame]
    """The fit's effects, for each estimand."""

    @staticmethod
    def of(fit: bmz.Fit, asked: dict[str, Any], intervals: dict[str, Any]) -> "Contents":
        study = fitted_of(fit).study
        estimands = ask_each(study, asked)
        tables = [answers.answer(fit.effects, study, q, asked | intervals) for q in estimands]
        return Contents(fit, asked, estimands, tables)

    def sampled(self, settings: dict[str, Any]) -> "Contents":
        fitted = self.fitted
        check_has_posterior(fitted.study, fitted.form)  # before the slow import
        from bayesmaze._analysis.sampled import Sampled

        settings = settings | {"seed": fitted.seed, "keep_interrupted": False}
        sampled = Sampled.of(fitted.study, fitted.form, self.fit.priors, **settings)
        return replace(self, fit=as_fit(fitted, sampled))

    @property
    def fitted(self) -> Fitted:
        return fitted_of(self.fit)

    @cached_property
    def posterior_tables(self) -> list[pd.DataFrame]:
        if (posterior := self.fit.posterior) is None:
            return []
        study = self.fitted.study
        return [answers.answer(posterior.effects, study, q, self.asked) for q in self.estimands]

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
        blocks = of_analysis(self.fitted, self.estimands, self.tables)
        if posterior := self.fit.posterior:
            blocks += [Heading("Posterior"), Paragraph(method_fact(analysis_of(posterior)))]
            if self.fit.priors is None:
                study, form = self.fitted.study, self.fitted.form
                blocks += prior_blocks(study, form, posterior.priors, "Priors")
        for table, estimand in zip(self.posterior_tables, self.estimands, strict=False):
            blocks += answers.as_blocks("Posterior effects", table, estimand)
        if more := [text for text in self._posterior_warnings if text not in self._fit_warnings]:
            blocks += [Heading("Warnings about the posterior"), Bullets(more)]
        return to_text(wording.with_flags(blocks, self.warnings))

    def as_json(self) -> dict[str, Any]:
        fit, table = self.fit, self.fitted.study.table
        plain = [self._without_false_zeros(estimand) for estimand in self.estimands]
        names = ("family", "components", "nobs", "loglik", "aic", "bic", "criterion", "converged")
        document = {
            **{name: getattr(fit, name) for name in names},
            **answers.as_json(self.tables, effects_without_false_zeros=plain),
            "warnings": self.warnings,
            "columns": asdict(table.roles),
            "outcome_family": self.fitted.study.outcome.name,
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

    def _without_false_zeros(self, estimand: Estimand) -> pd.DataFrame | None:
        if self.fitted.form.mechanism is None:
            return None
        plain = self.fitted.optimum.without_false_zeros
        try:
            return wald_effects(plain, replace(estimand, proportion=False))
        except InfiniteMeanError:
            return None

    def _false_zeros(self) -> dict[str, Any] | None:
        if (mechanism := self.fitted.form.mechanism) is None:
            return None
        return {
            "mechanism": mechanism_name(mechanism),
            "limit": mechanism.limit,
            "share": self.fitted.false_share,
        }
