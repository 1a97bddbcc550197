"""A regularised horseshoe over many confounders of the outcome, of which few matter.

    python models/horseshoe.py

The prior is Piironen and Vehtari's (2017). Shrinking a true confounder's coefficient leaves some of
its bias, so keep those that you know of out of it.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayesmaze as bmz

CONFOUNDERS = 30
TRUTH = {
    "beta": [2, 0.3, 1.5, 1, 0, 0],
    "beta_z": [1, -1, *np.zeros(CONFOUNDERS - 2)],
    "delta": 1,
    "alpha": [[1.2, 0.4, *np.zeros(CONFOUNDERS)]],
    "gamma": [-1, -0.6, *np.zeros(CONFOUNDERS)],
    "eta": 0.8,
}


def horseshoe(count: int, expected: int, rows: int) -> pt.TensorVariable:
    """For columns and residuals with an SD of about 1, and slopes seldom beyond 2."""
    overall = pm.HalfStudentT("overall", nu=3, sigma=expected / (count - expected) / rows**0.5)
    own = pm.HalfStudentT("own", nu=3, sigma=1, shape=count)
    scale = ((overall * own) ** -2 + 2.0**-2) ** -0.5
    return pm.Normal("unscaled", shape=count) * scale


def main(n: int = 300, **options: object) -> pd.DataFrame:
    data = bmz.simulate("poisson", TRUTH, n, seed=1)
    names = list(data.filter(like="Z"))
    roles = {"exposure": "X", "mediator": "M", "outcome": "Y", "confounders": {"outcome": names}}
    model = bmz.Model(data, **roles, family="poisson")
    with pm.Model():
        parts = bmz.pymc.parameters(model, replace={"beta_z": horseshoe(len(names), 3, n)})
        bmz.pymc.observe(model, **parts)
        idata = pm.sample(random_seed=1, target_accept=0.99, **options)
    return bmz.pymc.posterior(model, idata).effects((0, 1))


if __name__ == "__main__":
    print(main())
