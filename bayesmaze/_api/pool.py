"""Combines fits to multiply imputed tables by Rubin's rules."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesmaze._api.fit import Fit
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import InputError, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import checked, declared, takes
from bayesmaze._engine.rubin import complete_df, rubin
from bayesmaze._engine.tables import as_ratios, effects_frame
from bayesmaze._engine.wald import cautions
from bayesmaze._mle.estimate import standard_errors
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._spec.estimand import ask, default_contrasts
from bayesmaze._spec.options import EffectOptions


@takes(EffectOptions)
def pool(
    fits: Iterable[Fit],
    contrast: Any = None,
    *,
    estimator: str = "likelihood",
    false_share: float | None = None,
    **options: Unpack[EffectOptions],
) -> pd.DataFrame:
    """The effects, pooled over fits of one analysis to several imputed tables.

    The contrast is as for `Fit.effects`. If the default contrast differs between the tables,
    its median is used for all. The fits may have chosen different families or components.

    Returns the columns of `Fit.effects`, then `df` (Barnard and Rubin's small-sample degrees of
    freedom) and `fmi` (the fraction of missing information).

    Parameters
    ----------
    estimator
        "likelihood", "robust", or "recommended": that which most of the fits' verdicts recommend.
    false_share
        For the robust estimator, as in `Fit.robust`.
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

    analyses = [fit._analysis for fit in fits]
    votes = sum(analysis.estimator(estimator) == "robust" for analysis in analyses)
    chosen: Estimator = "robust" if 2 * votes >= len(fits) else "likelihood"
    if false_share is not None and estimator != "robust":
        raise InputError("false_share applies only with estimator='robust'.")
    values, errors, notes = [], [], set[Finding]()
    for analysis, estimand in zip(analyses, estimands, strict=True):
        estimate = (
            analysis.robust_estimate(false_share) if chosen == "robust" else analysis.estimate
        )
        value, covariance = estimate.effects(estimand)
        values.append(value)
        errors.append(se := standard_errors(covariance))
        notes |= set(
            estimate.cautions(estimand, se)
            if isinstance(estimate, RobustEstimate)
            else cautions(estimate, estimand, se)
        )
    warnings = sorted(notes)
    if (doubted := sum(bool(one.doubts(chosen)) for one in analyses)) and false_share is None:
        other = "likelihood" if chosen == "robust" else "robust"
        warnings.append(
            Finding(
                "verdict",
                f"The verdicts of {doubted} of the {len(fits)} fits recommend the other "
                f"estimator. Compare estimator={other!r}.",
            )
        )
    if chosen == "likelihood" and any(analysis.optimum.other_etas for analysis in analyses):
        warnings.append(
            Finding(
                "weak-eta",
                "η is weakly determined, and pooled intervals are not widened for that as each "
                "fit's are. Fix η with Exponential(limit, eta=), and pool at several of its "
                "values.",
            )
        )
    if troubled := sum(any(f.code != "verdict" for f in one.alerts) for one in analyses):
        text = f"{troubled} of the {len(fits)} fits have warnings. Read their summaries."
        warnings.append(Finding("troubled-fits", text))

    freedom = min(complete_df(fit._analysis.estimate) for fit in fits)
    columns = rubin(np.array(values), np.square(errors), freedom, estimands[0].level)
    if estimands[0].scale == "ratio":
        columns = as_ratios(columns)
    first = min(range(len(fits)), key=lambda i: estimands[i].setting)
    method = f"intervals by Rubin's rules over {len(fits)} imputed tables"
    warn(warnings)
    counts = {"imputations": len(fits), "estimator": chosen}
    table = effects_frame(columns, studies[first], estimands[first], method, warnings, **counts)
    return (
        analyses[first].robust_estimate(false_share).labelled(table)
        if chosen == "robust"
        else table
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
        "splines": {term.name: len(term.labels) for term in table.terms.values() if term.knots},
        "the exposure's levels": table.exposure.levels,
        "the outcome's event": table.event_level(table.roles.outcome),
        "the number of rows used": len(table),
        "priors": fit.priors,
        **study.options,
    }
