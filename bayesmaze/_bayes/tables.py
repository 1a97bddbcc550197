"""Tables of effects and coefficients from posterior draws."""

import math
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from bayesmaze._bayes.diagnostics import Mixing
from bayesmaze._bayes.grouping import SD, Grouping
from bayesmaze._bayes.variables import Variables
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.intervals import Columns
from bayesmaze._engine.uncertainty import Samples
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.means import combine
from bayesmaze._spec.params import labelled_index, labels, natural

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
    return combine(form.outcome, np.vstack(steps), estimand).reshape(*shape, -1)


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


def _summarise(values: Array, level: float) -> Columns:
    """Of draws (chain, draw, quantity)."""
    return Samples(values, Mixing.of).summary(values[0, 0], level).columns
