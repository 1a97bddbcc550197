"""An analysis of sensitivity to unmeasured confounding, by whichever measure suits the outcome."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, UndefinedError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._data.frames import find_column
from bayesmaze._engine.tables import Caption, Captioned
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._robust.confounding import LinearConfounding
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.means import NATURAL_EFFECTS
from bayesmaze._spec.study import Study

_COLUMNS = (
    "estimate",
    "rho_zero",
    "rho_interval",
    "robustness_value",
    "robustness_value_interval",
    "e_value",
)


@dataclass(frozen=True, eq=False)
class Confounding:
    study: Study
    table: pd.DataFrame
    benchmarks: pd.DataFrame
    linear: LinearConfounding | None
    """None unless the outcome is Gaussian."""

    @staticmethod
    def of(
        estimate: RobustEstimate,
        estimand: Estimand,
        benchmarks: Any = (),
        doubts: Iterable[Finding] = (),
        notes: Iterable[str] = (),
    ) -> "Confounding":
        study, linear = estimate.study, None
        names, effects = _benchmark_names(study, benchmarks), estimate.effects(estimand).table()
        columns = dict.fromkeys(_COLUMNS, np.full(len(NATURAL_EFFECTS), np.nan))
        columns["estimate"] = effects.loc[list(NATURAL_EFFECTS), "estimate"].to_numpy()
        marks = pd.DataFrame([], columns=["benchmark", "times", "r2_mediator", "r2_outcome", "rho"])
        attrs, warnings = dict(effects.attrs), [*doubts, *effects.attrs["warnings"]]
        if isinstance(study.outcome, Gaussian):
            linear = LinearConfounding(estimate, estimand)
            columns |= linear.thresholds()
            undefined = "A Gaussian outcome has no ratio, and so no E-value."
            if names:
                marks = pd.DataFrame([row for name in names for row in linear.benchmark(name)])
                marks = marks.join(linear.toward_zero(marks["rho"].to_numpy()))
                warnings += _impossible(marks)
        else:
            columns["e_value"], of_intervals, source = e_values(estimate, estimand)
            attrs["e_value_interval"] = dict(
                zip(NATURAL_EFFECTS, of_intervals.tolist(), strict=True)
            )
            undefined = (
                f"{not_linear(study, 'ρ and the robustness value')} The E-values are from "
                f"{source}, and for mediation are approximate."
            )
        table = Captioned(columns, pd.Index(NATURAL_EFFECTS, name="effect"))
        table.loc[effects["se"].isna(), list(_COLUMNS[1:])] = np.nan  # an arbitrary estimate
        caption = Caption.of(study, estimand, estimate.signature, *notes, undefined)
        table.attrs = attrs | {"caption": caption, "warnings": tuple(warnings)}
        return Confounding(study, table, marks, linear)

    def curve(self, rho: Any = None) -> pd.DataFrame:
        if self.linear is None:
            raise InputError(
                f"{not_linear(self.study, 'A curve over ρ and its contours')} See the E-values."
            )
        return self.linear.curve(
            np.linspace(-0.9, 0.9, 37).round(2) if rho is None else correlations(rho)
        )


def e_values(estimate: RobustEstimate, estimand: Estimand) -> tuple[Array, Array, str]:
    """For each natural effect, the estimate's and its interval's; and what they are from.

    An E-value (VanderWeele and Ding 2017) is how strongly, as a risk ratio, a confounder would have
    to go with both the mediator and the outcome to explain an effect away.
    """
    study = estimate.study
    if not study.outcome.effect_in_words("", ratio=True):
        raise UndefinedError(
            f"E-values are for ratios, and this {study.outcome.label} outcome has none. "
            f"{study.outcome.other_scale}"
        )
    table = estimate.effects(replace(estimand, scale="ratio")).table()
    middle, lower, upper = np.log(table[["estimate", "lower", "upper"]].to_numpy()[:4].T)
    sizes = np.array([np.abs(middle), np.maximum(np.maximum(lower, -upper), 0)])
    extras, events = (
        estimate.theta[estimate.form.span("extras")],
        study.table.event @ study.table.weight,
    )
    ratios, source = study.outcome.as_risk_ratios(
        sizes / study.units.outcome_spread, extras, events / len(study.table)
    )
    of_estimates, of_intervals = ratios + np.sqrt(ratios * (ratios - 1))
    return of_estimates, of_intervals, source


def not_linear(study: Study, subject: str) -> str:
    return (
        f"{subject} rest on least squares, and are not defined for a {study.outcome.label} outcome."
    )


def correlations(given: Any) -> Array:
    try:
        rho = np.atleast_1d(np.asarray(given, dtype=float)).ravel()
    except (TypeError, ValueError):
        rho = np.empty(0)
    if not len(rho) or not (np.abs(rho) < 1).all():
        raise InputError(f"rho must be one or more numbers between −1 and 1; got {given!r}.")
    return rho


def _benchmark_names(study: Study, given: Any) -> list[Hashable]:
    roles, names = study.table.roles, [] if given is None else as_list(given)
    if names and not isinstance(study.outcome, Gaussian):
        raise InputError(f"{not_linear(study, 'Benchmarks')} Leave them out, for E-values.")
    if names and not roles.confounders["outcome"]:
        raise InputError("A benchmark is one of the outcome's confounders, and the model has none.")
    known = list(roles.confounders["outcome"])
    names = [
        find_column(name, known, "benchmark, among the outcome's confounders,") for name in names
    ]
    for name in set(names) & set(roles.modifiers):
        raise InputError(
            f"The modifier {name!r} is part of the mediator's own terms, so it cannot be a "
            "benchmark. Name a plain confounder."
        )
    return list(dict.fromkeys(names))


def _impossible(marks: pd.DataFrame) -> Iterator[Finding]:
    for row in marks[marks["rho"].isna()].drop_duplicates("benchmark").itertuples():
        yield note(
            "impossible-benchmark",
            f"A confounder {row.times}× as strong as {row.benchmark!r} would explain more than "
            "all of the mediator, so its row is blank.",
        )
