"""How far an unmeasured confounder of mediator and outcome could move the robust effects.

After Imai, Keele and Yamamoto (2010) and Cinelli and Hazlett (2020). With a Gaussian outcome an
indirect effect is c·β over the mediator's terms W. Let Σ be their covariance given exposure and
confounders, and δ the residual SD. A confounder that leaves the outcome's error a multiple
correlation ρ with W moves the effect by at most S ρ/√(1 − ρ²), where S = δ √(cᵀ Σ⁻¹ c). NDE
has a c too, since a bias in β moves the other coefficients.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.ops import Array
from bayesmaze._engine.intervals import critical
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._spec import means
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.means import NATURAL_EFFECTS, NIE

_TIMES = (1, 2, 3)
_MOST_EXPLAINED = 0.75
"""Of the outcome's error, by what is not seen of the mediator. Noise can make it seem more."""


@dataclass(frozen=True, eq=False)
class LinearConfounding:
    estimate: RobustEstimate
    estimand: Estimand

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.estimate.effects(self.estimand).table()

    @cached_property
    def reaches(self) -> Array:
        """S, for each of `NATURAL_EFFECTS`."""
        return np.mean([one.reaches_at(one.estimate.theta[None])[0] for one in self._members], 0)

    @cached_property
    def signs(self) -> Array:
        """Of the bias in `NATURAL_EFFECTS` at a positive ρ, which inflates β. An indirect effect
        grows with that if the exposure raises the mediator, and NDE then shrinks."""
        links = np.mean([one.estimate.links(one.estimand)[0] for one in self._members], 0)
        amount, _, presence, _ = np.copysign(1, links)
        leading = presence if self.estimate.study.table.kind == "binary" else amount
        return np.array([amount, presence, leading, -leading])

    def reaches_at(self, sets: Array) -> Array:
        """S for each parameter set, which has a c of its own: shape (sets, 4)."""
        c = self.multipliers(sets)
        return np.sqrt(np.einsum("sej,jk,sek->se", c, self._spread, c))

    def multipliers(self, sets: Array) -> Array:
        """c, from what each effect does as each β is biased: shape (sets, 4, terms)."""
        form, estimand = self.estimate.form, self.estimand
        start, columns = means.effects(form, sets, estimand), []
        for bias in self._biases:
            columns.append((means.effects(form, sets + bias, estimand) - start)[:, :4])
        return np.stack(columns, -1)

    def worst_step(self) -> Array:
        """The bias in the parameters that is worst for NIE, at ρ/√(1 − ρ²) = 1."""
        c = self.multipliers(self.estimate.theta[None])[0, NIE]
        size = np.sqrt(c @ self._spread @ c)
        return self.signs[NIE] * c @ self._spread @ self._biases / max(size, 1e-300)

    def curve(self, rho: Array) -> pd.DataFrame:
        """Each effect less its bias. An interval moves with its estimate, and widens where the
        error in c, which the bias shares, calls for that."""
        strength = (rho / np.sqrt(1 - rho**2))[:, None]
        shift, z = (
            strength * self.signs * self.reaches,
            critical(self.estimand.level, self.estimate.study.table.design.freedom),
        )
        estimate, lower, upper = (
            self.table.loc[list(NATURAL_EFFECTS), ["estimate", "lower", "upper"]].to_numpy().T
        )
        both = self.estimate.delta(
            lambda sets: np.hstack(
                [
                    means.effects(self.estimate.form, sets, self.estimand)[:, :4],
                    self.signs * self.reaches_at(sets),
                ]
            )
        )[1]
        added = strength**2 * np.diag(both)[4:] - 2 * strength * np.diag(both, 4)
        se = self.table["se"].to_numpy()[:4]
        extra = z * (np.sqrt(se**2 + np.maximum(np.nan_to_num(added), 0)) - se)
        parts = {
            "": estimate - shift,
            "_lower": lower - shift - extra,
            "_upper": upper - shift + extra,
        }
        columns = {
            name.lower() + suffix: values[:, i]
            for i, name in enumerate(NATURAL_EFFECTS)
            for suffix, values in parts.items()
        }
        return pd.DataFrame({"rho": rho, **columns})

    def thresholds(self) -> dict[str, Array]:
        """Where the estimates, and then their intervals' nearer limits, would reach 0."""
        estimate, lower, upper = (
            self.table.loc[list(NATURAL_EFFECTS), ["estimate", "lower", "upper"]].to_numpy().T
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            f = (
                np.array([np.abs(estimate), np.maximum(np.maximum(lower, -upper), 0)])
                / self.reaches
            )
            rho, value = f / np.sqrt(1 + f**2), 2 / (1 + np.sqrt(1 + 4 / f**2))
        return {
            "rho_zero": rho[0],
            "rho_interval": rho[1],
            "robustness_value": value[0],
            "robustness_value_interval": value[1],
        }

    def benchmark(self, name: Hashable) -> Iterator[dict[str, Any]]:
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
            yield {
                "benchmark": name,
                "times": times,
                "r2_mediator": r2_mediator,
                "r2_outcome": r2_outcome,
                "rho": rho,
            }

    def toward_zero(self, rho: Array) -> pd.DataFrame:
        """The curve, with ρ of whichever sign works against each effect."""
        rising, falling = self.curve(rho), self.curve(-rho)
        for name, sign in zip(NATURAL_EFFECTS, self.signs, strict=True):
            if sign * self.table.at[name, "estimate"] < 0:
                columns = [name.lower() + suffix for suffix in ("", "_lower", "_upper")]
                rising[columns] = falling[columns]
        return rising.drop(columns="rho")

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
            unexplained = _given(moments, [-1], list(range(len(moments) - 1)))[0, 0]
            moments[np.ix_(terms, terms)] += unseen
            moments[-1, terms] = moments[terms, -1] = moments[-1, terms] + unseen @ slopes
            moments[-1, -1] += max(slopes @ unseen @ slopes - _MOST_EXPLAINED * unexplained, 0)
        return moments

    @cached_property
    def _inverse(self) -> Array:
        """Times δ². Its block for the mediator's terms is δ² Σ⁻¹."""
        variance = _given(self._moments, [-1], list(range(len(self._moments) - 1)))[0, 0]
        return variance * np.linalg.pinv(self._moments[:-1, :-1], hermitian=True)

    @cached_property
    def _biases(self) -> Array:
        """For each of the mediator's terms, a unit bias in its β, and what that does to the
        exposure's and the confounders' coefficients: shape (terms, parameters)."""
        terms, base = self._terms, slice(self._terms[0])
        biases, moments = np.eye(len(self.estimate.theta))[terms], self._moments
        biases[:, base] = -moments[terms, base] @ np.linalg.pinv(
            moments[base, base], hermitian=True
        )
        return biases

    @property
    def _spread(self) -> Array:
        return self._inverse[np.ix_(self._terms, self._terms)]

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
