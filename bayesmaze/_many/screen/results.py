"""The table that a screen returns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._em.candidates import OK
from bayesmaze._engine.adjust import q_values
from bayesmaze._many.screen.pair import EFFECT_COLUMNS, ROBUST_COLUMNS, Row
from bayesmaze._many.screen.paths import LINK_COLUMNS
from bayesmaze._many.screen.plan import Plan

_TYPES: dict[str, Any] = {
    "status": "str",
    "nobs": "Int64",
    "zero_share": float,
    "false_share": float,
    "family": "str",
    "components": "Int64",
    "p_value": float,
    "q_value": float,
    **dict.fromkeys(LINK_COLUMNS, float),
    "contrast_from": None,
    "contrast_to": None,
    **dict.fromkeys(EFFECT_COLUMNS, float),
}
_SECOND_OPINION: dict[str, Any] = {
    "false_zeros": "str",
    "recommended": "str",
    **dict.fromkeys(ROBUST_COLUMNS, float),
}


def as_frame(
    rows: list[Row], plan: Plan, mediators: list[Hashable], adjust: str, findings: list[Finding]
) -> pd.DataFrame:
    def columns(types: dict[str, Any]) -> dict[str, pd.Series]:
        return {
            name: pd.Series([row.get(name) for row in rows], dtype=kind)
            for name, kind in types.items()
        }

    frame = pd.DataFrame(
        {
            "exposure": [name for name in plan.contrasts for _ in mediators],
            "mediator": mediators * len(plan.contrasts),
            **columns(_TYPES),
            "scale": plan.setting["scale"],
            "level": float(plan.level),
            "warnings": [" | ".join(row.get("findings", ())) for row in rows],
            **columns(_SECOND_OPINION),
        }
    )
    tested = np.flatnonzero(frame["status"] == OK)
    links = [rows[i]["stronger_links"] for i in tested]
    frame.loc[tested, "q_value"] = q_values(frame["p_value"].to_numpy()[tested], links, adjust)
    frame.attrs = {
        "scale": plan.scale_name,
        "adjust": adjust,
        "estimator": plan.estimator,
        "warnings": tuple(findings),
        "codes": _explained(rows, frame),
    }
    return frame


def _explained(rows: list[Row], frame: pd.DataFrame) -> dict[str, str]:
    """Each code, in the words of the strongest pair that has it."""
    explained: dict[str, str] = {}
    for i in np.argsort(frame["p_value"].to_numpy(), kind="stable"):
        for code, text in rows[i].get("findings", {}).items():
            if code not in explained:
                explained[code] = f"As for {frame['mediator'].to_list()[i]!r}: {text}"
    return explained
