"""What every pair of a screen shares. It is checked once, and sent to each worker once."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze import __version__, _ranking
from bayesmaze._errors import InputError, listing
from bayesmaze._families.false_zeros import check_mechanism
from bayesmaze._question import Contrast, ask, check_level, default_contrasts, scale_name
from bayesmaze._screen.mediators import as_list
from bayesmaze._selection import check_options
from bayesmaze._setup import Setup
from bayesmaze._table import frames
from bayesmaze._table.table import Roles

_STAND_IN = "(each mediator)"


@dataclass(frozen=True, eq=False)
class Plan:
    frame: pd.DataFrame
    """The shared columns, as the user gave them."""
    contrasts: dict[Hashable, Contrast | None]
    """By exposure. None stands for each of its levels against the first."""
    model: dict[str, Any]
    """Keywords for `Setup.of`."""
    choice: dict[str, Any]
    """Keywords for `select`."""
    setting: dict[str, Any]
    """Keywords for `ask`."""
    level: float
    scale_name: str = ""
    version: str = __version__

    @staticmethod
    def of(
        data: Any,
        exposure: Any,
        mediators: list[Hashable],
        *,
        columns: dict[str, Any],
        model: dict[str, Any],
        choice: dict[str, Any],
        setting: dict[str, Any],
        contrast: Any,
        level: float,
    ) -> "Plan":
        """Raises whatever would otherwise fail every pair, by trying a faultless mediator."""
        check_level(level)
        check_mechanism(model["false_zeros"])
        families, components = check_options(**choice)
        roles = _roles(data, as_list(exposure), columns)
        shared = dict.fromkeys(name for each in roles for name in each.names if name != _STAND_IN)
        if taken := [name for name in mediators if name in shared]:
            raise InputError(
                f"{listing(taken)} cannot be among the mediators and have another role too."
            )
        interactions = model["interactions"]
        plan = Plan(
            frames.select(data, shared),
            {},
            model
            | {role: getattr(roles[0], role) for role in columns}
            | {"interactions": () if interactions is None else as_list(interactions)},
            choice | {"family": families, "components": components},
            setting,
            level,
        )
        limit = model["false_zeros"].limit if model["false_zeros"] else 0
        faultless = (1 + np.arange(len(plan.frame))) % 5 * float(math.floor(limit) + 1)
        contrasts = _by_exposure(contrast, [each.exposure for each in roles])
        for name, given in contrasts.items():
            setup = plan.setup(name, _STAND_IN, faultless)
            _ranking.plan(setup, families or setup.suitable_families(), components)
            first, *others = default_contrasts(setup.table) if given is None else [given]
            question = ask(setup.table, setup.outcome, first, **setting)
            contrasts[name] = None if others else question.contrast
        return replace(
            plan,
            contrasts=contrasts,
            model=plan.model | {"interactions": setup.interactions},
            scale_name=scale_name(setup.table, setup.outcome, setting["scale"]),
        )

    def setup(self, exposure: Hashable, mediator: Hashable, values: Any) -> Setup:
        frame = self.frame.copy(deep=False)
        frame[mediator] = values
        return Setup.of(frame, exposure=exposure, mediator=mediator, **self.model)


def _roles(data: Any, exposures: list[Any], columns: dict[str, Any]) -> list[Roles]:
    if not exposures:
        raise InputError("exposure is empty; give at least one column.")
    header = pd.DataFrame(columns=[*frames.column_names(data), _STAND_IN])
    roles: list[Roles] = []
    for name in exposures:
        roles.append(Roles.find(header, exposure=name, mediator=_STAND_IN, **columns))
        columns = columns | {"confounders": roles[0].confounders}  # an iterator is read only once
        if roles[-1] in roles[:-1]:
            raise InputError(f"The exposure {name!r} is listed twice.")
    return roles


def _by_exposure(contrast: Any, exposures: list[Hashable]) -> dict[Hashable, Any]:
    if not isinstance(contrast, Mapping):
        return dict.fromkeys(exposures, contrast)
    named = {
        frames.find_column(name, exposures, "exposure in contrast="): pair
        for name, pair in contrast.items()
    }
    return dict.fromkeys(exposures) | named
