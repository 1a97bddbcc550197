"""The marginal structural model that the paper compares itself with."""

import numpy as np
import pandas as pd

from bayesmaze._engine.intervals import wald


def marginal_structural_model(table: pd.DataFrame, contrast: tuple[float, float]) -> pd.DataFrame:
    """NIE1, NIE2 and NIE by VanderWeele (2009), with M and 1(M > 0) as two mediators and every
    zero taken at face value.

    The exposure is randomised and nothing confounds, so the inverse-probability weights are
    constant and the structural models are three linear regressions. Errors are by the delta
    method, from their joint sandwich covariance.
    """
    x, m, y = (table[name].to_numpy(dtype=float) for name in ("X", "M", "Y"))
    one, present = np.ones_like(x), (m > 0).astype(float)
    outcome = _regress(y, one, m, present, x, x * present)
    amount, presence = _regress(m, one, x), _regress(present, one, x)
    before, after = contrast

    def path(mediator: np.ndarray, on_outcome: np.ndarray) -> np.ndarray:
        a, b = mediator[:, 1] * (after - before), on_outcome
        return np.r_[a[0] * b[0], a[0] * b[1:] + b[0] * a[1:]]

    nie1, nie2 = path(amount, outcome[:, 1]), path(presence, outcome[:, 2] + after * outcome[:, 4])
    effects = np.column_stack([nie1, nie2, nie1 + nie2])
    columns = wald(effects[0], np.linalg.norm(effects[1:], axis=0), 0.95)
    return pd.DataFrame(columns, index=["NIE1", "NIE2", "NIE"])


def _regress(response: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """The least-squares coefficients, and beneath them each row's influence on them."""
    design = np.column_stack(columns)
    solver = np.linalg.pinv(design)
    coefficients = solver @ response
    return np.vstack([coefficients, (solver * (response - design @ coefficients)).T])
