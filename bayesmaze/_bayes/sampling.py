"""From a model to its posterior: find the mode, run the chains from there, and check the run."""

from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayesmaze import _checks
from bayesmaze._bayes import diagnostics, groups
from bayesmaze._bayes.chains import FEWEST_DRAWS, Plan, run_chains
from bayesmaze._bayes.relabel import relabelled
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._bayes.tables import INFINITE_EFFECTS
from bayesmaze._bayes.target import Target
from bayesmaze._bayes.variables import Variables
from bayesmaze._effects import InfiniteMeanError
from bayesmaze._errors import InputError, check_count
from bayesmaze._parallel import serial_blas
from bayesmaze._posterior import Posterior, find_mode
from bayesmaze._priors import Priors, check_priors, unused_priors

if TYPE_CHECKING:
    from bayesmaze._model import Model

STORED_CELLS = 25_000_000
"""Unless asked for, the draws × rows table of log-likelihoods is kept only up to this: 200 MB."""


class _Pace(NamedTuple):
    tune: int
    target_accept: float
    adaptation: str


_BRISK = _Pace(tune=200, target_accept=0.8, adaptation="diag")
_CAREFUL = _Pace(tune=400, target_accept=0.95, adaptation="low_rank")


def sample(
    model: "Model",
    priors: Priors | None = None,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    seed: int = 0,
    target_accept: float | None = None,
    max_treedepth: int = 10,
    log_likelihood: bool | None = None,
    keep_interrupted: bool = True,
) -> Posterior:
    """As `Model.sample`, but warnings are kept on the result and not raised."""
    setup, structure = model._setup, model._structure
    check_has_posterior(setup, structure)
    check_priors(priors)
    _check_settings(draws, tune, chains, seed, target_accept, max_treedepth, log_likelihood)
    priors = priors or Priors()

    with serial_blas():
        solution = find_mode(model, priors, seed)
        mode = solution.estimate
        target = Target.at_mode(mode.objective, mode.theta)
        rng = np.random.default_rng(seed)
        pace = _BRISK if target.is_near_normal(rng) else _CAREFUL
        plan = Plan(
            chains=int(chains),
            draws=int(draws),
            tune=int(tune or pace.tune),
            target_accept=float(target_accept or pace.target_accept),
            max_treedepth=int(max_treedepth),
            adaptation=pace.adaptation,
            seed=int(rng.integers(2**63)),
        )
        run = run_chains(target, plan)
        if run.interrupted and not keep_interrupted:
            raise KeyboardInterrupt
        run = replace(run, theta=relabelled(mode.layout, run.theta, mode.theta))

        variables, findings = Variables(mode.layout, setup.table), _checks.examine_model(solution)
        posterior = variables.dataset(run.theta)
        try:
            effects = groups.default_effects(variables, run.theta)
            posterior = effects.merge(posterior)
        except InfiniteMeanError:
            findings.append(INFINITE_EFFECTS)
        tree = {
            "posterior": posterior,
            "sample_stats": groups.sample_stats(run),
            "log_prior": groups.log_prior(variables, priors, run.theta),
            "observed_data": groups.observed_data(setup.table),
        }
        small = chains * draws * model.nobs <= STORED_CELLS and not run.interrupted
        if small if log_likelihood is None else log_likelihood:
            tree["log_likelihood"] = groups.log_likelihood(setup, structure, run.theta)
        warnings = diagnostics.examine(run, posterior, solution) + findings
        warnings += unused_priors(priors, [mode.layout])
    result = Posterior(model, priors, xr.DataTree.from_dict(tree), tuple(warnings), int(seed))
    vars(result)["_solution"] = solution  # it would be found again
    return result


def _check_settings(
    draws: int,
    tune: int | None,
    chains: int,
    seed: int,
    target_accept: float | None,
    max_treedepth: int,
    log_likelihood: bool | None,
) -> None:
    check_count("draws", draws, FEWEST_DRAWS, 1_000_000)
    check_count("chains", chains, 1, 1_000)
    check_count("seed", seed, 0)
    check_count("max_treedepth", max_treedepth, 1, 20)
    if tune is not None:
        check_count("tune", tune, 1, 1_000_000)
    if target_accept is not None and not (
        isinstance(target_accept, Real) and 0 < target_accept < 1
    ):
        raise InputError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
    if log_likelihood is not None and not isinstance(log_likelihood, bool | np.bool_):
        raise InputError(f"log_likelihood must be True, False or None; got {log_likelihood!r}.")
