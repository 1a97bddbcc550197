"""Clocks, and the rows that they fill."""

import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm(work: Callable[[], object], repeats: int = 3) -> float:
    """The median time, after one run that is not counted."""
    work()
    return statistics.median(once(work) for _ in range(repeats))


def floor() -> float:
    """One vector exp over 32,000 numbers."""
    values, out = np.linspace(-20, 0, 32_000), np.empty(32_000)
    return warm(lambda: [np.exp(values, out=out) for _ in range(100)], repeats=21) / 100


def run(command: Sequence[str], env: Mapping[str, str] | None = None) -> str:
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def peak_megabytes() -> float:
    """Of this process and its children."""
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def seconds(value: float) -> str:
    if value < 1e-3:
        return f"{value * 1e6:.0f} µs"
    return f"{value * 1e3:.0f} ms" if value < 1 else f"{value:.1f} s"
