"""Estimates on several imputed tables, which stand in for one. Their fields are the first's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.ops import Array
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._engine.effects import Effects, pooled
from bayesmaze._engine.uncertainty import Rubin, Wald
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._spec.estimand import Estimand


def complete_freedom(estimate: PointEstimate) -> int:
    table = estimate.study.table
    return table.design.freedom or max(len(table) - estimate.coefficient_count, 1)


class _Pooled(PointEstimate):
    each: Sequence[Any]

    def point_effects(self, estimand: Estimand) -> Array:
        return np.mean([one.point_effects(estimand) for one in self.each], axis=0)

    def effects(self, estimand: Estimand) -> Effects[Any]:
        return self.pooled_with(self.each[0].effects(estimand))

    def pooled_with(self, first: Effects[Wald]) -> Effects[Rubin]:
        each = [first, *(one.effects(first.estimand.on(one.study)) for one in self.each[1:])]
        effects, findings = pooled(each, complete_freedom(self)), list(first.findings)
        for one in each:  # a text may differ by table, and is said once
            findings += [f for f in one.findings if f.code not in {own.code for own in findings}]
        doubt = replace(effects.uncertainty, allows_for_skew=True)
        return replace(effects, uncertainty=doubt, findings=tuple(findings))


@dataclass(frozen=True, eq=False)
class PooledRobust(_Pooled, RobustEstimate):
    each: Sequence[RobustEstimate]

    @staticmethod
    def over(each: Sequence[RobustEstimate]) -> "PooledRobust":
        return PooledRobust(each[0].equations, each[0].theta, each)

    @property
    def members(self) -> Sequence[RobustEstimate]:
        return self.each


@dataclass(frozen=True, eq=False)
class PooledEstimate(_Pooled, Estimate):
    each: Sequence[Estimate]

    @staticmethod
    def over(each: Sequence[Estimate]) -> "PooledEstimate":
        return PooledEstimate(each[0].study, each[0].form, each[0].priors, each[0].matrix, each)

    @cached_property
    def natural(self) -> Array:
        return np.mean([one.natural for one in self.each], axis=0)


@dataclass(frozen=True, eq=False)
class PooledOptimum(Optimum):
    estimate: PooledEstimate
    each: Sequence[Optimum] = ()

    @staticmethod
    def over(each: Sequence[Optimum]) -> "PooledOptimum":
        estimate, first = PooledEstimate.over([one.estimate for one in each]), each[0]
        converged = all(one.converged for one in each)
        return PooledOptimum(estimate, converged, first.plain_matrix, (), each)

    @cached_property
    def without_false_zeros(self) -> Estimate:
        return PooledEstimate.over([one.without_false_zeros for one in self.each])

    def effects(self, estimand: Estimand) -> Effects[Any]:
        return self.estimate.pooled_with(self.each[0].effects(estimand))


def pooled_coefficients(each: Sequence[pd.DataFrame], freedom: int, level: float) -> pd.DataFrame:
    """A parameter with no test of 0 is positive, and so is its interval."""
    table = each[0][np.all([each[0].index.isin(one.index) for one in each], axis=0)]
    values, errors = (
        np.array([one[name] if len(one) == len(table) else one[name][table.index] for one in each])
        for name in ("estimate", "se")
    )
    with np.errstate(all="ignore"):
        doubt, mean = Rubin(values, [Wald(se[None]) for se in errors], freedom), values.mean(0)
        columns = doubt.summary(mean, level).columns
        if "parameter" in table:
            positive = table["p_value"].isna() & (mean > 0)
            most = np.where(table["parameter"] == "psi", 1.0, np.inf)
            for end in ("lower", "upper"):
                curved = np.minimum(mean * np.exp(columns[end] / mean - 1), most)
                columns[end] = np.where(positive, curved, columns[end])
            columns["p_value"][positive] = np.nan
            columns["at_edge"] = np.any([one["at_edge"] for one in each], axis=0)
    return table.assign(**columns)
