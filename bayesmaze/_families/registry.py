"""Every outcome that can be named. Those of `OUTCOMES` have a likelihood too."""

from typing import Any

from bayesmaze._core.errors import check_choice
from bayesmaze._families.cox import Cox
from bayesmaze._families.ordinal import Ordinal
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._families.two_part import TwoPart

OUTCOME_MODELS: dict[str, OutcomeModel] = {
    **OUTCOMES,
    "cox": Cox(),
    "ordinal": Ordinal(),
    "two-part": TwoPart(),
}


def outcome_model(given: Any) -> OutcomeModel:
    if isinstance(given, OutcomeModel):
        return given
    check_choice("outcome_family", given, OUTCOME_MODELS)
    return OUTCOME_MODELS[given]
