"""Tables of effects and coefficients from posterior draws."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmaze._bayes.diagnostics import Mixing
from bayesmaze._bayes.grouping import SD, Grouping
from bayesmaze._bayes.variables import DRAWS, Variables, pooled
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.tables import PROPORTION, effects_frame
from bayesmaze._engine.wald import NIE, TE, UNSTABLE_PROPORTION
from bayesmaze._spec.effects import EFFECTS, InfiniteMeanError, combine, effect_names
from bayesmaze._spec.estimand import Estimand, extrapolation
from bayesmaze._spec.form import Form
from bayesmaze._spec.params import labelled_index, labels, natural
from bayesmaze._spec.study import Study

INFINITE_EFFECTS = Finding(
    "infinite-mean",
    "With a log link, the outcome's mean over the mediator is infinite in some posterior draws, so "
    "the natural effects do not exist. Use amount='log1p', which puts log(1 + mediator) in the "
    "outcome model.",
)

_CELLS_A_STEP = 20_000
"""Draws × rows between updates of the progress bar."""


def effect_values(
    form: Form, steps_of: Callable[[slice], Array], shape: tuple[int, ...], estimand: Estimand
) -> Array:
    """From the `mean_steps` of some pooled draws to (chain, draw, effect); ratios come as logs."""
    total, stride, steps = math.prod(shape), max(1, _CELLS_A_STEP // len(estimand.weight)), []
    with serial_blas(), progress("Averaging effects", total) as advance:
        for start in range(0, total, stride):
            try:
                steps.append(steps_of(slice(start, start + stride)))
            except InfiniteMeanError:
                raise InfiniteMeanError(INFINITE_EFFECTS) from None
            advance(len(steps[-1]))
    return combine(form, np.vstack(steps), estimand.scale).reshape(*shape, -1)


def as_reported(values: Array, estimand: Estimand) -> Array:
    """Ratios in place of their logs, and then perhaps the proportion mediated, which is of logs."""
    shares = [values[..., [NIE]] / values[..., [TE]]] if estimand.proportion else []
    return np.concatenate([np.exp(values) if estimand.scale == "ratio" else values, *shares], -1)


def differences(values: list[Array], estimand: Estimand) -> list[dict[str, Array]]:
    """Of each later array of `effect_values` from the first; for ratios, their quotients."""
    plain, null = replace(estimand, proportion=False), float(estimand.scale == "ratio")
    return [
        _summarise(as_reported(own - values[0], plain), estimand.level, null) for own in values[1:]
    ]


def draws_frame(values: Array, estimand: Estimand) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=DRAWS)
    frame = pd.DataFrame(
        pooled(values), index, [*effect_names(estimand), PROPORTION][: values.shape[2]]
    )
    frame.attrs = {"contrast": estimand.contrast, "level": estimand.level}
    return frame


def effects(study: Study, values: Array, estimand: Estimand) -> pd.DataFrame:
    ratio, proportion = estimand.scale == "ratio", estimand.proportion
    null = np.zeros(values.shape[2])
    null[: len(effect_names(estimand))] = ratio
    columns = _summarise(values, estimand.level, null)
    warnings = extrapolation(study.table, estimand)
    warnings += _heavy_tails(pooled(values)[:, : len(EFFECTS)])
    notes = ["prob_positive is the chance of a ratio above 1"] * ratio
    if proportion:
        # A quotient has no mean or SD when its denominator can be near 0.
        low, columns["estimate"][-1], high = np.quantile(values[..., -1], [0.1587, 0.5, 0.8413])
        columns["se"][-1] = (high - low) / 2
        notes.append("the proportion has a median and a quantile-based SD")
        warnings += [UNSTABLE_PROPORTION] * bool(
            columns["lower"][TE] <= null[TE] <= columns["upper"][TE]
        )
    method = "equal-tailed credible intervals, with posterior means and SDs"
    method = "; ".join([method, *notes])
    return effects_frame(columns, study, estimand, method, warnings)


def coefficients(
    variables: Variables, draws: Array, level: float, but: Collection[str] = ()
) -> pd.DataFrame:
    form, left_out = variables.layout.form, [variables.places[name][:2] for name in but]
    named = {at: label for at, label in labels(form, variables.table).items() if at not in left_out}
    values = natural(form, draws)[..., *np.array(list(named)).T]
    symbols = [label.symbol for label in named.values()]
    return pd.DataFrame(
        {**_summarise(values, level), "parameter": symbols}, index=labelled_index(named)
    )


def group_sds(grouping: Grouping, sd: Array, level: float) -> pd.DataFrame:
    """Further rows for `coefficients`."""
    index = pd.MultiIndex.from_product([["group SD"], grouping.parts], names=["part", "term"])
    return pd.DataFrame({**_summarise(sd, level), "parameter": SD}, index=index)


def _summarise(values: Array, level: float, null: Array | float = 0.0) -> dict[str, Array]:
    """Of draws (chain, draw, quantity)."""
    flat = pooled(values)
    lower, upper = np.quantile(flat, [(1 - level) / 2, (1 + level) / 2], axis=0)
    r_hat, ess, _ = np.transpose([Mixing.of(one) for one in np.moveaxis(values, -1, 0)])
    return {
        "estimate": flat.mean(0),
        "se": flat.std(0, ddof=1),
        "lower": lower,
        "upper": upper,
        "prob_positive": (flat > null).mean(0),
        "ess": ess,
        "r_hat": r_hat,
    }


def _heavy_tails(draws: Array) -> Iterator[Finding]:
    """A mean of exponentials can rest on a few wild draws."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    wild = draws.std(0) > high - low + 1e-12 * np.abs(high)
    if wild.any():
        yield Finding(
            "heavy-tail",
            f"The posterior of {', '.join(np.array(EFFECTS)[wild])} has so heavy a tail that its "
            "mean and SD rest on a few draws. Report the interval, with the median of "
            "effect_draws(); amount='log1p' or narrower priors shorten the tail.",
        )
