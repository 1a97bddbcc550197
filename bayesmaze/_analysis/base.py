"""What every analysis of one mediator has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import pandas as pd

from bayesmaze._checks.verdict import Estimator, Judgement, Verdict
from bayesmaze._core.errors import check_choice
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.ops import Array
from bayesmaze._core.text import in_a_row
from bayesmaze._core.threads import serial_blas
from bayesmaze._data.table import Table
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.subgroups import by_subgroup
from bayesmaze._mle.estimate import Estimate, false_share
from bayesmaze._mle.optimum import Optimum
from bayesmaze._robust.confounding import Confounding
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.looks.base import Look
from bayesmaze._robust.zeros import sensitivity_to_zeros
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Design, Form
from bayesmaze._spec.options import ESTIMATORS
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._bayes.draws import Draws


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(ABC):
    study: Study
    seed: int
    judgement: Judgement
    findings: tuple[Finding, ...] = ()
    likelihood: Optimum | None = None
    """The estimate or, for a posterior, its mode. Some models have no likelihood."""
    solved: RobustEstimate | None = None
    """The robust estimate, if it is known already."""
    refinement: Self | None = None
    """The same analysis with the learnt terms stated, if there are any."""
    draws: "Draws | None" = None
    """Of the likelihood's posterior."""

    @property
    def optimum(self) -> Optimum:
        if self.likelihood is None:
            self.study.refuse_robust_results()
        return self.likelihood

    @property
    def estimate(self) -> Estimate:
        return self.optimum.estimate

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
    def verdict(self) -> Verdict:
        return self.judgement.verdict

    @property
    def estimators(self) -> tuple[Estimator, ...]:
        return ("likelihood", "robust") if self.likelihood else ("robust",)

    @cached_property
    def answering(self) -> Self:
        """The analysis that the answer comes from, with all that is to be said of it."""
        if self.refinement is None:
            return self
        return replace(self.refinement, judgement=self.judgement, findings=self.findings)

    @property
    def shows_false_zeros(self) -> bool:
        """Whether the likelihood's share of false zeros may be stated as a finding."""
        return self.verdict.false_zeros != "unsupported"

    @property
    def false_share(self) -> float:
        """Of the recorded zeros: by the likelihood, or else as the robust estimator has it."""
        if self.likelihood is None:
            return self.robust_estimate().false_share
        return false_share(self.table, self.memberships) if self.form.mechanism else 0.0

    def robust_estimate(self, false_share: float | None = None) -> RobustEstimate:
        if false_share is None:
            return self._robust_estimate
        return RobustEstimate.of(self.robust_study, false_share)

    @property
    def look(self) -> Look | None:
        """What a second look at the mediator measured."""
        return self._robust_estimate.look if self.study.second_look else None

    @property
    def robust_study(self) -> Study:
        return self.study

    @cached_property
    def _robust_estimate(self) -> RobustEstimate:
        return self.solved or RobustEstimate.of(self.robust_study)

    def source(self, name: str) -> tuple[Self, Estimator]:
        """Whose numbers an estimator's name asks for."""
        check_choice("estimator", name, ESTIMATORS)
        if name == "recommended":
            return self.answering, self.verdict.recommended
        return self, cast(Estimator, name) if self.likelihood else "robust"

    def doubts(self, estimator: Estimator, remedy: str = "Report answer().") -> list[Finding]:
        """What must stand beside numbers that are not the recommended ones."""
        doubt = self.judgement.doubt if estimator == "likelihood" else None
        if estimator == "robust" and self.verdict.false_zeros == "supported":
            doubt = "The data support false zeros, and this takes every zero as true."
        if self.refinement:
            doubt = f"This leaves out what the table shows: {in_a_row(self.verdict.terms)}."
        return [Finding("verdict", f"{doubt} {remedy}")] if doubt else []

    @property
    def learnt_notes(self) -> list[str]:
        """For the caption of anything that has the learnt terms."""
        terms = () if self.refinement else self.verdict.terms
        return [f"With learnt terms: {in_a_row(terms)}."] if terms else []

    def effects(self, estimator: Estimator, estimand: Estimand, **settings: Any) -> Effects[Any]:
        """The settings are `false_share` for the robust estimator, and those of each analysis."""
        with serial_blas():
            effects = self._effects(estimator, estimand, **settings)
        return effects.saying(*self.learnt_notes, estimator=estimator)

    def by_subgroup(self, estimands: list[Estimand], estimator: Estimator) -> pd.DataFrame:
        return by_subgroup([self.effects(estimator, estimand) for estimand in estimands])

    def zeros(self, estimand: Estimand, shares: Any = None) -> pd.DataFrame:
        def effects_at(share: float) -> Effects[Any]:
            return self.robust_estimate(share).effects(estimand)

        with serial_blas():
            return sensitivity_to_zeros(
                self.robust_study, estimand, effects_at, shares, self.learnt_notes
            )

    def confounding(
        self, estimand: Estimand, benchmarks: Any = (), false_share: float | None = None
    ) -> Confounding:
        doubts = (
            self.doubts("robust", "State a share with false_share=.") if false_share is None else []
        )
        with serial_blas():
            estimate = self.robust_estimate(false_share)
            return Confounding.of(estimate, estimand, benchmarks, doubts, self.learnt_notes)

    @abstractmethod
    def _effects(
        self, estimator: Estimator, estimand: Estimand, **settings: Any
    ) -> Effects[Any]: ...

    @property
    @abstractmethod
    def method(self) -> str:
        """In a word."""

    @property
    def memberships(self) -> Array:
        return self.estimate.memberships

    @abstractmethod
    def coefficients(self, level: float) -> pd.DataFrame: ...

    def designs(self, most: int) -> Iterator[Design]:
        """The estimate's alone, or those of evenly spaced draws."""
        yield self.typical_design

    @property
    def typical_design(self) -> Design:
        return Design(self.estimate.coefficients, self.table.rows)

    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        """A function from coefficient sets to (sets, outputs): at the estimate, or its mean over
        evenly spaced draws."""
        return function(self.estimate.coefficients[None])[0]
