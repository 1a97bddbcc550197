"""An analysis of a table with gaps: impute, choose the model once, refit it to each table, pool."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.fitting import analyse
from bayesmaze._analysis.imputer import Donors, Imputer, filled, incomplete_share, tables_needed
from bayesmaze._analysis.pooled import (
    PooledOptimum,
    PooledRobust,
    complete_freedom,
    pooled_coefficients,
)
from bayesmaze._checks.examine import in_order
from bayesmaze._checks.verdict import Estimator, Judgement
from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.text import percent
from bayesmaze._core.threads import serial_blas
from bayesmaze._mle.bootstrap import refitted_to
from bayesmaze._mle.optimum import Optimum
from bayesmaze._mle.tables import wald_coefficients
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.options import PREDICTIVE_CRITERIA
from bayesmaze._spec.study import Study

type Refit = Callable[[PointAnalysis, Sequence[Study]], Sequence[Optimum]]

_MOSTLY_MISSING = 0.5
_FITTING = "Fitting each imputed table"


@dataclass(frozen=True, eq=False, kw_only=True)
class ImputedAnalysis(PointAnalysis):
    """Its study, verdict and findings are those of the first table. Its estimates are pooled."""

    donors: Sequence[Donors]
    studies: Sequence[Study]
    complete: PointAnalysis | None
    """Of the complete rows, if they are enough for one."""

    @staticmethod
    def of(
        first: PointAnalysis, donors: Sequence[Donors], complete: PointAnalysis | None, refit: Refit
    ) -> "ImputedAnalysis":
        studies = [first.study, *(_alike(first.study, one) for one in donors[1:])]
        own = {field.name: getattr(first, field.name) for field in fields(first)}
        own["solved"] = None
        if first.likelihood:
            own["likelihood"] = PooledOptimum.over([first.likelihood, *refit(first, studies[1:])])
        if first.refinement:
            own["refinement"] = ImputedAnalysis.of(first.refinement, donors, complete, refit)
        return ImputedAnalysis(**own, donors=donors, studies=studies, complete=complete)

    @property
    def optima(self) -> Sequence[Optimum]:
        return self.likelihood.each if isinstance(self.likelihood, PooledOptimum) else ()

    def robust_estimate(self, false_share: float | None = None) -> PooledRobust:
        return self._robust_estimate if false_share is None else self._solved(false_share)

    @cached_property
    def _robust_estimate(self) -> PooledRobust:
        return self._solved(None)

    def _solved(self, false_share: float | None) -> PooledRobust:
        solve = partial(RobustEstimate.of, false_share=false_share)
        return PooledRobust.over(_each(solve, self.studies))

    @property
    def false_share(self) -> float:
        each = [one.estimate for one in self.optima] or self.robust_estimate().each
        return float(np.mean([one.false_share for one in each]))

    def coefficients(self, level: float) -> pd.DataFrame:
        each = [wald_coefficients(one.estimate, level) for one in self.optima]
        each = each or [one.coefficient_table(level) for one in self.robust_estimate().each]
        freedom = complete_freedom(self.estimate if self.likelihood else self.robust_estimate())
        return pooled_coefficients(each, freedom, level)

    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        return function(np.array([one.estimate.coefficients for one in self.optima])).mean(0)

    def _effects(self, estimator: Estimator, estimand: Estimand, *_: Any, **settings: Any) -> Any:
        if settings.get("method") == "bootstrap":
            self.table.need_observed("A bootstrap")
        return super()._effects(estimator, estimand, **settings)


def analyse_imputed(
    study: Study, of_complete_rows: Callable[[], Study], **choice: Any
) -> ImputedAnalysis:
    """The imputer must hold the analysis's terms, and those are learnt from an imputed table. So
    it starts with those that the complete rows show, and gains any that the first table adds."""
    if choice["criterion"] in PREDICTIVE_CRITERIA:
        study.table.need_observed(f"criterion={choice['criterion']!r}")
    try:
        complete = analyse(of_complete_rows(), **choice)[0]
    except InputError:
        complete = None
    held = _with_terms(study, complete)
    with serial_blas():
        for _ in range(2):
            donors = [Imputer(held, choice["seed"]).draw(0)]
            first, _ = analyse(_first(study, donors[0]), **choice)
            before, held = held, _with_terms(held, first)
            if held.table.roles == before.table.roles:
                break
        numbers = range(1, tables_needed(study.table))
        donors += _each(Imputer(held, choice["seed"]).draw, numbers, "Imputing")
        result = ImputedAnalysis.of(_rejudged(first, complete), donors, complete, _refitted)
    return replace(result, findings=in_order([*result.findings, *_cautions(result)]))


def _with_terms(study: Study, other: PointAnalysis | None) -> Study:
    """With the terms that were learnt in another analysis too."""
    if other is None or other.refinement is None:
        return study
    ours, stated, theirs = study.table.roles, other.table.roles, other.refinement.table.roles
    learnt = {name: df for name, df in theirs.splines.items() if name not in stated.splines}
    splines = {name: df for name, df in learnt.items() if df > ours.splines.get(name, 0)}
    products = [pair for pair in theirs.products if pair not in ours.products]
    return study.with_table(study.table.with_terms(splines, products))


def _first(study: Study, donors: Donors) -> Study:
    """Its knots are placed afresh, now that the gaps hold likely values."""
    table = filled(study.table, donors)
    return study.with_table(table.with_terms(table.roles.splines, ()))


def _alike(first: Study, donors: Donors) -> Study:
    """With the first table's knots and units, so that each coefficient means the same."""
    table = filled(first.table, donors)
    if knots := first.mediator_knots:
        table = table.with_terms({table.roles.mediator: knots}, ())
    return first.with_table(table).with_units(first.units)


def _refitted(first: PointAnalysis, studies: Sequence[Study]) -> list[Optimum]:
    return _each(partial(refitted_to, first.optimum), studies)


def _each[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], doing: str = _FITTING
) -> list[Result]:
    results = []
    with progress(doing, len(items)) as advance:
        for item in items:
            results.append(function(item))
            advance(1)
    return results


def _rejudged(first: PointAnalysis, complete: PointAnalysis | None) -> PointAnalysis:
    """A poor match looks just like a false zero, so the complete rows must show them too."""
    if first.verdict.false_zeros != "supported" or (
        complete and complete.verdict.false_zeros == "supported"
    ):
        return first
    why = "The data cannot show false zeros: the imputed rows suggest some, but not the complete."
    reasons = why, "Report the robust estimate, which takes every zero as true."
    verdict = replace(first.verdict, false_zeros="unsupported", recommended="robust")
    doubt = f"{why} The likelihood's estimate, effects(), assumes them."
    finding = Finding("verdict", f"{doubt} Report answer().")
    judgement = Judgement(
        replace(verdict, reasons=reasons), (finding,), doubt, first.judgement.statement
    )
    refinement = first.refinement and _rejudged(first.refinement, complete)
    findings = in_order([finding, *first.findings])
    return replace(first, judgement=judgement, findings=findings, refinement=refinement)


def _cautions(result: ImputedAnalysis) -> Iterator[Finding]:
    table, optima = result.table, result.answering.optima
    yield note(
        "imputed",
        f"{percent(incomplete_share(table))} of the rows have imputed values, which assumes that "
        "values are missing at random given the analysed columns. The model, the verdict and the "
        "checks are from the first imputed table.",
    )
    for name, gaps in table.gaps.items():
        if len(gaps) > _MOSTLY_MISSING * len(table):
            yield Finding(
                "mostly-imputed",
                f"{percent(len(gaps) / len(table))} of {name!r} is imputed, so the effects lean on "
                "the imputer, and their intervals may be short. Report the complete rows' too.",
            )
    if failed := sum(not one.converged for one in optima[1:]):
        yield Finding(
            "unconverged",
            f"The likelihood's search did not converge on {failed} of the {len(optima)} imputed "
            "tables. Use fewer components, or report robust().",
            "warning" if result.verdict.recommended == "likelihood" else "note",
        )
