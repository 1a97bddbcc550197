"""A checked table with the options that all of its candidate models share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_choice, check_count
from bayesmaze._core.options import checked
from bayesmaze._data.codes import MissingCodes
from bayesmaze._data.columns import refuse
from bayesmaze._data.frames import column_names
from bayesmaze._data.roles import Roles
from bayesmaze._data.table import Table, build_table
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import OUTCOMES, OutcomeFamily
from bayesmaze._spec.form import FIRST_COMPONENT, SHAPE, Form
from bayesmaze._spec.options import COLUMN_OPTIONS, MODEL_OPTIONS
from bayesmaze._spec.scaling import Units, check_rank


@dataclass(frozen=True, eq=False)
class Study:
    table: Table
    options: dict[str, Any]
    """`ModelOptions`, but for those that name columns: they are in the table's roles."""

    @staticmethod
    def of(data: Any, *, exposure: Any, mediator: Any, outcome: Any, **given: Any) -> "Study":
        options = checked(given, MODEL_OPTIONS)
        columns = {name: options.pop(name) for name in COLUMN_OPTIONS}
        family = OUTCOMES[options["outcome_family"]]
        _check_event(family, columns["event"])
        roles = Roles.find(data, exposure=exposure, mediator=mediator, outcome=outcome, **columns)
        codes = MissingCodes.of(options.pop("missing_codes"), column_names(data))
        table = build_table(data, roles, family, options.pop("missing"), codes)
        study = Study(table, options)
        if mechanism := study.false_zeros:
            refuse(
                table.frame[roles.mediator],
                (table.m > 0) & mechanism.forbids(table.m),
                "mediator",
                f"is below the detection limit of {mechanism.limit:g}",
                "Lower the limit, or record such values as 0.",
            )
        check_rank(table, study.units)
        return study

    @property
    def outcome(self) -> OutcomeFamily:
        return OUTCOMES[self.options["outcome_family"]]

    @property
    def false_zeros(self) -> Mechanism | None:
        return self.options["false_zeros"]

    @cached_property
    def units(self) -> Units:
        return Units.of(self.table, self.outcome, self.options["amount"])

    @cached_property
    def positives(self) -> int:
        return int((self.table.m > 0).sum())

    def with_table(self, table: Table) -> "Study":
        return replace(self, table=table)

    def with_units(self, units: Units) -> "Study":
        """Priors are stated in the units, so fixing those frees the priors from the data."""
        study = replace(self)
        vars(study)["units"] = units
        return study

    def suitable_families(self) -> list[str]:
        whole = self.table.whole_mediator and self.table.m.max() <= limits.COUNT
        return [name for name, family in MEDIATORS.items() if whole or not family.discrete]

    def form(self, family: str, components: int) -> Form:
        """One candidate model, if this table can support it."""
        check_choice("family", family, MEDIATORS)
        check_count("components", components, 1, limits.COMPONENTS)
        table, roles = self.table, self.table.roles
        has_zeros = self.positives < len(table)
        form = Form(
            MEDIATORS[family],
            int(components),
            self.outcome,
            self.false_zeros if has_zeros else None,
            has_zeros,
            self.options["interactions"],
            self.options["truncation"],
            self.options["amount"],
            table.positions([roles.exposure]),
            outcome_columns=table.adjusters("outcome"),
            mediator_columns=table.adjusters("mediator"),
            zero_columns=table.adjusters("zero"),
            modifier_columns=table.positions(roles.modifiers),
            mixing=self.options["mixing"],
        )
        if form.mediator.discrete:
            self._check_counts(form)
        self._check_size(form)
        return form

    def _check_counts(self, form: Form) -> None:
        table, name = self.table, form.mediator.name
        column = table.frame[table.roles.mediator]
        if not table.whole_mediator:
            hint = f"The {name} family is for counts; use family='lognormal'. Nothing is rounded."
            refuse(column, table.m % 1 > 0, "mediator", "is not a whole number", hint)
        hint = "Use family='lognormal'."
        too_large = f"is above {limits.COUNT:,}, the most that a count family takes"
        refuse(column, table.m > limits.COUNT, "mediator", too_large, hint)
        if form.mechanism and form.mechanism.limit > limits.COUNT_LIMIT:
            raise InputError(
                f"The false-zero limit is {form.mechanism.limit:g}; under the {name} family "
                f"it can be at most {limits.COUNT_LIMIT:,}. Lower it, or use family='lognormal'."
            )

    def _check_size(self, form: Form) -> None:
        parameters = int(form.free_coefficients().sum())
        advice = "Use fewer components or confounders, or more data."
        if len(self.table) <= parameters:
            raise InputError(
                f"Too few rows: {len(self.table)} for {parameters} parameters. {advice}"
            )
        if self.positives <= (needed := positive_parameters(form)):
            raise InputError(
                f"Too few rows where the mediator {self.table.roles.mediator!r} is positive: "
                f"{self.positives} for the {needed} parameters of its amount. {advice}"
            )


def positive_parameters(form: Form) -> int:
    """How many parameters describe the mediator's positive values."""
    free = form.free_coefficients()
    return int(free[FIRST_COMPONENT:].sum() + free[SHAPE].sum())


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
