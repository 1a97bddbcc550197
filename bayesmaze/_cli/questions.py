"""The further questions that `bayesmaze fit` can put to a result."""

from dataclasses import dataclass
from typing import Annotated

from cyclopts import Group, Parameter

from bayesmaze._cli.flags import flag, number
from bayesmaze._cli.spec import Options, repeatable
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._display import questions
from bayesmaze._display.answers import Account

QUESTIONS = Group("Further questions", sort_key=3)


@dataclass(frozen=True, kw_only=True)
class QuestionFlags(Options):
    by: Annotated[
        list[str] | None,
        repeatable(list),
        flag(QUESTIONS, "COLUMN", "The answer at each value of this modifier. Repeatable."),
    ] = None
    sensitivity: Annotated[
        list[str] | None,
        repeatable(list),
        flag(QUESTIONS, "TO", "confounding or zeros. Repeatable."),
    ] = None
    benchmarks: Annotated[
        list[str] | None,
        repeatable(list),
        flag(QUESTIONS, "COLUMN", "A confounder to compare a hidden one with. Repeatable."),
        Parameter(name="--benchmark"),
    ] = None
    rho: Annotated[
        list[float] | None,
        repeatable(
            lambda words: list(map(float, words)),
            n_tokens=2,
            allow_repeating=False,
            allow_leading_hyphen=True,
        ),
        flag(QUESTIONS, "LOW HIGH", "With --posterior: the effects under this prior for ρ."),
    ] = None
    false_share: Annotated[
        float | None,
        number(QUESTIONS, "S", "The robust effects with this share of the zeros false."),
    ] = None

    def check_questions(self, sampled: bool) -> None:
        for subject in self.sensitivity or ():
            check_choice("--sensitivity", subject, ("confounding", "zeros"))
        if self.rho is not None and not sampled:
            raise InputError("--rho applies only with --posterior.")

    def replies(self, account: Account) -> questions.Replies:
        analysis, subjects, share = account.analysis, self.sensitivity or (), self.false_share
        for estimand in account.estimands:
            if share is not None:
                yield questions.at_share(analysis, estimand, share)
            for column in self.by or ():
                yield questions.by_subgroup(analysis, estimand, column)
            if "zeros" in subjects:
                yield questions.over_shares(analysis, estimand)
            if "confounding" in subjects or self.benchmarks:
                yield questions.confounding(analysis, estimand, self.benchmarks or (), share)
            if self.rho is not None and account.posterior:
                yield questions.under_rho(account.posterior.analysis, estimand, self.rho, share)
