"""Survival times under proportional hazards."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding, note
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent, show_value
from bayesmaze._families.outcome_model import (
    RARE_EVENTS,
    Departures,
    OutcomeModel,
    OutcomeRows,
    risks_from_hazards,
)
from bayesmaze._solver.newton import invert
from bayesmaze._solver.partial_likelihood import PartialLikelihood, RiskSets

_FEW = 10
_MANY_LOST = 0.05


@dataclass(frozen=True)
class Cox(OutcomeModel):
    """A survival time under Cox's model, for `outcome_family`. It needs `event=`.

    Parameters
    ----------
    horizon
        A time. Effects are then differences or ratios in the risk of an event by that time. With no
        horizon they are hazard ratios, which hold only while events are rare.
    entry
        A column of the times at which rows came under observation, if some came late.
    baseline
        A column whose levels each have their own baseline hazard. It is a confounder too.
    """

    horizon: float | None = None
    entry: Hashable | None = None
    baseline: Hashable | None = None

    name = "cox"
    label = "Cox proportional hazards"
    support = "a time, 0 or more"
    unit = "log hazard"
    censored = True
    other_scale = "For differences in risk, fit with outcome_family=Cox(horizon=)."

    def __post_init__(self) -> None:
        if (time := self.horizon) is None:
            return
        if isinstance(time, bool) or not isinstance(time, Real) or not 0 < float(time) < math.inf:
            raise InputError(f"horizon must be a time above 0; got {time!r}.")
        object.__setattr__(self, "horizon", float(time))

    @property
    def columns(self) -> dict[str, Hashable]:
        return {"entry": self.entry, "baseline": self.baseline}

    @property
    def has_intercept(self) -> bool:
        return self.horizon is not None

    def allows(self, y: Array) -> Array:
        return y >= 0

    def part(self, rows: OutcomeRows) -> PartialLikelihood:
        level = (rows.design[:, rows.baseline] > 0) @ np.arange(1, len(rows.baseline) + 1)
        entry = np.full(len(level), -np.inf) if self.entry is None else rows.entry
        sets = RiskSets(entry, rows.response, rows.event > 0, level, rows.is_copy)
        intercepts = [0, *rows.baseline]
        return PartialLikelihood(sets, rows.design, rows.event, level, intercepts, self.horizon)

    def mean(self, predictor: Array) -> Array:
        if self.horizon is None:
            return np.exp(predictor)
        return -np.expm1(-np.exp(np.where(predictor.real > 10, 10, predictor)))

    def effect_in_words(self, subject: str, ratio: bool) -> str | None:
        if self.horizon is None:
            return f"hazard ratio for {subject}" if ratio else None
        kind = "ratio of" if ratio else "difference in"
        return f"{kind} the risk of an event by {subject} = {show_value(self.horizon)}"

    def as_risk_ratios(
        self, log_ratios: Array, extras: Array, event_share: float
    ) -> tuple[Array, str]:
        if self.horizon is None:
            return risks_from_hazards(log_ratios, event_share)
        return np.exp(log_ratios), "risk ratios"

    def examine(self, columns: Mapping[str, pd.Series]) -> Iterator[Finding]:
        time, event = columns["outcome"].to_numpy(), columns["event"].to_numpy() > 0
        entry = columns["entry"].to_numpy() if "entry" in columns else 0 * time
        if self.entry is not None and (lost := _lost_before_entry(entry, time, event)) > _MANY_LOST:
            yield Finding(
                "late-entrants",
                f"About {percent(lost)} of such people have the event before they can enter. The"
                " hazards allow for that, but the mediator's distribution is that of those who did"
                " enter, so NIE may differ in the whole cohort.",
            )
        if self.horizon is None:
            if (share := np.average(event, weights=columns.get("weights"))) >= RARE_EVENTS:
                yield Finding(
                    "common-events",
                    f"Hazard ratios split into direct and indirect effects only if events are rare,"
                    f" and {percent(share)} of the rows have one. For effects on the risk by a"
                    " time, fit with outcome_family=Cox(horizon=).",
                )
            return
        levels = {"": np.arange(len(time))}
        if (baseline := columns.get("baseline")) is not None:
            groups = baseline.groupby(baseline.array, observed=True).indices.items()
            levels = {f" where {baseline.name} = {show_value(k)}": rows for k, rows in groups}
        for where, rows in levels.items():
            yield from _follow_up(self.horizon, entry[rows], time[rows], event[rows], where)
        if entry.min() > 0.1 * self.horizon:
            yield note(
                "late-entry",
                f"No row entered before {entry.min():g}, so the risks are of those who last until"
                " then.",
            )

    def departures(self, rows: OutcomeRows, theta: Array, weight: Array) -> Departures:
        """Slopes that drift with the rank of the event's time."""
        part = self.part(rows)
        at, times = part.at(theta, weight), np.sort(part.sets.time)
        drift = (np.searchsorted(times, part.sets.time) / len(times) - 0.5)[:, None]
        root, _ = invert(at.information())
        scores = np.zeros(rows.design.shape)
        scores[:, part.slopes] = at.residuals(drift)
        scores[:, part.slopes] -= at.residuals() @ root @ root.T @ at.information(drift)
        return Departures(
            scores[..., None],
            "proportional-hazards",
            "The hazards are not proportional: the slope of {} changes over time",
            "Censor the times at a shorter horizon, or for a confounder with few levels, fit with"
            " outcome_family=Cox(baseline=).",
        )


def _at_risk(entry: Array, time: Array, when: Array) -> Array:
    return np.searchsorted(np.sort(entry), when, "right") - np.searchsorted(np.sort(time), when)


def _lost_before_entry(entry: Array, time: Array, event: Array) -> float:
    """A row stands for 1/S(its entry) people, with Nelson and Aalen's S."""
    times = np.sort(time[event])
    hazard = np.append(0, np.cumsum(1 / np.maximum(_at_risk(entry, time, times), _FEW)))
    return float(1 - 1 / np.exp(hazard[np.searchsorted(times, entry, "right")]).mean())


def _follow_up(
    horizon: float, entry: Array, time: Array, event: Array, where: str
) -> Iterator[Finding]:
    merge = ", or merge that level with another" if where else ""
    if horizon > time.max():
        raise InputError(
            f"The horizon, {horizon:g}, is beyond follow-up, which ends at {time.max():g}{where}."
            f" Choose an earlier one{merge}."
        )
    if not len(times := np.sort(time[event & (time <= horizon)])):
        raise InputError(
            f"There are no events by the horizon, {horizon:g}{where}. Choose a later one{merge}."
        )
    times = np.append(times, horizon)
    at_risk = _at_risk(entry, time, times)
    if len(times) - 1 < _FEW and not where:
        yield Finding(
            "thin-follow-up",
            f"The risks rest on only {len(times) - 1} events by the horizon, so their intervals are"
            " rough. Choose a later horizon.",
        )
    elif (fewest := at_risk.min()) < _FEW:
        yield Finding(
            "thin-follow-up",
            f"At time {times[at_risk.argmin()]:g}{where}, the number at risk is only {fewest}, so"
            f" the risks by the horizon are rough. Keep to better observed times{merge}.",
        )
