"""What every pair of a screen shares. It is checked once, and sent to each worker once."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._checks import inputs
from bayesmaze._checks.examine import examine_columns
from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_choice, check_level, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import as_list, checked
from bayesmaze._core.version import __version__
from bayesmaze._data import frames
from bayesmaze._data.codes import MissingCodes
from bayesmaze._data.columns import as_levels, tidy
from bayesmaze._data.design import FEW_CLUSTERS
from bayesmaze._data.roles import Roles
from bayesmaze._data.table import Table
from bayesmaze._em import candidates
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._families.second_looks import SecondLook
from bayesmaze._spec.estimand import Contrast, ask, default_contrasts, scale_name
from bayesmaze._spec.options import COLUMN_OPTIONS, FIT_OPTIONS, ROBUST_ONLY, model_and_choice
from bayesmaze._spec.study import Study

ESTIMATORS = ("likelihood", "robust")

_OF_THE_LIKELIHOOD = ("family", "components", "criterion", "priors", "truncation", "mixing")
_SHARED = ("terms", "labels", "rows", "y", "event", "per", "weight", "design", "products")
_STAND_IN = "(each mediator)"


@dataclass(frozen=True, eq=False)
class Plan:
    frame: pd.DataFrame
    """The shared columns, as the user gave them but for codes for missing."""
    contrasts: dict[Hashable, Contrast | None]
    """By exposure. None stands for every two of its levels."""
    model: dict[str, Any]
    """Keywords for `Study.of`."""
    choice: dict[str, Any]
    """Keywords for `analyse`."""
    setting: dict[str, Any]
    """Keywords for `ask`."""
    level: float
    estimator: str
    reordered: dict[Hashable, Any] = field(default_factory=dict)
    """The exposures with no contrast, their levels in order of size."""
    findings: dict[Hashable, list[Finding]] = field(default_factory=dict)
    """About the shared columns, by exposure."""
    scale_name: str = ""
    version: str = __version__
    _faultless: dict[Hashable, Study] = field(default_factory=dict, init=False)

    @staticmethod
    def of(
        data: Any,
        exposure: Any,
        mediators: list[Hashable],
        outcome: Any,
        options: Mapping[str, Any],
        *,
        codes: MissingCodes,
        setting: dict[str, Any],
        contrast: Any,
        level: float,
        estimator: str,
    ) -> "Plan":
        """Raises whatever would otherwise fail every pair, by trying a faultless mediator."""
        check_level(level)
        check_choice("estimator", estimator, ESTIMATORS)
        model, choice = model_and_choice({"terms": "stated", **options})
        _check_screenable(model, choice)
        if estimator == "robust":
            _check_no_likelihood_options(model | choice)
        columns = {"outcome": outcome} | {name: model[name] for name in COLUMN_OPTIONS}
        roles = _roles(data, as_list(exposure), columns)
        shared = dict.fromkeys(name for each in roles for name in each.names if name != _STAND_IN)
        if taken := [name for name in mediators if name in shared]:
            raise InputError(
                f"{listing(taken)} cannot be among the mediators and have another role too."
            )
        model |= {role: getattr(roles[0], role) for role in columns}
        frame = codes.blank_all(frames.select(data, shared))
        plan = Plan(frame, {}, model, choice, setting, level, estimator)
        contrasts = _by_exposure(contrast, [each.exposure for each in roles])
        reordered, findings = {}, {}
        for name, given in contrasts.items():
            study = plan.faultless_study(name)
            families = choice["family"] or study.suitable_families()
            candidates.plan(study, families, choice["components"])
            first, *others = default_contrasts(study.table) if given is None else [given]
            estimand = ask(study, first, **setting)
            contrasts[name] = None if others else estimand.contrast
            findings[name] = [*examine_columns(study), *inputs.clusters(study, FEW_CLUSTERS)]
            if others:
                reordered[name] = _by_size(as_levels(tidy(plan.frame[name])), study.table)
        scale = scale_name(study, setting["scale"])
        return replace(
            plan, contrasts=contrasts, reordered=reordered, findings=findings, scale_name=scale
        )

    def study(self, exposure: Hashable, mediator: Hashable, values: Any) -> Study:
        shared = self.faultless_study(exposure)
        if not self._is_plain(values, shared.table):
            return self._checked_study(exposure, mediator, values)
        # Checking the shared columns again would take as long as a robust fit.
        roles = replace(shared.table.roles, mediator=mediator)
        frame, m = shared.table.frame.copy(deep=False), values[shared.table.kept].astype(float)
        frame.columns = pd.Index(roles.names, dtype=object, tupleize_cols=False)
        frame.isetitem(roles.names.index(mediator), m)
        table = replace(shared.table, roles=roles, frame=frame)
        vars(table).update({name: getattr(shared.table, name) for name in _SHARED}, m=m)
        return shared.with_table(table)

    def faultless_study(self, exposure: Hashable) -> Study:
        if exposure not in self._faultless:
            limit = self.model["false_zeros"].limit if self.model["false_zeros"] else 0
            values = (1 + np.arange(len(self.frame))) % 5 * float(math.floor(limit) + 1)
            self._faultless[exposure] = self._checked_study(exposure, _STAND_IN, values)
        return self._faultless[exposure]

    def _checked_study(self, exposure: Hashable, mediator: Hashable, values: Any) -> Study:
        frame = self.frame.copy(deep=False)
        frame[mediator] = values
        if exposure in self.reordered:
            frame[exposure] = self.reordered[exposure]
        return Study.of(frame, exposure=exposure, mediator=mediator, **self.model)

    def _is_plain(self, values: Any, shared: Table) -> bool:
        """Whether a mediator has nothing that `Study.of` would drop or refuse."""
        if not (isinstance(values, np.ndarray) and values.dtype.kind in "iuf"):
            return False
        m, mechanism = values[shared.kept].astype(float), self.model["false_zeros"]
        return bool(
            np.all((m >= 0) & (m <= limits.MAGNITUDE))
            and np.any((m > 0) & (m < m.max()))
            and not (mechanism and mechanism.forbids(m[m > 0]).any())
        )


def _check_no_likelihood_options(options: dict[str, Any]) -> None:
    defaults, mechanism = checked({}, FIT_OPTIONS), options["false_zeros"]
    unused = [name for name in _OF_THE_LIKELIHOOD if options[name] != defaults[name]]
    if mechanism and mechanism.rate and not mechanism.fixed_eta:
        unused += ["a false-zero limit without eta"] * (mechanism != defaults["false_zeros"])
    if unused:
        raise InputError(
            f"estimator='robust' fits no likelihood, and has no use for {', '.join(unused)}. "
            "Leave that out."
        )


def _by_size(column: pd.Series, table: Table) -> pd.Categorical:
    """The levels in an order that owes nothing to their names: by rows used, then as they occur."""
    used = Counter(column.iloc[table.kept])
    return column.array.set_categories([level for level, _ in used.most_common()])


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


def _check_screenable(model: dict[str, Any], choice: dict[str, Any]) -> None:
    """A screen's tests are made for an amount, and for the outcomes that have a likelihood."""
    refused = {
        "terms='learnt'": model["terms"] == "learnt",
        "that outcome_family": model["outcome_family"] not in OUTCOMES,
        "that family": set(choice["family"] or ()) & set(ROBUST_ONLY),
        "a second look at the mediator": isinstance(model["false_zeros"], SecondLook),
        "missing='impute'": model["missing"] == "impute",
    }
    for what in filter(refused.get, refused):
        raise InputError(
            f"A screen cannot take {what}, for which its tests are not made. Use fit() on the "
            "mediators of interest."
        )
