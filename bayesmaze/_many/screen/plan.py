"""What every pair of a screen shares. It is checked once, and sent to each worker once."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, check_level, listing
from bayesmaze._core.options import as_list
from bayesmaze._core.version import __version__
from bayesmaze._data import frames
from bayesmaze._data.roles import Roles
from bayesmaze._em import candidates
from bayesmaze._spec.estimand import Contrast, ask, default_contrasts, scale_name
from bayesmaze._spec.options import COLUMN_OPTIONS, model_and_choice
from bayesmaze._spec.study import Study

_STAND_IN = "(each mediator)"


@dataclass(frozen=True, eq=False)
class Plan:
    frame: pd.DataFrame
    """The shared columns, as the user gave them."""
    contrasts: dict[Hashable, Contrast | None]
    """By exposure. None stands for each of its levels against the first."""
    model: dict[str, Any]
    """Keywords for `Study.of`."""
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
        outcome: Any,
        options: Mapping[str, Any],
        *,
        setting: dict[str, Any],
        contrast: Any,
        level: float,
    ) -> "Plan":
        """Raises whatever would otherwise fail every pair, by trying a faultless mediator."""
        check_level(level)
        model, choice = model_and_choice(options)
        columns = {"outcome": outcome} | {name: model[name] for name in COLUMN_OPTIONS}
        roles = _roles(data, as_list(exposure), columns)
        shared = dict.fromkeys(name for each in roles for name in each.names if name != _STAND_IN)
        if taken := [name for name in mediators if name in shared]:
            raise InputError(
                f"{listing(taken)} cannot be among the mediators and have another role too."
            )
        model |= {role: getattr(roles[0], role) for role in columns}
        plan = Plan(frames.select(data, shared), {}, model, choice, setting, level)
        limit = model["false_zeros"].limit if model["false_zeros"] else 0
        faultless = (1 + np.arange(len(plan.frame))) % 5 * float(math.floor(limit) + 1)
        contrasts = _by_exposure(contrast, [each.exposure for each in roles])
        for name, given in contrasts.items():
            study = plan.study(name, _STAND_IN, faultless)
            families = choice["family"] or study.suitable_families()
            candidates.plan(study, families, choice["components"])
            first, *others = default_contrasts(study.table) if given is None else [given]
            estimand = ask(study, first, **setting)
            contrasts[name] = None if others else estimand.contrast
        return replace(plan, contrasts=contrasts, scale_name=scale_name(study, setting["scale"]))

    def study(self, exposure: Hashable, mediator: Hashable, values: Any) -> Study:
        frame = self.frame.copy(deep=False)
        frame[mediator] = values
        return Study.of(frame, exposure=exposure, mediator=mediator, **self.model)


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
