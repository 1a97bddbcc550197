"""The usual level, from records on several occasions (after Kipnis and others 2009).

The outcome's terms are averaged over a row's records, and replaced by their best linear prediction
from that mean. For a Gaussian outcome this is the exact correction by moments. The prediction only
mixes the design's columns, so the coefficients at one setting give those at any other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Wald
from bayesmaze._engine.widening import Rival
from bayesmaze._robust.looks.base import APPROXIMATELY, Look, Tallies
from bayesmaze._robust.looks.linear import determined, fitted, influence_on, standing_for
from bayesmaze._robust.measurement import Seen
from bayesmaze._robust.model import RobustModel
from bayesmaze._spec.estimand import Estimand

_FLOOR = 2.0
"""In SEs: the least reliability that a mix is given. Their cubes are added, which about cancels
the bias of dividing by an estimate."""
_FIRM = 10**0.5
"""In SEs, a reliability that can be divided by: the usual rule for a weak instrument."""
_NO_MATTER = 10.0
"""In SEs, a reliability whose error leaves an effect's symmetric."""
_LEAST = 0.25
"""In SEs, the least reliability that an interval allows for."""
_INDIRECT = ("NIE1", "NIE2", "NIE", "INTmed", "PIE", "NIEany", "NIEamount")
_LARGE_DAY_EFFECT = 1.5


class _Reliability(NamedTuple):
    """Of one mix of a row's mean terms."""

    value: float
    se: float
    by_row: Array
    by_unit: Array

    def __str__(self) -> str:
        return f"{max(self.value, 0):.2f} (SE {number(self.se, 1)})"


@dataclass(frozen=True, eq=False)
class UsualLevel(Look):
    """The setting holds the mean terms' regression on the other columns, their covariance about it,
    and the part of that which is noise. A *mix* is a combination of the terms."""

    share_is = "At least"
    mixes_terms = True

    def __post_init__(self) -> None:
        if self.study.mediator_knots:
            raise InputError(
                "Repeats cannot show a curve in the usual level. Leave out the mediator's spline."
            )
        for pair in combinations(range(len(self.records.names)), 2):
            if self.records.agree(*pair):
                raise self.records.copied(*pair)
        self.need_every_exposure()

    @property
    def assumption(self) -> str:
        return f"for the usual level behind {self.records.names[0]} and {self.further}"

    @property
    def method(self) -> str:
        how = "by their moments" if self.study.outcome.linear else APPROXIMATELY
        return (
            "The mediator is each row's long-run chance of a positive record, and its long-run mean"
            f"{' of log(1 + record)' if self.model.amount == 'log1p' else ''}. The records were "
            "taken to vary about those independently of each other and of the outcome, and their "
            f"noise was allowed for {how} (after Kipnis et al. 2009)."
        )

    def settings(self, weights: Array) -> Array:
        weights, (terms, spreads) = weights / weights.sum(1, keepdims=True), self._terms
        slopes = fitted(self.base, terms, weights)
        residuals = terms - self.base @ slopes
        whole = residuals.mT * weights[:, None] @ residuals
        noise = weights * (1 / self.records.counts + self._for_singles(weights)) @ spreads
        return np.hstack([part.reshape(len(weights), -1) for part in (slopes, whole, noise)])

    def influence(self, setting: Array) -> Array:
        weight, (terms, _) = self.study.table.weight, self._terms
        slopes, whole, noise = self._unpacked(setting)
        residuals = terms - self.base @ slopes
        squares = (residuals[:, :, None] * residuals[:, None]).reshape(len(terms), -1)
        moments = np.hstack([squares - whole.ravel(), self._noises - noise.ravel()])
        of_slopes = influence_on(slopes, self.base, terms, weight)
        return np.hstack([of_slopes, moments * weight[:, None] / len(weight)])

    def seen(self, model: RobustModel, design: Array, setting: Array) -> Seen:
        present, amounts = self._scaled.sum(1) / self.records.counts
        columns = np.hstack([self.base, self._terms[0]]) @ self._mixing(setting)
        return Seen(present, [amounts], columns[:, self.base.shape[1] :])

    def carried(self, coefficients: Array, settings: Array) -> Array:
        return np.matvec(np.linalg.solve(self._mixing(settings), self._own_mixing), coefficients)

    def unseen(self) -> Array:
        _, whole, _ = self._unpacked(self.setting)
        return self._shrinking.T @ whole @ (np.eye(len(whole)) - self._shrinking)

    def completed(self, model: RobustModel, theta: Array) -> RobustModel:
        """Under a curved link the spread of the usual levels matters. That of single records,
        damped to the variance of the predictions, stands in for it."""
        if model.outcome.linear:
            return model
        weight, present = self.study.table.weight, self._parts[0].sum(0) / self.records.counts
        slopes = self._shrinking @ theta[model.span("presence").start : model.span("amount").stop]
        between = slopes @ self._unpacked(self.setting)[1] @ slopes + 1e-300
        within = (self._terms[0] @ slopes) ** 2 * (1 - present) / np.where(present, present, 1)
        damping = np.sqrt(between / (between + weight @ within / len(weight)))
        return replace(model, damping=damping * self._shrinking)

    def qualified(self, effects: Effects[Wald], model: RobustModel, theta: Array) -> Effects[Wald]:
        """The effects are divided by reliabilities, which may be near 0."""
        doubt, findings = effects.uncertainty, []
        if self._weak_mix:
            split = np.isin(effects.names, ("NIE1", "NIE2"))
            doubt = replace(doubt, influence=np.where(split, np.nan, doubt.influence))
        moved = self._moved_mix(effects.estimand, model, theta)
        if moved and moved.value < _NO_MATTER * moved.se:
            rivals = tuple(_rivals(replace(effects, uncertainty=doubt), moved))
            doubt = replace(doubt, rivals=rivals, doubted="the reliabilities")
        if moved and moved.value < 2 * moved.se:
            text = (
                f"What the exposure moves has a reliability of {moved}, which may be 0, so NIE may "
                "be far larger than shown. More records or rows are needed for its size."
            )
            findings.append(Finding("weak-first-stage", text))
        return replace(effects, uncertainty=doubt).saying(findings=findings)

    def tallies(self, setting: Array) -> Tallies:
        """Only those zeros are known to be false whose row has a positive record elsewhere."""
        records = self.records
        amounts = self._scaled[1] / self.model.curve_sizes[0]
        mean, square = amounts.sum(0) / records.counts, (amounts**2).sum(0) / records.counts
        place = len(self.model.columns["presence"]) * (self._terms[0].shape[1] + 1)
        usual, zero = mean**2 - self._noises[:, place], records.again & ~records.present[0]
        return Tallies(zero, zero & records.present.any(0), mean, square, mean, usual, usual)

    def details(self) -> dict[str, tuple[float, Array]]:
        weakest, strongest = self._mixes[0], self._mixes[-1]
        return {
            "reliability_of_strongest_mix": (strongest.value, strongest.by_row),
            "reliability_of_weakest_mix": (weakest.value, weakest.by_row),
        }

    def doubts(self) -> Iterator[Finding]:
        records = self.records
        for name, ratios in zip(records.names, self._day_effects.T, strict=True):
            if (ratios != 1).any():
                text = (
                    f"Beside {records.names[0]!r}, the record {name!r} is positive "
                    f"{number(ratios[0])} times as often and has {number(ratios[1])} times the "
                    "mean. That is allowed for as an effect of the occasion."
                )
                if np.abs(np.log(ratios)).max() > np.log(_LARGE_DAY_EFFECT):
                    yield Finding("day-effect", f"{text} Check that they measure the same thing.")
                else:
                    yield Finding("day-effect", text, "note")
        yield from self.unchecked_kinds()
        if self._weak_mix:
            yield Finding(
                "split-unidentified",
                "The records cannot tell how often from how much: one mix of the two has a "
                f"reliability of {self._weak_mix}, and its part is shrunk. Report NIE, and not "
                "NIE1 or NIE2.",
            )
        first = self._parts[:, 0].T
        if not records.again.all() and self.goes_with(records.again, first, self.base):
            yield Finding(
                "chosen-rows",
                f"Which rows have {self.further} depends on {records.names[0]!r}, and the usual "
                "level is then biased. Keep only further records that were planned in advance.",
            )

    @cached_property
    def _parts(self) -> Array:
        """Presence and amount: (2, records, rows). A mediator with no zeros is always present."""
        records = self.records
        present = records.present if self.study.has_zeros else records.known
        return np.array([present, records.amounts])

    @cached_property
    def _day_effects(self) -> Array:
        """Each record's means over the first's in the same rows, if they clearly differ."""
        effects = np.ones(self._parts.shape[:2])
        for j, known in enumerate(self.records.known[1:], start=1):
            pairs = [(part[j], part[0] * known) for part in self._parts]
            ratios, _ = zip(*(self.ratio(*pair) for pair in pairs), strict=True)
            gaps = np.subtract(*np.transpose(pairs, (1, 2, 0))) * self.study.table.weight[:, None]
            if np.isfinite(ratios).all() and self.is_clear(gaps.sum(0), gaps):
                effects[:, j] = ratios
        return effects

    @cached_property
    def _scaled(self) -> Array:
        """The parts, with every record brought to the mean of them all."""
        scaled = self._parts / self._day_effects[..., None]
        weight = self.study.table.weight / self.records.counts
        return scaled * (self._parts.sum(1) @ weight / (scaled.sum(1) @ weight))[:, None, None]

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """Each row's mean terms, and their covariance over its records, laid flat."""
        counts, terms = self.records.counts[:, None], self.model.outcome_terms
        each = np.array([terms(self.design, b, [m]) for b, m in zip(*self._scaled, strict=True)])
        mean = each.sum(0) / counts
        gaps = ((each - mean) * self.records.known[..., None]).transpose(1, 0, 2)
        return mean, (gaps.mT @ gaps).reshape(len(mean), -1) / np.maximum(counts - 1, 1)

    @cached_property
    def _clues(self) -> Array:
        """To a row's noise. Most of a rare large record's square is noise."""
        present, amount = self._scaled[:, 0]
        squares = amount**2 / np.mean(amount**4) ** 0.5
        terms = self.model.outcome_terms(self.design, present, [amount])
        clues = np.column_stack([self.base, terms, squares])
        return clues[:, determined(clues[self.records.again])]

    def _for_singles(self, weights: Array) -> Array:
        """Rows with one record have the noise that the others predict."""
        if (again := self.records.again).all():
            return np.zeros(weights.shape)
        return again * standing_for(self._clues, weights * again, weights * ~again)

    @cached_property
    def _noises(self) -> Array:
        """Each row's part in the noise."""
        weight, again, spreads = self.study.table.weight[None], self.records.again, self._terms[1]
        predicted = self._clues @ fitted(self._clues, spreads, weight * again)[0]
        own = np.where(again[:, None], spreads / self.records.counts[:, None], predicted)
        return own + self._for_singles(weight).T * (spreads - predicted)

    def _unpacked(self, settings: Array) -> list[Array]:
        size = self._terms[0].shape[1]
        stacked = settings.reshape(*settings.shape[:-1], -1, size)
        return np.split(stacked, [-2 * size, -size], axis=-2)

    def _whitened(self, settings: Array) -> tuple[Array, Array]:
        """What gives the terms a unit covariance, and the usual level's covariance after that."""
        _, whole, noise = self._unpacked(settings)
        whitening = _spectral(whole, lambda sizes: np.maximum(sizes, 1e-10) ** -0.5)
        # The regression took its columns' share of the covariance, and none of the noise.
        noise = noise * (1 - self.base.shape[1] / len(self.base))
        return whitening, np.eye(whole.shape[-1]) - whitening @ noise @ whitening

    @cached_property
    def _axes(self) -> Array:
        return np.linalg.eigh(self._whitened(self.setting)[1])[1]

    @cached_property
    def _mixes(self) -> list[_Reliability]:
        """Uncorrelated ones, from the weakest."""
        return list(map(self._reliability_of, self._axes.T @ self._whitened(self.setting)[0]))

    @property
    def _weak_mix(self) -> _Reliability | None:
        """The first that is too weak to tell presence from amount."""
        mixes = self._mixes if self.study.has_zeros else []
        return next((mix for mix in mixes if mix.value < _FIRM * mix.se), None)

    def _moved_mix(self, asked: Estimand, model: RobustModel, theta: Array) -> _Reliability | None:
        """That which the exposure moves, if it moves any."""
        ends = asked.before, asked.after
        one, two = (model.parts(theta[None], rows, asked.per)[1] for rows in ends)
        moves = (two.present - one.present)[0], [(two.levels[0] - one.levels[0])[0]]
        design = self.study.units.standardise(asked.after)
        shift = asked.weight @ model.outcome_terms(design, *moves)
        whitening = self._whitened(self.setting)[0]
        return self._reliability_of(whitening @ whitening @ shift) if shift.any() else None

    def _reliability_of(self, mix: Array) -> _Reliability:
        slopes, whole, noise = self._unpacked(self.setting)
        square = np.outer(mix, mix).ravel() / max(mix @ whole @ mix, 1e-10)
        lost = square @ noise.ravel()
        by_row = self.on_setting[:, slopes.size :] @ np.append(lost * square, -square)
        units = self.study.table.design.totals(by_row)
        return _Reliability(1 - lost, float(np.linalg.norm(units)), by_row, units)

    @cached_property
    def _floor(self) -> Array:
        return self._axes * [(_FLOOR * mix.se) ** 3 for mix in self._mixes] @ self._axes.T

    def _mixing(self, settings: Array) -> Array:
        """From the design with the mean terms to that with their predictions."""
        slopes, (whitening, usual) = self._unpacked(settings)[0], self._whitened(settings)
        cubes = _spectral(usual, lambda sizes: np.maximum(sizes, 0) ** 3) + self._floor
        shrinking = whitening @ _spectral(cubes, np.cbrt) @ np.linalg.inv(whitening)
        width, size = slopes.shape[-2:]
        mixing = np.tile(np.eye(width + size), (*settings.shape[:-1], 1, 1))
        mixing[..., :width, width:] = slopes - slopes @ shrinking
        mixing[..., width:, width:] = shrinking
        return mixing

    @cached_property
    def _own_mixing(self) -> Array:
        return self._mixing(self.setting)

    @property
    def _shrinking(self) -> Array:
        return self._own_mixing[self.base.shape[1] :, self.base.shape[1] :]


def _rivals(effects: Effects[Wald], moved: _Reliability) -> Iterator[Rival]:
    """The effects at each lower reliability, as in Fieller's interval."""
    names, parts, units = effects.names, effects.uncertainty.influence.copy(), moved.by_unit
    parts[: len(units)] -= np.outer(units, units @ parts[: len(units)]) / moved.se**2
    indirect = np.diag(1.0 * np.isin(names, _INDIRECT))
    indirect[names.index("NIE"), names.index("NDE")] = -1.0  # TE stays as it is
    gained = np.nan_to_num(parts) @ indirect, effects.values @ indirect
    used = np.cbrt(max(moved.value, 0) ** 3 + (_FLOOR * moved.se) ** 3)
    for value in np.maximum(moved.value - moved.se * np.arange(0, 3.1, 0.2), _LEAST * moved.se):
        growth = used / value - 1
        se = np.linalg.norm(parts + growth * gained[0], axis=0)
        deviance = (max(moved.value - value, 0) / moved.se) ** 2
        yield Rival(deviance, effects.values + growth * gained[1], se)


def _spectral(matrices: Array, function: Callable[[Array], Array]) -> Array:
    sizes, axes = np.linalg.eigh((matrices + matrices.mT) / 2)
    return axes * function(sizes)[..., None, :] @ axes.mT
