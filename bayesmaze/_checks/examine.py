"""What a reader of a fit must be told. Each finding gives its cause and a next step."""

from dataclasses import replace

from bayesmaze._checks import answers, convergence, inputs, shapes
from bayesmaze._core.findings import Finding
from bayesmaze._inference.optimum import Optimum


def examine(optimum: Optimum) -> list[Finding]:
    estimate = optimum.estimate
    findings = [
        *convergence.unconverged(optimum),
        *inputs.binary_outcome(estimate),
        *inputs.event_level(estimate),
        *inputs.levels(estimate),
        *inputs.thin_groups(estimate),
        *inputs.clusters(estimate),
        *answers.competing_answers(optimum),
        *inputs.limit(estimate),
        *inputs.cliff(estimate),
        *shapes.residual_shape(estimate),
        *shapes.heaped_outcome(estimate),
        *answers.weak_eta(optimum),
        *shapes.mediator_mean(estimate),
        *convergence.edges(estimate),
        *convergence.components(estimate),
        *convergence.undetermined(estimate),
    ]
    return sorted(dict.fromkeys(findings), key=lambda finding: finding.severity == "note")


def examine_model(optimum: Optimum) -> list[Finding]:
    """The findings that hold for a posterior too: those on whether the model suits the data."""
    estimate = optimum.estimate
    return [
        *inputs.binary_outcome(estimate),
        *inputs.event_level(estimate),
        *inputs.levels(estimate),
        *answers.competing_answers(replace(optimum, rivals=())),
        *inputs.limit(estimate),
        *inputs.cliff(estimate),
        *shapes.residual_shape(estimate),
        *shapes.heaped_outcome(estimate),
        *shapes.mediator_mean(estimate),
    ]
