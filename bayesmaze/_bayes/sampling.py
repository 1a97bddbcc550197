"""From a model to its posterior: find the mode, run the chains from there, and check the run."""

import warnings
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from numpy.random import Generator
from nutpie.compiled_pyfunc import from_pyfunc

from bayesmaze._bayes import diagnostics
from bayesmaze._bayes.approximation import Approximation, approximate
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.grouping import Grouping
from bayesmaze._bayes.idata import completed
from bayesmaze._bayes.modes import Overlay, relabelled, weighty_modes
from bayesmaze._bayes.target import Target, Whitened, departure_from_normal
from bayesmaze._bayes.variables import DRAWS, Variables, draw_coords
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.options import checked
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import cores, serial_blas
from bayesmaze._em.search import Mode, Search
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import FEWEST_DRAWS, SAMPLER_OPTIONS
from bayesmaze._spec.priors import Priors, check_priors
from bayesmaze._spec.study import Study

_NEAR_NORMAL = 0.1
"""The paper's scenarios give about 0.02; a spare component or an unbounded η gives 0.3 or more."""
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


class Pace(NamedTuple):
    tune: int
    target_accept: float
    adaptation: str
    """How nutpie corrects the target's axes: "diag" or "low_rank"."""


_BRISK = Pace(tune=200, target_accept=0.8, adaptation="diag")
_CAREFUL = Pace(tune=400, target_accept=0.95, adaptation="low_rank")
_OVERLAID = Pace(tune=200, target_accept=0.95, adaptation="low_rank")
_GROUPED = Pace(tune=400, target_accept=0.95, adaptation="diag")


def draw_posterior(
    study: Study, form: Form, priors: Priors | None, *, keep_interrupted: bool = True, **given: Any
) -> tuple[Draws, Optimum, list[Finding]]:
    """The draws, the mode of the model without groups, and what is amiss with the run."""
    priors, options = check_priors(priors) or Priors(), checked(given, SAMPLER_OPTIONS)
    seed, column = options["seed"], options["groups"]
    study.need_posterior(form, grouped=column is not None)
    grouping = None if column is None else Grouping.of(study.table, form, column)
    variables, rng = Variables.of(study, form), np.random.default_rng(seed)
    with serial_blas():
        search = Search(Blocks.of(study), priors, seed)
        optimum = Optimum.of(search, study, form, priors)
        if grouping is None:
            groups = _without_groups(variables, optimum, search.mode(form), options, rng)
        else:
            groups = _with_groups(variables, approximate(optimum, grouping, priors), options, rng)
        interruption = diagnostics.interruption(groups["sample_stats"])
        if interruption and not keep_interrupted:
            raise KeyboardInterrupt
        keep_loglik = options["log_likelihood"]
        if interruption and keep_loglik is None:
            keep_loglik = False
        draws = Draws(study, form, xr.DataTree.from_dict(groups), seed)
        draws, findings = completed(draws, priors, keep_loglik)
        rivals = () if grouping else diagnostics.rivals(draws.theta, optimum)
        findings += [*interruption, *diagnostics.examine(draws.idata), *rivals]
    return draws, optimum, findings


def _without_groups(
    variables: Variables, optimum: Optimum, highest: Mode, options: dict[str, Any], rng: Generator
) -> dict[str, xr.Dataset]:
    mode = optimum.estimate
    if len(modes := weighty_modes(mode.objective, highest)) > 1:
        overlay = Overlay(modes)
        z, statistics = run_chains(overlay, _OVERLAID, options, rng.integers(2**63))
        theta, statistics["lp"].data = overlay.resolved(z, rng)
    else:
        target = Target.at_mode(mode.objective, mode.theta)
        pace = _BRISK if departure_from_normal(target, rng) < _NEAR_NORMAL else _CAREFUL
        z, statistics = run_chains(target, pace, options, rng.integers(2**63))
        theta = target.theta(z)
    posterior = variables.dataset(relabelled(mode.layout, theta, mode.theta))
    return {"posterior": posterior, "sample_stats": statistics}


def _with_groups(
    variables: Variables, target: Approximation, options: dict[str, Any], rng: Generator
) -> dict[str, xr.Dataset]:
    z, statistics = run_chains(target, _GROUPED, options, rng.integers(2**63))
    grouping, (theta, sd, intercepts) = target.model.grouping, target.values(z)
    posterior = variables.dataset(relabelled(variables.layout, theta, target.theta))
    return {
        "posterior": posterior.merge(grouping.dataset(sd, intercepts)),
        "constant_data": grouping.membership(variables.table).to_dataset(),
        "sample_stats": statistics,
    }


def run_chains(
    target: Whitened, pace: Pace, options: dict[str, Any], seed: int | np.integer
) -> tuple[Array, xr.Dataset]:
    """z, of shape (chain, draw, size), and the sampler's statistics, with its settings.

    After Ctrl-C, gives the draws made so far; if there are none, the interrupt is raised.
    """
    plan = {
        "chains": options["chains"],
        "draws": options["draws"],
        "tune": options["tune"] or pace.tune,
        "target_accept": float(options["target_accept"] or pace.target_accept),
        "max_treedepth": options["max_treedepth"],
        "adaptation": pace.adaptation,
    }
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
    total = plan["chains"] * (plan["tune"] + plan["draws"])
    with progress("Sampling", total) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found chain dimension to be longer")  # cut short
        shown = 0

        def report(chains: list[Any]) -> None:
            nonlocal shown
            before, shown = shown, sum(chain.finished_draws for chain in chains)
            advance(shown - before)

        trace = nutpie.sample(
            model,
            **{"maxdepth" if name == "max_treedepth" else name: one for name, one in plan.items()},
            seed=int(seed),
            cores=min(cores(), plan["chains"]),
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
        ours: (DRAWS, trace["sample_stats"][theirs].to_numpy()[kept])
        for ours, theirs in _STATISTICS.items()
    }
    # The seed is kept on the posterior, since netCDF cannot hold every whole number.
    library = {"inference_library": "nutpie", "inference_library_version": version("nutpie")}
    return z[kept], xr.Dataset(statistics, draw_coords(z[kept]), library | plan)


def _largest_block(lengths: Array) -> tuple[Array, slice]:
    """The chains and draws that make the largest rectangle out of chains of these lengths."""
    length = max(lengths, key=lambda length: length * (lengths >= length).sum())
    if length < FEWEST_DRAWS:
        raise KeyboardInterrupt
    return np.flatnonzero(lengths >= length), slice(length)
