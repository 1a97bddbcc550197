"""The table that a screen returns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._em.candidates import OK
from bayesmaze._inference.adjust import q_values
from bayesmaze._many.screen.pair import EFFECT_COLUMNS, LINK_COLUMNS, Row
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


def as_frame(rows: list[Row], plan: Plan, mediators: list[Hashable], adjust: str) -> pd.DataFrame:
    frame = pd.DataFrame(
        {
            "exposure": [name for name in plan.contrasts for _ in mediators],
            "mediator": mediators * len(plan.contrasts),
            **{
                name: pd.Series([row.get(name) for row in rows], dtype=kind)
                for name, kind in _TYPES.items()
            },
            "scale": plan.setting["scale"],
            "level": float(plan.level),
            "warnings": [row.get("warnings", "") for row in rows],
        }
    )
    tested = np.flatnonzero(frame["status"] == OK)
    links = [rows[i]["stronger_links"] for i in tested]
    frame.loc[tested, "q_value"] = q_values(frame["p_value"].to_numpy()[tested], links, adjust)
    frame.attrs = {"scale": plan.scale_name, "adjust": adjust}
    return frame
