"""Confounders that are worked out from the exposure or the mediator.

An effect moves its cause and holds the confounders still, which such a column cannot be.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._data.frames import column_names
from bayesmaze._data.table import Table

_MOST_ROWS, _MOST_OTHERS = 1000, 100
_UNEXPLAINED = 1e-3
"""Of a column's variance. Rounding leaves less than this."""


def from_exposure(table: Table) -> Iterator[Finding]:
    name, cause = table.roles.exposure, table.rows[:, list(table.positions([table.roles.exposure]))]
    if not table.exposure.levels:
        cause = table.frame[[name]].to_numpy(float)
    for confounder, how in _derived(table, cause, table.roles.all_confounders):
        option = "modifiers=" if how.startswith("a product") else "splines="
        yield Finding(
            "derived-confounder",
            f"The confounder {confounder!r} is {how.format(name)}. It would be held still while "
            f"{name!r} moves, so the effects are wrong. Leave it out, and use {option}.",
        )


def from_mediator(table: Table, name: Hashable, values: Array) -> Iterator[Finding]:
    suspects, zero = table.roles.all_confounders, np.flatnonzero(values == 0)[:50]
    if len(zero) >= 5:  # a quick test for a screen: such a column has one value at the zeros
        suspects = [
            z for z in suspects if not np.ptp(table.rows[zero][:, table.positions([z])], 0).any()
        ]
    for confounder, how in _derived(table, values[:, None], suspects):
        yield Finding(
            "derived-confounder",
            f"The confounder {confounder!r} is {how.format(name)}, so it takes part of the "
            "indirect effect, and the effects are wrong. Leave it out. For a curve, use splines=.",
        )


def _derived(table: Table, causes: Array, names: list[Hashable]) -> Iterator[tuple[Hashable, str]]:
    """Each confounder that follows from a column of `causes`, and how, with a gap for its name."""
    if not names:
        return
    some = np.linspace(0, len(table) - 1, min(len(table), _MOST_ROWS)).astype(int)
    frame = table.frame.iloc[some]
    found: dict[Hashable, str] = {}
    numeric = [name for name in names if not table.terms[name].levels]
    columns, others = frame[numeric].to_numpy(float), _other_columns(table, some) if numeric else {}
    for x in causes[some].T:
        found |= {name: "a grouping of {!r}" for name in names if _are_bins(x, frame[name])}
        for how, plain, extra in _expansions(x, others) if numeric else ():
            before, after = (_unexplained(columns, [x, *plain, *more]) for more in ([], [extra]))
            follows = (after < _UNEXPLAINED) & (after < before / 20) & (before > 1e-9)
            found = {numeric[j]: how for j in np.flatnonzero(follows)} | found
    yield from found.items()


def _expansions(x: Array, others: dict[str, Array]) -> Iterator[tuple[str, list[Array], Array]]:
    """In words, the columns beside x that a new one is set against, and the new one."""
    if len(np.unique(x)) > 3:
        size, least = np.abs(x), np.abs(x[x != 0]).min()
        curves = [
            x**2,
            x**3,
            np.sqrt(size),
            np.log1p(size),
            np.log(size + least / 2 * (size.min() == 0)),
            1 / (size + least * (size.min() == 0)),
            size,
            1.0 * (x > 0),
        ]
        yield from (("a function of {!r}", [], curve) for curve in curves)
    for label, other in others.items():
        words = label.replace("{", "{{").replace("}", "}}")
        yield f"a product of {{!r}} and {words}", [other], (x - x.mean()) * (other - other.mean())


def _other_columns(table: Table, rows: Array) -> dict[str, Array]:
    """Those of the design, and any complete numeric column of the user's data."""
    main = len(table.products.left)
    found = {
        repr(label): column
        for label, column in zip(table.labels[1:main], table.rows[rows, 1:main].T, strict=True)
    }
    if table.source is not None:
        for name in [n for n in column_names(table.source)[:_MOST_OTHERS] if n not in table.frame]:
            with suppress(ValueError, TypeError):
                values = table.column(name, "column").iloc[rows].to_numpy(float)
                if np.isfinite(values).all():
                    found[repr(name)] = values
    return found


@np.errstate(all="ignore")
def _unexplained(columns: Array, basis: list[Array]) -> Array:
    design, columns = np.column_stack(basis), columns - columns.mean(0)
    design = np.nan_to_num((design - design.mean(0)) / design.std(0), posinf=0, neginf=0)
    residuals = columns - design @ np.linalg.lstsq(design, columns, rcond=1e-9)[0]
    return np.square(residuals).sum(0) / np.square(columns).sum(0)


def _are_bins(x: Array, column: pd.Series) -> bool:
    """Whether each of its few values has a stretch of x to itself, beyond what chance would do."""
    codes, levels = pd.factorize(column)
    if not 2 <= len(levels) <= 10 or np.bincount(codes).min() < 5:
        return False
    ends = np.array(sorted((x[codes == k].min(), x[codes == k].max()) for k in range(len(levels))))
    return bool((ends[1:, 0] > ends[:-1, 1]).all()) and len(np.unique(x)) >= 5 * len(levels)
