"""Delta-method errors for whatever depends on a point estimate, however that was found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.intervals import p_value, standard_errors
from bayesmaze._engine.uncertainty import Wald
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand, ask_each, extrapolation
from bayesmaze._spec.parts import MeanModel
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Influence:
    """Independent parts of the error in θ, a row each."""

    units: Array | None
    """The sampling design's totals; None where the model's own variance is trusted."""
    rest: Array
    flat: Array
    """Columns are the plausible drifts along directions of which the data say nothing."""

    @np.errstate(over="ignore", invalid="ignore")
    def on(self, jacobian: Array, own: Array | None = None) -> Array:
        """The parts of the error in functions with this Jacobian, (functions, θ).

        `own` holds the units' totals for functions that also average over the rows. A function
        that moves along a flat direction has no variance to give, and gets NaN.
        """
        own = np.zeros((1, len(jacobian))) if own is None else own
        units = own if self.units is None else self.units @ jacobian.T + own
        parts = np.vstack([units, self.rest @ jacobian.T])
        se, drift = np.linalg.norm(parts, axis=0), np.linalg.norm(jacobian @ self.flat, axis=1)
        parts[:, (drift > se + 1e-300) | ~np.isfinite(se)] = np.nan
        return parts


class PointEstimate:
    if TYPE_CHECKING:  # fields or properties, as each kind of estimate prefers

        @property
        def study(self) -> Study: ...
        @property
        def form(self) -> MeanModel: ...
        @property
        def theta(self) -> Array: ...
        @property
        def influence(self) -> Influence: ...

    def sets(self, thetas: Array) -> Array:
        """From θ to the parameter sets that its model takes. Accepts leading axes."""
        return thetas

    @cached_property
    def coefficients(self) -> Array:
        return self.sets(self.theta)

    def differentiate(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Value and Jacobian of an analytic function from parameter sets to (sets, outputs)."""
        return value_and_jacobian(lambda thetas: function(self.sets(thetas)), self.theta)

    def delta(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Value and covariance of such a function."""
        value, jacobian = self.differentiate(function)
        parts = self.influence.on(jacobian)
        return value, parts.T @ parts

    def moves_by_unit(self, jacobian: Array) -> Array:
        """How far each sampled unit moves functions with this Jacobian."""
        assert self.influence.units is not None
        return self.influence.units @ jacobian.T

    def links(self, estimand: Estimand) -> tuple[Array, Array]:
        """The two links of each indirect path, and their covariance."""
        return self.delta(lambda sets: means.links(self.form, sets, estimand))

    def link_p_values(self, estimand: Estimand) -> Array:
        """For exposure → amount, amount → outcome, exposure → presence and presence → outcome."""
        values, covariance = self.links(estimand)
        return p_value(values, standard_errors(covariance))

    def point_effects(self, estimand: Estimand) -> Array:
        return means.effects(self.form, self.coefficients[None], estimand)[0]

    def rests_on_one_row(self, estimand: Estimand) -> bool:
        """Whether one light row carries a quarter of an average NIE, as when a log link is taken
        to extreme confounders."""
        if not estimand.is_averaged:
            return False
        steps = means.row_steps(self.form, self.coefficients, estimand)
        sizes = estimand.weight * np.abs(steps[:, 2] + steps[:, 3])
        return bool(np.any((sizes > sizes.sum() / 4) & (estimand.weight < 0.01)))

    def values_and_errors(self, estimand: Estimand) -> tuple[Array, Array]:
        values, parts = self._values_and_parts(estimand)
        return values, np.linalg.norm(parts, axis=0)

    @cached_property
    def undetermined(self) -> Array:
        """Which effects have no standard error: (default contrasts, `EFFECTS`)."""
        return np.isnan([self.values_and_errors(one)[1] for one in ask_each(self.study, {})])

    def effects(self, estimand: Estimand) -> Effects[Wald]:
        study, (values, parts) = self.study, self._values_and_parts(estimand)
        design, method = study.table.design, "Wald intervals"
        if self.influence.units is not None:
            method += f" from {design.errors_in_words}"
        # With modifiers both links vary by row, and a mean of products is no product.
        by_row = estimand.is_averaged and study.table.roles.modifiers
        are_products = study.outcome.linear and not (by_row or study.mediator_knots)
        doubt = Wald(parts, design.freedom, method, self.links(estimand) if are_products else None)
        return Effects(study, estimand, values, doubt, tuple(self._cautions(estimand, doubt.se)))

    def _values_and_parts(self, estimand: Estimand) -> tuple[Array, Array]:
        values, jacobian = self.differentiate(lambda sets: means.effects(self.form, sets, estimand))
        own = self._influence_of_rows(estimand) if estimand.is_averaged else None
        return values, self.influence.on(jacobian, own)

    def _influence_of_rows(self, estimand: Estimand) -> Array:
        """How far each unit's confounders move effects that are averaged over the rows."""
        steps = means.row_steps(self.form, self.coefficients, estimand)
        mean, combined = (
            estimand.weight @ steps,
            partial(means.combine, self.form.outcome, estimand=estimand),
        )
        _, jacobian = value_and_jacobian(combined, mean)
        return self.study.table.design.totals(
            (steps - mean) * estimand.weight[:, None] @ jacobian.T
        )

    @property
    def coefficient_count(self) -> int:
        """How many degrees of freedom it takes from the rows."""
        return len(self.theta)

    def _cautions(self, estimand: Estimand, se: Array) -> Iterator[Finding]:
        study = self.study
        yield from extrapolation(study.table, estimand)
        if undetermined := np.array(means.effect_names(estimand))[np.isnan(se)].tolist():
            can_average = study.table.confounders and not estimand.is_averaged
            yield Finding(
                "no-standard-error",
                f"The data do not determine {', '.join(undetermined)} at this contrast, so there is"
                " no standard error and the estimate is arbitrary. Usually a level has only zeros"
                " or only positive values."
                + (" Merge it with another, or use at='average'." if can_average else ""),
            )
        if self.rests_on_one_row(estimand):
            yield Finding(
                "one-row",
                "One row, whose confounders take the model far beyond the data, carries much of"
                " this average. Check its values, or use at='mean'.",
            )
        is_split = study.has_zeros and study.table.kind == "amount"
        if is_split and not study.outcome.linear and self.link_p_values(estimand)[2] > 0.05:
            yield Finding(
                "kink",
                "The exposure barely moves the chance of a positive mediator, where the split of"
                " NIE has a kink, so NIE1's and NIE2's intervals are rough. Report NIE, or for the"
                " split use answer(method='bootstrap').",
            )


def value_and_jacobian(function: Callable[[Array], Array], theta: Array) -> tuple[Array, Array]:
    """Differentiate a function from (sets, θ) to (sets, outputs) by a complex step.

    This is forward-mode differentiation, exact to rounding: nothing is subtracted.
    """
    step = 1e-30
    result = function(theta + 1j * step * np.eye(len(theta)))
    return result[0].real, result.imag.T / step
