"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019)."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.validation.methods import Record

INDIRECT = ("NIE1", "NIE2", "NIE")


class Figure(NamedTuple):
    value: float
    error: float
    """The Monte Carlo standard error."""

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ({self.error:{spec.lstrip('+')}})"


def mean(values: Iterable[Any]) -> Figure:
    series = pd.Series(list(values), dtype=float)
    return Figure(series.mean(), series.sem())


def sd(values: Iterable[float]) -> Figure:
    """Its error allows for heavy tails, which estimates that jump between modes have."""
    series = pd.Series(list(values), dtype=float)
    spread = series.std()
    return Figure(spread, ((series - series.mean()) ** 2).sem() / (2 * spread) if spread else 0.0)


def failed(record: Record) -> bool:
    """It raised an error, did not converge, or gave no interval for an indirect effect."""
    if "error" in record or not record.get("converged", True):
        return True
    ends = [record["effects"][name][end] for name in INDIRECT for end in ("lower", "upper")]
    return not np.isfinite(ends).all()


def covers(record: Record, effect: str, truth: float) -> bool:
    """A failed fit is a miss."""
    if failed(record):
        return False
    return record["effects"][effect]["lower"] <= truth <= record["effects"][effect]["upper"]


class Score(NamedTuple):
    truth: float
    bias: Figure
    sd: Figure
    se: Figure
    coverage: Figure

    @staticmethod
    def of(records: list[Record], effect: str, truth: float) -> "Score":
        rows = [record["effects"][effect] for record in records if not failed(record)]
        return Score(
            truth,
            mean(row["estimate"] - truth for row in rows),
            sd(row["estimate"] for row in rows),
            mean(row["se"] for row in rows),
            mean(covers(record, effect, truth) for record in records),
        )

    @property
    def percent_bias(self) -> Figure:
        return Figure(100 * self.bias.value / self.truth, 100 * self.bias.error / abs(self.truth))

    @property
    def misses(self) -> Figure:
        """Where the truth is 0, this is the rate of false findings."""
        return Figure(1 - self.coverage.value, self.coverage.error)
