"""Runs the checks. Each finding gives its cause and a next step."""

from dataclasses import replace

from bayesmaze._checks import answers, convergence, inputs
from bayesmaze._checks.verdict import judge
from bayesmaze._core.findings import Finding, note
from bayesmaze._inference.optimum import Optimum


def examine(optimum: Optimum, *, sampled: bool = False) -> list[Finding]:
    """Warnings come first. A posterior has no use for those on the search and on Wald intervals."""
    estimate, judgement = optimum.estimate, judge(optimum)
    of_data = [
        *inputs.binary_outcome(estimate),
        *inputs.event_level(estimate),
        *inputs.levels(estimate),
        *inputs.subgroups(estimate),
        *inputs.limit(estimate),
    ]
    of_likelihood = [
        *answers.competing_answers(replace(optimum, rivals=()) if sampled else optimum),
        *inputs.cliff(estimate),
    ]
    if not sampled:
        of_data += [*inputs.thin_groups(estimate), *inputs.clusters(estimate)]
        of_likelihood = [
            *convergence.unconverged(optimum),
            *of_likelihood,
            *answers.weak_eta(optimum),
            *convergence.edges(estimate),
            *convergence.components(estimate),
            *convergence.undetermined(estimate),
        ]
    if judgement.verdict.recommended == "robust":  # they cannot change what is to be reported
        of_likelihood = [note(finding.code, finding) for finding in of_likelihood]
    findings = dict.fromkeys([*of_data, *judgement.findings, *of_likelihood])
    return sorted(findings, key=lambda finding: finding.severity == "note")
