"""How many of the zeros can be false.

The data only bound the share. In no region of exposure, confounders and outcome can the false
zeros that an assumption implies outnumber the recorded ones, beyond chance.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._data.table import Table
from bayesmaze._inference.robust.reweighting import Reweighting
from bayesmaze._spec.study import Study

_BANDS = 8
_FEWEST_EFFECTIVE = 20, 0.1
"""Of the positive rows, once weighted: a count, and a share."""
_FEWEST_TRUE_ZEROS = 10


def share_fault(study: Study, reweighting: Reweighting) -> str | None:
    if not is_allowed(study, reweighting):
        return "some kinds of row would have more false zeros than recorded ones"
    if not is_estimable(study.table, reweighting):
        return "the estimate would rest on a few heavily weighted rows"
    return None


def is_allowed(study: Study, reweighting: Reweighting, level: float = 0.05) -> bool:
    table = study.table
    excess = table.weight * (reweighting.surplus(table.m) - (table.m == 0))
    clusters, scores = table.cluster.max() + 1, []
    for region in _regions(study):
        if table.roles.cluster is None:
            sums, squares = np.bincount(region, excess), np.bincount(region, excess**2)
        else:
            cells, cell = np.unique(region * clusters + table.cluster, return_inverse=True)
            totals = np.bincount(cell, excess)
            sums, squares = (np.bincount(cells // clusters, v) for v in (totals, totals**2))
        scores += (sums / np.sqrt(squares + 1e-300)).tolist()
    return bool(max(scores) < ndtri(1 - level / len(scores)))


def is_estimable(table: Table, reweighting: Reweighting) -> bool:
    """Whether the weights leave enough positive rows, and enough true zeros."""
    if math.isinf(reweighting.eta):
        return True
    weights = 1 + reweighting.surplus(table.m[table.m > 0])
    effective, (count, share) = weights.sum() ** 2 / (weights @ weights), _FEWEST_EFFECTIVE
    true_zeros = (1 - reweighting.false_share(table)) * (table.m == 0).sum()
    return bool(effective >= max(count, share * len(weights)) and true_zeros >= _FEWEST_TRUE_ZEROS)


@lru_cache(maxsize=1)
def _regions(study: Study) -> list[Array]:
    """Ways to divide the rows. None looks at a row's own mediator, which is what is in doubt."""
    table, design = study.table, study.units.standardise(study.table.rows)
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
