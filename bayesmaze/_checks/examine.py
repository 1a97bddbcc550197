"""Runs the checks. Each finding gives its cause and a next step."""

from collections.abc import Hashable
from dataclasses import replace

from bayesmaze._checks import answers, convergence, derived, inputs, stand_ins
from bayesmaze._checks.verdict import Judgement, judge
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.study import Study


def examine_columns(study: Study) -> list[Finding]:
    """All the columns but the mediator, which an analysis of many mediators looks at once."""
    table, roles = study.table, study.table.roles
    numeric = (roles.exposure, roles.outcome, *roles.all_confounders, roles.per, roles.weights)
    return [
        *(
            finding
            for name in numeric
            if name is not None and table.frame[name].dtype == float
            for finding in stand_ins.missing_codes(name, table.frame[name].to_numpy())
        ),
        *derived.from_exposure(table),
        *inputs.heavy_weights(study),
        *inputs.binary_outcome(study),
        *inputs.event_level(study),
        *inputs.levels(study),
    ]


def examine_mediator(study: Study) -> list[Finding]:
    table = study.table
    return [*examine_amounts(table, table.roles.mediator, table.m), *inputs.subgroups(study)]


def examine_amounts(table: Table, name: Hashable, values: Array) -> list[Finding]:
    return [
        *stand_ins.missing_codes(name, values, heavy_tailed=True),
        *stand_ins.non_detects(name, values),
        *derived.from_mediator(table, name, values),
    ]


def examine(optimum: Optimum, *, sampled: Judgement | None = None) -> list[Finding]:
    """Warnings come first. A posterior brings its own judgement, and has no use for the findings on
    the search and on Wald intervals."""
    estimate, judgement = optimum.estimate, sampled or judge(optimum)
    study = estimate.study
    of_data = [*examine_columns(study), *examine_mediator(study), *inputs.limit(estimate)]
    of_likelihood = [
        *answers.competing_answers(replace(optimum, rivals=()) if sampled else optimum),
        *inputs.cliff(estimate),
    ]
    if not sampled:
        of_data += [*inputs.thin_groups(study), *inputs.clusters(study)]
        of_likelihood = [
            *convergence.unconverged(optimum),
            *of_likelihood,
            *answers.weak_eta(optimum),
            *answers.short_intervals(estimate),
            *convergence.edges(estimate),
            *convergence.components(estimate),
            *convergence.undetermined(estimate),
        ]
    if judgement.verdict.recommended == "robust":  # they cannot change what is to be reported
        of_likelihood = [note(finding.code, finding) for finding in of_likelihood]
    findings = dict.fromkeys([*of_data, *judgement.findings, *of_likelihood])
    return sorted(findings, key=lambda finding: finding.severity == "note")
