"""The likelihood and the effects as η is held at a range of values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InfiniteMeanError, InputError
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._em.objective import Objective
from bayesmaze._em.search import highest_mode
from bayesmaze._engine.intervals import wald
from bayesmaze._engine.tables import captioned
from bayesmaze._families.false_zeros import Exponential
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.estimand import Estimand, extrapolation
from bayesmaze._spec.form import RATE
from bayesmaze._spec.means import EFFECTS, NIE

type Profile = dict[float, Estimate]

_LOG_RATES = np.arange(-3.0, 5.1, 0.5)
"""log(η² × typical value): a typical value goes from nearly always missed to never."""


def trace(optimum: Optimum, etas: Any = None) -> Profile:
    """The best fit at each η, in rising order."""
    estimate = optimum.estimate
    mechanism = estimate.form.mechanism
    if not isinstance(mechanism, Exponential):
        cause = "has no zeros" if not estimate.form.has_zeros else "has no η to vary"
        raise InputError(
            f"The profile needs zeros and false_zeros=Exponential(); this model {cause}."
        )
    etas = _default_etas(estimate, mechanism) if etas is None else _checked(etas)
    profile: Profile = {}
    neighbour = optimum.plain_matrix
    with progress("Profiling η", len(etas)) as advance:
        for eta in map(float, etas[::-1]):
            if np.isinf(eta):
                profile[eta] = optimum.without_false_zeros
            else:
                form = replace(estimate.form, mechanism=replace(mechanism, eta=eta))
                objective = Objective(form, Blocks.of(estimate.study), estimate.priors)
                starts = [neighbour, estimate.matrix, optimum.plain_matrix]
                neighbour = highest_mode(objective, starts, []).matrix
                profile[eta] = replace(estimate, form=form, matrix=neighbour)
            advance(1)
    return dict(reversed(profile.items()))


def as_frame(profile: Profile, estimand: Estimand, fitted: Estimate) -> pd.DataFrame:
    """`fitted` is the fit itself, whose η a user's values may leave out."""
    design = fitted.study.table.design
    least = min(0.0, *map(fitted.deviance, profile.values()))
    rows, warnings = [], set(extrapolation(fitted.study.table, estimand))
    for eta, estimate in profile.items():
        try:
            values, se = estimate.values_and_errors(estimand)
        except InfiniteMeanError as error:
            values = se = np.full(len(EFFECTS), np.nan)
            warnings.add(error.finding)
        limits = wald(values, se, estimand.level, design.freedom)
        rows.append(
            {
                "eta": eta,
                "loglik": estimate.loglik,
                "deviance": fitted.deviance(estimate) - least,
                "false_share": estimate.false_share,
                **dict(zip(map(str.lower, EFFECTS), values, strict=True)),
                "nie_lower": limits["lower"][NIE],
                "nie_upper": limits["upper"][NIE],
            }
        )
    return captioned(
        rows, fitted.study, estimand, (), sorted(warnings), sandwich=not design.is_simple
    )


def _default_etas(estimate: Estimate, mechanism: Exponential) -> Array:
    log_typical = min(estimate.study.units.log_typical_value, np.log(mechanism.limit))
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
