"""What the plots ask of a result, and the words that they share."""

from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.fit import Fit
from bayesmaze._api.result import analysis_of, warned
from bayesmaze._core.errors import InputError, suggestion
from bayesmaze._core.text import joined, number
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.options import TABLE_OPTIONS

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior

type Drawable = Fit | Posterior

GLOSSES = {
    "NIE1": "level, zeros included",
    "NIE2": "the jump at zero",
    "NIE": "indirect",
    "NDE": "direct",
    "CDE": "controlled direct",
    "TE": "total",
    "INTref": "interaction only",
    "INTmed": "interaction and mediation",
    "PIE": "mediation only",
    "NIEany": "more or fewer have any",
    "NIEamount": "positive amounts move",
}


def arguments_for(
    result: Drawable, arguments: dict[str, Any], *, beside_a_fit: bool = False
) -> dict[str, Any]:
    """Check the arguments meant for `result.effects`. Beside a fit, a posterior leaves the
    bootstrap's to it."""
    known = list(signature(result.effects).parameters)
    others = signature(Fit.effects).parameters if beside_a_fit else ()
    for name in arguments:
        if name not in known and name not in others:
            kind = type(result).__name__
            raise InputError(f"{kind}.effects has no argument {name!r}. {suggestion(name, known)}")
    return {name: value for name, value in arguments.items() if name in known}


def likelihood_of(result: Drawable) -> tuple[Analysis, str]:
    """The answer's, if it has one; and for a title, any way in which it is not the answer's."""
    stated = analysis_of(result)
    analysis = stated.answering if stated.answering.likelihood else stated
    _ = analysis.optimum  # refuses a model that has none
    notes = joined(
        "without the learnt terms" if analysis.refinement else "",
        "first imputed table" if analysis.table.gaps else "",
    )
    return analysis, f" ({notes})" if notes else ""


def band_name(analysis: Analysis, level: float) -> str:
    return f"{100 * level:g}% {'Wald' if analysis.method != 'posterior' else 'credible'}"


def effects_of(result: Drawable, estimator: str, arguments: dict[str, Any]) -> pd.DataFrame:
    """By the estimator named."""
    analysis, chosen = analysis_of(result).source(estimator)
    own = arguments_for(result, arguments)
    settings = {name: own.pop(name) for name in own.keys() - TABLE_OPTIONS.keys() - {"contrast"}}
    estimand = ask(analysis.study, own.pop("contrast", None), **own)
    doubts = [] if estimator == "recommended" else analysis.doubts(chosen)
    return warned(analysis.effects(chosen, estimand, **settings).table(), doubts)


def setting(table: pd.DataFrame) -> str:
    """The part of a table's caption that gives the contrast and where the confounders stand."""
    return table.attrs["caption"].subject


def scale_words(*tables: pd.DataFrame) -> str:
    """For the axis of tables of effects that share a scale and a level."""
    attrs = tables[0].attrs
    is_robust = all(table.attrs.get("estimator") == "robust" for table in tables)
    whose = " (robust estimator)" if is_robust else ""
    return f"{attrs['scale']}, with {100 * attrs['level']:g}% intervals{whose}"


def with_interval(row: pd.Series) -> str:
    if np.isnan(row["lower"]):
        return f"{number(row['estimate'])} (no interval)"
    words = f"{number(row['estimate'])} ({number(row['lower'])} to {number(row['upper'])})"
    return words.replace("-", "−")
