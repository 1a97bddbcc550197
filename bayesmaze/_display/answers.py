"""Both estimators' effects for one estimand, as every display needs them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import UndefinedError
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._engine.effects import blank
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._robust.sensitivity import Confounding
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.study import Study


@dataclass(frozen=True, eq=False)
class Answers:
    estimand: Estimand
    tables: dict[Estimator, pd.DataFrame]
    """The recommended one first. One that does not exist is blank, with the reason as a warning."""

    @staticmethod
    def of(analysis: Analysis, estimand: Estimand, **settings: Any) -> "Answers":
        """The settings are the bootstrap's. The robust estimate takes them only if it is the
        answer."""
        tables, recommended = {}, analysis.verdict.recommended
        for name in sorted(analysis.estimators, key=lambda name: name != recommended):
            own = (
                settings
                if name == "likelihood"
                else {k: v for k, v in settings.items() if k != "reselect"}
            )
            own = own if name in ("likelihood", recommended) else {}
            tables[name] = table_or_blank(analysis, name, estimand, **own)
        return Answers(estimand, tables)

    @property
    def recommended(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))


def table_or_blank(
    analysis: Analysis, estimator: Estimator, estimand: Estimand, **settings: Any
) -> pd.DataFrame:
    table = or_blank(
        lambda: analysis.effects(estimator, estimand, **settings).table(), analysis.study, estimand
    )
    table.attrs["estimator"] = estimator
    return table


def or_blank(compute: Callable[[], pd.DataFrame], study: Study, estimand: Estimand) -> pd.DataFrame:
    """Effects that do not exist come as a blank table with the reason, so the rest is not lost."""
    try:
        return compute()
    except UndefinedError as error:
        return blank(study, estimand, error.finding).table().drop(columns="p_value")


def is_blank(table: pd.DataFrame) -> bool:
    return bool(table["estimate"].isna().all())


def answers_of(analysis: Analysis, arguments: Mapping[str, Any]) -> list[Answers]:
    """With any learnt terms, from keywords meant for `effects`."""
    analysis, settings = analysis.answering, {}
    if arguments.get("method") == "bootstrap" and isinstance(analysis, PointAnalysis):
        settings = {
            k: arguments[k] for k in ("method", "resamples", "reselect", "seed") if k in arguments
        }
    return [Answers.of(analysis, one, **settings) for one in ask_each(analysis.study, arguments)]


def confounding_of_answer(
    analysis: Analysis, estimand: Estimand, benchmarks: Any = ()
) -> Confounding | None:
    """With as many of the zeros false as the answer has, if the robust estimator can take that."""
    analysis = analysis.answering
    is_supported = analysis.verdict.false_zeros == "supported" and analysis.likelihood
    share = analysis.false_share if is_supported else None
    try:
        if share and not Reweighting.of(analysis.study, share).is_estimable:
            return None
        plain = replace(estimand, proportion=False, four_way=False, margins=False)
        return analysis.confounding(plain, benchmarks, share)
    except UndefinedError:
        return None


def warnings_of(analysis: Analysis, answers: Sequence[Answers]) -> list[Finding]:
    """Those that could change the conclusion, less what the verdict or another has said."""
    own = warnings_among(text for one in answers for text in one.recommended.attrs["warnings"])
    said = {"verdict"}
    if any(text.code == "no-standard-error" for text in own):
        said |= {"effects-undetermined", "coefficients-undetermined"}
    return list(dict.fromkeys(text for text in [*analysis.alerts, *own] if text.code not in said))


def answer_labels(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """A label for each distinct answer, and whose it is. Fits to one table often share one."""
    names: list[str] = []
    for name, table in tables.items():
        if not any(table.equals(tables[other]) for other in names):
            names.append(name)
    kinds = [
        "robust" if tables[name].attrs["estimator"] == "robust" else "learnt terms"
        for name in names
    ]
    return {
        kind if len(names) == 1 else f"{kind} ({name})": name
        for kind, name in zip(kinds, names, strict=True)
    }
