"""The library's model with a random intercept for each site in the outcome.

    python models/site_intercepts.py

The exposure here is given to whole sites, so a model that ignores them overstates how well the
direct effect is known.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayesmaze as bmz

SITES = 20
TRUTH = {
    "beta": [2, 0.3, 1.5, 1.0, 0, 0],
    "delta": 1.0,
    "alpha": [[1.2, 0.4]],
    "gamma": [-1.0, -0.6],
    "eta": 0.8,
}


def simulate(n: int) -> pd.DataFrame:
    site = np.arange(n) % SITES
    data = bmz.simulate("poisson", TRUTH, n, seed=1, exposure=site % 2)
    shifts = np.random.default_rng(2).normal(0, 0.8, SITES)
    return data.assign(site=site, Y=data["Y"] + shifts[site])


def build(model: bmz.Model, sites: pd.Series) -> pm.Model:
    codes, names = pd.factorize(sites.loc[model.data.index], sort=True)  # the rows that were kept
    with pm.Model(coords={"site": names}) as graph:
        parts = bmz.pymc.parameters(model)
        site_sd = pm.HalfNormal("site_sd", model.data["Y"].std())
        parts["base"] += pm.Normal("site_intercept", 0, site_sd, dims="site")[codes]
        bmz.pymc.observe(model, **parts)
    return graph


def main(n: int = 400, **options: object) -> pd.DataFrame:
    data = simulate(n)
    model = bmz.Model(data, exposure="X", mediator="M", outcome="Y", family="poisson")
    # nutpie's jitter could throw a chain from the mode into a minor one.
    options = {"chains": 4, "random_seed": 1, "compile_kwargs": {"jitter_rvs": set()}} | options
    idata = pm.sample(model=build(model, data["site"]), initvals=bmz.pymc.mode(model), **options)
    return bmz.pymc.effects(model, idata, contrast=(0, 1))


if __name__ == "__main__":
    print(main())
