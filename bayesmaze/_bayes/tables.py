"""Tables of effects and coefficients from posterior draws."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmaze._bayes.diagnostics import Mixing
from bayesmaze._bayes.variables import DRAWS, Variables, pooled
from bayesmaze._effects import EFFECTS, InfiniteMeanError, Question, combine, mean_steps
from bayesmaze._frames import PROPORTION, effects_frame
from bayesmaze._inference import NIE, TE, UNSTABLE_PROPORTION
from bayesmaze._ops import Array
from bayesmaze._parallel import serial_blas
from bayesmaze._params import labels, natural
from bayesmaze._progress import progress
from bayesmaze._question import extrapolation
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure

INFINITE_EFFECTS = (
    "With a log link, the outcome's mean over the mediator is infinite in some posterior draws, so "
    "the natural effects do not exist. Use amount='log1p', which puts log(1 + mediator) in the "
    "outcome model."
)

_CELLS_A_STEP = 20_000
"""Draws × rows between updates of the progress bar."""


def effect_values(
    structure: Structure,
    coefficients: Array,
    question: Question,
    proportion: bool,
    rng: np.random.Generator,
) -> Array:
    """Shape (chain, draw, effect): `EFFECTS`, then perhaps the proportion mediated."""
    sets, rows = pooled(coefficients), len(question.weight)
    stride, steps = max(1, _CELLS_A_STEP // rows), np.empty((len(sets), len(EFFECTS)))
    with serial_blas(), progress("Averaging effects", len(sets)) as advance:
        for start in range(0, len(sets), stride):
            some = slice(start, start + stride)
            try:
                steps[some] = mean_steps(structure, sets[some], question, rng if rows > 1 else None)
            except InfiniteMeanError:
                raise InfiniteMeanError(INFINITE_EFFECTS) from None
            advance(len(sets[some]))
    values = combine(structure, steps, question.scale)
    shares = [values[:, NIE] / values[:, TE]] if proportion else []  # of log ratios, for ratios
    values = np.column_stack([np.exp(values) if question.scale == "ratio" else values, *shares])
    return values.reshape(*coefficients.shape[:2], -1)


def draws_frame(values: Array, question: Question) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=DRAWS)
    frame = pd.DataFrame(pooled(values), index, [*EFFECTS, PROPORTION][: values.shape[2]])
    frame.attrs["contrast"] = question.contrast
    return frame


def effects(setup: Setup, values: Array, question: Question, level: float) -> pd.DataFrame:
    ratio, proportion = question.scale == "ratio", values.shape[2] > len(EFFECTS)
    null = np.zeros(values.shape[2])
    null[: len(EFFECTS)] = ratio
    columns = _summarise(values, level, null)
    warnings = extrapolation(setup.table, question)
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
    return effects_frame(columns, setup.table, setup.outcome, question, level, method, warnings)


def coefficients(variables: Variables, draws: Array, level: float) -> pd.DataFrame:
    structure = variables.layout.structure
    named = labels(structure, variables.table)
    values = natural(structure, draws)[..., *np.array(list(named)).T]
    index = pd.MultiIndex.from_tuples(
        [label[:2] for label in named.values()], names=["part", "term"]
    )
    symbols = [label.symbol for label in named.values()]
    return pd.DataFrame({**_summarise(values, level), "parameter": symbols}, index=index)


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


def _heavy_tails(draws: Array) -> Iterator[str]:
    """A mean of exponentials can rest on a few wild draws."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    wild = draws.std(0) > high - low + 1e-12 * np.abs(high)
    if wild.any():
        yield (
            f"The posterior of {', '.join(np.array(EFFECTS)[wild])} has so heavy a tail that its "
            "mean and SD rest on a few draws. Report the interval, with the median of "
            "effect_draws(); amount='log1p' or narrower priors shorten the tail."
        )
