"""A mixture of two log-normals, written out in PyMC. Copy it and change what you need.

    python models/from_scratch.py

The priors are in the data's units, and suit this simulated table. The variables have the names
that `Model.to_pymc` gives them, so the library can supply start values and effects. For
counts pass family="poisson" and no sigma, or family="negbin" and r in its place.
"""

import tomllib
from pathlib import Path

import pandas as pd
import pymc as pm

import bayesmaze as bmz


def build(data: pd.DataFrame) -> pm.Model:
    x = data["X"].to_numpy()
    coords = {"k": [1, 2], "mediator_term": ["X"], "zero_term": ["X"]}
    with pm.Model(coords=coords) as graph:
        beta0, beta1, beta2, beta3, beta4 = (pm.Normal(f"beta{j}", 0, 10) for j in range(5))
        alpha0 = pm.Normal(
            "alpha0", 1, 1.5, dims="k", transform=pm.distributions.transforms.ordered
        )
        alpha = pm.Normal("alpha", 0, 1, dims=("k", "mediator_term"))
        gamma0 = pm.Normal("gamma0", 0, 2)
        gamma = pm.Normal("gamma", 0, 1, dims="zero_term")
        bmz.pymc.MediatorOutcome(
            "recorded",
            family="lognormal",
            locations=alpha0 + x[:, None] @ alpha.T,
            psi=pm.Dirichlet("psi", [2.0, 2.0], dims="k"),
            sigma=pm.HalfNormal("sigma", 1),
            zero=gamma0 + x[:, None] @ gamma,
            false_zeros=bmz.Exponential(limit=20),
            eta=pm.LogNormal("eta", 0, 1),
            base=beta0 + beta3 * x,
            presence=beta2 + beta4 * x,
            slope=beta1,
            delta=pm.HalfNormal("delta", 5),
            observed=data[["M", "Y"]],
        )
    return graph


def main(n: int = 300, **options: object) -> pd.DataFrame:
    spec = tomllib.loads((Path(__file__).parent / "scenarios/lognormal-30.toml").read_text())
    data = bmz.simulate("lognormal", spec["params"], n, seed=1)
    model = bmz.Model(
        data, exposure="X", mediator="M", outcome="Y", family="lognormal", components=2
    )
    idata = pm.sample(model=build(data), initvals=bmz.pymc.mode(model), random_seed=1, **options)
    return bmz.pymc.effects(model, idata, contrast=(0, 1))


if __name__ == "__main__":
    print(main())
