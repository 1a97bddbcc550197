"""The robust estimate, with its sandwich errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number, percent
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._engine.wald import common_cautions, kink, sandwich_words, wald_table
from bayesmaze._mle.curvature import Curvature
from bayesmaze._mle.estimate import standard_errors
from bayesmaze._robust.bounds import share_fault
from bayesmaze._robust.equations import Equations
from bayesmaze._robust.laws import TwoPartLaws
from bayesmaze._robust.regression import NoSolutionError
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.study import Study

_DEPTH_MATTERS = 2.58
"""In SEs of a slope on log depth."""


@dataclass(frozen=True, eq=False)
class RobustEstimate(PointEstimate):
    equations: Equations
    theta: Array

    @staticmethod
    def of(study: Study, false_share: float | None = None) -> "RobustEstimate":
        """With no share, at the η that the user fixed, or else with no false zeros."""
        reweighting, laws = Reweighting.of(study, false_share), TwoPartLaws(study)
        with serial_blas():
            # If presence or the rate changes with depth, one depth's rows cannot stand for all.
            if np.ptp(study.table.per) > 0:
                deep = _solved(Equations(replace(laws, by_depth=True), reweighting))
                parts = ["log_odds"] * laws.has_zeros + ["log_mean"]
                slopes = [deep.form.spans[part].stop - 1 for part in parts]
                se = np.linalg.norm(deep.influence[:, slopes], axis=0)
                if (abs(deep.theta[slopes]) > _DEPTH_MATTERS * se).any():
                    return deep
            return _solved(Equations(laws, reweighting))

    @property
    def study(self) -> Study:
        return self.form.study

    @property
    def form(self) -> TwoPartLaws:
        return self.equations.laws

    @property
    def false_share(self) -> float:
        return self.equations.reweighting.false_share(self.study.table)

    @cached_property
    def curvature(self) -> Curvature:
        by_row, flat = self.equations.influence(self.theta)
        influence, within = self.equations.by_cluster(self.theta, by_row)
        unscored = within.T @ within
        return Curvature(influence.T @ influence + unscored, flat, True, influence, unscored)

    @property
    def influence(self) -> Array:
        assert self.curvature.influence is not None
        return self.curvature.influence

    def sets(self, thetas: Array) -> Array:
        return thetas

    def table(self, estimand: Estimand) -> pd.DataFrame:
        values, covariance = self.effects(estimand)
        warnings = self.cautions(estimand, standard_errors(covariance))
        method = f"Wald intervals{sandwich_words(self.study.table)}"
        return self.labelled(wald_table(self, estimand, values, covariance, method, warnings))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """An effects table, with what this estimate assumes in its caption."""
        table.attrs["caption"] += f" Robust estimator{self.assumption}."
        table.attrs |= {"estimator": "robust", "false_share": self.false_share}
        return table

    @property
    def assumption(self) -> str:
        reweighting, mechanism = self.equations.reweighting, self.study.false_zeros
        if not self.form.has_zeros:
            return ""
        if mechanism and mechanism.rate is None:
            return f", for {self.study.table.roles.mediator} where detected: zeros are as recorded"
        if math.isinf(reweighting.eta):
            return ", with every zero taken as true"
        return (
            f", with {percent(self.false_share)} of the zeros taken as false "
            f"(η = {number(reweighting.eta)}, limit {reweighting.limit:g})"
        )

    def cautions(self, estimand: Estimand, se: Array, wald: bool = True) -> Iterator[Finding]:
        table, reweighting = self.study.table, self.equations.reweighting
        yield from common_cautions(self, estimand, se, "merge levels, or use at='average'")
        if wald:
            yield from kink(self, estimand, "Report NIE, or use the robust() of a posterior.")
        if math.isfinite(reweighting.eta) and (fault := share_fault(self.study, reweighting)):
            yield Finding(
                "share-too-large",
                f"{percent(self.false_share)} of the zeros is too many to take as false: {fault}. "
                "See sensitivity_to_zeros() for the shares that can be used.",
            )
        if (
            not self.form.by_depth
            and len(estimand.per) == 1
            and estimand.per[0] != table.quantile(table.per, 0.5)
        ):
            yield Finding(
                "depth-unused",
                f"The mediator shows no sign of depending on {table.roles.per!r}, so "
                "the robust effects are the same at any value of it. Leave it out of at=.",
            )


def _solved(equations: Equations) -> RobustEstimate:
    weight = equations.table.weight
    try:
        # Negative weights can leave an objective unbounded far from its root, so start near it.
        plain = replace(equations, reweighting=Reweighting())
        theta = plain.solve(weight)
        if math.isfinite(equations.reweighting.eta):
            theta = equations.solve(weight, theta)
        if equations.laws.outcome.link != "identity":
            equations = equations.with_nodes(theta)
            theta = equations.solve(weight, theta)
    except NoSolutionError as error:
        assumed = math.isfinite(equations.reweighting.eta)
        advice = "Take fewer of the zeros as false." if assumed else "Check it for extreme values."
        if assumed and equations.laws.study.options["outcome_family"] == "weibull":
            advice += " Or use outcome_family='lognormal', whose score bears the weights better."
        raise NoSolutionError(f"{error} {advice}") from None
    return RobustEstimate(equations, theta)
