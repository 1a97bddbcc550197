"""Undoes false zeros by weights.

A positive record that had a chance q of being missed stands for 1/(1 − q) rows like it, of which
all but itself were recorded as zeros. So it takes that weight, and a copy of it with a mediator of
0 takes the surplus away from the zeros. Any weighted sum over the result is unbiased for the same
sum over the true table.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import sparse

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number, percent
from bayesmaze._robust.bounds import is_allowed, is_estimable
from bayesmaze._robust.measurement import Measurement, Seen
from bayesmaze._robust.model import RobustModel
from bayesmaze._spec.options import DEFAULT_FALSE_ZEROS
from bayesmaze._spec.study import Study

TOO_THIN = "the estimate would rest on a few heavily weighted rows, or on a few true zeros"


@dataclass(frozen=True, eq=False)
class Reweighting(Measurement):
    """An assumption about false zeros, whose setting is log η². With the defaults there are
    none."""

    study: Study
    limit: float = 0.0
    eta: float = math.inf
    share: float | None = None
    """Of the recorded zeros that are false, if that was stated and η found from it."""

    @staticmethod
    def of(study: Study, share: float | None = None) -> "Reweighting":
        """With no share, at the η that the user fixed, or else with no false zeros."""
        mechanism = study.false_zeros or DEFAULT_FALSE_ZEROS
        if share is None:
            eta = mechanism.fixed_eta if study.has_zeros else None
            return Reweighting(study, mechanism.limit, eta) if eta else Reweighting(study)
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) < 1:
            raise InputError(f"false_share must be at least 0 and below 1; got {share!r}.")
        if share == 0:
            return Reweighting(study)
        if reason := why_no_share(study):
            raise InputError(reason)
        stated = Reweighting(study, mechanism.limit, share=float(share))
        return replace(stated, eta=math.exp(stated.settings(study.table.weight[None])[0, 0] / 2))

    @cached_property
    def missable(self) -> Array:
        m = self.study.table.m
        return np.flatnonzero((m > 0) & (m <= self.limit))

    @cached_property
    def owner(self) -> Array:
        return np.append(np.arange(len(self.study.table)), self.missable)

    @cached_property
    def surplus(self) -> Array:
        """For each row, how many like it were recorded as zeros: q/(1 − q)."""
        m = self.study.table.m
        surplus = np.zeros(len(m))
        surplus[self.missable] = odds_of_missing(self.eta**2 * m[self.missable])
        return surplus

    @property
    def false_share(self) -> float:
        table = self.study.table
        zeros = table.weight @ ~table.present
        return float(table.weight @ self.surplus / zeros) if zeros else 0.0

    def settings(self, weights: Array) -> Array:
        if self.share is None:
            return np.full((len(weights), 1), 2 * np.log(self.eta))
        return self.settings_at(np.full(len(weights), self.share), weights)

    @np.errstate(divide="ignore", invalid="ignore")
    def settings_at(self, shares: Array, weights: Array) -> Array:
        """Those that make these shares of the zeros false. The log of that count is convex in η²,
        so Newton's method climbs to each from below."""
        values, members = self._distinct
        own, wanted = (
            (members @ weights[:, self.missable].T).T,
            shares * (weights @ (self.study.table.m == 0)),
        )
        rate = own @ (1 / values) / (wanted + own.sum(1) / 2)
        for _ in range(100):
            odds = odds_of_missing(rate[:, None] * values)
            count = np.vecdot(own, odds)
            step = np.log(count / wanted) * count / (own * odds * (1 + odds) @ values)
            rate += (step := np.where(wanted > 0, step, 0.0))
            if not (np.abs(step) > 1e-8 * rate).any():
                break
        return np.where(wanted > 0, np.log(rate), np.inf)[:, None]

    def influence(self, setting: Array) -> Array:
        table, surplus = self.study.table, self.surplus
        if self.share is None:
            return np.zeros((len(table), 1))
        growth = table.weight * self.eta**2 * table.m @ (surplus * (1 + surplus))
        return (table.weight * (surplus - self.share * (table.m == 0)) / growth)[:, None]

    def factors(self, settings: Array) -> Array:
        factors, rows = np.ones((len(settings), len(self.owner))), len(self.study.table)
        values, members = self._distinct
        surplus = odds_of_missing(np.exp(settings) * values)[:, members.indices]
        factors[:, self.missable], factors[:, rows:] = 1 + surplus, -surplus
        return factors

    def seen(self, model: RobustModel, design: Array, setting: Array) -> Seen:
        padding = 0, len(self.missable)
        present = np.pad(1.0 * self.study.table.present, padding)
        curves = model.curves(np.pad(self.study.amounts, padding))
        return Seen(present, curves, model.outcome_terms(design, present, curves))

    @property
    def assumption(self) -> str:
        study = self.study
        if not study.has_zeros or study.table.kind != "amount":
            return ""
        if study.false_zeros and study.false_zeros.rate is None:
            return f"for {study.table.roles.mediator} where detected: zeros are as recorded"
        if math.isinf(self.eta):
            return "with every zero taken as true"
        return (
            f"with {percent(self.false_share)} of the zeros taken as false "
            f"(η = {number(self.eta)}, limit {self.limit:g})"
        )

    def is_allowed(self, level: float = 0.05) -> bool:
        return is_allowed(self.study, self.surplus, level)

    @property
    def is_estimable(self) -> bool:
        table = self.study.table
        return math.isinf(self.eta) or is_estimable(table.weight, table.present, self.surplus)

    def cautions(self) -> Iterator[Finding]:
        if math.isinf(self.eta) or ((allowed := self.is_allowed()) and self.is_estimable):
            return
        fault = (
            TOO_THIN
            if allowed
            else "some kinds of row would have more false zeros than recorded ones"
        )
        yield Finding(
            "share-too-large",
            f"{percent(self.false_share)} of the zeros is too many to take as false: {fault}. "
            "See sensitivity_to_zeros() for the shares that can be used.",
        )

    @cached_property
    def _distinct(self) -> tuple[Array, sparse.csc_array]:
        """The missable values, and which rows have each."""
        values, codes = np.unique(self.study.table.m[self.missable], return_inverse=True)
        parts = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
        return values, sparse.csc_array(parts, shape=(len(values), len(codes)))


def why_no_share(study: Study) -> str | None:
    """Why no share of false zeros can be assumed, if none can."""
    table, mechanism = study.table, study.false_zeros or DEFAULT_FALSE_ZEROS
    name = table.roles.mediator
    if table.kind != "amount":
        return f"The mediator {name!r} is {table.kind}, and only an amount can have false zeros."
    if not study.has_zeros:
        return f"{name!r} has no zeros, so none can be false."
    if study.second_look:
        return "The false zeros were measured, so no share is assumed. See the fit's measurement."
    if mechanism.rate is None:
        return (
            "Under a detection limit no recorded value is like a missed one, so none can stand in "
            "for false zeros. The likelihood, effects(), allows for them."
        )
    if not mechanism.reaches(table.m[table.present].min()):
        return (
            f"No positive value of {name!r} is under the false-zero limit of {mechanism.limit:g}, "
            "so none can stand in for false zeros. Fit with false_zeros=Exponential(limit)."
        )
    return None


def odds_of_missing(exponent: Array) -> Array:
    """q/(1 − q), where q = exp(−exponent)."""
    return np.exp(-exponent) / -np.expm1(-exponent)
