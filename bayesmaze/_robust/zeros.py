"""The robust effects as more of the zeros are taken to be false."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise, takewhile
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError, NoSolutionError, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.options import as_list
from bayesmaze._core.text import percent
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.tables import captioned
from bayesmaze._robust.reweighting import TOO_THIN, Reweighting, why_no_share
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.means import NATURAL_EFFECTS
from bayesmaze._spec.study import Study

_GRID = np.arange(0.0, 0.951, 0.05).round(2)
_HALVINGS = 6


def largest_share(study: Study, estimable: bool = False) -> float:
    """That the data allow and, if asked, that leaves enough rows to estimate from."""

    def holds(share: float) -> bool:
        assumed = Reweighting.of(study, share)
        return assumed.is_allowed() and (not estimable or assumed.is_estimable)

    largest = _last_holding(holds, [*_GRID, 0.999])
    return 1.0 if largest is None else largest


def sensitivity_to_zeros(
    study: Study,
    estimand: Estimand,
    effects_at: Callable[[float], Effects[Any]],
    shares: Any = None,
    notes: Iterable[str] = (),
) -> pd.DataFrame:
    if reason := why_no_share(study):
        raise InputError(reason)
    start, null = effects_at(0.0).table(), float(estimand.scale == "ratio")
    assumed = partial(Reweighting.of, study)

    @cache
    def effects(share: float) -> pd.DataFrame | None:
        with suppress(NoSolutionError):
            return effects_at(share).table()
        return None

    @cache
    def usable(share: float) -> bool:
        return assumed(share).is_estimable and effects(share) is not None

    def conclusion(share: float) -> int:
        """Which side of no effect NIE's interval lies on."""
        table = effects(share)
        lower, upper = (null, null) if table is None else table.loc["NIE", ["lower", "upper"]]
        return int(lower > null) - int(upper < null)

    grid = [0.0, *takewhile(usable, _GRID[1:].tolist())]
    largest = largest_share(study)
    changes = _last_holding(lambda share: conclusion(share) == conclusion(0.0), grid)
    found = f"The data allow up to {percent(largest)} of the zeros to be false."
    if len(grid) > 1 and math.isfinite(start.at["NIE", "se"]):
        holds = f"NIE's interval {'excludes' if conclusion(0.0) else 'includes'} {null:g}"
        if changes is None or changes > largest:
            found += f" {holds} at every share up to {percent(min(grid[-1], largest))}."
        else:
            found += f" {holds} until the share reaches {percent(changes)}."
    asked = grid if shares is None else _checked(shares)
    frame = pd.DataFrame(
        {"false_share": share, "eta": assumed(share).eta, "allowed": share <= largest}
        for share in asked
    )
    limits = [natural_limits(effects(share) if usable(share) else None) for share in asked]
    frame, warnings = frame.join(as_curve(*np.stack(limits, 1))), list(start.attrs["warnings"])
    if blank := [share for share in asked if not usable(share)]:
        warnings.append(
            Finding(
                "share-too-large",
                f"At a share of {listing(blank, 4)} {TOO_THIN}, so it is left out. Assume fewer "
                "false zeros.",
            )
        )
    method = f"Robust estimator, with {100 * estimand.level:g}% intervals."
    attrs = {"largest_share": largest, "conclusion_changes_at": changes}
    return captioned(frame, study, estimand, [method, *notes, found], warnings, **attrs)


def natural_limits(table: pd.DataFrame | None) -> Array:
    """The estimates, lower limits and upper limits of `NATURAL_EFFECTS`: shape (3, 4)."""
    if table is None:
        return np.full((3, 4), np.nan)
    return table[["estimate", "lower", "upper"]].to_numpy()[:4].T


def as_curve(estimate: Array, lower: Array, upper: Array) -> pd.DataFrame:
    """Each is (points, `NATURAL_EFFECTS`)."""
    names = [name.lower() + end for name in NATURAL_EFFECTS for end in ("", "_lower", "_upper")]
    return pd.DataFrame(np.dstack([estimate, lower, upper]).reshape(-1, len(names)), columns=names)


def _last_holding(holds: Callable[[float], bool], grid: list[float]) -> float | None:
    """Where a property first fails along a grid, to about 0.001; None if it never does."""
    for low, high in pairwise(grid):
        if not holds(high):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (middle, high) if holds(middle) else (low, middle)
            return float(low)
    return None


def _checked(shares: Any) -> list[float]:
    values = as_list(shares)
    if not values or not all(isinstance(s, Real) and 0 <= float(s) < 1 for s in values):
        raise InputError(f"shares must be numbers, at least 0 and below 1; got {shares!r}.")
    return [float(share) for share in values]
