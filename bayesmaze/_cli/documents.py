"""Results as JSON."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._api.fit import Fit, fitted_of
from bayesmaze._core.version import __version__
from bayesmaze._display.answers import Answers
from bayesmaze._engine.wald import wald_effects
from bayesmaze._families.false_zeros import mechanism_name
from bayesmaze._spec.effects import InfiniteMeanError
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
    """`effects` is the likelihood's estimate, and `answer` the recommended one."""
    beside = {
        "answer": [one.recommended for one in answers],
        "robust": [one.tables["robust"] for one in answers],
    }
    document = of_effects([one.tables["likelihood"] for one in answers], **beside | more)
    return document | {"verdict": asdict(analysis.verdict)}


def of_fit(fit: Fit, answers: list[Answers], warnings: list[str]) -> dict[str, Any]:
    fitted = fitted_of(fit)
    table, mechanism = fitted.table, fitted.form.mechanism
    plain = [_without_false_zeros(fitted, one.estimand) for one in answers]
    names = ("family", "components", "nobs", "loglik", "aic", "bic", "criterion", "converged")
    return {
        **{name: getattr(fit, name) for name in names},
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
        "params": fit.params,
        "coefficients": fit.coefficients(answers[0].estimand.level)
        .reset_index()
        .to_dict("records"),
        "candidates": fit.candidates.to_dict("records"),
        "seed": fit.seed,
        "version": __version__,
    }


def _without_false_zeros(fitted: PointAnalysis, estimand: Estimand) -> pd.DataFrame | None:
    if fitted.form.mechanism is None:
        return None
    try:
        return wald_effects(fitted.optimum.without_false_zeros, replace(estimand, proportion=False))
    except InfiniteMeanError:
        return None
