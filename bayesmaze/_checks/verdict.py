"""Whether the data support false zeros, and so which estimator to report."""

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bayesmaze._checks import advice, agreement, contest
from bayesmaze._checks.advice import next_step
from bayesmaze._checks.contest import CLEAR_MARGIN
from bayesmaze._checks.inputs import MATERIAL_SHARE
from bayesmaze._checks.shapes import Misfit, heap, misfits
from bayesmaze._core.errors import InfiniteMeanError, NoSolutionError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.text import in_a_row, number, percent, show_value, shown
from bayesmaze._core.threads import serial_blas
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.reweighting import Reweighting, why_no_share
from bayesmaze._spec.estimand import ask_each
from bayesmaze._spec.form import RATE
from bayesmaze._spec.means import NIE
from bayesmaze._spec.study import Study

type Support = Literal["none", "given", "measured", "supported", "unsupported"]
type Estimator = Literal["likelihood", "robust"]

_NO_ROBUST = "The robust estimator cannot be used on this table, which leaves the likelihood's."
_ASSUMED = "The effects assume them all the same: compare false_zeros=None."
_SECOND_LOOK = (
    "A second record of the mediator can measure them: see Repeats, Replicates and Validated."
)


@dataclass(frozen=True, repr=False)
class Verdict:
    """Which estimate to report, and why."""

    false_zeros: Support
    """With "none" the model has none or finds none; with "given" you fixed η or a detection limit;
    with "measured" you gave a second look. They are "supported" if they beat the other accounts of
    the data, and otherwise "unsupported", which does not say that there are none."""
    recommended: Estimator
    """What `answer` returns: the table of `effects`, or that of `robust`."""
    reasons: tuple[str, ...]
    terms: tuple[str, ...] = ()
    """The curves and products that were learnt from the table, which `answer` allows for."""

    def __repr__(self) -> str:
        head = f"Verdict(false_zeros={self.false_zeros!r}, recommended={self.recommended!r})"
        learnt = [f"Learnt terms: {in_a_row(self.terms)}."] if self.terms else []
        return f"{head}\n{textwrap.fill(shown(' '.join([*learnt, *self.reasons])), 98)}"


class Judgement(NamedTuple):
    verdict: Verdict
    findings: tuple[Finding, ...]
    doubt: str | None = None
    """Why the likelihood's estimate is not the one to report, if it is not."""
    statement: str = ""
    """The arguments of `fit` that state the learnt terms."""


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
    findings = (Finding("unsupported-zeros", text),) if support == "unsupported" else ()
    return Judgement(Verdict(support, "likelihood", reasons), findings)


def judge(
    study: Study, optimum: Optimum | None, robust: RobustEstimate | None, *, strict: bool
) -> Judgement:
    return Evidence(study, optimum, robust, strict).judgement


@dataclass(frozen=True, eq=False)
class Evidence:
    """Both estimates of one model. A test of them is made only once something turns on it."""

    study: Study
    optimum: Optimum | None
    robust: RobustEstimate | None
    """None if it has no solution."""
    strict: bool
    """Whether the likelihood's TE is checked too."""

    @cached_property
    def judgement(self) -> Judgement:
        if self.optimum is None:
            return _for_robust_alone(self.study, self.robust)
        with serial_blas(), np.errstate(all="ignore"):
            return self._of_likelihood(self.optimum)

    @property
    @np.errstate(all="ignore")
    def backs_false_zeros(self) -> bool:
        """Whether the answer is the likelihood's, and allows for false zeros."""
        if self.optimum and RATE in self.optimum.estimate.form.scalars:
            return self._estimate.false_share > MATERIAL_SHARE and not self._objection
        verdict = self.judgement.verdict
        return verdict.false_zeros == "given" and verdict.recommended == "likelihood"

    def _of_likelihood(self, optimum: Optimum) -> Judgement:
        estimate, plain = optimum.without_priors
        mechanism = estimate.form.mechanism
        if mechanism and RATE not in estimate.form.scalars:
            given = f"False zeros are as you stated: {mechanism.describe()}."
            if mechanism.rate is None:
                reasons = [given, "Only the likelihood can allow for that."]
                return _for_likelihood("given", reasons, self._faults)
            return self._by_agreement("given", [given], estimate, optimum)
        if estimate.false_share <= MATERIAL_SHARE:
            reason, assumed = "No zero looks false", optimum.estimate.false_share
            if assumed > MATERIAL_SHARE:
                reason += f", though under the priors {percent(assumed)} are taken as false"
            return self._by_agreement("none", [f"{reason}."] if mechanism else [], plain, optimum)
        if self._objection:
            return _unsupported(optimum, self.robust, self._objection, self._faults)
        flexible = (
            ", even with flexible errors" if isinstance(estimate.form.outcome, Gaussian) else ""
        )
        reason = (
            f"The data support false zeros: they clearly beat models without them{flexible}. "
            "Report the likelihood's estimate; the robust one ignores them."
        )
        return _for_likelihood("supported", [reason], self._faults)

    @property
    def _estimate(self) -> Estimate:
        assert self.optimum
        return self.optimum.without_priors[0]

    @cached_property
    def _faults(self) -> list[Misfit]:
        return misfits(self._estimate)

    @cached_property
    def _objection(self) -> str | None:
        """Why the false zeros that the likelihood finds cannot be believed."""
        assert self.optimum
        estimate, plain = self.optimum.without_priors
        # Flexible errors answer for a Gaussian outcome's misfits, but for a heap: there a density
        # can be made as high as one likes, so no contest is fair.
        is_fair = isinstance(estimate.form.outcome, Gaussian) and not any(heap(estimate))
        if (not is_fair and self._faults) or contest.margin(estimate, plain) <= CLEAR_MARGIN:
            if self._faults:
                return f"{self._faults[0].fault}, which can pose as them"
            return "other accounts fit about as well"
        assert estimate.form.mechanism
        found = Reweighting(self.study, estimate.form.mechanism.limit, estimate.natural[RATE, 0])
        if not found.is_allowed(level=0.001):
            return "the likelihood implies more of them than some kinds of row have zeros"
        gap = agreement.total_effect_gap(estimate) if self.strict else None
        return gap and f"the likelihood finds some, but {gap}"

    def _by_agreement(
        self, support: Support, reasons: list[str], estimate: Estimate, optimum: Optimum
    ) -> Judgement:
        faults, robust = misfits(estimate), _usable(self.robust, optimum)
        if robust is None:
            return _for_likelihood(support, [*reasons, _NO_ROBUST], faults)
        curved = agreement.follows_mean_better(estimate, robust)
        gap = None
        if self.strict and not faults:
            gap = agreement.says_less(estimate, robust) or agreement.total_effect_gap(estimate)
        if curved and not (faults or gap) and optimum.converged:
            fits = (
                "The model's shapes fit, and it follows a bend in the mediator's mean that the "
                "robust estimator misses, so report the likelihood's estimate."
            )
            return _for_likelihood(support, [*reasons, fits], [])
        doubts = [misfit.fault for misfit in faults[:1]]
        doubts += filter(None, [agreement.disagreement(estimate, robust), gap])
        if not optimum.converged:
            doubts.append("its search did not converge")
        if not doubts:
            agreed = (
                "The model's shapes fit and the two estimates agree, so report the likelihood's."
            )
            return _for_likelihood(support, [*reasons, agreed], [])
        state = "does not fit" if faults else "is in doubt"
        reasons.append(f"Report the robust estimate, since the likelihood {state}: {doubts[0]}.")
        if curved and not self.strict:
            reasons.append(
                "The mediator's mean bends in a way that it misses; splines= may mend that."
            )
        text = f"The likelihood {state} ({doubts[0]}), so its estimate, effects(), may mislead."
        findings = note("verdict", f"{text} Report answer()."), *_notes(faults)
        return Judgement(Verdict(support, "robust", tuple(reasons)), findings, text)


def _for_robust_alone(study: Study, robust: RobustEstimate | None) -> Judgement:
    only, mechanism = (
        (
            "Only the robust estimator can fit"
            f" {study.why_no_likelihood or 'so many terms to so few rows'}."
        ),
        study.false_zeros,
    )
    if robust and (look := robust.look):
        reason = f"False zeros were measured, so report the robust estimate, {look.assumption}."
        if not (study.outcome.linear or look.is_exact):
            reason += " For this outcome the correction is approximate."
        return Judgement(Verdict("measured", "robust", (reason,)), tuple(look.findings))
    if mechanism is None or not study.has_zeros:
        return Judgement(Verdict("none", "robust", (only,)), ())
    if mechanism.fixed_eta:
        given = f"False zeros are as you stated: {mechanism.describe()}."
        return Judgement(Verdict("given", "robust", (only, given)), ())
    if mechanism.rate is None:
        text = (
            f"{only} It cannot allow for a detection limit, so these are the effects through "
            f"{study.table.roles.mediator!r} where it is detected."
        )
        return Judgement(Verdict("given", "robust", (text,)), (Finding("limit-ignored", text),))
    taken = f"It takes every zero as true.{next_step(advice.vary_share(study))}"
    return Judgement(Verdict("unsupported", "robust", (only, taken, _SECOND_LOOK)), ())


def _unsupported(
    optimum: Optimum, robust: RobustEstimate | None, why: str, faults: list[Misfit]
) -> Judgement:
    first = f"The data cannot show false zeros: {why}."
    if _usable(robust, optimum) is None:
        verdict, findings, *_ = _for_likelihood("unsupported", [first, _NO_ROBUST], faults)
        return Judgement(verdict, (Finding("unsupported-zeros", f"{first} {_ASSUMED}"), *findings))
    reasons = (
        first,
        "Report the robust estimate, which takes every zero as true.",
        *_what_is_at_stake(optimum.estimate.study, optimum.estimate.false_share),
        _SECOND_LOOK,
    )
    text = f"{first} The likelihood's estimate, effects(), assumes them."
    findings = Finding("verdict", f"{text} Report answer()."), *_notes(faults)
    return Judgement(Verdict("unsupported", "robust", reasons), findings, text)


def _what_is_at_stake(study: Study, share: float) -> Iterator[str]:
    """By the robust estimator, at the likelihood's share or the nearest that the data allow."""
    if why_no_share(study):
        return
    estimand = ask_each(study, {})[0]
    span = "for a move from {} to {}".format(*map(show_value, estimand.contrast))
    for percentage in range(min(round(100 * share), 99), 0, -5):
        assumed = Reweighting.of(study, percentage / 100)
        with suppress(NoSolutionError):
            if assumed.is_estimable and assumed.is_allowed():
                nie = number(
                    RobustEstimate.of(study, percentage / 100).point_effects(estimand)[NIE]
                )
                yield (
                    f"If {percentage}% were false, NIE {span} would be {nie}: see"
                    " sensitivity_to_zeros()."
                )
                return


def _for_likelihood(support: Support, reasons: list[str], faults: list[Misfit]) -> Judgement:
    findings = tuple(Finding(misfit.code, _harm(misfit) + misfit.remedy) for misfit in faults)
    return Judgement(Verdict(support, "likelihood", tuple(reasons)), findings)


def _notes(faults: list[Misfit]) -> list[Finding]:
    """The robust answer does not rest on shapes, so no remedy is offered."""
    return [note(misfit.code, _harm(misfit)) for misfit in faults]


def _harm(misfit: Misfit) -> str:
    return f"{misfit.fault[0].upper()}{misfit.fault[1:]}, which can bias the likelihood's effects."


def _usable(robust: RobustEstimate | None, optimum: Optimum) -> RobustEstimate | None:
    """None where it has less to say than the likelihood, as when only a prior holds an effect."""
    if robust is None or not Reweighting.of(robust.study).is_estimable:
        return None
    with suppress(InfiniteMeanError):
        if robust.undetermined.any() and not optimum.estimate.undetermined.any():
            return None
    return robust
