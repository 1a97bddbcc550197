"""The mixture model's coefficients, and what it makes of each row."""

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesmaze._core.ops import Array
from bayesmaze._data.table import Table
from bayesmaze._engine.intervals import standard_errors, wald
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.params import labelled_index, labels, natural


def wald_coefficients(estimate: Estimate, level: float) -> pd.DataFrame:
    form = estimate.form
    named = labels(form, estimate.study.table)
    where = tuple(np.array(list(named)).T)
    _, covariance = estimate.delta(lambda sets: natural(form, sets)[:, *where])
    values = estimate.natural[where]
    at_edge = estimate.layout.unpack(estimate.objective.held(estimate.theta))[where]
    columns = wald(
        values,
        np.where(at_edge, np.nan, standard_errors(covariance)),
        level,
        estimate.study.table.design.freedom,
    )

    # Positive parameters and shares get intervals that respect their range, and no test of 0.
    symbols = np.array([label.symbol for label in named.values()])
    positive = np.isin(symbols, [scalar.name for scalar in form.scalars.values()])
    share = symbols == "psi"
    with np.errstate(all="ignore"):
        for end in ("lower", "upper"):
            step = (columns[end] - values) / values
            logit = np.log(values / (1 - values)) + step / (1 - values)
            choices = [values * np.exp(step), np.where(values == 1, 1.0, expit(logit))]
            columns[end] = np.select([positive, share], choices, columns[end])
    columns["p_value"][positive | share] = np.nan
    return pd.DataFrame(
        {**columns, "parameter": symbols, "at_edge": at_edge}, index=labelled_index(named)
    )


def memberships_frame(table: Table, shares: Array) -> pd.DataFrame:
    """From each row's probability that M is 0, then that it is positive from each component."""
    zero = (table.m == 0)[:, None]
    components = [f"component_{k}" for k in range(1, shares.shape[1])]
    return pd.DataFrame(
        np.column_stack([shares[:, 0], (shares[:, 1:] * zero).sum(1), shares[:, 1:] * ~zero]),
        index=table.frame.index,
        columns=["true_zero", "false_zero", *components],
    )
