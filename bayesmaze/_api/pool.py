"""Combines fits to multiply imputed tables by Rubin's rules."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.pooled import complete_freedom
from bayesmaze._api.fit import Fit
from bayesmaze._api.result import warned
from bayesmaze._checks.verdict import Estimator
from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import checked, declared, takes
from bayesmaze._engine.effects import pooled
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
    analyses, votes = zip(*(fit._analysis.source(estimator) for fit in fits), strict=True)
    by_likelihood = 2 * votes.count("robust") < len(fits) and all(a.likelihood for a in analyses)
    chosen: Estimator = "likelihood" if by_likelihood else "robust"
    if false_share is not None and estimator != "robust":
        raise InputError("false_share applies only with estimator='robust'.")
    each = []
    for analysis in analyses:
        estimand = ask(analysis.study, contrast, **options)
        each.append(analysis.effects(chosen, estimand, false_share=false_share))
        contrast = estimand.contrast
    estimates = (one.estimate if one.likelihood else one.robust_estimate() for one in analyses)
    effects = pooled(each, min(map(complete_freedom, estimates)))
    roles, doubts = studies[0].table.roles, _doubts(analyses, chosen, false_share)
    named = effects.saying(findings=doubts, mediator=roles.mediator, outcome=roles.outcome)
    return warned(named.table())


def _doubts(
    analyses: Sequence[Analysis], chosen: Estimator, false_share: float | None
) -> Iterator[Finding]:
    count = len(analyses)
    if (doubted := sum(bool(one.doubts(chosen)) for one in analyses)) and false_share is None:
        yield Finding(
            "verdict",
            f"The verdicts of {doubted} of the {count} fits recommend the other estimator, or "
            "learnt terms. Pass estimator='recommended'.",
        )
    if troubled := sum(any(f.code != "verdict" for f in one.alerts) for one in analyses):
        yield Finding(
            "troubled-fits", f"{troubled} of the {count} fits have warnings. Read their summaries."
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
