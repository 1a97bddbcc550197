"""The results that a report is about, and their answers to its questions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmaze._api.fit import Fit
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError
from bayesmaze._display.page import Block, Bullets, Heading
from bayesmaze._display.summary import of_analysis
from bayesmaze._spec.effects import InfiniteMeanError
from bayesmaze._spec.estimand import At, Estimand, ask_each
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study
from bayesmaze.plot._results import Drawable, arguments_for

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior


@dataclass(frozen=True)
class Answers:
    """What one result says."""

    result: Drawable
    tables: list[pd.DataFrame]
    """One for each estimand; none if the effects are infinite."""
    summary: list[tuple[str, list[Block]]]
    """Its printed summary, as headings and what stands under each."""

    @staticmethod
    def of(result: Drawable, estimands: list[Estimand], arguments: dict[str, Any]) -> "Answers":
        options = {name: value for name, value in arguments.items() if name != "contrast"}
        try:
            tables = [result.effects(estimand.contrast, **options) for estimand in estimands]
        except InfiniteMeanError:
            tables = []
        blocks = of_analysis(analysis_of(result), estimands, tables)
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
class Contents:
    fit: Fit | None
    posterior: "Posterior | None"
    estimands: list[Estimand]
    arguments: dict[str, Any]
    answers: list[Answers]
    """The fit's first."""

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
        own = [
            (one, arguments_for(one, arguments, beside_a_fit=fit is not None))
            for one in (fit, posterior)
            if one is not None
        ]
        estimands = ask_each(analysis_of(result).study, arguments)
        answers = [Answers.of(one, estimands, its_own) for one, its_own in own]
        return Contents(fit, posterior, estimands, arguments, answers)

    @property
    def main(self) -> Answers:
        return self.answers[0]

    @property
    def study(self) -> Study:
        return analysis_of(self.main.result).study

    @property
    def form(self) -> Form:
        return analysis_of(self.main.result).form

    @property
    def level(self) -> float:
        return self.estimands[0].level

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
    ours, theirs = analysis_of(fit), analysis_of(posterior)
    same_roles = ours.table.roles == theirs.table.roles
    if not (
        same_roles and ours.form == theirs.form and ours.table.frame.equals(theirs.table.frame)
    ):
        raise InputError(
            "The posterior is of another model or other data than the fit, and one page describes "
            "one model. Pass fit.sample(), or make a report of each."
        )
