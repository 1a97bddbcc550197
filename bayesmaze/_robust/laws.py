"""The model that the three regressions describe, in the form that the effects' formulas take."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._spec.form import Amount
from bayesmaze._spec.study import Study


class OutcomeTerms(NamedTuple):
    base: Array
    presence: Array
    amount: Array


@dataclass(frozen=True, eq=False)
class TwoPartLaw:
    """The mediator is present or not, and if it is, its amount is a mean times a ratio."""

    outcome: OutcomeFamily
    at: OutcomeTerms
    present: Array
    mean: Array
    ratios: Array
    masses: Array

    @property
    def level(self) -> Array:
        return self.present * self.mean

    def outcome_mean(self, intercept: Array, slope: Array) -> Array:
        means = self.outcome.mean(
            intercept[..., None] + (slope * self.mean)[..., None] * self.ratios
        )
        return self.present * (means * self.masses).sum(-1)


@dataclass(frozen=True, eq=False)
class TwoPartLaws:
    """A parameter set is the regressions' coefficients end to end, on standardised data; then those
    of the masses at `ratios`."""

    study: Study
    by_depth: bool = False
    """Whether the mediator's presence and amount are regressed on log `per` too."""
    ratios: Array = field(default_factory=lambda: np.empty(0))
    """Nodes for the law of an amount over its mean, which a logit or log link needs."""

    @property
    def outcome(self) -> OutcomeFamily:
        return self.study.outcome

    @property
    def amount(self) -> Amount:
        return self.study.options["amount"]

    @cached_property
    def has_zeros(self) -> bool:
        return self.study.positives < len(self.study.table)

    @cached_property
    def columns(self) -> dict[str, list[int]]:
        """The design columns of each linear predictor. Log depth stands last in a row."""
        table, interactions = self.study.table, self.study.options["interactions"]
        x, v = table.positions([table.roles.exposure]), table.positions(table.roles.modifiers)
        depth = [-1] * self.by_depth
        return {
            "base": [0, *x, *table.adjusters("outcome")],
            "presence": [0, *x * ("presence" in interactions), *v] * self.has_zeros,
            "amount": [0, *x * ("amount" in interactions), *v],
            "log_scale": [0] * self.outcome.censored,
            "log_odds": [0, *x, *table.adjusters("zero"), *depth] * self.has_zeros,
            "log_mean": [0, *x, *table.adjusters("mediator"), *depth],
        }

    @cached_property
    def mass_columns(self) -> list[int]:
        """The exposure may change the amounts' spread, which under a curved link is an effect."""
        table = self.study.table
        return [0, *table.positions([table.roles.exposure])]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each predictor's coefficients stand in a parameter set."""
        masses = len(self.mass_columns) * len(self.ratios)
        ends = np.cumsum([0, *map(len, self.columns.values()), masses]).tolist()
        return dict(zip([*self.columns, "masses"], map(slice, ends, ends[1:]), strict=True))

    def standardise(self, rows: Array, per: Array) -> Array:
        standardised = self.study.units.standardise(rows)
        if not self.by_depth:
            return standardised
        return np.column_stack([standardised, np.log(per) - self._typical_log_depth])

    def law(self, sets: Array, rows: Array, per: Array) -> TwoPartLaw:
        units, design = self.study.units, self.standardise(rows, per)
        at = {name: sets[:, self.spans[name]] @ design[:, c].T for name, c in self.columns.items()}
        unit = units.outcome_spread
        terms = OutcomeTerms(
            at["base"] * unit + units.outcome_centre * (self.outcome.link == "identity"),
            at["presence"] * unit,
            at["amount"] * unit / units.amount_spread,
        )
        present = NUMPY.expit(at["log_odds"]) if self.has_zeros else np.ones_like(terms.base)
        mean, masses = np.exp(at["log_mean"]) * units.amount_spread, self.masses(sets, design)
        return TwoPartLaw(self.outcome, terms, present, mean, self.ratios, masses)

    def masses(self, sets: Array, design: Array) -> Array:
        """Shape (sets, rows, nodes)."""
        shape = len(sets), len(self.mass_columns), len(self.ratios)
        return design[:, self.mass_columns] @ sets[:, self.spans["masses"]].reshape(shape)

    @cached_property
    def _typical_log_depth(self) -> float:
        return float(np.log(self.study.table.per).mean())
