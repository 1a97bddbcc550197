"""The log-likelihood of each row, as a PyTensor graph.

This is the specification, which the compiled likelihood is tested against. Tensors have three
axes, (row, component, node), with length 1 along any that they do not vary over.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import roots_legendre

from bayesmaze._bayes.tensors import TENSOR, log_sum
from bayesmaze._core.ops import Value
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MediatorFamily
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._likelihood.quadrature import DEPTH
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import INTERACTIONS
from bayesmaze._spec.parts import Amount, amount_seen

_COMPONENT, _NODE = 1, 2
_CELLS = 20
_ZOOMS = 4


@dataclass(frozen=True)
class PairLaw:
    """The distribution of the recorded mediator and the outcome, apart from its parameters."""

    mediator: MediatorFamily
    outcome: OutcomeFamily
    mechanism: Mechanism | None
    has_zeros: bool
    amount: Amount
    nodes: int

    def form(self, components: int) -> Form:
        """With no design columns, since the predictors are given."""
        families = self.mediator, components, self.outcome, self.mechanism
        return Form(*families, self.has_zeros, INTERACTIONS, "mixture", self.amount, (), (), (), ())

    def can_record(self, m: Value) -> Value:
        positive = (m > 0) & pt.eq(m, pt.floor(m)) if self.mediator.discrete else m > 0
        if self.mechanism and self.mechanism.rate is None:  # it misses all that it reaches
            positive &= ~self.mechanism.reaches(m)
        return positive | pt.eq(m, 0) if self.has_zeros else positive


class RowInputs(NamedTuple):
    """The fields of `Predictors`, then two known columns."""

    base: Value
    presence: Value
    amount: Value
    log_scale: Value
    log_shape: Value
    zero: Value
    log_rate: Value
    locations: Value
    psi: Value
    per: Value
    event: Value


def log_likelihood(law: PairLaw, m: Value, y: Value, inputs: RowInputs) -> Value:
    """One value for each element of the vectors m and y. Each input has a value for each of them,
    or one for all, and `locations` and `psi` have a second axis for the components."""
    inputs = RowInputs(*(pt.shape_padright(p, 3 - p.ndim) for p in inputs))

    def rows(chosen: Value) -> RowDensities:
        own = (p if p.type.broadcastable[0] else p[chosen] for p in inputs)
        return RowDensities(law, y[chosen][:, None, None], RowInputs(*own))

    # Each kind of row has its own formula, so no log of 0 can reach a gradient.
    [positives], [zeros] = pt.nonzero(law.can_record(m) & (m > 0)), pt.nonzero(pt.eq(m, 0))
    result = pt.full_like(m, -np.inf)
    result = result[positives].set(rows(positives).positive(m[positives][:, None, None])[:, 0, 0])
    if law.has_zeros:
        result = result[zeros].set(rows(zeros).zero()[:, 0, 0])
    event = inputs.event[:, 0, 0]
    return result + law.outcome.log_jacobian(TENSOR, y, event)


@dataclass(frozen=True)
class RowDensities:
    law: PairLaw
    y: Value
    at: RowInputs

    def positive(self, m: Value) -> Value:
        """M* = m > 0: g(m) (1 − q(m)) h(y | m)."""
        log_g = log_sum(self._log_mass() + self._log_f(m, pt.log(m)), _COMPONENT)
        return log_g + self._log_seen(m) + self._log_h(m)

    def zero(self) -> Value:
        """M* = 0: P(M = 0) h(y | 0) + ∫ g(m) q(m) h(y | m) dm."""
        true_zero = self._log_absent() + self._log_outcome(self.at.base)
        mechanism = self.law.mechanism
        if mechanism is None or (self.law.mediator.discrete and mechanism.largest_count < 1):
            return true_zero
        false_zero = log_sum(self._log_mass() + self._log_missed(mechanism), _COMPONENT)
        return log_sum(pt.concatenate([true_zero, false_zero], _COMPONENT), _COMPONENT)

    def _log_missed(self, mechanism: Mechanism) -> Value:
        """log ∫ f_k(m) q(m) h(y | m) dm up to the limit, for each component; a sum for counts."""
        law = self.law

        def term(rows: RowDensities, m: Value, log_m: Value) -> Value:
            log_q = mechanism.log_missed(TENSOR, m, rows.at.log_rate)
            return rows._log_f(m, log_m) + log_q + rows._log_h(m)

        if law.mediator.discrete:
            counts = pt.as_tensor(np.arange(1.0, mechanism.largest_count + 1))
            return log_sum(term(self, counts, None), _NODE)
        # Where the nodes stand does not change the integral, so placing them needs no gradient.
        fixed = RowDensities(law, self.y, RowInputs(*map(disconnected_grad, self.at)))
        mode, top = fixed.at.locations + pt.zeros_like(self.y), math.log(mechanism.limit)
        # So far down, m is as good as 0 to the outcome, however wild its slope.
        low = pt.minimum(mode, top) - law.mediator.reach(TENSOR, fixed.at.log_shape, DEPTH) - 15.0
        width, knee = top - low, fixed._knee()
        for _ in range(_ZOOMS):
            low, width = _zoom(lambda u: term(fixed, pt.exp(u), u) + u, low, width, knee)
        u, log_weight = _nodes(low, width, knee, law.nodes)
        return log_sum(term(self, pt.exp(u), u) + u + log_weight, _NODE)

    def _knee(self) -> Value:
        """The log m at which h(y | m) peaks or levels off; NaN if there is none."""
        outcome, at = self.law.outcome, self.at
        response = outcome.response(TENSOR, self.y)
        predictor = response if outcome.link == "identity" else pt.log(pt.maximum(response, 1.0))
        amount = (predictor - at.base - at.presence) / at.amount
        return pt.log(at.per * (pt.expm1(amount) if self.law.amount == "log1p" else amount))

    def _log_mass(self) -> Value:
        """What multiplies each component's density in g."""
        log_psi = pt.log(self.at.psi)
        if self.law.has_zeros:
            return log_psi - pt.softplus(self.at.zero)
        return log_psi - TENSOR.log1mexp(self._log_f0()) if self.law.mediator.discrete else log_psi

    def _log_absent(self) -> Value:
        """log P(M = 0): a structural zero, or a count that came out as 0."""
        zero = self.at.zero
        if not self.law.mediator.discrete:
            return -pt.softplus(-zero)
        counted = log_sum(pt.log(self.at.psi) + self._log_f0(), _COMPONENT)
        return zero + pt.softplus(counted - zero) - pt.softplus(zero)

    def _log_seen(self, m: Value) -> Value:
        mechanism = self.law.mechanism
        if mechanism is None:
            return 0.0
        return pt.where(mechanism.reaches(m), mechanism.log_seen(TENSOR, m, self.at.log_rate), 0.0)

    def _log_f(self, m: Value, log_m: Value) -> Value:
        at = self.at
        return self.law.mediator.log_density(TENSOR, m, log_m, at.locations, at.log_shape)

    def _log_f0(self) -> Value:
        return self.law.mediator.log_zero(TENSOR, self.at.locations, self.at.log_shape)

    def _log_h(self, m: Value) -> Value:
        at = self.at
        amount = amount_seen(TENSOR, self.law.amount, m / at.per)
        return self._log_outcome(at.base + at.presence + at.amount * amount)

    def _log_outcome(self, predictor: Value) -> Value:
        outcome, at = self.law.outcome, self.at
        response = outcome.response(TENSOR, self.y)
        return outcome.log_density(TENSOR, response, at.event, predictor, at.log_scale)


def _nodes(low: Value, width: Value, knee: Value, nodes: int) -> tuple[Value, Value]:
    """Gauss-Legendre nodes on each row's own window, and their log weights."""
    # Nodes crowd at a panel's ends, so two panels that meet at the knee resolve a sharp one.
    high = low + width
    cut = pt.where((low < knee) & (knee < high), knee, low + width / 2)
    x, weight = roots_legendre(nodes // 2)
    panels = [(low, cut - low), (cut, high - cut)]
    u = pt.concatenate([start + span * ((x + 1) / 2) for start, span in panels], -1)
    log_weight = pt.concatenate([pt.log(span / 2) + np.log(weight) for _, span in panels], -1)
    return u, log_weight


def _zoom(
    plain: Callable[[Value], Value], low: Value, width: Value, knee: Value
) -> tuple[Value, Value]:
    """The part of a window in which the integrand may be within exp(−DEPTH) of its peak.

    In u = log m it can be far narrower than the component, lie in its tail, or have two peaks.
    """
    grid = np.linspace(0.0, 1.0, _CELLS + 1)
    height = plain(low + width * grid)
    floor = height.max(-1, keepdims=True) - DEPTH
    left = pt.concatenate([height[..., :1], height[..., :-1]], -1)
    right = pt.concatenate([height[..., 1:], height[..., -1:]], -1)
    # A narrow peak can hide beside a summit, but no higher than its slopes lead.
    summit = (height >= pt.maximum(left, right)) & (2 * height - pt.minimum(left, right) > floor)
    # One at the knee is a cusp, which no slope leads to.
    cusp = (abs(low + width * grid - knee) < width * grid[1]) & (plain(knee) > floor)
    kept = (height >= floor) | summit | cusp
    start = pt.where(kept, np.maximum(grid - grid[1], 0.0), 1.0).min(-1, keepdims=True)
    stop = pt.where(kept, np.minimum(grid + grid[1], 1.0), 0.0).max(-1, keepdims=True)
    return low + width * start, width * (stop - start)
