"""How far an unmeasured confounder of mediator and outcome could move the robust effects."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, UndefinedError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._data.frames import find_column
from bayesmaze._engine.intervals import critical
from bayesmaze._engine.tables import Caption, Captioned
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.zeros import as_curve, natural_limits
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.means import NATURAL_EFFECTS, NIE
from bayesmaze._spec.study import Study

_THRESHOLDS = ["rho_zero", "rho_interval", "robustness_value", "robustness_value_interval"]
_BENCHMARKS = ["benchmark", "times", "r2_mediator", "r2_outcome", "rho"]
_TIMES = (1, 2, 3)
_MOST_EXPLAINED = 0.75
"""Of the outcome's error, by what is not seen of the mediator. Noise can make it seem more."""


@dataclass(frozen=True, eq=False)
class Confounding:
    study: Study
    table: pd.DataFrame
    benchmarks: pd.DataFrame
    linear: "LinearConfounding | None"
    """None unless the outcome is Gaussian."""

    @staticmethod
    def of(
        estimate: RobustEstimate,
        estimand: Estimand,
        benchmarks: Any = (),
        doubts: Iterable[Finding] = (),
        notes: Iterable[str] = (),
    ) -> "Confounding":
        study, linear = estimate.study, None
        names, effects = _benchmark_names(study, benchmarks), estimate.effects(estimand).table()
        index, marks = pd.Index(NATURAL_EFFECTS, name="effect"), pd.DataFrame(columns=_BENCHMARKS)
        table = Captioned(np.nan, index, ["estimate", *_THRESHOLDS, "e_value"])
        attrs, warnings = dict(effects.attrs), [*doubts, *effects.attrs["warnings"]]
        if isinstance(study.outcome, Gaussian):
            linear = LinearConfounding(estimate, estimand)
            table[_THRESHOLDS] = linear.thresholds().T
            undefined = "A Gaussian outcome has no ratio, and so no E-value."
            if names:
                rows = [row for name in names for row in linear.benchmark(name)]
                marks = pd.DataFrame(rows, columns=_BENCHMARKS)
                marks = marks.join(linear.curve(marks["rho"].to_numpy(), toward_zero=True))
                warnings += _impossible(marks)
        else:
            table["e_value"], limits, source = _e_values(estimate, estimand)
            attrs["e_value_interval"] = dict(zip(NATURAL_EFFECTS, limits.tolist(), strict=True))
            undefined = (
                f"{not_linear(study, 'ρ and the robustness value')} The E-values are from "
                f"{source}, and for mediation are approximate."
            )
        table.loc[effects["se"].isna()] = np.nan  # nothing can be said of an arbitrary estimate
        table["estimate"] = effects["estimate"]
        caption = Caption.of(study, estimand, estimate.signature, *notes, undefined)
        table.attrs = attrs | {"caption": caption, "warnings": tuple(warnings)}
        return Confounding(study, table, marks, linear)

    def curve(self, rho: Any = None) -> pd.DataFrame:
        if self.linear is None:
            raise InputError(
                f"{not_linear(self.study, 'A curve over ρ and its contours')} See the E-values."
            )
        rho = np.linspace(-0.9, 0.9, 37).round(2) if rho is None else correlations(rho)
        return pd.DataFrame({"rho": rho}).join(self.linear.curve(rho))


@dataclass(frozen=True, eq=False)
class LinearConfounding:
    """After Imai, Keele and Yamamoto (2010) and Cinelli and Hazlett (2020). With a Gaussian outcome
    an indirect effect is c·β over the mediator's terms W. Let Σ be their covariance given exposure
    and confounders, and δ the residual SD. A confounder that leaves the outcome's error a multiple
    correlation ρ with W moves the effect by at most S ρ/√(1 − ρ²), where S = δ √(cᵀ Σ⁻¹ c). NDE
    has a c too, since a bias in β moves the other coefficients."""

    estimate: RobustEstimate
    estimand: Estimand

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self.estimate.effects(self.estimand).table()

    @cached_property
    def reaches(self) -> Array:
        """S, for each of `NATURAL_EFFECTS`."""
        return np.mean([one._reaches_at(one.estimate.theta[None])[0] for one in self._members], 0)

    @cached_property
    def signs(self) -> Array:
        """Of the bias in `NATURAL_EFFECTS` at a positive ρ, which inflates β. An indirect effect
        grows with that if the exposure raises the mediator, and NDE then shrinks."""
        links = np.mean([one.estimate.links(one.estimand)[0] for one in self._members], 0)
        amount, _, presence, _ = np.copysign(1, links)
        leading = presence if self.estimate.study.table.kind == "binary" else amount
        return np.array([amount, presence, leading, -leading])

    def worst_step(self) -> Array:
        """The bias in the parameters that is worst for NIE, at ρ/√(1 − ρ²) = 1."""
        c = self._multipliers(self.estimate.theta[None])[0, NIE]
        size = np.sqrt(c @ self._spread @ c)
        return self.signs[NIE] * c @ self._spread @ self._biases / max(size, 1e-300)

    def curve(self, rho: Array, toward_zero: bool = False) -> pd.DataFrame:
        """Each effect less its bias. An interval moves with its estimate, and widens where the
        error in c, which the bias shares, calls for that. With `toward_zero`, ρ takes whichever
        sign works against each effect."""
        (estimate, lower, upper), se = natural_limits(self._table), self._table["se"].to_numpy()[:4]
        strength = (rho / np.sqrt(1 - rho**2))[:, None]
        if toward_zero:
            strength = np.where(self.signs * estimate < 0, -strength, strength)
        _, covariance = self.estimate.delta(
            lambda sets: np.hstack([self._effects_at(sets), self.signs * self._reaches_at(sets)])
        )
        added = strength**2 * np.diag(covariance)[4:] - 2 * strength * np.diag(covariance, 4)
        z = critical(self.estimand.level, self.estimate.study.table.design.freedom)
        extra = z * (np.sqrt(se**2 + np.maximum(np.nan_to_num(added), 0)) - se)
        shift = strength * self.signs * self.reaches
        return as_curve(estimate - shift, lower - shift - extra, upper - shift + extra)

    @np.errstate(divide="ignore", invalid="ignore")
    def thresholds(self) -> Array:
        """The |ρ| at which the estimates, and then their intervals, would reach 0; and their
        robustness values likewise: shape (4, effects)."""
        f = _distances(*natural_limits(self._table)) / self.reaches
        return np.vstack([f / np.sqrt(1 + f**2), 2 / (1 + np.sqrt(1 + 4 / f**2))])

    def benchmark(self, name: Hashable) -> Iterator[tuple[Any, ...]]:
        """Confounders some times as strong as a measured one, by Cinelli and Hazlett's bounds."""
        table, base = self.estimate.study.table, self.estimate.form.columns["base"]
        own = [base.index(j) for j in table.positions([name])]
        rest, terms = [j for j in range(len(base)) if j not in own], self._terms.tolist()
        mediator = float(np.mean([one._partial_r2(own, terms, rest) for one in self._members]))
        outcome = np.mean([one._partial_r2(own, [-1], rest + terms) for one in self._members])
        for times in _TIMES:
            r2_mediator = r2_outcome = rho = math.nan
            if (share := times * mediator / (1 - mediator)) < 1:
                overlap = share * mediator / (1 - times * mediator)
                gain = (math.sqrt(times) + math.sqrt(overlap)) ** 2 / (1 - overlap)
                r2_mediator, r2_outcome = share, min(gain * outcome / (1 - outcome), 1.0)
                strength = math.sqrt(r2_outcome * r2_mediator / (1 - r2_mediator))
                rho = strength / math.sqrt(1 + strength**2)
            yield name, times, r2_mediator, r2_outcome, rho

    def _effects_at(self, sets: Array) -> Array:
        return means.effects(self.estimate.form, sets, self.estimand)[:, :4]

    def _multipliers(self, sets: Array) -> Array:
        """c, from what each effect does as each β is biased: shape (sets, 4, terms)."""
        start = self._effects_at(sets)
        return np.stack([self._effects_at(sets + bias) - start for bias in self._biases], -1)

    def _reaches_at(self, sets: Array) -> Array:
        """S for each parameter set, which has a c of its own: shape (sets, 4)."""
        c = self._multipliers(sets)
        return np.sqrt(np.einsum("sej,jk,sek->se", c, self._spread, c))

    @cached_property
    def _members(self) -> list["LinearConfounding"]:
        if len(members := self.estimate.members) == 1:
            return [self]
        return [LinearConfounding(one, self.estimand.on(one.study)) for one in members]

    @cached_property
    def _terms(self) -> Array:
        model = self.estimate.form
        return np.arange(model.span("presence").start, model.span("extras").start)

    @cached_property
    def _moments(self) -> Array:
        """The mean products of the outcome's terms and, last, the outcome."""
        equations = self.estimate.equations
        rows, weight = equations.outcome_rows, equations.weight
        columns = np.column_stack([rows.design, rows.response])
        moments = (columns.T * weight) @ columns / weight.sum()
        if (unseen := equations.measurement.unseen()) is not None:
            # The true terms vary more than their predictions, and explain more of the outcome.
            terms, slopes = self._terms, self.estimate.theta[self._terms]
            unexplained = _residual_variance(moments)
            moments[np.ix_(terms, terms)] += unseen
            moments[-1, terms] = moments[terms, -1] = moments[-1, terms] + unseen @ slopes
            moments[-1, -1] += max(slopes @ unseen @ slopes - _MOST_EXPLAINED * unexplained, 0)
        return moments

    @cached_property
    def _spread(self) -> Array:
        """δ² Σ⁻¹."""
        inverse = np.linalg.pinv(self._moments[:-1, :-1], hermitian=True)
        return _residual_variance(self._moments) * inverse[np.ix_(self._terms, self._terms)]

    @cached_property
    def _biases(self) -> Array:
        """For each of the mediator's terms, a unit bias in its β, and what that does to the
        exposure's and the confounders' coefficients: shape (terms, parameters)."""
        terms, base, moments = self._terms, slice(self._terms[0]), self._moments
        biases = np.eye(len(self.estimate.theta))[terms]
        inverse = np.linalg.pinv(moments[base, base], hermitian=True)
        biases[:, base] = -moments[terms, base] @ inverse
        return biases

    def _partial_r2(self, first: list[int], second: list[int], given: list[int]) -> float:
        """The largest squared canonical correlation, which for one column is its partial R²."""
        joint, k = _given(self._moments, first + second, given), len(first)
        explained = joint[:k, k:] @ np.linalg.pinv(joint[k:, k:], hermitian=True) @ joint[k:, :k]
        return float(np.linalg.eigvals(np.linalg.solve(joint[:k, :k], explained)).real.max())


def _given(moments: Array, these: list[int], others: list[int]) -> Array:
    """The covariance of some columns, once others are regressed out."""
    across = moments[np.ix_(these, others)]
    inverse = np.linalg.pinv(moments[np.ix_(others, others)], hermitian=True)
    return moments[np.ix_(these, these)] - across @ inverse @ across.T


def _residual_variance(moments: Array) -> float:
    return _given(moments, [-1], list(range(len(moments) - 1)))[0, 0]


def _distances(estimate: Array, lower: Array, upper: Array) -> Array:
    """From 0: of the estimates, and then of their intervals."""
    return np.array([np.abs(estimate), np.maximum(np.maximum(lower, -upper), 0)])


def _e_values(estimate: RobustEstimate, estimand: Estimand) -> tuple[Array, Array, str]:
    """For each natural effect, the estimate's and its interval's; and what they are from.

    An E-value (VanderWeele and Ding 2017) is how strongly, as a risk ratio, a confounder would have
    to go with both the mediator and the outcome to explain an effect away.
    """
    study = estimate.study
    if not study.outcome.effect_in_words("", ratio=True):
        raise UndefinedError(
            f"E-values are for ratios, and this {study.outcome.label} outcome has none. "
            f"{study.outcome.other_scale}"
        )
    table = estimate.effects(replace(estimand, scale="ratio")).table()
    sizes = _distances(*np.log(natural_limits(table))) / study.units.outcome_spread
    extras = estimate.theta[estimate.form.span("extras")]
    event_share = study.table.event @ study.table.weight / len(study.table)
    ratios, source = study.outcome.as_risk_ratios(sizes, extras, event_share)
    of_estimates, of_intervals = ratios + np.sqrt(ratios * (ratios - 1))
    return of_estimates, of_intervals, source


def not_linear(study: Study, subject: str) -> str:
    return (
        f"{subject} rest on least squares, and are not defined for a {study.outcome.label} outcome."
    )


def correlations(given: Any) -> Array:
    try:
        rho = np.atleast_1d(np.asarray(given, dtype=float)).ravel()
    except (TypeError, ValueError):
        rho = np.empty(0)
    if not len(rho) or not (np.abs(rho) < 1).all():
        raise InputError(f"rho must be one or more numbers between −1 and 1; got {given!r}.")
    return rho


def _benchmark_names(study: Study, given: Any) -> list[Hashable]:
    roles, names = study.table.roles, [] if given is None else as_list(given)
    if names and not isinstance(study.outcome, Gaussian):
        raise InputError(f"{not_linear(study, 'Benchmarks')} Leave them out, for E-values.")
    if names and not roles.confounders["outcome"]:
        raise InputError("A benchmark is one of the outcome's confounders, and the model has none.")
    known = list(roles.confounders["outcome"])
    names = [
        find_column(name, known, "benchmark, among the outcome's confounders,") for name in names
    ]
    for name in set(names) & set(roles.modifiers):
        raise InputError(
            f"The modifier {name!r} is part of the mediator's own terms, so it cannot be a "
            "benchmark. Name a plain confounder."
        )
    return list(dict.fromkeys(names))


def _impossible(marks: pd.DataFrame) -> Iterator[Finding]:
    for row in marks[marks["rho"].isna()].drop_duplicates("benchmark").itertuples():
        yield note(
            "impossible-benchmark",
            f"A confounder {row.times}× as strong as {row.benchmark!r} would explain more than "
            "all of the mediator, so its row is blank.",
        )
