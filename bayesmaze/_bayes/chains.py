"""Runs nutpie's chains on a whitened density."""

import warnings
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayesmaze._bayes.target import Whitened
from bayesmaze._bayes.variables import DRAWS, draw_coords
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores
from bayesmaze._spec.options import FEWEST_DRAWS

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
}
"""The names that ArviZ looks for, and nutpie's."""


@dataclass(frozen=True)
class ChainPlan:
    chains: int
    draws: int
    tune: int
    target_accept: float
    max_treedepth: int
    adaptation: str
    """How nutpie corrects the target's axes: "diag" or "low_rank"."""
    seed: int


@dataclass(frozen=True, eq=False)
class Run:
    plan: ChainPlan
    z: Array
    """Shape (chain, draw, the target's size)."""
    statistics: dict[str, Array]

    @property
    def interrupted(self) -> bool:
        return self.z.shape[:2] != (self.plan.chains, self.plan.draws)

    def sample_stats(self) -> xr.Dataset:
        library = {"inference_library": "nutpie", "inference_library_version": version("nutpie")}
        # The seed is kept on the posterior, since netCDF cannot hold every whole number.
        settings = {name: value for name, value in asdict(self.plan).items() if name != "seed"}
        statistics = {name: (DRAWS, values) for name, values in self.statistics.items()}
        return xr.Dataset(statistics, draw_coords(self.z), library | settings)


def run_chains(target: Whitened, plan: ChainPlan) -> Run:
    """After Ctrl-C, gives the draws made so far; if there are none, the interrupt is raised."""
    size = target.size
    model = from_pyfunc(
        size,
        target.density,
        lambda *seeds_and_chain: lambda z: {"z": z.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).standard_normal(size),
    )
    total = plan.chains * (plan.tune + plan.draws)
    with progress("Sampling", total) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found chain dimension to be longer")  # cut short
        shown = 0

        def report(chains: list[Any]) -> None:
            nonlocal shown
            before, shown = shown, sum(chain.finished_draws for chain in chains)
            advance(shown - before)

        trace = nutpie.sample(
            model,
            chains=plan.chains,
            draws=plan.draws,
            tune=plan.tune,
            target_accept=plan.target_accept,
            maxdepth=plan.max_treedepth,
            adaptation=plan.adaptation,
            seed=plan.seed,
            cores=min(cores(), plan.chains),
            save_warmup=False,
            progress_bar=False,
            progress_callback=report,
            progress_rate=200,
        )
    if "posterior" not in trace or "z" not in trace["posterior"]:
        raise KeyboardInterrupt
    z = trace["posterior"]["z"].to_numpy()
    kept = _largest_block(np.isfinite(z[..., 0]).sum(1))
    statistics = {
        ours: trace["sample_stats"][theirs].to_numpy()[kept] for ours, theirs in STATISTICS.items()
    }
    return Run(plan, z[kept], statistics)


def _largest_block(lengths: Array) -> tuple[Array, slice]:
    """The chains and draws that make the largest rectangle out of chains of these lengths."""
    length = max(lengths, key=lambda length: length * (lengths >= length).sum())
    if length < FEWEST_DRAWS:
        raise KeyboardInterrupt
    return np.flatnonzero(lengths >= length), slice(length)
