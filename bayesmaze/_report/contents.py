"""The results that a report is about, and their answers to its questions."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.fit import Fit
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError
from bayesmaze._display.answers import Answers, answers_of, confounding_of_answer, is_blank
from bayesmaze._robust.sensitivity import Confounding
from bayesmaze._spec.estimand import At, Estimand, ask_each
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study
from bayesmaze.plot._results import Drawable, arguments_for

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior


@dataclass(frozen=True)
class Account:
    """What one result says."""

    result: Drawable
    answers: list[Answers]
    """One for each estimand."""

    @property
    def analysis(self) -> Analysis:
        return analysis_of(self.result).answering

    @property
    def tables(self) -> list[pd.DataFrame]:
        """The recommended ones; none if the effects are infinite."""
        tables = [one.recommended for one in self.answers]
        return [] if any(map(is_blank, tables)) else tables

    @property
    def name(self) -> str:
        return {"MLE": "Maximum likelihood", "MAP": "Posterior mode"}.get(
            self.analysis.method, "Posterior"
        )


@dataclass(frozen=True)
class Contents:
    fit: Fit | None
    posterior: "Posterior | None"
    estimands: list[Estimand]
    arguments: dict[str, Any]
    accounts: list[Account]
    """The fit's first."""
    benchmarks: Any = ()

    @staticmethod
    def of(
        result: Drawable, posterior: "Posterior | None", arguments: dict[str, Any]
    ) -> "Contents":
        analysis_of(result)
        if isinstance(result, Fit):
            fit, posterior = result, result.posterior if posterior is None else posterior
            _check_same_model(result, posterior)
        elif posterior is None:
            fit, posterior = None, result
        else:
            raise InputError("posterior= goes beside a Fit, and this result is a Posterior itself.")
        arguments = dict(arguments)
        benchmarks = arguments.pop("benchmarks", ())
        own = [
            (one, arguments_for(one, arguments, beside_a_fit=fit is not None))
            for one in (fit, posterior)
            if one is not None
        ]
        estimands = ask_each(analysis_of(result).answering.study, arguments)
        accounts = [Account(one, answers_of(analysis_of(one), its_own)) for one, its_own in own]
        return Contents(fit, posterior, estimands, arguments, accounts, benchmarks)

    @property
    def main(self) -> Account:
        return self.accounts[0]

    @property
    def study(self) -> Study:
        return self.main.analysis.study

    @property
    def form(self) -> Form:
        return self.main.analysis.form

    @property
    def level(self) -> float:
        return self.estimands[0].level

    @property
    def curves_at(self) -> At:
        """Averaging over the rows at every point would take many times the rest of the page."""
        at = self.arguments.get("at", "mean")
        return "mean" if at == "average" else at

    @cached_property
    def confounding(self) -> Confounding | None:
        """At the first contrast."""
        return confounding_of_answer(self.main.analysis, self.estimands[0], self.benchmarks)

    @property
    def is_bootstrap(self) -> bool:
        return self.arguments.get("method") == "bootstrap"


def _check_same_model(fit: Fit, posterior: Any) -> None:
    if posterior is None:
        return
    if isinstance(posterior, Fit):
        raise InputError("posterior must be a Posterior, such as fit.sample() returns; got a Fit.")
    ours, theirs = analysis_of(fit), analysis_of(posterior)
    same_roles = ours.table.roles == theirs.table.roles
    if not (
        same_roles and ours.form == theirs.form and ours.table.frame.equals(theirs.table.frame)
    ):
        raise InputError(
            "The posterior is of another model or other data than the fit, and one page describes "
            "one model. Pass fit.sample(), or make a report of each."
        )
