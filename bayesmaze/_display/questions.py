"""Further questions about an answer: for whom, and what if zeros are false or a confounder hidden.
Each is put to the answer's own model, at every contrast."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bayesmaze._analysis.base import Analysis
from bayesmaze._core.errors import InputError, NoSolutionError, UndefinedError
from bayesmaze._core.findings import Finding
from bayesmaze._engine.subgroups import subgroup_estimands
from bayesmaze._robust.confounding import correlations
from bayesmaze._robust.reweighting import TOO_THIN, Reweighting
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.options import TABLE_OPTIONS


@dataclass(frozen=True, eq=False)
class Reply:
    key: str
    """In the JSON."""
    topic: str
    estimand: Estimand
    compute: Callable[[], Any]
    excuses: type[InputError] | tuple[()] = ()
    """The refusals that are shown in its place, since nobody asked for it."""

    @cached_property
    def found(self) -> Any:
        """A table, a `Confounding`, or the `Finding` that says why there is none."""
        try:
            return self.compute()
        except self.excuses as error:
            return Finding("no-reply", str(error))

    @property
    def attrs(self) -> dict[Any, Any]:
        return getattr(self.found, "table", self.found).attrs


type Replies = Iterator[Reply]


def by_subgroup(analysis: Analysis, estimand: Estimand, column: Hashable) -> Reply:
    def compute() -> Any:
        options = {name: getattr(estimand, name) for name in TABLE_OPTIONS}
        each = subgroup_estimands(analysis.study, column, None, estimand.contrast, options)
        return analysis.by_subgroup(each, analysis.verdict.recommended)

    return Reply("effects_by", f"Effects by {column}", estimand, compute)


def at_share(analysis: Analysis, estimand: Estimand, share: float) -> Reply:
    return Reply(
        "robust_at_share",
        f"Robust effects if {100 * share:g}% of the zeros are false",
        estimand,
        lambda: analysis.effects("robust", estimand, false_share=share).table(),
    )


def over_shares(analysis: Analysis, estimand: Estimand) -> Reply:
    topic = "As more of the zeros are taken as false"
    return Reply("sensitivity_to_zeros", topic, estimand, lambda: analysis.zeros(_plain(estimand)))


def confounding(
    analysis: Analysis, estimand: Estimand, benchmarks: Iterable[Any], share: float | None
) -> Reply:
    return Reply(
        "sensitivity_to_confounding",
        "How strong a hidden confounder would have to be",
        estimand,
        lambda: analysis.confounding(_plain(estimand), benchmarks, share),
    )


def confounding_of_answer(analysis: Analysis, estimand: Estimand, benchmarks: Any = ()) -> Reply:
    """With as many of the zeros false as the answer has."""
    is_supported = analysis.verdict.false_zeros == "supported" and analysis.likelihood
    share = analysis.false_share if is_supported else None
    reply = confounding(analysis, estimand, benchmarks, share)

    def compute() -> Any:
        if share and not Reweighting.of(analysis.study, share).is_estimable:
            raise NoSolutionError(f"With as many false zeros as the answer has, {TOO_THIN}.")
        return reply.compute()

    return replace(reply, compute=compute, excuses=UndefinedError if benchmarks else InputError)


def under_rho(posterior: Analysis, estimand: Estimand, rho: Any, share: float | None) -> Reply:
    def compute() -> Any:
        own, prior = estimand.on(posterior.study), correlations(rho)
        doubts = posterior.doubts("robust", "State a share with false_share=.")
        effects = posterior.effects("robust", own, false_share=share, rho=prior)
        return effects.saying(findings=doubts if share is None else []).table()

    return Reply("effects_under_rho", "Effects under a prior for ρ", estimand, compute)


def _plain(estimand: Estimand) -> Estimand:
    return replace(estimand, proportion=False, four_way=False, margins=False)
