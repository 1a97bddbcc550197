"""A checked table with the options that all of its candidate models share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, NoReturn, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, NoLikelihoodError, check_choice, check_count
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.options import checked
from bayesmaze._data.build import build_table
from bayesmaze._data.codes import MissingCodes
from bayesmaze._data.columns import refuse
from bayesmaze._data.frames import column_names
from bayesmaze._data.roles import Roles
from bayesmaze._data.splines import place_knots
from bayesmaze._data.table import MediatorKind, Table
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._families.registry import outcome_model
from bayesmaze._families.second_looks import SecondLook
from bayesmaze._spec.form import FIRST_COMPONENT, SHAPE, Form
from bayesmaze._spec.options import COLUMN_OPTIONS, DEFAULT_FALSE_ZEROS, MODEL_OPTIONS
from bayesmaze._spec.parts import amount_seen
from bayesmaze._spec.scaling import Units, check_rank


@dataclass(frozen=True, eq=False)
class Study:
    table: Table
    options: dict[str, Any]
    """`ModelOptions`, but for those that name columns: they are in the table's roles."""
    learns: bool = False
    """Whether the answer may have terms beyond the stated ones."""

    @staticmethod
    def of(
        data: Any,
        kind: MediatorKind | None = "amount",
        /,
        *,
        exposure: Any,
        mediator: Any,
        outcome: Any,
        **given: Any,
    ) -> "Study":
        options = checked(given, MODEL_OPTIONS)
        columns = {name: options.pop(name) for name in COLUMN_OPTIONS}
        model, learns = outcome_model(options["outcome_family"]), options.pop("terms") == "learnt"
        _check_event(model, columns["event"])
        if isinstance(look := options["false_zeros"], SecondLook):
            columns["records"] = look.columns
        columns |= model.columns | {"exposure": exposure, "mediator": mediator, "outcome": outcome}
        roles = Roles.find(data, **columns)
        codes = MissingCodes.of(options.pop("missing_codes"), column_names(data))
        table = build_table(data, roles, model, options.pop("missing"), codes, kind)
        study = Study(table, options, learns)
        study._check_mediator()
        study.examine_outcome()  # for its refusals
        check_rank(table, study.standardised)
        return study

    @cached_property
    def outcome(self) -> OutcomeModel:
        column = self.table.frame[self.table.roles.outcome]
        return outcome_model(self.options["outcome_family"]).on(column)

    def examine_outcome(self) -> list[Finding]:
        frame, names = self.table.frame, self.table.roles.of_outcome
        return list(self.outcome.examine({role: frame[name] for role, name in names.items()}))

    @property
    def false_zeros(self) -> Mechanism | None:
        given = self.options["false_zeros"]
        return given if isinstance(given, Mechanism) and self.table.kind == "amount" else None

    @property
    def second_look(self) -> SecondLook | None:
        return given if isinstance(given := self.options["false_zeros"], SecondLook) else None

    @property
    def why_no_likelihood(self) -> str | None:
        """What only the robust estimator can fit."""
        if not isinstance(self.outcome, OutcomeFamily):
            return f"the {self.outcome.label} outcome"
        if self.table.kind != "amount":
            return f"a {self.table.kind} mediator"
        if self.second_look:
            return "a second look at the mediator"
        return "a curve in the mediator" if self.mediator_knots else None

    def need_likelihood(self) -> OutcomeFamily:
        if why := self.why_no_likelihood:
            raise NoLikelihoodError(
                f"This needs the likelihood, and only the robust estimator can fit {why}. Use "
                "answer(), or for draws, sample(estimator='recommended')."
            )
        return cast(OutcomeFamily, self.outcome)

    def refuse_robust_results(self) -> NoReturn:
        """For something that needs the likelihood, and was given results that lack it."""
        self.need_likelihood()
        raise NoLikelihoodError(
            "This needs the likelihood, and these are the robust estimator's results."
        )

    def need_posterior(self, form: Form, *, grouped: bool = False) -> None:
        """Refuses a model whose likelihood cannot be sampled."""
        roles = self.table.roles
        if roles.weights is not None or roles.strata is not None:
            raise InputError(
                "The likelihood's posterior cannot use weights= or strata=: it would treat the "
                "rows as equally likely, and be too narrow. Use sample(estimator='recommended'), "
                "whose robust posterior allows for them."
            )
        if roles.cluster is not None and not grouped:
            raise InputError(
                "With cluster= alone, a posterior would treat the rows as independent and be too "
                f"narrow. Give each cluster its own intercepts with groups={roles.cluster!r}, or "
                "use sample(estimator='recommended')."
            )
        if form.truncation == "component":
            raise InputError(
                "truncation='component' exists only to reproduce MAZE's point estimates: its "
                "effects do not follow from its likelihood, so it is not sampled. Use "
                "truncation='mixture'."
            )

    @cached_property
    def amounts(self) -> Array:
        """The recorded mediator, as the outcome sees it."""
        return amount_seen(NUMPY, self.options["amount"], self.table.m / self.table.per)

    @cached_property
    def mediator_knots(self) -> tuple[float, ...]:
        """On the scale of `amounts`. A long tail would leave too few rows near its last knot."""
        table, name = self.table, self.table.roles.mediator
        if (given := table.roles.splines.get(name)) is None:
            return ()
        knots = place_knots(pd.Series(self.amounts[table.present], name=name), given, tail=0.05)
        if knots[0] < 0 and table.kind != "normal":
            raise InputError(f"The knots of the mediator {name!r} must be 0 or more: {given!r}.")
        return knots if len(knots) > 2 else ()

    @cached_property
    def order(self) -> Array:
        """Of the rows by their values, so that no result depends on the order they came in."""
        table, amount = self.table, np.where(self.table.m == 0, np.inf, self.table.m)
        order = np.argsort(table.y)
        order = order[np.argsort(amount[order], kind="stable")]
        # Sorting is slow, so only the rows that tie so far are sorted by the other columns. One sum
        # with unrelated coefficients stands for those.
        same = np.logical_and(*(key[1:] == key[:-1] for key in (amount[order], table.y[order])))
        places = np.flatnonzero(np.append(same, False) | np.append(False, same))
        tied = np.sort(order[places])
        others = (*self.standardised.T, table.weight, table.event, np.log(table.per))
        rest = np.sum([column[tied] * math.sin(j) for j, column in enumerate(others, start=1)], 0)
        order[places] = tied[np.lexsort((rest, table.rows[tied, 1], table.y[tied], amount[tied]))]
        return order

    @cached_property
    def resampled_unit(self) -> Array:
        """Each row's position in the sampling design's random weights."""
        design = self.table.design
        return design.unit if design.freedom else np.argsort(self.order)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.table, self.outcome, self.options["amount"])

    @cached_property
    def standardised(self) -> Array:
        """The table's design rows."""
        return self.units.standardise(self.table.rows)

    @cached_property
    def positives(self) -> int:
        return int(self.table.present.sum())

    @property
    def has_zeros(self) -> bool:
        return self.positives < len(self.table)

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
        outcome = self.need_likelihood()
        check_choice("family", family, MEDIATORS)
        check_count("components", components, 1, limits.COMPONENTS)
        table, roles = self.table, self.table.roles
        form = Form(
            MEDIATORS[family],
            int(components),
            outcome,
            self.false_zeros if self.has_zeros else None,
            self.has_zeros,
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

    def _check_mediator(self) -> None:
        table, roles, options = self.table, self.table.roles, self.options
        if mechanism := self.false_zeros:
            refuse(
                table.frame[roles.mediator],
                (table.m > 0) & mechanism.forbids(table.m),
                "mediator",
                f"is below the detection limit of {mechanism.limit:g}",
                "Lower the limit, or record such values as 0.",
            )
        for_amounts = {
            "false_zeros=": options["false_zeros"] not in (None, DEFAULT_FALSE_ZEROS),
            "amount='log1p'": options["amount"] != "raw",
            "per=": roles.per is not None,
            "A spline in it": table.kind == "binary" and roles.mediator in roles.splines,
        }
        for option, is_given in for_amounts.items():
            if is_given and table.kind != "amount":
                raise InputError(
                    f"The mediator {roles.mediator!r} is {table.kind}. {option} is for one that is "
                    "an amount, so leave that out."
                )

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


def once_a_study[Result](function: Callable[[Study], Result]) -> Callable[[Study], Result]:
    """Keeps each result for as long as its study lives, which the result must not refer to."""
    results = WeakKeyDictionary[Study, Result]()

    @wraps(function)
    def remembering(study: Study) -> Result:
        if study not in results:
            results[study] = function(study)
        return results[study]

    return remembering


def positive_parameters(form: Form) -> int:
    """How many parameters describe the mediator's positive values."""
    free = form.free_coefficients()
    return int(free[FIRST_COMPONENT:].sum() + free[SHAPE].sum())


def _check_event(outcome: OutcomeModel, event: Any) -> None:
    if outcome.censored and event is None:
        raise InputError(
            f"outcome_family={outcome.name!r} is for survival times, and needs event=: a column "
            "of 1 where the event was seen and 0 where the time is censored."
        )
    if event is not None and not outcome.censored:
        raise InputError(
            f"event= is for survival outcomes, not outcome_family={outcome.name!r}. "
            "Pass outcome_family='cox', 'weibull' or 'lognormal'."
        )
