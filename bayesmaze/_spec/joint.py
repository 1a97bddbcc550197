"""What a joint fit is asked: its options, and the checked columns and mediators."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, TypedDict

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_choice, listing, suggestion
from bayesmaze._core.ops import Array
from bayesmaze._core.options import Option, as_list, checked, declared
from bayesmaze._core.text import percent
from bayesmaze._data import frames
from bayesmaze._data.codes import GivenCodes
from bayesmaze._data.matrix import as_matrix
from bayesmaze._data.mediators import Mediators
from bayesmaze._data.roles import Roles
from bayesmaze._data.table import Table
from bayesmaze._io.taxonomy import nested_pair, short_names
from bayesmaze._spec.parts import Amount
from bayesmaze._spec.study import Study

FEWEST_POSITIVES = 10
FEWEST_TAXA = 5
TAXA_PREVALENCE = 0.1
SPARE_ROWS = 15
"""Beyond the design's columns."""

POSITION = "(mediators)"
"""A `Study` has one mediator. This column stands in, and holds each row's position from 1."""
_COLUMNS = ("confounders", "weights", "cluster", "strata", "splines", "products")


def _switch(given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"compositional must be True or False; got {given!r}.")
    return bool(given)


def _share(given: Any) -> float | None:
    if given is not None and not (isinstance(given, Real) and 0 <= float(given) <= 1):
        raise InputError(f"min_prevalence must lie from 0 to 1, such as 0.1; got {given!r}.")
    return None if given is None else float(given)


def _amount(given: Any) -> Any:
    if given is not None:
        check_choice("amount", given, ("raw", "log1p"))
    return given


def _one_list(given: Any) -> Any:
    if isinstance(given, Mapping):
        raise InputError("joint adjusts every part for the same confounders; give one list.")
    return given


class JointOptions(TypedDict, total=False):
    confounders: Annotated[Iterable[Hashable], Option((), tidy=_one_list)]
    """Column names."""
    compositional: Annotated[bool, Option(False, tidy=_switch)]
    """For reads or proportions, which give only shares. Abundances are then recovered on the
    assumption that the exposure leaves most taxa unmoved."""
    reference: Annotated[Iterable[Hashable], Option((), tidy=as_list)]
    """Taxa that the exposure is known to leave unmoved, such as a spike-in. They then fix the
    abundances, in place of the majority."""
    min_prevalence: Annotated[float | None, Option(None, tidy=_share)]
    """A mediator positive in a smaller share of the rows, or in fewer than 10, is left out. By
    default 0.1 for a composition, and otherwise 0."""
    outcome_family: Annotated[str, Option("gaussian", ("gaussian", "binomial"))]
    """The first is for any numeric outcome, skewed ones too."""
    amount: Annotated[Amount | None, Option(None, tidy=_amount)]
    """How the outcome sees a mediator: "raw", the default, or "log1p" for heavy tails. A
    composition has a scale of its own."""
    weights: Annotated[Hashable | None, Option(None)]
    """A column of sampling weights."""
    cluster: Annotated[Hashable | None, Option(None)]
    """A column of cluster labels, which the errors allow for."""
    strata: Annotated[Hashable | None, Option(None)]
    """A column of a survey's strata. Clusters are taken to lie within them."""
    splines: Annotated[Mapping[Hashable, int | Iterable[float]] | None, Option(None)]
    """Curves in a numeric exposure or confounder: each column's degrees of freedom, or knots."""
    products: Annotated[Iterable[tuple[Hashable, Hashable]], Option(())]
    """Pairs of confounders whose product enters every part."""
    terms: Annotated[str, Option("learnt", ("learnt", "stated"))]
    """Whether to add the curves and the products of confounders that the table shows."""
    missing: Annotated[str, Option("drop", ("drop", "raise"))]
    """Rows with a missing value, in any mediator too, are left out and counted, or refused."""
    missing_codes: Annotated[GivenCodes, Option(None)]
    """Values that stand for missing: {"age": [999]}, or a list for every column."""


JOINT_OPTIONS = declared(JointOptions)


@dataclass(frozen=True, eq=False)
class JointStudy:
    study: Study
    names: list[Hashable]
    values: Array
    """(rows used, mediators), as given."""
    compositional: bool
    amount: Amount
    min_prevalence: float
    reference: Sequence[Hashable] = ()
    learnt: Sequence[str] = ()
    """In words, the terms of the study that the user did not state."""

    @staticmethod
    def of(mediators: Mediators, *, exposure: Any, outcome: Any, **given: Any) -> "JointStudy":
        options, data = checked(given, JOINT_OPTIONS), mediators.data
        own = ("compositional", "amount", "min_prevalence", "reference")
        compositional, amount, least, reference = map(options.pop, own)
        if reference and not compositional:
            raise InputError("reference= applies only with compositional=True.")
        if compositional and amount is not None:
            raise InputError(
                "amount= does not apply with compositional=True, under which the amount is "
                "log(1 + abundance/the taxon's typical abundance)."
            )
        columns = {name: options.pop(name) for name in _COLUMNS}
        header = pd.DataFrame(columns=[*frames.column_names(data), POSITION])
        if isinstance(splines := columns["splines"], Mapping) and {*splines} & {*mediators.names}:
            raise InputError("joint has no curves in a mediator. Pass amount='log1p', or use fit.")
        roles = Roles.find(header, exposure=exposure, mediator=POSITION, outcome=outcome, **columns)
        _check_roles(mediators.names, roles)
        mediators, codes = mediators.without(options.pop("missing_codes"))
        frame = codes.blank_all(frames.select(data, [n for n in roles.names if n != POSITION]))
        values = as_matrix(mediators, frame.index, options["missing"])
        usable = _usable(values, frame.index, compositional, options["missing"])
        frame[POSITION] = np.where(usable, 1.0 + np.arange(len(frame)), np.nan)
        study = shared_study(frame, roles, **options)
        used = values[study.table.m.astype(int) - 1]
        least = TAXA_PREVALENCE * compositional if least is None else least
        result = JointStudy(
            study, mediators.names, used, compositional, amount or "raw", least, reference
        )
        result._check_size()
        result._check_reference()
        return result

    @property
    def table(self) -> Table:
        return self.study.table

    @cached_property
    def positives(self) -> Array:
        return np.count_nonzero(self.values, axis=0)

    @property
    def fewest_positives(self) -> int:
        return max(FEWEST_POSITIVES, int(np.ceil(self.min_prevalence * len(self.table) - 1e-9)))

    @cached_property
    def kept(self) -> Array:
        """Which mediators pass the prevalence filter, and vary."""
        return (self.positives >= self.fewest_positives) & (np.ptp(self.values, axis=0) > 0)

    @property
    def is_reference(self) -> Array:
        return np.array([name in self.reference for name in self.names])

    @property
    def assumption(self) -> str:
        """What a composition's abundances rest on."""
        unmoved = listing(short_names(self.reference), 3) or "most taxa"
        return f"Abundances assume that {self.table.roles.exposure} leaves {unmoved} unmoved."

    @property
    def filter(self) -> str:
        share = self.fewest_positives / len(self.table)
        return f"positive in at least {self.fewest_positives:,} rows ({percent(share)})"

    def summarised(self) -> Study:
        """With one mediator that stands for them all: the mean of their logs, in no unit."""
        values, table = self.values[:, self.kept], self.table
        frame = table.frame.copy()
        frame[POSITION] = np.log1p(values / values.mean(0)).mean(1)
        return self.study.with_table(replace(table, frame=frame))

    def _check_size(self) -> None:
        rows, width = self.table.rows.shape
        if rows < width + SPARE_ROWS:
            raise InputError(
                f"Too few rows: {rows} are complete, and with this exposure and these confounders "
                f"a joint fit needs {width + SPARE_ROWS}."
            )
        if (kept := self.kept.sum()) < (needed := FEWEST_TAXA if self.compositional else 1):
            raise InputError(
                f"Too few mediators: {kept} of {len(self.names):,} vary and are {self.filter}, "
                f"and a {'composition' if self.compositional else 'joint fit'} needs {needed}."
            )

    def _check_reference(self) -> None:
        for name in self.reference:
            if name not in self.names:
                raise InputError(f"No taxon is named {name!r}. {suggestion(name, self.names)}")
            if not self.kept[self.names.index(name)]:
                raise InputError(f"The reference {name!r} must vary and be {self.filter}.")


def shared_study(frame: pd.DataFrame, roles: Roles, **options: Any) -> Study:
    """The columns other than the mediators, checked as for any fit."""
    columns = {k: v for k, v in vars(roles).items() if k not in ("entry", "baseline", "records")}
    return Study.of(frame, "normal", **columns, false_zeros=None, interactions=(), **options)


def _check_roles(names: list[Hashable], roles: Roles) -> None:
    if any(roles.exposure in pair for pair in roles.products):
        raise InputError(
            f"joint gives {roles.exposure!r} one effect for all rows, so it takes no product with "
            "it. Analyse each subgroup by itself."
        )
    if taken := [name for name in roles.names if name in names]:
        raise InputError(
            f"{listing(taken)} cannot be among the mediators and have another role too."
        )
    if nested := nested_pair(names):
        raise InputError(
            f"The mediator {nested[0]!r} contains {nested[1]!r}, so their reads would count twice. "
            "Keep one rank, as read_features does with rank=."
        )


def _usable(values: Array, index: pd.Index, compositional: bool, missing: str) -> Array:
    """A sample with no reads says nothing of its composition, and counts as missing."""
    empty = ~values.any(1) & compositional
    if missing == "raise" and empty.any():
        raise InputError(
            f"Some samples have no reads: {listing(index[empty])}. Pass missing='drop' to leave "
            "such rows out."
        )
    return ~(empty | np.isnan(values).any(1))
