"""A prior of your own in place of one of the library's. The effects follow it.

python models/student_t_prior.py
"""

import pandas as pd
import pymc as pm

import bayesmaze as bmz

TRUTH = {
    "beta": [2, 0.3, 1.5, 1, 0, 0],
    "delta": 1,
    "alpha": [[1.2, 0.4]],
    "gamma": [-1, -0.6],
    "eta": 0.8,
}


def main(n: int = 400, **options: object) -> pd.DataFrame:
    data = bmz.simulate("poisson", TRUTH, n, seed=1)
    model = bmz.Model(data, exposure="X", mediator="M", outcome="Y", family="poisson")
    with pm.Model():
        slope = pm.StudentT("beta1", nu=4, sigma=0.5)  # in the data's units: Y for one more M
        parts = bmz.pymc.parameters(model, replace={"beta1": slope})
        bmz.pymc.observe(model, **parts)
        idata = pm.sample(random_seed=1, **options)
    return bmz.pymc.posterior(model, idata).effects((0, 1))


if __name__ == "__main__":
    print(main())
