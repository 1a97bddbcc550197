"""Whether the data support false zeros, and so which estimator to report."""

import textwrap
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bayesmaze._checks import contest
from bayesmaze._checks.inputs import MATERIAL_SHARE
from bayesmaze._checks.shapes import Misfit, heap, misfits
from bayesmaze._core.findings import Finding, Severity, note
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.text import number, percent, show_value, shown
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.delta import PointEstimate
from bayesmaze._engine.wald import NIE
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._mle.curvature import sum_by_cluster
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._robust.bounds import is_allowed, is_estimable
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.regression import NoSolutionError
from bayesmaze._robust.reweighting import Reweighting
from bayesmaze._spec import effects as formulas
from bayesmaze._spec.effects import EFFECTS, InfiniteMeanError, MediatorLaw
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.form import RATE, Predictors, amount_seen

type Support = Literal["none", "given", "supported", "unsupported"]
type Estimator = Literal["likelihood", "robust"]

_NO_ROBUST = "The robust estimator cannot be used on this table, which leaves the likelihood's."
_ASSUMED = "The effects assume them all the same: compare false_zeros=None."
_BEYOND_CHANCE = 3.0
"""In SEs of the difference between the two estimates."""
_MATERIAL = 0.5
"""In SEs of the robust estimate."""
_BEND = 1.5
"""In SEs of the gain, which under a log-linear mean is centred below 0."""


@dataclass(frozen=True, repr=False)
class Verdict:
    """Which estimate to report, and why."""

    false_zeros: Support
    """With "none" the model has none or finds none; with "given" you fixed η or a detection limit.
    They are "supported" if they beat the other accounts of the data, and otherwise "unsupported",
    which does not say that there are none."""
    recommended: Estimator
    """What `answer` returns: the table of `effects`, or that of `robust`."""
    reasons: tuple[str, ...]

    def __repr__(self) -> str:
        head = f"Verdict(false_zeros={self.false_zeros!r}, recommended={self.recommended!r})"
        return f"{head}\n{textwrap.fill(shown(' '.join(self.reasons)), 98)}"


class Judgement(NamedTuple):
    verdict: Verdict
    findings: tuple[Finding, ...]
    doubt: str | None = None
    """Why the likelihood's estimate is not the one to report, if it is not."""


_JUDGED: "WeakKeyDictionary[Optimum, Judgement]" = WeakKeyDictionary()


def judge(optimum: Optimum) -> Judgement:
    """Worked out once, and kept for as long as the optimum is."""
    if optimum not in _JUDGED:
        _JUDGED[optimum] = _judge(optimum)
    return _JUDGED[optimum]


def without_robust(judgement: Judgement, why: str) -> Judgement:
    """For a model with terms that the judged one lacks, where only its own estimate will do."""
    support = judgement.verdict.false_zeros
    zeros = {
        "supported": "Judged without those terms, the data support false zeros.",
        "unsupported": "Judged without those terms, the data cannot show false zeros.",
    }
    reasons = (
        f"{why}, so report the posterior's estimate, and check its shapes with plot.residuals.",
        *filter(None, [zeros.get(support)]),
    )
    text = f"The data may not show false zeros. {_ASSUMED}"
    findings = (Finding("unsupported-zeros", text),) * (support == "unsupported")
    return Judgement(Verdict(support, "likelihood", reasons), findings)


def _judge(optimum: Optimum) -> Judgement:
    with serial_blas(), np.errstate(all="ignore"):
        estimate, plain = optimum.without_priors
        mechanism = estimate.form.mechanism
        if mechanism and RATE not in estimate.form.scalars:
            given = f"False zeros are as you stated: {mechanism.describe()}."
            if mechanism.rate is None:
                return _for_likelihood(
                    "given", [given, "Only the likelihood can allow for that."], misfits(estimate)
                )
            return _by_agreement("given", [given], estimate, optimum)
        if estimate.false_share <= MATERIAL_SHARE:
            reason, assumed = "No zero looks false", optimum.estimate.false_share
            if assumed > MATERIAL_SHARE:
                reason += f", though under the priors {percent(assumed)} are taken as false"
            return _by_agreement("none", [f"{reason}."] * bool(mechanism), plain, optimum)
        faults = misfits(estimate)
        if objection := _objection(estimate, plain, faults):
            return _unsupported(optimum, objection, faults)
        flexible = ", even with flexible errors" * isinstance(estimate.form.outcome, Gaussian)
        reason = (
            f"The data support false zeros: they clearly beat models without them{flexible}. "
            "Report the likelihood's estimate; the robust one ignores them."
        )
        return _for_likelihood("supported", [reason], faults)


def _objection(estimate: Estimate, plain: Estimate, faults: list[Misfit]) -> str | None:
    """Why the false zeros that the likelihood finds cannot be believed."""
    posing = f"{faults[0].fault}, which can pose as them" if faults else None
    # Flexible errors answer for a Gaussian outcome's misfits, but for a heap: there a density can
    # be made as high as one likes, so no contest is fair.
    if faults and (not isinstance(estimate.form.outcome, Gaussian) or any(heap(estimate))):
        return posing
    if contest.margin(estimate, plain) <= contest.CLEAR_MARGIN:
        return posing or "other accounts fit about as well"
    assert estimate.form.mechanism
    found = Reweighting(estimate.form.mechanism.limit, estimate.natural[RATE, 0])
    if not is_allowed(estimate.study, found, level=0.001):
        return "the likelihood implies more of them than some kinds of row have zeros"
    return None


def _unsupported(optimum: Optimum, why: str, faults: list[Misfit]) -> Judgement:
    estimate = optimum.estimate
    first = f"The data cannot show false zeros: {why}."
    if _robust(optimum) is None:
        verdict, findings, _ = _for_likelihood("unsupported", [first, _NO_ROBUST], faults)
        text = f"{first} {_ASSUMED}"
        return Judgement(verdict, (Finding("unsupported-zeros", text), *findings))
    estimand = ask_each(estimate.study, {})[0]
    try:
        nie = number(estimate.point_effects(estimand)[NIE])
    except InfiniteMeanError:
        nie = "infinite"
    span = "for a move from {} to {}".format(*map(show_value, estimand.contrast))
    reasons = (
        first,
        "Report the robust estimate, which takes every zero as true.",
        f"If {percent(estimate.false_share)} were false, as the likelihood has it, NIE {span} "
        f"would be {nie}; only knowledge of the measurement can decide. See "
        "sensitivity_to_zeros().",
    )
    text = f"{first} The likelihood's estimate, effects(), assumes them."
    return Judgement(
        Verdict("unsupported", "robust", reasons),
        (Finding("verdict", f"{text} Report answer()."), *_findings(faults, "note")),
        text,
    )


def _by_agreement(
    support: Support, reasons: list[str], estimate: Estimate, optimum: Optimum
) -> Judgement:
    faults = misfits(estimate)
    if (robust := _robust(optimum)) is None:
        return _for_likelihood(support, [*reasons, _NO_ROBUST], faults)
    disagreement, misses_mean = _disagreement(estimate, robust)
    curved = _follows_mean_better(estimate, robust)
    if curved and not faults and optimum.converged:
        fits = (
            "The model's shapes fit, and it follows a bend in the mediator's mean that the robust "
            "estimator misses, so report the likelihood's estimate."
        )
        return _for_likelihood(support, [*reasons, fits], [])
    doubts = [misfit.fault for misfit in faults[:1]] + disagreement
    doubts += ["its search did not converge"] * (not optimum.converged)
    if not doubts:
        agreed = "The model's shapes fit and the two estimates agree, so report the likelihood's."
        return _for_likelihood(support, [*reasons, agreed], [])
    doubt = ", and ".join(doubts[:2])
    reasons.append(f"Report the robust estimate, since the likelihood does not fit: {doubt}.")
    if curved:
        reasons.append("The mediator's mean bends in a way that it misses; splines= may mend that.")
    elif misses_mean and estimate.form.components > 1 and not estimate.form.weights_vary:
        reasons.append(
            "The mixture misses the exposure's effect on the mediator's mean; mixing='varying' "
            "may mend that."
        )
    text = f"The likelihood does not fit ({doubt}), so its estimate, effects(), may mislead."
    return Judgement(
        Verdict(support, "robust", tuple(reasons)),
        (note("verdict", f"{text} Report answer()."), *_findings(faults, "note")),
        text,
    )


def _for_likelihood(support: Support, reasons: list[str], faults: list[Misfit]) -> Judgement:
    return Judgement(Verdict(support, "likelihood", tuple(reasons)), _findings(faults, "warning"))


def _findings(faults: list[Misfit], severity: Severity) -> tuple[Finding, ...]:
    harm = "which can bias the likelihood's effects"
    return tuple(
        Finding(code, f"{fault[0].upper()}{fault[1:]}, {harm}. {remedy}", severity)
        for code, fault, remedy in faults
    )


def _robust(optimum: Optimum) -> RobustEstimate | None:
    """None where it has less to say than the likelihood, as when only a prior holds an effect."""
    study = optimum.estimate.study
    estimands, reweighting = ask_each(study, {}), Reweighting.of(study)
    try:
        robust = RobustEstimate.of(study)
    except NoSolutionError:
        return None
    if not is_estimable(study.table, reweighting):
        return None
    if np.isnan(robust.effects(*estimands)[1]).any():
        with suppress(InfiniteMeanError):
            return robust if np.isnan(optimum.estimate.effects(*estimands)[1]).any() else None
    return robust


def _disagreement(estimate: Estimate, robust: RobustEstimate) -> tuple[list[str], bool]:
    """Hausman's test, by both influence functions: a clause if the effects differ, and whether the
    exposure's effect on the mediator's mean does."""
    clauses: list[str] = []
    misses_mean = False
    for estimand in ask_each(estimate.study, {}):

        def values(one: PointEstimate, estimand: Estimand = estimand) -> tuple[Array, Array]:
            value, jacobian = one.differentiate(
                lambda sets: np.hstack(
                    [
                        formulas.effects(one.form, sets, estimand)[:, :4],
                        formulas.links(one.form, sets, estimand)[:, :1],
                    ]
                )
            )
            return value, one.influence @ jacobian.T

        try:
            (ours, our_rows), (theirs, their_rows) = values(estimate), values(robust)
        except InfiniteMeanError:
            return ["its effects are infinite"], False
        gap = np.abs(ours - theirs)
        z, size = (
            gap / np.linalg.norm(our_rows - their_rows, axis=0),
            gap / np.linalg.norm(their_rows, axis=0),
        )
        differs = (z > _BEYOND_CHANCE) & (size > _MATERIAL)
        misses_mean |= bool(size[-1] > _MATERIAL / 2 and z[-1] > _BEYOND_CHANCE / 2)
        if differs[:4].any() and not clauses:
            worst = np.where(differs, size, 0)[:4].argmax()
            clauses.append(f"its {EFFECTS[worst]} is {size[worst]:.1f} SEs from the robust one")
    return clauses, misses_mean


def _follows_mean_better(estimate: Estimate, robust: RobustEstimate) -> bool:
    """Vuong's test, on the quasi-Poisson score. No log-linear mean can beat the robust one there,
    so a mixture that does has found a bend."""
    table, form = estimate.study.table, estimate.form
    if form.components == 1:
        return False
    positive = table.m > 0
    rows, per, m = table.rows[positive], table.per[positive], table.m[positive]
    law = MediatorLaw(form, Predictors.at(estimate.coefficients, rows, per), per)
    ours, theirs = law.level / law.present, robust.form.law(robust.theta[None], rows, per).mean
    gain = table.weight * (1 + robust.equations.reweighting.surplus(table.m))
    gain[~positive] = 0.0
    amount = amount_seen(NUMPY, form.amount, m / per)
    gain[positive] *= np.ravel(amount * np.log(ours / theirs) - ours + theirs)
    gain = sum_by_cluster(gain[:, None], table)
    return bool(gain.sum() > _BEND * np.linalg.norm(gain))
