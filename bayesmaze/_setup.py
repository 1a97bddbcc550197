"""A checked table with the options that all of its candidate models share."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bayesmaze import _limits
from bayesmaze._design import Units, check_rank
from bayesmaze._errors import InputError, check_choice, check_count
from bayesmaze._families.false_zeros import Mechanism, check_mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import OUTCOMES, OutcomeFamily
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._structure import FIRST_COMPONENT, SHAPE, Amount, Structure, Truncation
from bayesmaze._table.columns import refuse
from bayesmaze._table.table import PARTS, Roles, Table, build_table

INTERACTIONS = ("presence", "amount")


@dataclass(frozen=True, eq=False)
class Setup:
    table: Table
    outcome: OutcomeFamily
    false_zeros: Mechanism | None
    interactions: tuple[str, ...]
    truncation: Truncation
    amount: Amount

    @staticmethod
    def of(
        data: Any,
        *,
        confounders: Any,
        interactions: Iterable[str] | str | None,
        false_zeros: Mechanism | None,
        truncation: Truncation,
        missing: str,
        outcome_family: str,
        amount: Amount,
        **columns: Any,
    ) -> "Setup":
        """`columns` names the exposure, mediator, outcome, event, per, weights and cluster."""
        check_choice("outcome_family", outcome_family, OUTCOMES)
        check_choice("truncation", truncation, ("mixture", "component"))
        check_choice("amount", amount, ("raw", "log1p"))
        check_mechanism(false_zeros)
        outcome = OUTCOMES[outcome_family]
        _check_event(outcome, columns["event"])
        table = build_table(data, Roles.find(data, confounders, **columns), outcome, missing)
        if false_zeros:
            refuse(
                table.frame[table.roles.mediator],
                (table.m > 0) & false_zeros.forbids(table.m),
                "mediator",
                f"is below the detection limit of {false_zeros.limit:g}",
                "Lower the limit, or record such values as 0.",
            )
        setup = Setup(table, outcome, false_zeros, _interactions(interactions), truncation, amount)
        check_rank(table, setup.units)
        return setup

    @cached_property
    def units(self) -> Units:
        return Units.of(self.table, self.outcome, self.amount)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.table, self.outcome, self.units)

    @cached_property
    def positives(self) -> int:
        return int((self.table.m > 0).sum())

    def with_table(self, table: Table) -> "Setup":
        return replace(self, table=table)

    def with_units(self, units: Units) -> "Setup":
        """Priors are stated in the units, so fixing those frees the priors from the data."""
        setup = replace(self)
        vars(setup)["units"] = units
        return setup

    def suitable_families(self) -> list[str]:
        whole = self.table.whole_mediator and self.table.m.max() <= _limits.COUNT
        return [name for name, family in MEDIATORS.items() if whole or not family.discrete]

    def structure(self, family: str, components: int) -> Structure:
        """One candidate model, if this table can support it."""
        check_choice("family", family, MEDIATORS)
        check_count("components", components, 1, _limits.COMPONENTS)
        table, roles = self.table, self.table.roles
        has_zeros = self.positives < len(table)
        structure = Structure(
            MEDIATORS[family],
            int(components),
            self.outcome,
            self.false_zeros if has_zeros else None,
            has_zeros,
            self.interactions,
            self.truncation,
            self.amount,
            table.positions([roles.exposure]),
            *(table.positions(roles.confounders[part]) for part in PARTS),
        )
        if structure.mediator.discrete:
            self._check_counts(structure)
        self._check_size(structure)
        return structure

    def _check_counts(self, structure: Structure) -> None:
        table, name = self.table, structure.mediator.name
        column = table.frame[table.roles.mediator]
        if not table.whole_mediator:
            hint = f"The {name} family is for counts; use family='lognormal'. Nothing is rounded."
            refuse(column, table.m % 1 > 0, "mediator", "is not a whole number", hint)
        hint = "Use family='lognormal'."
        too_large = f"is above {_limits.COUNT:,}, the most that a count family takes"
        refuse(column, table.m > _limits.COUNT, "mediator", too_large, hint)
        if structure.mechanism and structure.mechanism.limit > _limits.COUNT_LIMIT:
            raise InputError(
                f"The false-zero limit is {structure.mechanism.limit:g}; under the {name} family "
                f"it can be at most {_limits.COUNT_LIMIT:,}. Lower it, or use family='lognormal'."
            )

    def _check_size(self, structure: Structure) -> None:
        parameters = int(structure.free_coefficients().sum())
        advice = "Use fewer components or confounders, or more data."
        if len(self.table) <= parameters:
            raise InputError(
                f"Too few rows: {len(self.table)} for {parameters} parameters. {advice}"
            )
        if self.positives <= (needed := positive_parameters(structure)):
            raise InputError(
                f"Too few rows where the mediator {self.table.roles.mediator!r} is positive: "
                f"{self.positives} for the {needed} parameters of its amount. {advice}"
            )


def positive_parameters(structure: Structure) -> int:
    """How many parameters describe the mediator's positive values."""
    free = structure.free_coefficients()
    return int(free[FIRST_COMPONENT:].sum() + free[SHAPE].sum())


def _interactions(given: Iterable[str] | str | None) -> tuple[str, ...]:
    names = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
    names = [given] if isinstance(given, str) else names
    for name in names:
        check_choice("An interaction", name, INTERACTIONS)
    return tuple(name for name in INTERACTIONS if name in names)


def _check_event(outcome: OutcomeFamily, event: Any) -> None:
    if outcome.censored and event is None:
        raise InputError(
            f"outcome_family={outcome.name!r} is for survival times, and needs event=: a column "
            "of 1 where the event was seen and 0 where the time is censored."
        )
    if event is not None and not outcome.censored:
        raise InputError(
            f"event= is for survival outcomes, not outcome_family={outcome.name!r}. "
            "Pass outcome_family='weibull' or 'lognormal'."
        )
