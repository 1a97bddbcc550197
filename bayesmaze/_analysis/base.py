"""What a fit and a posterior have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from bayesmaze._checks.verdict import Estimator, Judgement, Verdict, judge
from bayesmaze._core.errors import check_choice
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import serial_blas
from bayesmaze._data.table import Table
from bayesmaze._engine.subgroups import by_subgroup
from bayesmaze._mle.estimate import Estimate, false_share
from bayesmaze._mle.optimum import Optimum
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.sensitivity import Confounding
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Design, Form
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._bayes.draws import Draws


@dataclass(frozen=True, eq=False)
class Analysis(ABC):
    optimum: Optimum
    """The estimate or, for a posterior, its mode."""
    seed: int
    findings: tuple[Finding, ...]
    draws: "Draws | None"

    @property
    def estimate(self) -> Estimate:
        return self.optimum.estimate

    @property
    def study(self) -> Study:
        return self.estimate.study

    @property
    def table(self) -> Table:
        return self.study.table

    @property
    def form(self) -> Form:
        return self.estimate.form

    @property
    def alerts(self) -> list[Finding]:
        return warnings_among(self.findings)

    @property
    def judgement(self) -> Judgement:
        return judge(self.optimum)

    @property
    def verdict(self) -> Verdict:
        return self.judgement.verdict

    @property
    def shows_false_zeros(self) -> bool:
        """Whether the likelihood's share of false zeros may be stated as a finding."""
        return self.verdict.false_zeros != "unsupported"

    def robust_estimate(self, false_share: float | None = None) -> RobustEstimate:
        if false_share is None:
            return self._robust_estimate
        return RobustEstimate.of(self.robust_study, false_share)

    @property
    def robust_study(self) -> Study:
        return self.study

    @cached_property
    def _robust_estimate(self) -> RobustEstimate:
        return RobustEstimate.of(self.robust_study)

    def estimator(self, name: str) -> Estimator:
        check_choice("estimator", name, ("likelihood", "robust", "recommended"))
        return self.verdict.recommended if name == "recommended" else cast(Estimator, name)

    def doubts(self, estimator: Estimator, remedy: str = "Report answer().") -> list[Finding]:
        """What must stand beside the numbers of an estimator that is not the recommended one."""
        doubt = self.judgement.doubt
        if estimator == "robust":
            supported = self.verdict.false_zeros == "supported"
            doubt = "The data support false zeros, and this takes every zero as true." * supported
        return [Finding("verdict", f"{doubt} {remedy}")] if doubt else []

    def by(self, estimator: Estimator, estimand: Estimand) -> pd.DataFrame:
        table = self.robust(estimand) if estimator == "robust" else self.effects(estimand)
        table.attrs["estimator"] = estimator
        return table

    def answer(self, estimand: Estimand) -> pd.DataFrame:
        return self.by(self.verdict.recommended, estimand)

    def by_subgroup(self, estimands: list[Estimand], estimator: Estimator) -> pd.DataFrame:
        tables = [self.by(estimator, estimand) for estimand in estimands]
        return by_subgroup(self.study, estimands, tables, self.differences(estimands, estimator))

    def confounding(
        self, estimand: Estimand, benchmarks: Any = (), false_share: float | None = None
    ) -> Confounding:
        doubts = self.doubts("robust", "State a share with false_share=.") * (false_share is None)
        with serial_blas():
            return Confounding.of(self.robust_estimate(false_share), estimand, benchmarks, doubts)

    @property
    def false_share(self) -> float:
        """Of the recorded zeros, by the likelihood."""
        return false_share(self.table, self.memberships) if self.form.mechanism else 0.0

    @property
    @abstractmethod
    def method(self) -> str:
        """In a word."""

    @property
    @abstractmethod
    def memberships(self) -> Array: ...

    @abstractmethod
    def effects(self, estimand: Estimand) -> pd.DataFrame:
        """By the likelihood."""

    @abstractmethod
    def robust(self, estimand: Estimand, false_share: float | None = None) -> pd.DataFrame: ...

    @abstractmethod
    def differences(
        self, estimands: list[Estimand], estimator: Estimator
    ) -> list[dict[str, Array]]:
        """Of each later estimand's effects from the first's."""

    @abstractmethod
    def coefficients(self, level: float) -> pd.DataFrame: ...

    @abstractmethod
    def designs(self, most: int) -> Iterator[Design]:
        """The estimate's alone, or those of evenly spaced draws."""

    @property
    def typical_design(self) -> Design:
        return Design(self.estimate.coefficients, self.table.rows)

    @abstractmethod
    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        """A function from coefficient sets to (sets, outputs): at the estimate, or its mean over
        evenly spaced draws."""
