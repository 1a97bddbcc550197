"""Runs the checks. Each finding gives its cause and a next step."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from bayesmaze._checks import answers, convergence, derived, inputs, outcome, sample, stand_ins
from bayesmaze._core.findings import Finding, as_notes, warnings_among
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
        *warnings_among([*sample.dropped_rows(study), *sample.overlap(study)]),
    ]


def examine_mediator(study: Study) -> list[Finding]:
    table = study.table
    name, m = table.roles.mediator, table.m
    if table.kind == "amount":
        return [
            *examine_amounts(table, name, m),
            *(
                finding
                for own in table.roles.records
                for finding in stand_ins.missing_codes(own, table.frame[own].dropna().values, True)
            ),
            *inputs.binary_mediator(study),
            *inputs.subgroups(study),
        ]
    return [
        *stand_ins.missing_codes(name, m),
        *derived.from_mediator(table, name, m),
        *inputs.subgroups(study),
    ]


def examine_amounts(table: Table, name: Hashable, values: Array) -> list[Finding]:
    return [
        *stand_ins.missing_codes(name, values, heavy_tailed=True),
        *stand_ins.non_detects(name, values),
        *derived.from_mediator(table, name, values),
    ]


def examine_data(study: Study, *, sampled: bool = False) -> list[Finding]:
    """A posterior has no use for the findings on Wald intervals."""
    findings = [*examine_columns(study), *examine_mediator(study), *study.examine_outcome()]
    findings += outcome.other_family(study)
    return findings if sampled else [*findings, *inputs.thin_groups(study), *inputs.clusters(study)]


def examine_likelihood(
    optimum: Optimum | None, is_answer: bool, *, sampled: bool = False
) -> list[Finding]:
    """What cannot change the answer is only a note."""
    if optimum is None:
        return []
    estimate = optimum.estimate
    findings = [
        *answers.competing_answers(replace(optimum, rivals=()) if sampled else optimum),
        *inputs.cliff(estimate),
    ]
    if not sampled:
        findings = [
            *convergence.unconverged(optimum),
            *findings,
            *answers.weak_eta(optimum),
            *(answers.short_intervals(estimate) if is_answer else ()),
            *convergence.edges(estimate),
            *convergence.components(estimate),
            *convergence.undetermined(estimate),
        ]
    return [*inputs.limit(estimate), *(findings if is_answer else as_notes(findings))]


def in_order(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Each once, with warnings first."""
    return tuple(sorted(dict.fromkeys(findings), key=lambda finding: finding.severity == "note"))
