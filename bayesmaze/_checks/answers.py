"""Other answers that the data allow."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesmaze._checks import advice
from bayesmaze._checks.advice import next_step
from bayesmaze._checks.inputs import MATERIAL_SHARE
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number, percent, show_value
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._mle.weak_eta import false_shares
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.form import RATE
from bayesmaze._spec.means import EFFECTS

_WATCHED_EFFECTS = [EFFECTS.index(name) for name in ("NIE", "NDE", "NIE1", "NIE2", "CDE")]


def competing_answers(optimum: Optimum, asked: Estimand | None = None) -> Iterator[Finding]:
    """Other fits that the data allow, and whose effects differ by more than their error."""
    estimate = optimum.estimate
    plain = optimum.without_false_zeros
    first: dict[str, Finding] = {}  # of each kind, one contrast's is enough
    for estimand in [asked] if asked else ask_each(estimate.study, {}):
        try:
            values, se = estimate.values_and_errors(estimand)
        except InfiniteMeanError as error:
            yield error.finding
            return
        if not np.isfinite(values + se).all():
            yield Finding(
                "effects-undetermined",
                "The data do not determine some effects, usually because a level has only zeros "
                "or only positive values." + next_step("merge levels", advice.use_priors(estimate)),
            )
        if estimate.false_share > MATERIAL_SHARE and (
            change := _change(values, se, plain, estimand)
        ):
            text = f"The likelihood's answer rests on its false zeros: without them, {change}."
            first.setdefault("zeros", note("zeros-decide", text))
        for drop, matrix in optimum.rivals:
            if change := _change(values, se, replace(estimate, matrix=matrix), estimand):
                text = (
                    f"A rival mode, only {drop:.1f} log units lower, gives another answer: "
                    f"{change}. Wald intervals ignore it; use effects(method='bootstrap')."
                )
                first.setdefault("rival", Finding("rival-mode", text))
    yield from first.values()


def _change(values: Array, se: Array, other: Estimate, estimand: Estimand) -> str | None:
    try:
        others = other.point_effects(estimand)
    except InfiniteMeanError:
        return "the effects are infinite"
    for i in _WATCHED_EFFECTS:
        if abs(others[i] - values[i]) > se[i] > 0:
            return f"{_named(i, estimand)} is {number(others[i])} instead of {number(values[i])}"
    return None


def _named(effect: int, estimand: Estimand) -> str:
    return "{} from {} to {}".format(EFFECTS[effect], *map(show_value, estimand.contrast))


def weak_eta(optimum: Optimum) -> Iterator[Finding]:
    if optimum.other_etas:
        fewest, most = map(percent, false_shares(optimum.other_etas))
        yield Finding(
            "weak-eta",
            f"η is weakly determined: the data fit about as well with {fewest} of the zeros false "
            f"as with {most}. If you know η, fix it with Exponential(limit, eta=).",
        )


def short_intervals(estimate: Estimate) -> Iterator[Finding]:
    """An outcome with no scale of its own leaves the likelihood far from quadratic."""
    form, is_mle = estimate.form, estimate.priors is None
    if is_mle and RATE in form.scalars and not form.outcome.scale:
        yield Finding(
            "short-intervals",
            f"With a {form.outcome.label} outcome and an estimated η, the likelihood's 95% interval"
            f" for NIE2 can cover as little as 90%.{next_step(advice.sample(estimate.study))}",
            "warning" if estimate.false_share > MATERIAL_SHARE else "note",
        )


def prior_conflict(optimum: Optimum, draws_of: Callable[[Estimand], Array]) -> Iterator[Finding]:
    """Effects that the priors have moved far from the likelihood's own estimate."""
    alone, _ = optimum.without_priors
    for estimand in ask_each(alone.study, {}):
        with suppress(InfiniteMeanError):
            values, se = alone.values_and_errors(estimand)
            draws = draws_of(estimand)
            means, spread = draws.mean((0, 1)), draws.std((0, 1))
            gaps, se = np.abs(means - values), np.nan_to_num(se, nan=np.inf)
            far = (gaps > spread / 2) & (gaps > 2 * np.minimum(se, 2 * spread)) & (spread > 0)
            for i in filter(far.__getitem__, _WATCHED_EFFECTS):
                yield Finding(
                    "prior-decides",
                    f"The posterior's {_named(i, estimand)} owes much to the priors: it is "
                    f"{number(means[i])}, and {number(values[i])} by the likelihood alone. Try "
                    "other priors, or find the one that moves it with arviz.psense_summary.",
                )
                return
