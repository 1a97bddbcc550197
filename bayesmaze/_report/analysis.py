"""The results that a report is about, and their answers to its questions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmaze import _summary
from bayesmaze._effects import InfiniteMeanError, Question
from bayesmaze._errors import InputError
from bayesmaze._fit import Fit
from bayesmaze._page import Block, Bullets, Heading
from bayesmaze._question import At, ask, check_level, default_contrasts
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure
from bayesmaze.plot._fitted import Result, arguments_for, check_result

if TYPE_CHECKING:
    from bayesmaze._posterior import Posterior


@dataclass(frozen=True)
class Answers:
    """What one result says."""

    result: Result
    tables: list[pd.DataFrame]
    """One for each question; none if the effects are infinite."""
    summary: list[tuple[str, list[Block]]]
    """Its printed summary, as headings and what stands under each."""

    @staticmethod
    def of(result: Result, questions: list[Question], arguments: dict[str, Any]) -> "Answers":
        options = {name: value for name, value in arguments.items() if name != "contrast"}
        try:
            tables = [result.effects(question.contrast, **options) for question in questions]
        except InfiniteMeanError:
            tables = []
        level = arguments.get("level", 0.95)
        if isinstance(result, Fit):
            blocks = _summary.of_fit(result, questions, level, tables)
        else:
            from bayesmaze._bayes.summary import of_posterior

            blocks = of_posterior(result, questions, level, tables)
        summary: list[tuple[str, list[Block]]] = []
        for block in blocks:
            if isinstance(block, Heading):
                summary.append((block.words, []))
            else:
                summary[-1][1].append(block)
        return Answers(result, tables, summary)

    @property
    def name(self) -> str:
        if not isinstance(self.result, Fit):
            return "Posterior"
        return "Posterior mode" if self.result.priors else "Maximum likelihood"

    def items(self, heading: str) -> list[str]:
        lists = (block for block in self.under(heading) if isinstance(block, Bullets))
        return [item for block in lists for item in block.items]

    def under(self, heading: str) -> list[Block]:
        return [block for words, blocks in self.summary if words == heading for block in blocks]


@dataclass(frozen=True)
class Analysis:
    fit: Fit | None
    posterior: "Posterior | None"
    questions: list[Question]
    arguments: dict[str, Any]
    answers: list[Answers]
    """The fit's first."""

    @staticmethod
    def of(result: Result, posterior: "Posterior | None", arguments: dict[str, Any]) -> "Analysis":
        check_result(result)
        if isinstance(result, Fit):
            fit, posterior = result, result.posterior if posterior is None else posterior
            _check_same_model(result, posterior)
        elif posterior is None:
            fit, posterior = None, result
        else:
            raise InputError("posterior= goes beside a Fit, and this result is a Posterior itself.")
        own = [
            (one, arguments_for(one, arguments, beside_a_fit=fit is not None))
            for one in (fit, posterior)
            if one is not None
        ]
        check_level(arguments.get("level", 0.95))
        setup, contrast = result.model._setup, arguments.get("contrast")
        asked = {
            key: arguments[key] for key in arguments.keys() & {"at", "mediator_value", "scale"}
        }
        questions = [
            ask(setup.table, setup.outcome, pair, **asked)
            for pair in (default_contrasts(setup.table) if contrast is None else [contrast])
        ]
        answers = [Answers.of(one, questions, its_own) for one, its_own in own]
        return Analysis(fit, posterior, questions, arguments, answers)

    @property
    def main(self) -> Answers:
        return self.answers[0]

    @property
    def setup(self) -> Setup:
        return self.main.result.model._setup

    @property
    def structure(self) -> Structure:
        return self.main.result.model._structure

    @property
    def level(self) -> float:
        return self.arguments.get("level", 0.95)

    @property
    def curves_at(self) -> At:
        """Averaging over the rows at every point would take many times the rest of the page."""
        at = self.arguments.get("at", "mean")
        return "mean" if at == "average" else at

    @property
    def is_bootstrap(self) -> bool:
        return self.arguments.get("method") == "bootstrap"


def _check_same_model(fit: Fit, posterior: Any) -> None:
    if posterior is None:
        return
    if isinstance(posterior, Fit):
        raise InputError("posterior must be a Posterior, such as fit.sample() returns; got a Fit.")
    check_result(posterior)
    ours, theirs = fit.model, posterior.model
    same_roles = ours._setup.table.roles == theirs._setup.table.roles
    if not (same_roles and ours._structure == theirs._structure and ours.data.equals(theirs.data)):
        raise InputError(
            "The posterior is of another model or other data than the fit, and one page describes "
            "one model. Pass fit.sample(), or make a report of each."
        )
