"""From a model to its posterior: find the mode, run the chains from there, and check the run."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmaze._bayes import diagnostics
from bayesmaze._bayes.approximation import GroupTarget, approximate
from bayesmaze._bayes.chains import ChainPlan, Run, run_chains
from bayesmaze._bayes.draws import Draws
from bayesmaze._bayes.grouping import Grouping
from bayesmaze._bayes.idata import completed
from bayesmaze._bayes.modes import Overlay, relabelled, weighty_modes
from bayesmaze._bayes.multilevel import Multilevel
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._bayes.target import Target, Whitened, departure_from_normal
from bayesmaze._bayes.variables import Variables
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import checked
from bayesmaze._core.threads import serial_blas
from bayesmaze._em.search import Mode, Search
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import SAMPLER_OPTIONS
from bayesmaze._spec.priors import Priors, check_priors
from bayesmaze._spec.study import Study

_NEAR_NORMAL = 0.1
"""The paper's scenarios give about 0.02; a spare component or an unbounded η gives 0.3 or more."""


class _Pace(NamedTuple):
    tune: int
    target_accept: float
    adaptation: str


_BRISK = _Pace(tune=200, target_accept=0.8, adaptation="diag")
_CAREFUL = _Pace(tune=400, target_accept=0.95, adaptation="low_rank")
_OVERLAID = _Pace(tune=200, target_accept=0.95, adaptation="low_rank")
_GROUPED = _Pace(tune=400, target_accept=0.95, adaptation="diag")


def draw_posterior(
    study: Study, form: Form, priors: Priors | None, *, keep_interrupted: bool = True, **given: Any
) -> tuple[Draws, Optimum, list[Finding]]:
    """The draws, the mode of the model without groups, and what is amiss with the run."""
    priors, options = check_priors(priors) or Priors(), checked(given, SAMPLER_OPTIONS)
    seed, column = options["seed"], options["groups"]
    check_has_posterior(study, form, grouped=column is not None)
    grouping = None if column is None else Grouping.of(study.table, form, column)
    with serial_blas():
        search = Search(Blocks.of(study), priors, seed)
        optimum = Optimum.of(search, study, form, priors)
        if grouping is None:
            run, groups = _without_groups(optimum, search.mode(form), options)
        else:
            run, groups = _with_groups(optimum, grouping, priors, options)
        if run.interrupted and not keep_interrupted:
            raise KeyboardInterrupt
        idata = xr.DataTree.from_dict(groups | {"sample_stats": run.sample_stats()})
        keep_loglik = options["log_likelihood"]
        if run.interrupted and keep_loglik is None:
            keep_loglik = False
        draws, findings = completed(Draws(study, form, idata, seed), priors, keep_loglik)
        rivals = () if grouping else diagnostics.rivals(draws.theta, optimum)
        of_run = [*diagnostics.interruption(run), *diagnostics.examine(draws.idata), *rivals]
    return draws, optimum, findings + of_run


def _without_groups(
    optimum: Optimum, highest: Mode, options: dict[str, Any]
) -> tuple[Run, dict[str, xr.Dataset]]:
    mode, rng = optimum.estimate, np.random.default_rng(options["seed"])
    if len(modes := weighty_modes(mode.objective, highest)) > 1:
        overlay = Overlay(modes)
        run = _run(overlay, _OVERLAID, options, rng)
        theta, run.statistics["lp"] = overlay.resolved(run.z, rng)
    else:
        target = Target.at_mode(mode.objective, mode.theta)
        pace = _BRISK if departure_from_normal(target, rng) < _NEAR_NORMAL else _CAREFUL
        run = _run(target, pace, options, rng)
        theta = target.theta(run.z)
    theta = relabelled(mode.layout, theta, mode.theta)
    return run, {"posterior": Variables(mode.layout, mode.study.table).dataset(theta)}


def _with_groups(
    optimum: Optimum, grouping: Grouping, priors: Priors, options: dict[str, Any]
) -> tuple[Run, dict[str, xr.Dataset]]:
    layout, table = optimum.estimate.layout, optimum.estimate.study.table
    model = Multilevel(layout, table, grouping, priors)
    target = GroupTarget(model, approximate(model, optimum))
    run = _run(target, _GROUPED, options, np.random.default_rng(options["seed"]))
    theta, sd, intercepts = target.values(run.z)
    posterior = Variables(layout, table).dataset(relabelled(layout, theta, target.near.theta))
    return run, {
        "posterior": posterior.merge(grouping.dataset(sd, intercepts)),
        "constant_data": grouping.membership(table).to_dataset(),
    }


def _run(target: Whitened, pace: _Pace, options: dict[str, Any], rng: np.random.Generator) -> Run:
    plan = ChainPlan(
        chains=options["chains"],
        draws=options["draws"],
        tune=options["tune"] or pace.tune,
        target_accept=float(options["target_accept"] or pace.target_accept),
        max_treedepth=options["max_treedepth"],
        adaptation=pace.adaptation,
        seed=int(rng.integers(2**63)),
    )
    return run_chains(target, plan)
