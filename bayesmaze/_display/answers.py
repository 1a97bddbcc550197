"""Both estimators' effects for one estimand, as every display needs them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.tables import effects_frame
from bayesmaze._robust.bounds import is_estimable
from bayesmaze._robust.regression import NoSolutionError
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._robust.sensitivity import Confounding
from bayesmaze._spec.effects import InfiniteMeanError, effect_names
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Answers:
    estimand: Estimand
    tables: dict[Estimator, pd.DataFrame]
    """The recommended one first. One that does not exist is blank, with the reason as a warning."""

    @staticmethod
    def of(
        analysis: Analysis, estimand: Estimand, likelihood: pd.DataFrame | None = None
    ) -> "Answers":
        """`likelihood` is for a table already made, as by the bootstrap."""
        both: list[Estimator] = ["likelihood", "robust"]
        tables = {}
        for name in sorted(both, key=lambda name: name != analysis.verdict.recommended):
            given = likelihood if name == "likelihood" else None
            compute = partial(analysis.by, name, estimand)
            tables[name] = or_blank(compute, analysis.study, estimand) if given is None else given
            tables[name].attrs["estimator"] = name
        return Answers(estimand, tables)

    @property
    def recommended(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))


def or_blank(compute: Callable[[], pd.DataFrame], study: Study, estimand: Estimand) -> pd.DataFrame:
    """Effects that do not exist come as a blank table with the reason, so the rest is not lost."""
    try:
        with serial_blas():
            return compute()
    except (InfiniteMeanError, NoSolutionError) as error:
        nothing = np.full(len(effect_names(estimand)), np.nan)
        blank = dict.fromkeys(("estimate", "se", "lower", "upper"), nothing)
        return effects_frame(blank, study, estimand, "intervals", [error.finding])


def is_blank(table: pd.DataFrame) -> bool:
    return bool(table["estimate"].isna().all())


def answers_of(analysis: Analysis, arguments: Mapping[str, Any]) -> list[Answers]:
    """From keywords meant for `effects`, the bootstrap's included."""
    result = []
    for estimand in ask_each(analysis.study, arguments):
        compute = partial(analysis.effects, estimand)
        if arguments.get("method") == "bootstrap" and isinstance(analysis, PointAnalysis):
            bootstrap = analysis.bootstrap(bool(arguments.get("reselect")))
            compute = partial(
                bootstrap.effects, estimand, *map(arguments.get, ("resamples", "seed"))
            )
        result.append(Answers.of(analysis, estimand, or_blank(compute, analysis.study, estimand)))
    return result


def confounding_of_answer(
    analysis: Analysis, estimand: Estimand, benchmarks: Any = ()
) -> Confounding | None:
    """With as many of the zeros false as the answer has, if the robust estimator can take that."""
    share = analysis.false_share if analysis.verdict.false_zeros == "supported" else None
    try:
        if share and not is_estimable(analysis.table, Reweighting.of(analysis.study, share)):
            return None
        plain = replace(estimand, proportion=False, four_way=False)
        return analysis.confounding(plain, benchmarks, share)
    except NoSolutionError:
        return None


def warnings_of(analysis: Analysis, answers: Sequence[Answers]) -> list[Finding]:
    """Those that could change the conclusion, less what the verdict or another has said."""
    own = warnings_among(text for one in answers for text in one.recommended.attrs["warnings"])
    said = {"verdict"}
    if any(text.code == "no-standard-error" for text in own):
        said |= {"effects-undetermined", "coefficients-undetermined"}
    return list(dict.fromkeys(text for text in [*analysis.alerts, *own] if text.code not in said))


def robust_labels(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """A label for each distinct robust table, and whose it is. Fits to one table share one."""
    names: list[str] = []
    for name, table in tables.items():
        if not any(table.equals(tables[other]) for other in names):
            names.append(name)
    return {"robust" if len(names) == 1 else f"robust ({name})": name for name in names}
