"""Other answers that the data allow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesmaze._checks.finding import MATERIAL_SHARE, Remark
from bayesmaze._effects import EFFECTS, InfiniteMeanError, Question
from bayesmaze._estimate import Estimate, standard_errors
from bayesmaze._page import number, percent
from bayesmaze._question import ask, default_contrasts, show_value
from bayesmaze._solution import Solution
from bayesmaze._weak_eta import false_shares

DECISIVE_GAIN = 10.0
"""In log-likelihood: beyond it, false zeros are in doubt only if the outcome model is."""
_WATCHED_EFFECTS = [EFFECTS.index(name) for name in ("NIE", "NDE", "NIE1", "NIE2", "CDE")]


def competing_answers(solution: Solution) -> Iterator[str]:
    """Other fits that the data allow, and whose effects differ by more than their error."""
    estimate = solution.estimate
    table, plain = estimate.setup.table, solution.without_false_zeros
    first: dict[str, str] = {}  # of each kind, one contrast's is enough
    for contrast in default_contrasts(table):
        question = ask(table, estimate.setup.outcome, contrast)
        try:
            values, covariance = estimate.effects(question)
        except InfiniteMeanError as error:
            yield str(error)
            return
        se = standard_errors(covariance)
        if not np.isfinite(values + se).all():
            yield (
                "The data do not determine some effects, which have no standard error. Usually a "
                "level has only zeros or only positive values: merge levels, use fewer "
                "components, or fit with priors=Priors()."
            )
        if estimate.false_share > MATERIAL_SHARE and (
            change := _change(values, se, plain, question)
        ):
            gain = estimate.loglik - plain.loglik
            finding = (
                "The false-zero model decides the answer: with every zero taken as true, "
                f"{change}, and the log-likelihood changes by {-gain:+.1f}. Unless you know that "
                "such zeros occur, report both; see profile_false_zeros()."
            )
            first.setdefault("zeros", Remark(finding) if gain > DECISIVE_GAIN else finding)
        for drop, matrix in solution.rivals:
            if change := _change(values, se, replace(estimate, matrix=matrix), question):
                first.setdefault(
                    "rival",
                    f"A rival mode, only {drop:.1f} log units lower, gives another answer: "
                    f"{change}. Wald intervals ignore it; use effects(method='bootstrap').",
                )
    yield from first.values()


def _change(values: np.ndarray, se: np.ndarray, other: Estimate, question: Question) -> str | None:
    try:
        others = other.point_effects(question)
    except InfiniteMeanError:
        return "the effects are infinite"
    for i in _WATCHED_EFFECTS:
        if abs(others[i] - values[i]) > se[i] > 0:
            span = "from {} to {}".format(*map(show_value, question.contrast))
            return f"{EFFECTS[i]} {span} is {number(others[i])} instead of {number(values[i])}"
    return None


def weak_eta(solution: Solution) -> Iterator[str]:
    if solution.other_etas:
        fewest, most = map(percent, false_shares(solution.other_etas))
        yield (
            f"η is weakly determined: the data fit about as well with {fewest} of the zeros false "
            f"as with {most}. See profile_false_zeros() for what that does to the effects; if you "
            "know η, fix it with Exponential(limit, eta=)."
        )
