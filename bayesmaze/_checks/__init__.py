"""What a reader of a fit must be told. Each finding gives its cause and a next step."""

from dataclasses import replace

from bayesmaze._checks import answers, inputs, optimum, shapes
from bayesmaze._checks.finding import Remark
from bayesmaze._solution import Solution


def examine(solution: Solution) -> list[str]:
    estimate = solution.estimate
    findings = [
        *optimum.convergence(solution),
        *inputs.binary_outcome(estimate),
        *inputs.event_level(estimate),
        *inputs.levels(estimate),
        *inputs.thin_groups(estimate),
        *inputs.clusters(estimate),
        *answers.competing_answers(solution),
        *inputs.limit(estimate),
        *inputs.cliff(estimate),
        *shapes.residual_shape(estimate),
        *shapes.heaped_outcome(estimate),
        *answers.weak_eta(solution),
        *shapes.mediator_mean(estimate),
        *optimum.edges(estimate),
        *optimum.components(estimate),
        *optimum.undetermined(estimate),
    ]
    return sorted(dict.fromkeys(findings), key=lambda finding: isinstance(finding, Remark))


def examine_model(solution: Solution) -> list[str]:
    """The findings that hold for a posterior too: those on whether the model suits the data."""
    estimate = solution.estimate
    return [
        *inputs.binary_outcome(estimate),
        *inputs.event_level(estimate),
        *inputs.levels(estimate),
        *answers.competing_answers(replace(solution, rivals=())),
        *inputs.limit(estimate),
        *inputs.cliff(estimate),
        *shapes.residual_shape(estimate),
        *shapes.heaped_outcome(estimate),
        *shapes.mediator_mean(estimate),
    ]
