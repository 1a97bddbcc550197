"""Costs, and other amounts that are often zero."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._families.outcome_model import OutcomeModel, OutcomeRows
from bayesmaze._solver.losses import logit, quasi_poisson
from bayesmaze._solver.regression import Part, Regression, Together

_FEW = 10


@dataclass(frozen=True)
class TwoPart(OutcomeModel):
    name = "two-part"
    label = "two-part (logit and log links)"
    support = "an amount, 0 or more"
    unit = "logit of any"
    part_names = ("log odds of an outcome above 0", "log mean of the outcome, where positive")

    def allows(self, y: Array) -> Array:
        return y >= 0

    def part(self, rows: OutcomeRows) -> Part:
        positive = rows.response > 0
        typical = rows.response[positive].mean()
        amount = Regression.of(quasi_poisson, rows.response, rows.design, np.log(typical))
        # Dividing by the typical amount frees the solver's tolerances from the outcome's units.
        amount = replace(amount, size=positive / typical)
        return Together((Regression.of(logit, 1.0 * positive, rows.design), amount))

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def expected(self, predictors: Sequence[Array], extras: Array) -> Array:
        return NUMPY.expit(predictors[0]) * self.mean(predictors[1])

    def effect_in_words(self, subject: str, ratio: bool) -> str:
        return f"{'ratio of' if ratio else 'difference in'} mean {subject}"

    def examine(self, columns: Mapping[str, pd.Series]) -> Iterator[Finding]:
        y = columns["outcome"]
        if not (zeros := int((y == 0).sum())):
            raise InputError(
                f"The outcome {y.name!r} has no zeros, so it has no two parts. Pass"
                " outcome_family='gaussian', with its log if it is skewed."
            )
        for what, count in {"zeros": zeros, "positive values": len(y) - zeros}.items():
            if count < _FEW:
                yield Finding(
                    "few-rows",
                    f"Too few {what} of {y.name!r} ({count}) for a part of their own. Compare"
                    " outcome_family='gaussian'.",
                )
