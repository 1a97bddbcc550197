"""Which column plays which part."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._core.options import as_list
from bayesmaze._data import frames

PARTS = ("outcome", "mediator", "zero")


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

    @staticmethod
    def find(
        data: Any, confounders: Any, modifiers: Any = (), splines: Any = None, **single: Any
    ) -> "Roles":
        known = frames.column_names(data)
        found: dict[str, Any] = {
            role: frames.find_column(name, known, role)
            for role, name in single.items()
            if name is not None or role in ("exposure", "mediator", "outcome")
        }
        by_part = {
            part: tuple(frames.find_column(name, known, "confounder") for name in names)
            for part, names in _by_part(confounders).items()
        }
        for names in by_part.values():
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"The confounder {repeated[0]!r} is listed twice.")
        modifiers = tuple(
            dict.fromkeys(frames.find_column(n, known, "modifier") for n in _names(modifiers))
        )
        by_part = {part: tuple(dict.fromkeys(names + modifiers)) for part, names in by_part.items()}
        roles = Roles(confounders=by_part, modifiers=modifiers, **found)
        roles._check_distinct(found)
        if splines is not None and not isinstance(splines, Mapping):
            raise InputError(f"splines must map columns to degrees of freedom; got {splines!r}.")
        curved = {frames.find_column(n, known, "spline"): df for n, df in (splines or {}).items()}
        for name in curved.keys() - {roles.exposure, *roles.all_confounders}:
            raise InputError(
                f"A spline is for the exposure or a confounder, and {name!r} is neither."
            )
        return replace(roles, splines=curved)

    @property
    def all_confounders(self) -> list[Hashable]:
        return list(dict.fromkeys(name for part in PARTS for name in self.confounders[part]))

    @property
    def names(self) -> list[Hashable]:
        main = [self.exposure, self.mediator, self.outcome, *self.all_confounders]
        extra = [self.event, self.per, self.weights, self.cluster]
        return list(dict.fromkeys(main + [name for name in extra if name is not None]))

    def _check_distinct(self, single: dict[str, Hashable]) -> None:
        taken: dict[Hashable, str] = dict.fromkeys(self.all_confounders, "a confounder")
        taken |= dict.fromkeys(self.modifiers, "a modifier")
        for role, name in single.items():
            # Adjusting for a site while clustering on it is an ordinary design.
            if name in taken and not (role == "cluster" and name in self.all_confounders):
                raise InputError(
                    f"Column {name!r} is both {taken[name]} and the {role}. Give it one role."
                )
            taken[name] = f"the {role}"


def _by_part(confounders: Any) -> dict[str, list[Any]]:
    if not isinstance(confounders, Mapping):
        confounders = dict.fromkeys(PARTS, _names(confounders))
    for part in confounders:
        check_choice("A key of confounders", part, PARTS)
    return {part: _names(confounders.get(part)) for part in PARTS}


def _names(given: Any) -> list[Any]:
    return [] if given is None else as_list(given)
