"""`bayesmaze joint`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmaze as bmz
from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._cli import documents, terminal, wording
from bayesmaze._cli.flags import COLUMNS, EFFECTS, MODEL, NO_FLAG, OUTPUT, flag, switch
from bayesmaze._cli.mediators import MediatorFlags
from bayesmaze._cli.options import Data, EffectFlags, ModelFlags, Spec
from bayesmaze._core.errors import InputError
from bayesmaze._display import joint as display
from bayesmaze._display.page import to_text
from bayesmaze._io.write import check_outputs, check_report_name, check_result_name, write_csv
from bayesmaze._spec.joint import JOINT_OPTIONS

_HELP = {name: option.help for name, option in JOINT_OPTIONS.items()}
_COLUMNS = ("exposure", "outcome", "confounders", "weights", "cluster", "strata")
_Roles: Any = ModelFlags.only("exposure", "outcome", "weights", "cluster", "strata", "missing")
_Terms: Any = ModelFlags.only("confounders", "splines", "products", "missing_codes")


class JointFlags(_Terms, MediatorFlags, EffectFlags, _Roles):
    confounders: list[str] | None = flag(COLUMNS, "COLUMN", "Repeatable.")

    compositional: bool | None = switch(MODEL, _HELP["compositional"])
    reference: list[str] | None = flag(MODEL, "TAXON", _HELP["reference"])
    min_prevalence: float | None = flag(MODEL, "P", _HELP["min_prevalence"])
    outcome_family: str | None = flag(MODEL, "NAME", "gaussian (default) or binomial.")
    amount: str | None = flag(MODEL, "NAME", _HELP["amount"])
    terms: str | None = flag(MODEL, "NAME", f"learnt (default), stated. {_HELP['terms']}")

    mediator_value: float | None = NO_FLAG
    proportion: bool | None = switch(EFFECTS, "Adds NIE/TE.")

    adjust: str | None = flag(OUTPUT, "NAME", "adaptive (default), bh or by.")
    json: bool | None = switch(OUTPUT, "Print JSON in place of the summary.")
    output: Path | None = flag(OUTPUT, "FILE.csv", "Write a row for each mediator.")
    save: Path | None = flag(OUTPUT, "FILE.nc", "Save the result, with the analysed columns.")
    report: Path | None = flag(OUTPUT, "FILE.html", "Write a one-page report.")


def joint(data: Data = None, /, *, spec: Spec = None, options: JointFlags | None = None) -> None:
    """Put many mediators in one model, and print the overall effect and which of them carry it."""
    options = replace(options or JointFlags(), data=data).with_spec(spec)
    if options.mediator_value is not None:
        raise InputError("mediator_value is for CDE, which a joint fit does not have.")
    arguments = options.required("exposure", "outcome")
    arguments |= options.given(*JOINT_OPTIONS, "contrast", "at", "level", "adjust")
    asked = options.given("scale", "proportion")
    inputs = [options.data, options.mediator_table, spec]
    check_outputs([options.output, options.save, options.report], inputs)
    check_result_name(options.save)
    check_report_name(options.report)
    table = options.read()
    arguments |= options.mediator_arguments(table)
    with terminal.held_warnings() as held:
        with wording.rows_from_one(table):
            result = bmz.joint(table, **arguments)
        analysis = result._analysis
        tables = analysis.tables(**asked)
        warnings = display.warnings_of(analysis, tables)
        try:
            if options.output:
                write_csv(result.mediators, options.output)
            if options.save:
                result.save(options.save)
            if options.report:
                bmz.report(result, options.report, **asked)
        finally:  # a full disk must not cost the user the numbers
            if options.json:
                terminal.print_json(_document(analysis, tables, warnings))
            else:
                blocks = display.summary(analysis, tables, str(options.output or "--output"))
                print(to_text(wording.with_flags(blocks, warnings)))
    for warning in dict.fromkeys(held):
        if warning not in warnings:
            terminal.complain("warning", warning)


def _document(
    analysis: JointAnalysis, tables: list[pd.DataFrame], warnings: list[str]
) -> dict[str, Any]:
    spec, table = analysis.spec, analysis.spec.table
    roles = asdict(table.roles) | {"confounders": table.roles.all_confounders}
    return {
        "nobs": len(table),
        "p_value": analysis.p_value,
        **documents.of_effects(tables),
        "warnings": warnings,
        "columns": {role: roles[role] for role in _COLUMNS},
        "outcome_family": spec.study.outcome.name,
        "learnt_terms": spec.learnt,
        "compositional": spec.compositional,
        "reference": spec.reference,
        "assumption": spec.assumption if spec.compositional else None,
        "min_prevalence": spec.min_prevalence,
        "dropped": table.rows_given - len(table),
        "adjust": analysis.mediators.attrs["adjust"],
        "mediators": analysis.mediators.to_dict("records"),
        "version": bmz.__version__,
    }
