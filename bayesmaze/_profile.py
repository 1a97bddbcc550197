"""The likelihood and the effects as η is held at a range of values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._effects import EFFECTS, InfiniteMeanError, Question
from bayesmaze._em.objective import Objective
from bayesmaze._em.search import highest_mode
from bayesmaze._errors import InputError
from bayesmaze._estimate import Estimate, standard_errors
from bayesmaze._families.false_zeros import Exponential
from bayesmaze._frames import Captioned, wald
from bayesmaze._ops import Array
from bayesmaze._progress import progress
from bayesmaze._question import describe, extrapolation, scale_name
from bayesmaze._solution import Solution
from bayesmaze._structure import RATE

type Profile = dict[float, Estimate]

_LOG_RATES = np.arange(-3.0, 5.1, 0.5)
"""log(η² × typical value): a typical value goes from nearly always missed to never."""


def trace(solution: Solution, etas: Any = None) -> Profile:
    """The best fit at each η, in rising order."""
    estimate = solution.estimate
    mechanism = estimate.structure.mechanism
    if not isinstance(mechanism, Exponential):
        cause = "has no zeros" if not estimate.structure.has_zeros else "has no η to vary"
        raise InputError(
            f"The profile needs zeros and false_zeros=Exponential(); this model {cause}."
        )
    etas = _default_etas(estimate, mechanism) if etas is None else _checked(etas)
    profile: Profile = {}
    neighbour = solution.plain_matrix
    with progress("Profiling η", len(etas)) as advance:
        for eta in map(float, etas[::-1]):
            if np.isinf(eta):
                profile[eta] = solution.without_false_zeros
            else:
                structure = replace(estimate.structure, mechanism=replace(mechanism, eta=eta))
                objective = Objective(structure, estimate.setup.blocks, estimate.priors)
                starts = [neighbour, estimate.matrix, solution.plain_matrix]
                neighbour = highest_mode(objective, starts, []).matrix
                profile[eta] = replace(estimate, structure=structure, matrix=neighbour)
            advance(1)
    return dict(reversed(profile.items()))


def as_frame(profile: Profile, question: Question, level: float, fitted: Estimate) -> pd.DataFrame:
    """`fitted` is the fit itself, whose η a user's values may leave out."""
    least = min(0.0, *map(fitted.deviance, profile.values()))
    rows, warnings = [], set(extrapolation(fitted.setup.table, question))
    for eta, estimate in profile.items():
        try:
            values, covariance = estimate.effects(question)
        except InfiniteMeanError as error:
            values, covariance = np.full(6, np.nan), np.full((6, 6), np.nan)
            warnings.add(str(error))
        limits, nie = wald(values, standard_errors(covariance), level), EFFECTS.index("NIE")
        rows.append(
            {
                "eta": eta,
                "loglik": estimate.loglik,
                "deviance": fitted.deviance(estimate) - least,
                "false_share": estimate.false_share,
                **dict(zip(map(str.lower, EFFECTS), values, strict=True)),
                "nie_lower": limits["lower"][nie],
                "nie_upper": limits["upper"][nie],
            }
        )
    frame = Captioned(rows)
    frame.attrs = {
        "caption": describe(estimate.setup.table, estimate.setup.outcome, question),
        "contrast": question.contrast,
        "scale": scale_name(estimate.setup.table, estimate.setup.outcome, question.scale),
        "level": level,
        "sandwich": estimate.setup.table.needs_sandwich,
        "warnings": tuple(sorted(warnings)),
    }
    return frame


def _default_etas(estimate: Estimate, mechanism: Exponential) -> Array:
    log_typical = min(estimate.setup.units.log_typical_value, np.log(mechanism.limit))
    grid = np.exp((_LOG_RATES - log_typical) / 2)
    return np.unique([*grid, mechanism.eta or estimate.natural[RATE, 0], np.inf])


def _checked(etas: Any) -> Array:
    try:
        values = np.unique(np.asarray(etas, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values) or not np.all(values > 0):
        raise InputError(f"eta must be one or several numbers above 0; got {etas!r}.")
    return values
