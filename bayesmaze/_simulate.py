"""Tables drawn from the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze import _effects, _limits
from bayesmaze._draw import draw
from bayesmaze._errors import InputError, check_choice, check_count
from bayesmaze._families.false_zeros import Mechanism, check_mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._model import DEFAULT_FALSE_ZEROS
from bayesmaze._ops import Array
from bayesmaze._params import from_params
from bayesmaze._setup import INTERACTIONS
from bayesmaze._structure import Amount, Predictors, Structure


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
    check_count("n", n, 1, _limits.ROWS)
    check_count("seed", seed, 0)
    truth = Truth.of(family, params, false_zeros, outcome_family, amount)
    structure, rng = truth.structure, np.random.default_rng(seed)
    x, z = (
        rng.standard_normal((n, len(columns)))
        if given is None
        else _numbers(name, given, n, len(columns))
        for name, given, columns in (
            ("exposure", exposure, structure.exposure_columns),
            ("confounders", confounders, structure.outcome_columns),
        )
    )
    depth = _positives("per", 1.0 if per is None else per, n)
    at = Predictors.at(truth.coefficients, np.column_stack([np.ones(n), x, z]), depth)
    with np.errstate(over="ignore"):
        true, recorded, y = draw(structure, at, rng, depth)
    if not np.isfinite(true + y).all():
        raise InputError("These params give values too large to hold. Use smaller coefficients.")
    columns = {"X": x[:, 0]} if x.shape[1] == 1 else _numbered("X", x)
    columns |= {"M": recorded, "Y": y, "M_true": true, **_numbered("Z", z)}
    if per is not None:
        columns["per"] = depth
    if structure.outcome.censored:
        end = np.inf if censor is None else _positives("censor", censor, n)
        columns |= {"Y": np.minimum(y, end), "event": (y <= end).astype(int)}
    elif censor is not None:
        raise InputError(f"censor is for survival outcomes, not outcome_family={outcome_family!r}.")
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class Truth:
    """The model that a `params` mapping describes, with every confounder in every part."""

    structure: Structure
    coefficients: Array

    @staticmethod
    def of(
        family: str,
        params: Mapping[str, Any],
        false_zeros: Mechanism | None = DEFAULT_FALSE_ZEROS,
        outcome_family: str = "gaussian",
        amount: Amount = "raw",
    ) -> "Truth":
        check_choice("family", family, MEDIATORS)
        check_choice("outcome_family", outcome_family, OUTCOMES)
        check_choice("amount", amount, ("raw", "log1p"))
        check_mechanism(false_zeros)
        try:
            exposures, components = np.size(params["beta"][3]), len(params["alpha"])
            confounders = 0 if params.get("beta_z") is None else len(params["beta_z"])
        except (KeyError, IndexError, TypeError):
            raise InputError(
                "params must be a mapping with 'beta' (six numbers) and 'alpha' (a row for each "
                "component), as in Fit.params."
            ) from None
        check_count("The number of rows of params['alpha']", components, 1, _limits.COMPONENTS)
        has_zeros = params.get("gamma") is not None
        if false_zeros is DEFAULT_FALSE_ZEROS and params.get("eta") is None:
            false_zeros = None
        if false_zeros is None and has_zeros and params.get("eta") is not None:
            params = {**params, "eta": None}  # the same scenario, asked for without false zeros
        z = tuple(range(1 + exposures, 1 + exposures + confounders))
        structure = Structure(
            MEDIATORS[family],
            components,
            OUTCOMES[outcome_family],
            false_zeros,
            has_zeros,
            INTERACTIONS,
            "mixture",
            amount,
            tuple(range(1, 1 + exposures)),
            *(z, z, z),
        )
        return Truth(structure, from_params(structure, params))

    def effects(
        self,
        contrast: tuple[float, float],
        confounders: Array | None = None,
        *,
        mediator_value: float = 0.0,
        scale: _effects.Scale = "difference",
    ) -> dict[str, float]:
        """The true effects, averaged over these rows of confounders, or with all at 0."""
        z = np.zeros((1, self.structure.width - 2)) if confounders is None else confounders
        ones = np.ones(len(z))
        before, after = (np.column_stack([ones, x * ones, z]) for x in contrast)
        question = _effects.Question(
            contrast, before, after, ones, ones / len(z), mediator_value, scale
        )
        [values] = _effects.effects(self.structure, self.coefficients[None], question)
        values = np.exp(values) if scale == "ratio" else values
        return dict(zip(_effects.EFFECTS, values.tolist(), strict=True))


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
