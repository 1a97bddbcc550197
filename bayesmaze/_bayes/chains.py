"""Runs nutpie's chains on a `Target`."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayesmaze._bayes.target import Target
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores
from bayesmaze._spec.options import FEWEST_DRAWS

_STATISTICS = {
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
class Plan:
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
    plan: Plan
    theta: Array
    """Shape (chain, draw, parameters)."""
    statistics: dict[str, Array]

    @property
    def interrupted(self) -> bool:
        return self.theta.shape[:2] != (self.plan.chains, self.plan.draws)

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())


def run_chains(target: Target, plan: Plan) -> Run:
    """After Ctrl-C, gives the draws made so far; if there are none, the interrupt is raised."""
    size = len(target.centre)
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
        ours: trace["sample_stats"][theirs].to_numpy()[kept] for ours, theirs in _STATISTICS.items()
    }
    return Run(plan, target.theta(z[kept]), statistics)


def _largest_block(lengths: Array) -> tuple[Array, slice]:
    """The chains and draws that make the largest rectangle out of chains of these lengths."""
    length = max(lengths, key=lambda length: length * (lengths >= length).sum())
    if length < FEWEST_DRAWS:
        raise KeyboardInterrupt
    return np.flatnonzero(lengths >= length), slice(length)
