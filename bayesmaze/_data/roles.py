"""Which column plays which part."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._core.options import as_list
from bayesmaze._data import frames
from bayesmaze._io.identifiers import repeated

PARTS = ("outcome", "mediator", "zero")
_ALSO_CONFOUNDERS = ("cluster", "strata", "baseline")


@dataclass(frozen=True)
class Roles:
    """Which column is what, by the columns' exact names."""

    exposure: Hashable
    mediator: Hashable
    outcome: Hashable
    confounders: dict[str, tuple[Hashable, ...]]
    """For each of `PARTS`."""
    event: Hashable | None = None
    per: Hashable | None = None
    weights: Hashable | None = None
    cluster: Hashable | None = None
    modifiers: tuple[Hashable, ...] = ()
    """These are confounders of every part too."""
    splines: dict[Hashable, Any] = field(default_factory=dict)
    """Degrees of freedom, or knots."""
    products: tuple[tuple[Hashable, Hashable], ...] = ()
    strata: Hashable | None = None
    entry: Hashable | None = None
    baseline: Hashable | None = None
    """This is a confounder of every part too, and is taken as levels."""
    records: tuple[Hashable, ...] = ()
    """Further looks at the mediator. They may have missing values."""

    @staticmethod
    def find(
        data: Any,
        confounders: Any,
        modifiers: Any = (),
        splines: Any = None,
        products: Any = (),
        records: Any = (),
        **single: Any,
    ) -> "Roles":
        known = frames.column_names(data)
        found: dict[str, Any] = {
            role: frames.find_column(name, known, role)
            for role, name in single.items()
            if name is not None or role in ("exposure", "mediator", "outcome")
        }

        def each(names: Any, role: str) -> tuple[Hashable, ...]:
            return tuple(frames.find_column(name, known, role) for name in _names(names))

        by_part = {part: each(names, "confounder") for part, names in _by_part(confounders).items()}
        for names in by_part.values():
            if twice := repeated(names):
                raise InputError(f"The confounder {twice[0]!r} is listed twice.")
        modifiers = tuple(dict.fromkeys(each(modifiers, "modifier")))
        shared = (*modifiers, found["baseline"]) if "baseline" in found else modifiers
        by_part = {part: tuple(dict.fromkeys(names + shared)) for part, names in by_part.items()}
        records = each(records, "further record")
        roles = Roles(confounders=by_part, modifiers=modifiers, records=records, **found)
        roles._check_distinct(found)
        if splines is not None and not isinstance(splines, Mapping):
            raise InputError(f"splines must map columns to degrees of freedom; got {splines!r}.")
        curved = {frames.find_column(n, known, "spline"): df for n, df in (splines or {}).items()}
        for name in curved.keys() - {roles.exposure, roles.mediator, *roles.all_confounders}:
            raise InputError(
                f"A spline is for the exposure, the mediator or a confounder, and {name!r} is none."
            )
        return replace(roles, splines=curved, products=roles._pairs(products, known))

    @property
    def all_confounders(self) -> list[Hashable]:
        return list(dict.fromkeys(name for part in PARTS for name in self.confounders[part]))

    @property
    def names(self) -> list[Hashable]:
        main = [self.exposure, self.mediator, self.outcome, *self.all_confounders]
        extra = [self.event, self.per, self.weights, self.cluster, self.strata, self.entry]
        return list(dict.fromkeys(main + [name for name in extra if name is not None]))

    @property
    def of_outcome(self) -> dict[str, Hashable]:
        """The columns that the outcome's model may look at, by role."""
        roles = ("outcome", "event", "entry", "baseline", "weights")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}

    def holds(self, part: str, names: Iterable[Hashable]) -> bool:
        """Whether a part of the model has all these columns."""
        return {*names} <= {self.exposure, *self.confounders[part]}

    def _pairs(self, given: Any, known: list[Hashable]) -> tuple[tuple[Hashable, Hashable], ...]:
        pairs: dict[frozenset[Hashable], tuple[Hashable, Hashable]] = {}
        for pair in _names(given):
            if len(factors := as_list(pair)) != 2:
                raise InputError(
                    f"products must be pairs of columns, as in [('age', 'sex')]; got {given!r}."
                )
            first, second = (frames.find_column(n, known, "factor of a product") for n in factors)
            if first == second:
                raise InputError(f"For a curve in {first!r}, use splines= in place of its square.")
            if not any(self.holds(part, (first, second)) for part in PARTS):
                raise InputError(
                    f"A product is of two confounders of one part, or of the exposure and a "
                    f"confounder, and {first!r} and {second!r} are not."
                )
            if not any({first, second} == {self.exposure, name} for name in self.modifiers):
                pairs.setdefault(frozenset((first, second)), (first, second))
        return tuple(pairs.values())

    def _check_distinct(self, single: dict[str, Hashable]) -> None:
        taken: dict[Hashable, str] = dict.fromkeys(self.all_confounders, "a confounder")
        taken |= dict.fromkeys(self.modifiers, "a modifier")
        for role, name in [*single.items(), *(("further record", n) for n in self.records)]:
            # Adjusting for a site while clustering on it is an ordinary design.
            if name in taken and not (role in _ALSO_CONFOUNDERS and name in self.all_confounders):
                raise InputError(
                    f"Column {name!r} is both {taken[name]} and the {role}. Give it one role."
                )
            taken[name] = f"the {role}"


def _by_part(confounders: Any) -> dict[str, Any]:
    if not isinstance(confounders, Mapping):
        return dict.fromkeys(PARTS, _names(confounders))
    for part in confounders:
        check_choice("A key of confounders", part, PARTS)
    return {part: confounders.get(part) for part in PARTS}


def _names(given: Any) -> list[Any]:
    return [] if given is None else as_list(given)
