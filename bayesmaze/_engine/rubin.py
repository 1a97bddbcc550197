"""Rubin's rules, for estimates from multiply imputed tables."""

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._engine.tables import wald
from bayesmaze._mle.estimate import Estimate


def rubin(values: Array, variances: Array, freedom: float, level: float) -> dict[str, Array]:
    """A row for each table. Sorting first frees even the last digit from their order."""
    tables, values = len(values), np.sort(values, axis=0)
    between = (1 + 1 / tables) * values.var(0, ddof=1)
    total = np.sort(variances, axis=0).mean(0) + between
    missing = np.divide(between, total, out=np.zeros_like(total), where=total != 0)
    observed_df = freedom * (freedom + 1) / (freedom + 3) * (1 - missing)
    df = 1 / (missing**2 / (tables - 1) + 1 / observed_df)
    fmi = missing + (1 - missing) * 2 / (df + 3)
    return wald(values.mean(0), np.sqrt(total), level, df) | {"df": df, "fmi": fmi}


def complete_df(estimate: Estimate) -> int:
    table = estimate.study.table
    return table.freedom or len(table) - estimate.layout.size
