"""Combines fits to multiply imputed tables by Rubin's rules."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesmaze._api.fit import Fit
from bayesmaze._core.errors import InputError, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import checked, declared, takes
from bayesmaze._inference.estimate import standard_errors
from bayesmaze._inference.rubin import complete_df, rubin
from bayesmaze._inference.tables import as_ratios, effects_frame
from bayesmaze._inference.wald import cautions
from bayesmaze._spec.estimand import ask, default_contrasts
from bayesmaze._spec.options import EffectOptions


@takes(EffectOptions)
def pool(
    fits: Iterable[Fit],
    contrast: Any = None,
    **options: Unpack[EffectOptions],
) -> pd.DataFrame:
    """The effects, pooled over fits of one analysis to several imputed tables.

    The contrast is as for `Fit.effects`. If the default contrast differs between the tables,
    its median is used for all. The fits may have chosen different families or components.

    Returns the columns of `Fit.effects`, then `df` (Barnard and Rubin's small-sample degrees of
    freedom) and `fmi` (the fraction of missing information).
    """
    checked(options, declared(EffectOptions))
    fits = _checked(fits)
    studies = [fit._analysis.study for fit in fits]
    if contrast is None and studies[0].table.exposure.levels is None:
        contrast = np.median([default_contrasts(study.table)[0] for study in studies], axis=0)
    estimands = []
    for study in studies:
        estimands.append(ask(study, contrast, **options))
        contrast = estimands[0].contrast

    values, errors, notes = [], [], set()
    for fit, estimand in zip(fits, estimands, strict=True):
        value, covariance = fit._analysis.estimate.effects(estimand)
        values.append(value)
        errors.append(standard_errors(covariance))
        notes |= set(cautions(fit._analysis.estimate, estimand, errors[-1]))
    warnings = sorted(notes)
    if any(fit._analysis.optimum.other_etas for fit in fits):
        warnings.append(
            Finding(
                "weak-eta",
                "η is weakly determined, and pooled intervals are not widened for that as each "
                "fit's are. Fix η with Exponential(limit, eta=), and pool at several of its "
                "values.",
            )
        )
    if troubled := sum(bool(fit._analysis.alerts) for fit in fits):
        text = f"{troubled} of the {len(fits)} fits have warnings. Read their summaries."
        warnings.append(Finding("troubled-fits", text))

    freedom = min(complete_df(fit._analysis.estimate) for fit in fits)
    columns = rubin(np.array(values), np.square(errors), freedom, estimands[0].level)
    if estimands[0].scale == "ratio":
        columns = as_ratios(columns)
    first = min(range(len(fits)), key=lambda i: estimands[i].setting)
    method = f"intervals by Rubin's rules over {len(fits)} imputed tables"
    warn(warnings)
    return effects_frame(
        columns, studies[first], estimands[first], method, warnings, imputations=len(fits)
    )


def _checked(given: Iterable[Fit]) -> list[Fit]:
    fits = list(given) if isinstance(given, Iterable) else [given]
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        kinds = [type(fit).__name__ for fit in fits[:5]]
        raise InputError(f"pool needs two or more Fits, one for each imputed table; got {kinds}.")
    first, *others = map(_essentials, fits)
    for other in others:
        for aspect in (aspect for aspect in first if first[aspect] != other[aspect]):
            raise InputError(
                f"The fits are not of one analysis: they differ in {aspect} "
                f"({first[aspect]!r} and {other[aspect]!r})."
            )
    return fits


def _essentials(fit: Fit) -> dict[str, Any]:
    """What must be the same for effects to estimate the same thing."""
    study = fit._analysis.study
    table = study.table
    return vars(table.roles) | {
        "confounders": {
            part: sorted(map(str, names)) for part, names in table.roles.confounders.items()
        },
        "the exposure's levels": table.exposure.levels,
        "the outcome's event": table.event_level(table.roles.outcome),
        "the number of rows used": len(table),
        "priors": fit.priors,
        **study.options,
    }
