"""What a result answers to one call. Every display, the page and the JSON are made from this."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.next_steps import effect_checks
from bayesmaze._checks.sample import dropped_rows, overlap
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import UndefinedError
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.text import show_value
from bayesmaze._display.questions import Reply
from bayesmaze._engine.effects import blank
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.study import Study

BOOTSTRAP_OPTIONS = ("method", "resamples", "reselect", "seed")


class Answers(NamedTuple):
    """Both estimators' effects for one contrast."""

    estimand: Estimand
    tables: dict[Estimator, pd.DataFrame]
    """The recommended one first. One that does not exist is blank, with the reason as a warning."""

    @property
    def recommended(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))


def answers_of(analysis: Analysis, arguments: Mapping[str, Any]) -> list[Answers]:
    """For each contrast, from keywords meant for `effects`. A bootstrap is of the likelihood and of
    the recommended estimator."""
    recommended, resampling = analysis.verdict.recommended, {}
    if arguments.get("method") == "bootstrap" and isinstance(analysis, PointAnalysis):
        resampling = {name: arguments[name] for name in BOOTSTRAP_OPTIONS if name in arguments}

    def table(name: Estimator, estimand: Estimand) -> pd.DataFrame:
        own = resampling if name in ("likelihood", recommended) else {}
        own = own if name == "likelihood" else own | {"reselect": False}
        found = or_blank(
            lambda: analysis.effects(name, estimand, **own).table(), analysis.study, estimand
        )
        found.attrs["estimator"] = name
        return found

    order = sorted(analysis.estimators, key=lambda name: name != recommended)
    return [
        Answers(estimand, {name: table(name, estimand) for name in order})
        for estimand in ask_each(analysis.study, arguments)
    ]


def or_blank(compute: Callable[[], pd.DataFrame], study: Study, estimand: Estimand) -> pd.DataFrame:
    """Effects that do not exist come as a blank table with the reason, so the rest is not lost."""
    try:
        return compute()
    except UndefinedError as error:
        return blank(study, estimand, error.finding).table().drop(columns="p_value")


@dataclass(frozen=True, eq=False)
class Account:
    stated: Analysis
    arguments: Mapping[str, Any]
    answers: list[Answers]
    """For each contrast, with any learnt terms."""
    posterior: "Account | None" = None
    """Beside a fit."""
    replies: Sequence[Reply] = ()
    more: str = "summary()"
    """Where the short summary's reader finds the rest."""
    statement: str = ""
    """How to state the learnt terms, if not in Python."""

    @staticmethod
    def of(stated: Analysis, posterior: Analysis | None = None, /, **arguments: Any) -> "Account":
        """The keywords are those of `effects`."""
        beside = Account.of(posterior, **arguments) if posterior else None
        return Account(stated, arguments, answers_of(stated.answering, arguments), beside)

    @property
    def analysis(self) -> Analysis:
        return self.stated.answering

    @property
    def estimands(self) -> list[Estimand]:
        return [one.estimand for one in self.answers]

    @property
    def tables(self) -> list[pd.DataFrame]:
        return [one.recommended for one in self.answers]

    @property
    def each(self) -> list["Account"]:
        return [self, self.posterior] if self.posterior else [self]

    def with_replies(self, replies: Iterable[Reply]) -> "Account":
        """A question that has its reply already is not put again."""
        asked = {reply.topic for reply in self.replies}
        more = [reply for reply in replies if reply.topic not in asked]
        return replace(self, replies=[*self.replies, *more])

    def move(self, estimand: Estimand) -> str:
        """Which contrast this is, where there are several."""
        ends = map(show_value, estimand.contrast)
        return "from {} to {}".format(*ends) if len(self.answers) > 1 else ""

    @cached_property
    def checks(self) -> list[Finding]:
        """What a careful analyst would look at next."""
        found = [
            Finding(text.code, f"For the move {move}: {text}", text.severity) if move else text
            for one, move in zip(self.answers, map(self.move, self.estimands), strict=True)
            for text in effect_checks(self.analysis, one.recommended, one.estimand)
        ]
        return [*found, *overlap(self.analysis.study), *dropped_rows(self.analysis.study)]

    @property
    def findings(self) -> list[Finding]:
        tables = (table for one in self.answers for table in one.tables.values())
        own = (text for table in tables for text in table.attrs["warnings"])
        return list(dict.fromkeys([*self.analysis.findings, *own]))

    @property
    def warnings(self) -> list[Finding]:
        """Those that could change the conclusion, less what the verdict or another has said."""
        own = [text for table in self.tables for text in table.attrs["warnings"]]
        said = {"verdict"}
        if any(text.code == "no-standard-error" for text in own):
            said |= {"effects-undetermined", "coefficients-undetermined"}
        found = warnings_among([*self.analysis.findings, *own, *self.checks])
        return list(dict.fromkeys(text for text in found if text.code not in said))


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
