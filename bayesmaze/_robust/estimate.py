"""The robust estimate, with its sandwich errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from bayesmaze._core.errors import NoSolutionError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.bootstrap import bootstrapped
from bayesmaze._engine.delta import Influence, PointEstimate
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.intervals import standard_errors, wald
from bayesmaze._engine.uncertainty import Resamples, Wald
from bayesmaze._robust.equations import Equations
from bayesmaze._robust.looks.base import Look
from bayesmaze._robust.looks.repeats import UsualLevel
from bayesmaze._robust.looks.replicates import Specimen
from bayesmaze._robust.looks.validated import Calibration
from bayesmaze._robust.measurement import Measurement
from bayesmaze._robust.model import RobustModel
from bayesmaze._robust.ratios import nodes_for, ratios_of
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._solver.regression import Regression
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.study import Study

_LOOKS: dict[str, type[Look]] = {
    "repeats": UsualLevel,
    "replicates": Specimen,
    "validated": Calibration,
}
_DEPTH_MATTERS = 2.58
"""In SEs of a slope on log depth."""


@dataclass(frozen=True, eq=False)
class RobustEstimate(PointEstimate):
    equations: Equations
    theta: Array

    @staticmethod
    def of(study: Study, false_share: float | None = None) -> "RobustEstimate":
        """With no share: by a second look, at the η that the user fixed, or with no false zeros."""
        look = study.second_look if false_share is None else None
        with serial_blas():
            measurement = _LOOKS[look.name](study) if look else Reweighting.of(study, false_share)
            # If presence or the rate changes with depth, one depth's rows cannot stand for all.
            if np.ptp(study.table.per) > 0:
                deep = _solved(RobustModel(study, by_depth=True), measurement)
                kinds = ["odds", "mean"] if study.has_zeros else ["mean"]
                slopes = [deep.form.span(kind).stop - 1 for kind in kinds]
                se = np.linalg.norm(deep.by_unit[:, slopes], axis=0)
                if (abs(deep.theta[slopes]) > _DEPTH_MATTERS * se).any():
                    return deep
            return _solved(RobustModel(study), measurement)

    @property
    def study(self) -> Study:
        return self.form.study

    @property
    def form(self) -> RobustModel:
        return self.equations.model

    @property
    def members(self) -> Sequence["RobustEstimate"]:
        """Itself or, if it is pooled, the estimate on each imputed table."""
        return [self]

    @property
    def coefficient_count(self) -> int:
        return self.form.span("shape").start

    @property
    def false_share(self) -> float:
        return self.equations.measurement.false_share

    @property
    def look(self) -> Look | None:
        return own if isinstance(own := self.equations.measurement, Look) else None

    @property
    def by_row(self) -> Array:
        return self._influences[0]

    @property
    def influence(self) -> Influence:
        return self._influences[1]

    @property
    def by_unit(self) -> Array:
        assert self.influence.units is not None
        return self.influence.units

    @property
    def signature(self) -> str:
        """A sentence for captions."""
        assumption = self.equations.measurement.assumption
        return f"Robust estimator, {assumption}." if assumption else "Robust estimator."

    def by_sandwich(self, estimand: Estimand) -> Effects[Wald]:
        """Before the measurement adds any doubt of its own."""
        return super().effects(estimand)

    def effects(self, estimand: Estimand) -> Effects[Wald]:
        effects = self.equations.measurement.qualified(
            self.by_sandwich(estimand), self.form, self.theta
        )
        return effects.saying(self.signature, estimator="robust", false_share=self.false_share)

    def bootstrapped(
        self, estimand: Estimand, resamples: int | None, seed: int | None
    ) -> Effects[Resamples]:
        def refit(repeats: Array, estimand: Estimand) -> tuple[str, Array]:
            sets = self.equations.solve(self.study.table.weight * repeats[None], self.theta)
            if np.isnan(sets).any():
                raise NoSolutionError("the equations had no solution")
            return "robust", means.effects(self.form, sets, estimand)[0]

        return bootstrapped(self.effects(estimand), refit, resamples, seed)

    def coefficient_table(self, level: float) -> pd.DataFrame:
        values, covariance = self.delta(lambda sets: self.form.labelled(sets)[1])
        columns = wald(values, standard_errors(covariance), level, self.study.table.design.freedom)
        return pd.DataFrame(columns, self.form.labelled(self.theta[None])[0])

    @cached_property
    def _influences(self) -> tuple[Array, Influence]:
        return self.equations.influence(self.theta)

    def _cautions(self, estimand: Estimand, se: Array) -> Iterator[Finding]:
        table = self.study.table
        yield from super()._cautions(estimand, se)
        yield from self.equations.measurement.cautions()
        cde_varies = not self.study.outcome.linear or "amount" in self.study.options["interactions"]
        if self.form.is_normal and cde_varies and estimand.mediator_value < table.m.min():
            yield Finding(
                "extrapolation",
                f"CDE holds the mediator at {estimand.mediator_value:g}, and its least value is "
                f"{table.m.min():g}, so CDE extrapolates. Pass a larger mediator_value=.",
            )
        has_no_risks = table.roles.baseline is not None and not self.study.outcome.has_intercept
        if has_no_risks and estimand.is_averaged:
            yield Finding(
                "baselines-ignored",
                f"This average weights the levels of {table.roles.baseline!r} as if they had one "
                "baseline hazard. For effects on the whole sample, fit with "
                "outcome_family=Cox(horizon=).",
            )
        is_stated = table.roles.per is not None and not (estimand.is_averaged or self.form.by_depth)
        if is_stated and estimand.per[0] != table.quantile(table.per, 0.5):
            yield Finding(
                "depth-unused",
                f"The mediator shows no sign of depending on {table.roles.per!r}, so "
                "the robust effects are the same at any value of it. Leave it out of at=.",
            )


def _solved(model: RobustModel, measurement: Measurement) -> RobustEstimate:
    # Negative weights can leave an objective unbounded far from its root, so start near it.
    study, equations = model.study, Equations(model, measurement)
    weights, theta = study.table.weight[None], None
    if is_signed := (equations.weight < 0).any():
        [theta] = Equations(model, Reweighting(study)).solve(weights)
    if theta is None or np.isfinite(theta).all():
        [theta] = equations.solve(weights, theta, settings=measurement.setting[None])
    if np.isnan(theta).any():
        is_assumed = is_signed and isinstance(measurement, Reweighting)
        advice = "Take fewer of the zeros as false." if is_assumed else measurement.remedy
        if is_signed and study.outcome.name == "weibull":
            advice += " Or use outcome_family='lognormal', whose score bears the weights better."
        raise NoSolutionError(
            f"The robust estimator's equations have no solution on this table. {advice}"
        )
    if not (model.is_closed_form or model.is_normal):
        mean, slopes = cast(Regression, equations.parts[-1]), theta[model.span("mean")]
        nodes = nodes_for(
            ratios_of(mean, slopes)[(mean.response > 0) & (equations.seen.present > 0.1)]
        )
        equations = Equations(replace(model, ratios=nodes), measurement)
        law = equations.parts[-1]
        [shape] = law.solve(equations.weight[None], np.resize(slopes, len(law.start)))
        theta = np.append(theta[: -len(slopes)], shape)
    if (model := measurement.completed(equations.model, theta)) is not equations.model:
        equations = Equations(model, measurement)
    return RobustEstimate(equations, theta)
