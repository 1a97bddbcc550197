"""Where the search ended: unconverged, on an edge, or on a flat."""

from collections.abc import Iterator

import numpy as np

from bayesmaze._checks import advice
from bayesmaze._checks.advice import next_step
from bayesmaze._checks.inputs import FEW_ROWS
from bayesmaze._core.errors import listing
from bayesmaze._core.findings import Finding, note
from bayesmaze._em.objective import empty_components, lacks_structural_zeros
from bayesmaze._families.scalar import has_vanished
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.form import RATE, ZERO
from bayesmaze._spec.params import labels


def unconverged(optimum: Optimum) -> Iterator[Finding]:
    if not optimum.converged or not optimum.estimate.curvature.is_maximum:
        yield Finding(
            "unconverged",
            "The search did not converge to a maximum, so the estimates and their errors are "
            "unreliable."
            + next_step(advice.simplify(optimum.estimate), advice.use_priors(optimum.estimate)),
        )


def edges(estimate: Estimate) -> Iterator[Finding]:
    for predictor, scalar in estimate.form.scalars.items():
        value = estimate.matrix[predictor, 0]
        if has_vanished(value):
            yield note(
                f"{scalar.name}-infinite",
                f"{scalar.name} is at its boundary, infinity: {scalar.at_infinity}.",
            )
        elif value <= scalar.lower:
            yield Finding(
                f"{scalar.name}-at-bound",
                f"{scalar.name} is held at its boundary, near 0: {scalar.at_lower}.",
            )
        elif value >= scalar.upper:
            yield Finding(
                f"{scalar.name}-at-bound",
                f"{scalar.name} is held at its upper bound. Check the data for extreme values.",
            )
    if estimate.form.has_zeros and lacks_structural_zeros(estimate.matrix):
        yield note(
            "no-structural-zeros",
            "The chance of a structural zero is at its boundary, 0 (gamma is held at −infinity): "
            "the components and false zeros account for every zero. Read NIE2 with that in mind.",
        )


def components(estimate: Estimate) -> Iterator[Finding]:
    rows = estimate.memberships[estimate.study.table.m > 0, 1:].sum(0)
    for k, empty in enumerate(empty_components(estimate.matrix)):
        if empty:
            yield note(
                "empty-component",
                f"Component {k + 1} is empty (psi is held at its boundary, 0): fewer components "
                "give the same fit.",
            )
        elif len(rows) > 1 and rows[k] < FEW_ROWS:
            yield Finding(
                "small-component",
                f"Component {k + 1} rests on about {rows[k]:.0f} positive rows, so its "
                "coefficients are fragile. Check that the effects hold with fewer components.",
            )


def undetermined(estimate: Estimate) -> Iterator[Finding]:
    """Flat directions, and coefficients that are running off to infinity."""
    curvature, layout = estimate.curvature, estimate.layout
    loose = (curvature.by_model.flat**2 / (curvature.by_model.flat**2).sum(0)).sum(1) > 0.01
    loose |= np.diag(curvature.inverse_information) > 30.0**2
    loose[layout.indices(RATE)] = False  # η has a check of its own
    predictors, columns = layout.positions  # a loose slope drags its centred intercept with it
    loose &= (columns > 0) | ~np.isin(predictors, predictors[loose & (columns > 0)])
    named = labels(estimate.form, estimate.study.table)
    positions = [tuple(position) for position in np.transpose(layout.positions)[loose]]
    if positions:
        terms = [f"{named[position].part}: {named[position].term}" for position in positions]
        in_gamma = all(predictor == ZERO for predictor, _ in positions)
        cause = "separation in gamma" if in_gamma else "separation, or components that coincide"
        yield Finding(
            "coefficients-undetermined",
            f"The data do not determine the coefficients {listing(terms, 6)} ({cause}), so their "
            "errors are huge or missing."
            + next_step(
                "merge sparse levels", advice.simplify(estimate), advice.use_priors(estimate)
            ),
        )
