"""Combines fits to multiply imputed tables by Rubin's rules."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._effects import Scale
from bayesmaze._errors import InputError, warn
from bayesmaze._estimate import standard_errors
from bayesmaze._fit import Fit
from bayesmaze._frames import as_ratios, effects_frame, wald
from bayesmaze._inference import cautions
from bayesmaze._ops import Array
from bayesmaze._question import At, ask, check_level, default_contrasts


def pool(
    fits: Iterable[Fit],
    contrast: Any = None,
    *,
    at: At = "mean",
    mediator_value: float = 0,
    level: float = 0.95,
    scale: Scale = "difference",
) -> pd.DataFrame:
    """The effects, pooled over fits of one analysis to several imputed tables.

    The arguments are those of `Fit.effects`. If the default contrast differs between the tables,
    its median is used for all. The fits may have chosen different families or components.

    Returns the columns of `Fit.effects`, then `df` (Barnard and Rubin's small-sample degrees of
    freedom) and `fmi` (the fraction of missing information).
    """
    check_level(level)
    fits = _checked(fits)
    setups = [fit.model._setup for fit in fits]
    if contrast is None and setups[0].table.exposure.levels is None:
        contrast = np.median([default_contrasts(setup.table)[0] for setup in setups], axis=0)
    questions = []
    for setup in setups:
        questions.append(ask(setup.table, setup.outcome, contrast, at, mediator_value, scale))
        contrast = questions[0].contrast

    values, errors, notes = [], [], set()
    for fit, question in zip(fits, questions, strict=True):
        value, covariance = fit._estimate.effects(question)
        values.append(value)
        errors.append(standard_errors(covariance))
        notes |= set(cautions(fit._estimate, question, errors[-1]))
    warnings = sorted(notes)
    if any(fit._solution.other_etas for fit in fits):
        warnings.append(
            "η is weakly determined, and pooled intervals are not widened for that as each fit's "
            "are. Fix η with Exponential(limit, eta=), and pool at several of its values."
        )
    if troubled := sum(bool(fit._alerts) for fit in fits):
        warnings.append(f"{troubled} of the {len(fits)} fits have warnings. Read their summaries.")

    columns = _rubin(np.array(values), np.square(errors), min(map(_complete_df, fits)), level)
    if scale == "ratio":
        columns = as_ratios(columns)
    first = min(range(len(fits)), key=lambda i: questions[i].setting)
    table, outcome = setups[first].table, setups[first].outcome
    method = f"intervals by Rubin's rules over {len(fits)} imputed tables"
    warn(warnings)
    return effects_frame(
        columns, table, outcome, questions[first], level, method, warnings, imputations=len(fits)
    )


def _rubin(values: Array, variances: Array, complete_df: float, level: float) -> dict[str, Array]:
    """A row for each table. Sorting first frees even the last digit from their order."""
    tables, values = len(values), np.sort(values, axis=0)
    between = (1 + 1 / tables) * values.var(0, ddof=1)
    total = np.sort(variances, axis=0).mean(0) + between
    missing = np.divide(between, total, out=np.zeros_like(total), where=total != 0)
    observed_df = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - missing)
    df = 1 / (missing**2 / (tables - 1) + 1 / observed_df)
    fmi = missing + (1 - missing) * 2 / (df + 3)
    return wald(values.mean(0), np.sqrt(total), level, df) | {"df": df, "fmi": fmi}


def _complete_df(fit: Fit) -> int:
    table = fit.model._setup.table
    if table.roles.cluster is not None:
        return int(table.cluster.max())
    return len(table) - fit._estimate.layout.size


def _checked(given: Iterable[Fit]) -> list[Fit]:
    fits = list(given) if isinstance(given, Iterable) else [given]
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        kinds = [type(fit).__name__ for fit in fits[:5]]
        raise InputError(f"pool needs two or more Fits, one for each imputed table; got {kinds}.")
    first, *others = map(_analysis, fits)
    for other in others:
        for aspect in (aspect for aspect in first if first[aspect] != other[aspect]):
            raise InputError(
                f"The fits are not of one analysis: they differ in {aspect} "
                f"({first[aspect]!r} and {other[aspect]!r})."
            )
    return fits


def _analysis(fit: Fit) -> dict[str, Any]:
    """What must be the same for effects to estimate the same thing."""
    setup = fit.model._setup
    table = setup.table
    return vars(table.roles) | {
        "confounders": {
            part: sorted(map(str, names)) for part, names in table.roles.confounders.items()
        },
        "the exposure's levels": table.exposure.levels,
        "the outcome's event": table.event_level(table.roles.outcome),
        "the number of rows used": len(table),
        "outcome_family": setup.outcome.name,
        "priors": fit.priors,
        **{
            name: getattr(setup, name)
            for name in ("false_zeros", "interactions", "truncation", "amount")
        },
    }
