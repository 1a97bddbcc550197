"""From a model to its posterior: find the mode, run the chains from there, and check the run."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmaze._bayes import diagnostics, groups
from bayesmaze._bayes.chains import Plan, run_chains
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.relabel import relabelled
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._bayes.tables import INFINITE_EFFECTS
from bayesmaze._bayes.target import Target
from bayesmaze._bayes.variables import Variables
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import checked
from bayesmaze._core.threads import serial_blas
from bayesmaze._inference.optimum import Optimum, find_optimum
from bayesmaze._spec.effects import InfiniteMeanError
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import SAMPLER_OPTIONS
from bayesmaze._spec.priors import Priors, check_priors
from bayesmaze._spec.study import Study

STORED_CELLS = 25_000_000
"""Unless asked for, the draws × rows table of log-likelihoods is kept only up to this: 200 MB."""


class _Pace(NamedTuple):
    tune: int
    target_accept: float
    adaptation: str


_BRISK = _Pace(tune=200, target_accept=0.8, adaptation="diag")
_CAREFUL = _Pace(tune=400, target_accept=0.95, adaptation="low_rank")


def draw_posterior(
    study: Study, form: Form, priors: Priors | None, *, keep_interrupted: bool = True, **given: Any
) -> tuple[Draws, Optimum, list[Finding]]:
    """The draws, the mode that they started from, and what is amiss with the run."""
    check_has_posterior(study, form)
    priors, options = check_priors(priors) or Priors(), checked(given, SAMPLER_OPTIONS)
    seed, keep_loglik = options["seed"], options["log_likelihood"]
    with serial_blas():
        optimum = find_optimum(study, form, priors, seed)
        mode = optimum.estimate
        target = Target.at_mode(mode.objective, mode.theta)
        rng = np.random.default_rng(seed)
        pace = _BRISK if target.is_near_normal(rng) else _CAREFUL
        plan = Plan(
            chains=options["chains"],
            draws=options["draws"],
            tune=options["tune"] or pace.tune,
            target_accept=float(options["target_accept"] or pace.target_accept),
            max_treedepth=options["max_treedepth"],
            adaptation=pace.adaptation,
            seed=int(rng.integers(2**63)),
        )
        run = run_chains(target, plan)
        if run.interrupted and not keep_interrupted:
            raise KeyboardInterrupt
        run = replace(run, theta=relabelled(mode.layout, run.theta, mode.theta))

        variables, findings = Variables(mode.layout, study.table), []
        posterior = variables.dataset(run.theta)
        try:
            effects = groups.default_effects(study, mode.layout, run.theta)
            posterior = effects.merge(posterior)
        except InfiniteMeanError:
            findings.append(INFINITE_EFFECTS)
        tree = {
            "posterior": posterior,
            "sample_stats": groups.sample_stats(run),
            "log_prior": groups.log_prior(variables, priors, run.theta),
            "observed_data": groups.observed_data(study.table),
        }
        small = plan.chains * plan.draws * len(study.table) <= STORED_CELLS and not run.interrupted
        if small if keep_loglik is None else keep_loglik:
            tree["log_likelihood"] = groups.log_likelihood(study, form, run.theta)
        findings = diagnostics.examine(run, posterior, optimum) + findings
    return Draws(study, form, xr.DataTree.from_dict(tree), seed), optimum, findings
