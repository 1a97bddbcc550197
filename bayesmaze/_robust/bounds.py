"""How many of the zeros can be false.

The data only bound the share. In no region of exposure, confounders and outcome can the false
zeros that an assumption implies outnumber the recorded ones, beyond chance.
"""

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._spec.study import Study, once_a_study

_BANDS = 8
_FEWEST_EFFECTIVE = 20, 0.1
"""Of the positive rows, once weighted: a count, and a share."""
_FEWEST_TRUE_ZEROS = 10
_MOST_STOOD_FOR = 10, 0.25
"""Of the false zeros, by any one row: a count, or a share."""


def is_allowed(study: Study, surplus: Array, level: float = 0.05) -> bool:
    """`surplus` says how many false zeros each row stands for."""
    table, scores = study.table, []
    excess = table.weight * (surplus - (table.m == 0))
    # Its variance at the bound, where every zero is false. Misses are independent in clusters too.
    variance = table.weight**2 * surplus * (1 + surplus)
    for region in _regions(study):
        spread = np.sqrt(np.bincount(region, variance) + 1e-300)
        scores += (np.bincount(region, excess) / spread).tolist()
    return bool(max(scores) < ndtri(1 - level / len(scores)))


def is_estimable(weight: Array, present: Array, surplus: Array) -> bool:
    """Whether the weights leave enough positive rows, and enough true zeros."""
    true_zeros = (~present).sum() * (1 - weight @ surplus / (weight @ ~present + 1e-300))
    surplus = surplus[present]
    weights = 1 + surplus
    effective, (count, share) = weights.sum() ** 2 / (weights @ weights), _FEWEST_EFFECTIVE
    shared = surplus.max() <= max(_MOST_STOOD_FOR[0], _MOST_STOOD_FOR[1] * surplus.sum())
    enough = effective >= max(count, share * len(weights)) and true_zeros >= _FEWEST_TRUE_ZEROS
    return bool(shared and enough)


@once_a_study
def _regions(study: Study) -> list[Array]:
    """Ways to divide the rows. None looks at a row's own mediator, which is what is in doubt."""
    table, design = study.table, study.standardised
    response = study.outcome.response(NUMPY, table.y)
    targets = np.column_stack([response, table.m > 0])
    expected, presence = np.round(design @ np.linalg.lstsq(design, targets)[0], 10).T
    residual = response - expected
    return [
        *(_bands(values, _BANDS) for values in (response, residual, presence, table.rows[:, 1])),
        _bands(residual, _BANDS // 2) * 2 + _bands(presence, 2),
    ]


def _bands(values: Array, count: int) -> Array:
    cuts = np.unique(np.quantile(values, np.arange(1, count) / count, method="lower"))
    return np.searchsorted(cuts, values)
