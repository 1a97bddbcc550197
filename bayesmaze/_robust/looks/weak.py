"""What becomes of the effects when a reliability, which they are divided by, may be near 0."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.text import number
from bayesmaze._engine.effects import Effects
from bayesmaze._engine.uncertainty import Wald
from bayesmaze._engine.widening import Rival

_FIRM = 10**0.5
"""In SEs, a reliability that can be divided by: the usual rule for a weak instrument."""
_NO_MATTER = 10.0
"""In SEs, a reliability whose error leaves an effect's symmetric."""
_LEAST = 0.25
"""In SEs, the least reliability that an interval allows for."""
_UNSPLIT = "split-unidentified"
_INDIRECT = ("NIE1", "NIE2", "NIE", "INTmed", "PIE", "NIEany", "NIEamount")


class Reliability(NamedTuple):
    """Of one mix of a row's mean terms."""

    value: float
    se: float
    by_row: Array
    by_unit: Array
    floor: float

    @property
    def used(self) -> float:
        return float(np.cbrt(max(self.value, 0) ** 3 + (self.floor * self.se) ** 3))


def unsplit(mixes: list[Reliability]) -> list[Finding]:
    """They come from the weakest."""
    return [
        Finding(
            _UNSPLIT,
            "The records cannot tell how often from how much: one mix of the two has a reliability "
            f"of {_in_words(mix)}, and its part is shrunk. Report NIE, and not NIE1 or NIE2.",
        )
        for mix in mixes
        if mix.value < _FIRM * mix.se
    ][:1]


def allowing_for(effects: Effects[Wald], first: Reliability | None) -> Effects[Wald]:
    """`first` is that of the mix which the exposure moves."""
    doubt, findings = effects.uncertainty, []
    if any(finding.code == _UNSPLIT for finding in effects.findings):
        split = np.isin(effects.names, ("NIE1", "NIE2"))
        doubt = replace(doubt, influence=np.where(split, np.nan, doubt.influence))
    if first and first.value < _NO_MATTER * first.se:
        rivals = _rivals(replace(effects, uncertainty=doubt), first)
        doubt = replace(doubt, rivals=rivals, doubted="the reliabilities")
    if first and first.value < 2 * first.se:
        text = (
            f"What the exposure moves has a reliability of {_in_words(first)}, which may be 0, so "
            "NIE may be far larger than shown. More records or rows are needed for its size."
        )
        findings.append(Finding("weak-first-stage", text))
    return replace(effects, uncertainty=doubt).saying(findings=findings)


def _rivals(effects: Effects[Wald], first: Reliability) -> tuple[Rival, ...]:
    """The effects at each lower reliability, as in Fieller's interval."""
    names, parts, units = effects.names, effects.uncertainty.influence.copy(), first.by_unit
    parts[: len(units)] -= np.outer(units, units @ parts[: len(units)]) / first.se**2
    indirect = np.diag(1.0 * np.isin(names, _INDIRECT))
    indirect[names.index("NIE"), names.index("NDE")] = -1.0  # TE stays as it is
    gained = np.nan_to_num(parts) @ indirect, effects.values @ indirect
    rivals = []
    for value in np.maximum(first.value - first.se * np.arange(0, 3.1, 0.2), _LEAST * first.se):
        growth = first.used / value - 1
        se = np.linalg.norm(parts + growth * gained[0], axis=0)
        deviance = (max(first.value - value, 0) / first.se) ** 2
        rivals.append(Rival(deviance, effects.values + growth * gained[1], se))
    return tuple(rivals)


def _in_words(mix: Reliability) -> str:
    return f"{max(mix.value, 0):.2f} (SE {number(mix.se, 1)})"
