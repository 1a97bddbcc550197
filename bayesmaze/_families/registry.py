"""Every outcome that can be named. Those of `OUTCOMES` have a likelihood too."""

from typing import Any

from bayesmaze._core.errors import check_choice
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._families.outcomes import OUTCOMES

OUTCOME_MODELS: dict[str, OutcomeModel] = {**OUTCOMES}


def outcome_model(given: Any) -> OutcomeModel:
    if isinstance(given, OutcomeModel):
        return given
    check_choice("outcome_family", given, OUTCOME_MODELS)
    return OUTCOME_MODELS[given]
