"""Numbers that were not measured, but written in place of a missing or undetected value."""

from collections.abc import Hashable, Iterator

import numpy as np

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent

_RUNS = [int(digit * length) for digit in "6789" for length in range(1, 10)]
_NEAR_NINES = [10**length - last for length in range(2, 10) for last in (2, 3, 4)]
_SIZES = np.array([*_RUNS, *_NEAR_NINES, 9.9, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9])
_CODES = {1: _SIZES, -1: np.r_[_SIZES, 1:6]}
"""Above a column's values, and negated below them."""
_SURPRISE = 12.0
"""Minus the log of the chance that an exponential tail puts so many rows so far out."""
_FEWEST_HEAPED = 10


def missing_codes(name: Hashable, values: Array, heavy_tailed: bool = False) -> Iterator[Finding]:
    """In a `heavy_tailed` column one far value is ordinary, and may be 77 by chance."""
    for sign, codes in _CODES.items():
        if (sign * values).max() in codes and len(found := _far_codes(sign * values, codes)):
            rows = np.isin(sign * values, found)
            if heavy_tailed and rows.sum() == 1 and (found[0] < 999 or len(found) > 1):
                continue
            rest, listed = values[~rows], " and ".join(f"{sign * code:.10g}" for code in found)
            yield Finding(
                "missing-code",
                f"{name!r} is {listed} in {rows.sum():,} row{'s' * int(rows.sum() > 1)}, and "
                f"otherwise from {rest.min():.4g} to {rest.max():.4g}. If that stands for missing, "
                "the effects are wrong: name it in missing_codes=.",
            )


def _far_codes(values: Array, codes: Array) -> Array:
    """The codes at the top of a column that stand apart from the rest."""
    distinct, counts = np.unique(values, return_counts=True)
    ordinary = np.flatnonzero(~np.isin(distinct, codes))
    for first in range(max(int(ordinary.max(initial=0)) + 1, 2), len(distinct)):
        rest, coded = np.repeat(distinct[:first], counts[:first]), counts[first:].sum()
        steps, gap = np.diff(distinct[:first][-6:]), distinct[first] - rest[-1]
        # One digit is a code beyond a scale of 1, 2, 3, but not among doses of 1, 3 and 9.
        is_scale = (steps == 1).all() and coded < len(values) / 4
        if 0 < distinct[first] < 10 and not (is_scale or (rest <= 0).all()):
            continue
        tail = rest[-max(len(rest) // 10, 10) :]
        scale = max(np.mean(tail - tail[0]), steps.mean())
        if gap >= 2 * scale and coded * gap > _SURPRISE * scale:
            return distinct[first:]
    return distinct[:0]


def non_detects(name: Hashable, values: Array) -> Iterator[Finding]:
    """A heap at the least positive value, beyond what the next values lead up to."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    if len(distinct) < 6 or (heap := counts[0]) < max(_FEWEST_HEAPED, len(values) / 50):
        return
    are_counts = not (distinct[1:] % 1).any()
    crowding = counts[1:6].max() + 2.0
    if are_counts and distinct[0] == 1:  # counts can fall away steeply
        crowding *= max(1.0, crowding / (counts[2] + 1))
    if (are_counts and distinct[0] % 1) or heap > (4 if values.min() == 0 else 2.5) * crowding:
        yield Finding(
            "non-detects",
            f"{name!r} is exactly {distinct[0]:.4g}, its least positive value, in "
            f"{percent(heap / len(values))} of the rows. If that stands for 0 or for not detected, "
            "the effects are wrong: record it as 0, and for non-detects pass "
            f"false_zeros=DetectionLimit({_rounded_down(distinct[1])}).",
        )


def _rounded_down(value: float) -> str:
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return f"{np.floor(value / unit + 1e-9) * unit:g}"
