"""Tables drawn from the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_count
from bayesmaze._core.ops import Array
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._spec.form import Predictors
from bayesmaze._spec.generate import draw
from bayesmaze._spec.options import DEFAULT_FALSE_ZEROS
from bayesmaze._spec.parts import Amount
from bayesmaze._spec.truth import Truth


def simulate(
    family: str,
    params: Mapping[str, Any],
    n: int,
    *,
    seed: int,
    exposure: Any = None,
    confounders: Any = None,
    false_zeros: Mechanism | None = DEFAULT_FALSE_ZEROS,
    outcome_family: str = "gaussian",
    amount: Amount = "raw",
    per: Any = None,
    censor: Any = None,
) -> pd.DataFrame:
    """Draw a table with columns `X`, `M` (as recorded), `Y`, `M_true`, and `Z1`, `Z2`, ...

    Parameters
    ----------
    family, params
        The mediator's family, and parameters as in `Fit.params`. With no `eta` there are no
        false zeros, unless `false_zeros` needs none; with no `gamma`, no true zeros. Every
        confounder enters every part, in one order: give 0 for a part that lacks it.
    n, seed
        The number of rows, and the seed.
    exposure, confounders
        n values, and an array of n rows with a column for each entry of `beta_z`. Standard normal
        by default. The dummies of a many-level exposure come as columns, and are returned as
        `X1`, `X2`, ...
    false_zeros, outcome_family, amount
        As for `Model`.
    per
        A depth for all rows or for each, returned as the column `per`.
    censor
        For a survival outcome, a censoring time for all rows or for each. The column `event` is 0
        where it came first.
    """
    check_count("n", n, 1, limits.ROWS)
    check_count("seed", seed, 0)
    truth = Truth.of(family, params, false_zeros, outcome_family, amount)
    form, rng = truth.form, np.random.default_rng(seed)
    x, z = (
        rng.standard_normal((n, len(columns)))
        if given is None
        else _numbers(name, given, n, len(columns))
        for name, given, columns in (
            ("exposure", exposure, form.exposure_columns),
            ("confounders", confounders, form.outcome_columns),
        )
    )
    depth = _positives("per", 1.0 if per is None else per, n)
    at = Predictors.at(truth.coefficients, np.column_stack([np.ones(n), x, z]), depth)
    with np.errstate(over="ignore"):
        true, recorded, y = draw(form, at, rng, depth)
    if not np.isfinite(true + y).all():
        raise InputError("These params give values too large to hold. Use smaller coefficients.")
    columns = {"X": x[:, 0]} if x.shape[1] == 1 else _numbered("X", x)
    columns |= {"M": recorded, "Y": y, "M_true": true, **_numbered("Z", z)}
    if per is not None:
        columns["per"] = depth
    if form.outcome.censored:
        end = np.inf if censor is None else _positives("censor", censor, n)
        columns |= {"Y": np.minimum(y, end), "event": (y <= end).astype(int)}
    elif censor is not None:
        raise InputError(f"censor is for survival outcomes, not outcome_family={outcome_family!r}.")
    return pd.DataFrame(columns)


def _numbers(name: str, given: Any, rows: int, columns: int) -> Array:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != (rows, columns) or not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers in {rows} rows and {columns} column(s).")
    return values


def _positives(name: str, given: Any, rows: int) -> Array:
    values = _numbers(name, [given] * rows if np.ndim(given) == 0 else given, rows, 1)[:, 0]
    if values.min() <= 0:
        raise InputError(f"{name} must be above 0; got {values.min():g}.")
    return values


def _numbered(prefix: str, columns: Array) -> dict[str, Array]:
    return {f"{prefix}{j + 1}": column for j, column in enumerate(columns.T)}
