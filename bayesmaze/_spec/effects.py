"""The effects of moving the exposure, for any array of parameter sets.

This one statement serves the delta method, posterior draws, the bootstrap and simulation truth.
It must stay analytic in the coefficients, because it is differentiated by a complex step.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Amount, Form, Predictors, amount_seen
from bayesmaze._spec.options import Scale


class InfiniteMeanError(InputError):
    """The outcome has no finite mean over the mediator's distribution."""

    @property
    def finding(self) -> Finding:
        return Finding("infinite-mean", str(self))


EFFECTS = ("NIE1", "NIE2", "NIE", "NDE", "CDE", "TE")
FOUR_WAY = ("INTref", "INTmed", "PIE")


class Law(Protocol):
    """All that the effects need of a model, for each parameter set and row."""

    @property
    def at(self) -> Any:
        """The outcome's `base`, `presence` and `amount`, as in `Predictors`."""

    @property
    def present(self) -> Array: ...

    @property
    def level(self) -> Array: ...

    def outcome_mean(self, intercept: Array, slope: Array) -> Array: ...


class Laws(Protocol):
    """A model other than the mixture, with parameter sets of its own kind."""

    @property
    def outcome(self) -> OutcomeFamily: ...

    @property
    def amount(self) -> Amount: ...

    def law(self, sets: Array, rows: Array, per: Array) -> Law: ...


def effect_names(estimand: Estimand) -> tuple[str, ...]:
    return EFFECTS + FOUR_WAY * bool(estimand.four_way)


def effects(form: Form | Laws, coefficients: Array, estimand: Estimand) -> Array:
    """Coefficients (sets, predictors, width) give (sets, `effect_names`); ratios as logs."""
    return combine(form, mean_steps(form, coefficients, estimand), estimand.scale)


def mean_steps(
    form: Form | Laws,
    coefficients: Array,
    estimand: Estimand,
    rng: np.random.Generator | None = None,
) -> Array:
    """`_steps` averaged over the rows: shape (sets, steps). With `rng`, each set draws its own
    Dirichlet weights for the rows."""
    sets, rows = len(coefficients), len(estimand.weight)
    cells = _cells_at_once(form)
    row_stride = min(rows, cells)
    set_stride = max(1, cells // row_stride)
    total = np.zeros((sets, 6 + bool(estimand.four_way)), dtype=coefficients.dtype)
    mass = np.zeros((sets, 1))
    for i in range(0, sets, set_stride):
        some = slice(i, i + set_stride)
        for j in range(0, rows, row_stride):
            part = estimand.rows(slice(j, j + row_stride))
            steps = _steps(form, coefficients[some], part)
            weight = part.weight * (rng.exponential(size=steps.shape[:2]) if rng else 1.0)
            total[some] += (steps * weight[..., None]).sum(1)
            mass[some] += weight.sum(-1, keepdims=True)
    return total / mass


def row_steps(form: Form | Laws, coefficients: Array, estimand: Estimand) -> Array:
    """`_steps` of each row for one parameter set: shape (rows, steps)."""
    stride = _cells_at_once(form)
    parts = (estimand.rows(slice(j, j + stride)) for j in range(0, len(estimand.weight), stride))
    return np.vstack([_steps(form, coefficients[None], part)[0] for part in parts])


def combine(form: Form | Laws, steps: Array, scale: Scale) -> Array:
    """From `_steps` on the last axis to the effects."""
    natural, nde, nie2, nie1, controlled, cde, *pure = np.moveaxis(steps, -1, 0)
    if scale == "ratio" and form.outcome.link != "identity":  # log time needs no change
        nie1 = NUMPY.log1p(nie1 / (natural + nde + nie2))
        nie2 = NUMPY.log1p(nie2 / (natural + nde))
        nde, cde = NUMPY.log1p(nde / natural), NUMPY.log1p(cde / controlled)
        pure = [NUMPY.log1p(pie / natural) for pie in pure]
    nie = nie1 + nie2
    four_way = [part for pie in pure for part in (nde - cde, nie - pie, pie)]
    return np.stack([nie1, nie2, nie, nde, cde, nie + nde, *four_way], -1)


def links(form: Form | Laws, coefficients: Array, estimand: Estimand) -> Array:
    """The two links of each indirect path, averaged over the rows: shape (sets, 4).

    They are e(x2) − e(x1), β1 + β5 x2, p(x2) − p(x1) and β2 + β4 x2.
    """
    one, two = _laws(form, coefficients, estimand)
    values = [two.level - one.level, two.at.amount, two.present - one.present, two.at.presence]
    return np.stack(values, -1).swapaxes(-1, -2) @ estimand.weight


def presence(form: Form | Laws, coefficients: Array, estimand: Estimand) -> Array:
    """p(x1) and p(x2), averaged over the rows: shape (sets, 2)."""
    laws = _laws(form, coefficients, estimand)
    return np.stack([law.present @ estimand.weight for law in laws], -1)


class MediatorLaw:
    """The distribution of the true mediator, for each parameter set and row."""

    def __init__(self, form: Form, at: Predictors, per: Array) -> None:
        self.at, self._form, self._per = at, form, per
        self._log_shape = at.log_shape[..., None]
        self._zero = form.mediator.zero_probability(at.locations, self._log_shape)
        self.mass = at.psi
        """What multiplies each component's density, for positive values."""
        self.present = np.ones_like(at.base)
        """P(M > 0)."""
        if form.has_zeros:
            self.mass = at.psi * NUMPY.expit(-at.zero)[..., None]
            self.present = (self.mass * (1 - self._zero)).sum(-1)
        elif form.conditions_on_presence:
            self.mass = at.psi / (1 - self._zero)

    @property
    def level(self) -> Array:
        """The mean of the amount that the outcome sees, zeros included."""
        if self._form.amount != "raw":
            return self.positive_mean(lambda amount: amount)
        means = self._form.mediator.mean(self.at.locations, self._log_shape)
        return (self.mass * means).sum(-1) / self._per

    def positive_mean(self, function: Callable[[Array], Array]) -> Array:
        """E[function(amount); M > 0]. The amounts have two more axes: component and node."""
        m, weight = self._form.mediator.positive_rule(self.at.locations, self._log_shape)
        amount = amount_seen(NUMPY, self._form.amount, m / self._per[:, None, None])
        return (self.mass * (weight * function(amount)).sum(-1)).sum(-1)

    def outcome_mean(self, intercept: Array, slope: Array) -> Array:
        """E[μ(intercept + slope · amount); M > 0]."""
        form = self._form
        if form.outcome.link != "log" or form.amount != "raw":
            intercept, slope = intercept[..., None, None], slope[..., None, None]
            return self.positive_mean(lambda a: form.outcome.mean(intercept + slope * a))
        t = (slope / self._per)[..., None] * np.ones_like(self.at.locations)
        log_mgf = form.mediator.log_mgf(t, self.at.locations, self._log_shape)
        log_mgf = np.where(self.at.psi.real > 1e-15, log_mgf, 0.0)  # not an empty component's
        if not np.all(log_mgf.real < 700):
            raise InfiniteMeanError(
                f"With a log link, the outcome's mean over a {form.mediator.label} mediator "
                "is infinite at this slope, so the natural effects do not exist. Fit with "
                "amount='log1p', which puts log(1 + mediator) in the outcome model."
            )
        return np.exp(intercept) * (self.mass * (np.exp(log_mgf) - self._zero)).sum(-1)


def _laws(form: Form | Laws, coefficients: Array, estimand: Estimand) -> tuple[Law, Law]:
    def law(rows: Array) -> Law:
        if isinstance(form, Form):
            return MediatorLaw(form, Predictors.at(coefficients, rows, estimand.per), estimand.per)
        return form.law(coefficients, rows, estimand.per)

    return law(estimand.before), law(estimand.after)


def _steps(form: Form | Laws, coefficients: Array, estimand: Estimand) -> Array:
    """The outcome's mean at x1, and its steps NDE, NIE2 and NIE1 on the way to x2; the mean with M
    held fixed, and its step CDE; and for a four-way split, the step PIE."""
    one, two = _laws(form, coefficients, estimand)
    fixed = estimand.mediator_value
    amount = amount_seen(NUMPY, form.amount, fixed)
    controlled = [
        form.outcome.mean(at.base + at.presence * (fixed > 0) + at.amount * amount)
        for at in (one.at, two.at)
    ]
    natural = _linear if form.outcome.link == "identity" else _nonlinear
    steps = [*natural(form, one, two), controlled[0], controlled[1] - controlled[0]]
    if estimand.four_way:
        steps.append(_mean(form, one.at, two) - steps[0])
    return np.stack(steps, -1)


def _mean(form: Form | Laws, x: Any, law: Law) -> Array:
    """Of the outcome, with its coefficients at one exposure and the mediator as under another."""
    if form.outcome.link == "identity":
        return x.base + x.presence * law.present + x.amount * law.level
    absent = (1 - law.present) * form.outcome.mean(x.base)
    return absent + law.outcome_mean(x.base + x.presence, x.amount)


def _linear(form: Form | Laws, one: Law, two: Law) -> tuple[Array, Array, Array, Array]:
    x1, x2, level = one.at, two.at, one.level
    return (
        _mean(form, x1, one),
        x2.base
        - x1.base
        + (x2.presence - x1.presence) * one.present
        + (x2.amount - x1.amount) * level,
        x2.presence * (two.present - one.present),
        x2.amount * (two.level - level),
    )


def _nonlinear(form: Form | Laws, one: Law, two: Law) -> tuple[Array, Array, Array, Array]:
    mean, x1, x2 = form.outcome.mean, one.at, two.at

    start, end = _mean(form, x1, one), _mean(form, x2, two)
    absent = (1 - one.present) * mean(x2.base)
    present = one.outcome_mean(x2.base + x2.presence, x2.amount)
    # Presence under x1 and x2 is coupled monotonically. Those who gain it had an amount of 0;
    # those who lose it had an amount drawn under x1.
    gained = mean(x2.base + x2.presence) - mean(x2.base)
    change = two.present - one.present
    losing = change.real < 0
    lost = (present - one.outcome_mean(x2.base, x2.amount)) / np.where(losing, one.present, 1.0)
    nie2 = change * np.where(losing, lost, gained)
    crossed = absent + present
    return start, crossed - start, nie2, end - crossed - nie2


def _cells_at_once(form: Form | Laws) -> int:
    """How many (set, row) pairs to take at a time, to keep memory small."""
    closed_form = form.outcome.link == "identity" and form.amount == "raw"
    return 50_000 if closed_form else 500
