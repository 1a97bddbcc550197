"""The model that given parameters describe, apart from any table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_choice, check_count
from bayesmaze._core.ops import Array
from bayesmaze._core.options import checked
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._families.second_looks import SecondLook
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form
from bayesmaze._spec.means import EFFECTS, effects
from bayesmaze._spec.options import DEFAULT_FALSE_ZEROS, INTERACTIONS, MODEL_OPTIONS, Scale
from bayesmaze._spec.params import from_params
from bayesmaze._spec.parts import Amount


@dataclass(frozen=True, eq=False)
class Truth:
    """The model that a `params` mapping describes, with every confounder in every part."""

    form: Form
    coefficients: Array

    @staticmethod
    def of(
        family: str,
        params: Mapping[str, Any],
        false_zeros: Mechanism | None = DEFAULT_FALSE_ZEROS,
        outcome_family: str = "gaussian",
        amount: Amount = "raw",
    ) -> "Truth":
        check_choice("family", family, MEDIATORS)
        given = {"false_zeros": false_zeros, "outcome_family": outcome_family, "amount": amount}
        checked(given, MODEL_OPTIONS)
        check_choice("outcome_family", outcome_family, OUTCOMES)
        if isinstance(false_zeros, SecondLook):
            raise InputError("A simulated table has one record a row, and no second look.")
        try:
            exposures, components = np.size(params["beta"][3]), len(params["alpha"])
            confounders = 0 if params.get("beta_z") is None else len(params["beta_z"])
        except (KeyError, IndexError, TypeError):
            raise InputError(
                "params must be a mapping with 'beta' (six numbers) and 'alpha' (a row for each "
                "component), as in Fit.params."
            ) from None
        check_count("The number of rows of params['alpha']", components, 1, limits.COMPONENTS)
        has_zeros = params.get("gamma") is not None
        if false_zeros is DEFAULT_FALSE_ZEROS and params.get("eta") is None:
            false_zeros = None
        if false_zeros is None and has_zeros and params.get("eta") is not None:
            params = {**params, "eta": None}  # the same scenario, asked for without false zeros
        z = tuple(range(1 + exposures, 1 + exposures + confounders))
        form = Form(
            MEDIATORS[family],
            components,
            OUTCOMES[outcome_family],
            false_zeros,
            has_zeros,
            INTERACTIONS,
            "mixture",
            amount,
            tuple(range(1, 1 + exposures)),
            outcome_columns=z,
            mediator_columns=z,
            zero_columns=z,
            mixing="constant" if params.get("kappa") is None else "varying",
        )
        return Truth(form, from_params(form, params))

    def effects(
        self,
        contrast: tuple[float, float],
        confounders: Array | None = None,
        *,
        mediator_value: float = 0.0,
        scale: Scale = "difference",
    ) -> dict[str, float]:
        """The true effects, averaged over these rows of confounders, or with all at 0."""
        z = np.zeros((1, self.form.width - 2)) if confounders is None else confounders
        ones = np.ones(len(z))
        before, after = (np.column_stack([ones, x * ones, z]) for x in contrast)
        estimand = Estimand(contrast, before, after, ones, ones / len(z), mediator_value, scale)
        [values] = effects(self.form, self.coefficients[None], estimand)
        values = np.exp(values) if scale == "ratio" else values
        return dict(zip(EFFECTS, values.tolist(), strict=True))
