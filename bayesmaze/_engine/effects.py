"""The one record of effects, and the table that is made from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._engine.tables import PROPORTION, captioned
from bayesmaze._engine.uncertainty import Rubin, Samples, Uncertainty, Wald
from bayesmaze._spec.estimand import Estimand, extrapolation
from bayesmaze._spec.means import EFFECTS, effect_names
from bayesmaze._spec.study import Study

UNSTABLE_PROPORTION = Finding(
    "unstable-proportion",
    "The total effect cannot be told from 0, so the proportion mediated, NIE/TE, is unstable and "
    "its interval says little. Report NIE itself.",
)


@dataclass(frozen=True, eq=False)
class Effects[Doubt: Uncertainty]:
    study: Study
    estimand: Estimand
    values: Array
    """Ratios come as logs."""
    uncertainty: Doubt
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences for the caption, on whose effects these are and what they assume."""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    only: tuple[str, ...] = ()
    """The effects that `values` holds, if not all of `effect_names`."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.only or effect_names(self.estimand)

    def saying(self, *notes: str, findings: Iterable[Finding] = (), **attrs: Any) -> Self:
        return replace(
            self,
            findings=(*self.findings, *findings),
            notes=self.notes + notes,
            attrs={**self.attrs, **attrs},
        )

    def minus(self, other: Self) -> "Effects[Any]":
        """For ratios, their quotients."""
        doubt = self.uncertainty.minus(other.uncertainty)
        estimand = replace(self.estimand, proportion=False)
        return Effects(self.study, estimand, self.values - other.values, doubt)

    def table(self) -> pd.DataFrame:
        estimand, doubt, warnings = self.estimand, self.uncertainty, list(self.findings)
        level, ratio = estimand.level, estimand.scale == "ratio"
        of_logs, method, attrs = doubt.summary(self.values, level)
        columns, names = doubt.of_ratios(of_logs, level) if ratio else of_logs, list(self.names)
        if estimand.proportion:
            nie, te = pair = [names.index("NIE"), names.index("TE")]
            row = {name: values[nie] for name, values in columns.items() if name == "p_value"}
            row |= doubt.quotient(self.values, pair, level)
            columns = {k: np.append(values, row.get(k, np.nan)) for k, values in columns.items()}
            names.append(PROPORTION)
            if of_logs["lower"][te] <= 0 <= of_logs["upper"][te]:
                warnings.append(UNSTABLE_PROPORTION)
        method = "; ".join([method, *doubt.remarks(ratio, estimand.proportion)])
        frame = pd.DataFrame(columns, pd.Index(names, name="effect"))
        notes = f"{100 * level:g}% {method}.", *self.notes
        return captioned(frame, self.study, estimand, notes, warnings, **{**attrs, **self.attrs})


def blank(study: Study, estimand: Estimand, why: Finding) -> Effects[Wald]:
    nothing = np.full((1, len(effect_names(estimand))), np.nan)
    return Effects(study, replace(estimand, proportion=False), nothing[0], Wald(nothing), (why,))


def pooled(each: Sequence[Effects[Wald]], freedom: int) -> Effects[Rubin]:
    """Over imputed tables. `freedom` is what complete data would have."""
    first = min(each, key=lambda one: one.estimand.setting())
    values = np.array([one.values for one in each])
    doubt = Rubin(values, [one.uncertainty for one in each], freedom)
    findings = tuple(sorted({finding for one in each for finding in one.findings}))
    mean = np.sort(values, axis=0).mean(0)
    return Effects(first.study, first.estimand, mean, doubt, findings, first.notes, first.attrs)


def sampled(study: Study, estimand: Estimand, samples: Samples) -> Effects[Samples]:
    draws, findings = samples.flat, extrapolation(study.table, estimand)
    shown = (np.exp(draws) if estimand.scale == "ratio" else draws)[:, : len(EFFECTS)]
    low, high = np.quantile(shown, [0.025, 0.975], axis=0)
    if (wild := shown.std(0) > high - low + 1e-12 * np.abs(high)).any():
        raw = study.options["amount"] == "raw" and study.table.kind == "amount"
        remedy = "; amount='log1p' shortens the tail" if raw else ""
        text = (
            f"The posterior of {', '.join(np.array(EFFECTS)[wild])} has so heavy a tail that"
            " its mean and SD rest on a few draws. Report the interval, with the median of"
            f" effect_draws(){remedy}."
        )
        findings.append(Finding("heavy-tail", text))
    return Effects(study, estimand, draws.mean(0), samples, tuple(findings))


def draws_frame(effects: Effects[Samples]) -> pd.DataFrame:
    """A column for each effect, and a row for each (chain, draw)."""
    estimand, samples = effects.estimand, effects.uncertainty
    index = pd.MultiIndex.from_product(map(range, samples.draws.shape[:2]), names=("chain", "draw"))
    logs = pd.DataFrame(samples.flat, index, effects.names)
    frame = np.exp(logs) if estimand.scale == "ratio" else logs
    if estimand.proportion:
        frame[PROPORTION] = logs["NIE"] / logs["TE"]
    frame.attrs = {"contrast": estimand.contrast, "level": estimand.level}
    return frame
