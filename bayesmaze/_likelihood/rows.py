"""The log-likelihood of one row, as a function of its linear predictors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from bayesmaze._compiler.jets import Jet, value_of
from bayesmaze._compiler.ops import LOG_NOTHING, CountingOps, TracedOps
from bayesmaze._compiler.program import Index, Lanes
from bayesmaze._core.ops import Value
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MediatorFamily
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._likelihood.quadrature import Beside, Quadrature
from bayesmaze._spec.form import (
    AMOUNT,
    BASE,
    LOCATIONS,
    PRESENCE,
    RATE,
    SCALE,
    SHAPE,
    WEIGHTS,
    ZERO,
    Form,
    Truncation,
)
from bayesmaze._spec.parts import Amount, amount_seen


@dataclass(frozen=True)
class RowForm:
    """What the compiled code depends on. Data, columns and limits are given to it when it runs."""

    mediator: MediatorFamily
    components: int
    outcome: OutcomeFamily
    mechanism: type[Mechanism] | None
    has_zeros: bool
    truncation: Truncation
    amount: Amount
    weights_vary: bool = False

    @staticmethod
    def of(form: Form) -> "RowForm":
        mechanism = type(form.mechanism) if form.mechanism else None
        families = form.mediator, form.components, form.outcome, mechanism
        return RowForm(*families, form.has_zeros, form.truncation, form.amount, form.weights_vary)


class Fields(NamedTuple):
    """What is known of a row, apart from its design columns."""

    m: Value
    log_m: Value
    response: Value
    event: Value
    weight: Value
    log_per: Value
    inverse_per: Value


class Settings(NamedTuple):
    limit: Lanes
    largest_count: Index
    amount_unit: Value
    spread: Value
    """1 for the observed information, 0 for EM's; see `TracedOps.log_sum`."""
    quadrature: Quadrature


class States(NamedTuple):
    """The log mass of each thing that the true mediator could be, up to a shared normaliser."""

    absent: list[Value]
    present: list[Value]
    """One for each component."""

    def in_full(self, components: int) -> list[Value]:
        return (self.absent or [LOG_NOTHING]) + (self.present or [LOG_NOTHING] * components)


@dataclass(frozen=True)
class Row:
    form: RowForm
    ops: TracedOps
    settings: Settings
    fields: Fields
    predictors: list[Value]

    def positive(self) -> tuple[Value, States]:
        """M* = m > 0: g(m) (1 − q(m)) h(y | m)."""
        m, log_m = self.fields.m, self.fields.log_m
        components = [self._component(k, m, log_m) for k in self._ks]
        seen = self.ops.where(m <= self.settings.limit, self._log_seen(m), 0.0)
        states = States([], self._weighted(components))
        return self._total(states) + self._outcome(m) + seen, states

    def zero(self) -> tuple[Value, States]:
        """M* = 0: P(M = 0) h(y | 0) + ∫ g(m) q(m) h(y | m) dm."""
        form, ops, p = self.form, self.ops, self.predictors
        absent = [p[ZERO] + self._log_weight_total]
        if form.mediator.discrete:
            absent += [p[WEIGHTS][k] + self._log_zero(k) for k in self._ks]
        true_zero = ops.log_sum(absent, self.settings.spread) + self._outcome_at(p[BASE])
        false_zeros = self._weighted(self._false_zeros(true_zero)) if form.mechanism else []
        states = States([true_zero], false_zeros)
        return self._total(states), states

    def binned(self) -> tuple[Value, States]:
        """A whole number m > 0 under a continuous family: the mass of (m − ½, m + ½]."""
        ops, m, mechanism = self.ops, self.fields.m, self.form.mechanism
        low, high = ops.where(m > 1, m - 0.5, 0.0), m + 0.5
        cut = ops.minimum(ops.maximum(self.settings.limit, low), high) if mechanism else low
        components = []
        for k in self._ks:
            parts = [self._integral(k, cut, high, lambda row, m: 0.0)]
            if mechanism and mechanism.rate:
                parts.append(self._integral(k, low, cut, Row._log_seen))
            components.append(ops.log_sum(parts))
        states = States([], self._weighted(components))
        return self._total(states), states

    def _false_zeros(self, true_zero: Value) -> list[Value]:
        """log ∫ f_k(m) q(m) h(y | m) dm up to the limit, for each component."""
        if not self.form.mediator.discrete:
            # A sampler can leave out what is lost beside the true zero. The search, which takes
            # second derivatives, cannot: it follows just that out to η = ∞.
            searching = isinstance(true_zero, Jet) and true_zero.order == 2
            rivals = [
                None if searching else value_of(true_zero - weight)
                for weight in self.predictors[WEIGHTS]
            ]
            limit = self.settings.limit
            return [self._integral(k, 0.0, limit, Row._log_missed, rivals[k]) for k in self._ks]

        counting = replace(self, ops=CountingOps(self.ops.program))

        def terms(count: Index) -> list[Value]:
            m = count.as_lanes()
            shared = self._log_missed(m) + self._outcome(m)
            return [counting._component(k, m, None) + shared for k in self._ks]

        return self.ops.log_sums(1, self.settings.largest_count + 1, terms, self.settings.spread)

    def _integral(
        self, k: int, low: Value, high: Value, log_factor: Value, rival: Value = None
    ) -> Value:
        """log ∫ f_k(m) factor(m) h(y | m) dm over (low, high], for a factor of at most 1.

        With a `rival`, the log of what the integral is added to, the factor must not rise.
        """
        ops, form = self.ops, self.form
        plain = replace(self, predictors=[value_of(p) for p in self.predictors])

        def integrand(row: Row, m: Value, u: Value) -> Value:
            return (row._component(k, m, u) + u) + log_factor(row, m) + row._outcome(m)

        ends = plain._predictor(low), plain._predictor(high)
        best = form.outcome.best_predictor(ops, self.fields.response, self.fields.event)
        best = ops.minimum(ops.maximum(best, ops.minimum(*ends)), ops.maximum(*ends))
        mode = plain._location(k)
        ceiling = plain._component(k, ops.exp(mode), mode) + mode + plain._outcome_at(best)
        result = self.settings.quadrature.log_integral(
            lambda m, u: integrand(self, m, u),
            lambda m, u: integrand(plain, m, u),
            bounds=(ops.log(low), ops.log(high)),
            mode=mode,
            ceiling=ceiling,
            reach=lambda depth: form.mediator.reach(ops, plain.predictors[SHAPE], depth),
            node_factor=form.outcome.node_factor * (1.5 if form.amount == "log1p" else 1.0),
            spread=self.settings.spread,
            beside=None if rival is None else Beside(rival, lambda m: log_factor(plain, m)),
        )
        return result if isinstance(low, float) else ops.where(low < high, result, LOG_NOTHING)

    def _weighted(self, components: list[Value]) -> list[Value]:
        """Each component's share of the positive values, under the model's truncation."""
        form, ops, weights = self.form, self.ops, self.predictors[WEIGHTS]
        terms = [component + weight for component, weight in zip(components, weights, strict=True)]
        if not form.mediator.discrete or (form.has_zeros and form.truncation == "mixture"):
            return terms
        log_positive = [ops.log1mexp(self._log_zero(k)) for k in self._ks]
        terms = [term - positive for term, positive in zip(terms, log_positive, strict=True)]
        if not form.has_zeros:
            return terms
        mixed = ops.log_sum([w + p for w, p in zip(weights, log_positive, strict=True)])
        return [term + (mixed - self._log_weight_total) for term in terms]

    def _total(self, states: States) -> Value:
        total = self.ops.log_sum(states.absent + states.present, self.settings.spread)
        total = total - self._log_weight_total
        return total - self.ops.softplus(self.predictors[ZERO]) if self.form.has_zeros else total

    @property
    def _ks(self) -> range:
        return range(self.form.components)

    @cached_property
    def _log_weight_total(self) -> Value:
        return self.ops.log_sum(self.predictors[WEIGHTS])

    def _location(self, k: int) -> Value:
        return self.predictors[LOCATIONS][k] + self.fields.log_per

    def _component(self, k: int, m: Value, log_m: Value) -> Value:
        location, log_shape = self._location(k), self.predictors[SHAPE]
        return self.form.mediator.log_density(self.ops, m, log_m, location, log_shape)

    def _log_zero(self, k: int) -> Value:
        return self.form.mediator.log_zero(self.ops, self._location(k), self.predictors[SHAPE])

    def _log_missed(self, m: Value) -> Value:
        mechanism = self.form.mechanism
        return mechanism.log_missed(self.ops, m, self.predictors[RATE]) if mechanism else -math.inf

    def _log_seen(self, m: Value) -> Value:
        # A mechanism with no rate misses everything in its reach, so none of that is recorded.
        mechanism = self.form.mechanism
        if mechanism is None or mechanism.rate is None:
            return 0.0
        return mechanism.log_seen(self.ops, m, self.predictors[RATE])

    def _predictor(self, m: Value) -> Value:
        """The outcome's linear predictor when the mediator is m > 0."""
        p = self.predictors
        seen = amount_seen(self.ops, self.form.amount, m * self.fields.inverse_per)
        return p[BASE] + p[PRESENCE] + p[AMOUNT] * (seen * self.settings.amount_unit)

    def _outcome(self, m: Value) -> Value:
        return self._outcome_at(self._predictor(m))

    def _outcome_at(self, predictor: Value) -> Value:
        response, event = self.fields.response, self.fields.event
        log_scale = self.predictors[SCALE]
        return self.form.outcome.log_density(self.ops, response, event, predictor, log_scale)
