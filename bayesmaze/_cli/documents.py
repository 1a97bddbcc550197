"""Results as JSON."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.imputed import ImputedAnalysis
from bayesmaze._api.fit import Fit, fitted_of
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.version import __version__
from bayesmaze._display.answers import Answers, table_or_blank
from bayesmaze._display.imputation import of_complete_rows
from bayesmaze._families.false_zeros import mechanism_name
from bayesmaze._spec.estimand import Estimand


def of_effects(tables: list[pd.DataFrame], **beside: list[Any]) -> dict[str, Any]:
    """The first contrast's effects at the top, and every contrast's under "contrasts"."""
    entries = [
        {
            **{key: table.attrs[key] for key in ("contrast", "scale", "level", "caption")},
            "effects": table.to_dict("index"),
            **{
                name: None if (other := others[i]) is None else other.to_dict("index")
                for name, others in beside.items()
            },
        }
        for i, table in enumerate(tables)
    ]
    return entries[0] | {"contrasts": entries}


def of_answers(analysis: Analysis, answers: list[Answers], **more: list[Any]) -> dict[str, Any]:
    """`effects` is the likelihood's estimate, and `answer` the recommended one, with any learnt
    terms."""

    def stated(estimator: Estimator) -> list[pd.DataFrame]:
        if analysis.refinement is None:
            return [one.tables[estimator] for one in answers]
        return [
            table_or_blank(analysis, estimator, one.estimand.on(analysis.study)) for one in answers
        ]

    beside = {"answer": [one.recommended for one in answers], "robust": stated("robust")}
    document = of_effects(stated(analysis.estimators[0]), **beside | more)
    return document | {"verdict": asdict(analysis.verdict)}


def of_fit(fit: Fit, answers: list[Answers], warnings: list[str]) -> dict[str, Any]:
    fitted = fitted_of(fit)
    table, mechanism = fitted.table, fitted.likelihood and fitted.form.mechanism
    plain = [
        mechanism and _without_false_zeros(fitted, one.estimand.on(fitted.study)) for one in answers
    ]
    names = ("family", "components", "nobs", "criterion", "converged")
    return {
        **{name: getattr(fit, name) for name in names},
        **{
            name: getattr(fit, name) if fitted.likelihood and not table.gaps else None
            for name in ("loglik", "aic", "bic")
        },
        "params": fitted.likelihood and fit.params,
        **_imputation(fitted, answers),
        **of_answers(fitted, answers, effects_without_false_zeros=plain),
        "warnings": warnings,
        "columns": asdict(table.roles),
        "outcome_family": fitted.study.outcome.name,
        "dropped": table.rows_given - len(table),
        "zeros": int((table.m == 0).sum()),
        "false_zeros": mechanism
        and {
            "mechanism": mechanism_name(mechanism),
            "limit": mechanism.limit,
            "share": fitted.false_share,
        },
        "priors": fit.priors and asdict(fit.priors),
        "coefficients": fit.coefficients(answers[0].estimand.level)
        .reset_index()
        .to_dict("records"),
        "candidates": fit.candidates.to_dict("records"),
        "seed": fit.seed,
        "version": __version__,
    }


def _imputation(fitted: PointAnalysis, answers: list[Answers]) -> dict[str, Any]:
    if not isinstance(fitted, ImputedAnalysis):
        return {}
    other = of_complete_rows(fitted, answers[0].estimand)
    own = {
        "tables": len(fitted.donors),
        "values": {str(name): len(rows) for name, rows in fitted.table.gaps.items()},
        "complete_rows": fitted.complete and len(fitted.complete.table),
        "complete_rows_answer": None if other is None else other.to_dict("index"),
    }
    return {"imputation": own}


def _without_false_zeros(fitted: PointAnalysis, estimand: Estimand) -> pd.DataFrame | None:
    try:
        return fitted.optimum.without_false_zeros.effects(
            replace(estimand, proportion=False)
        ).table()
    except InfiniteMeanError:
        return None
