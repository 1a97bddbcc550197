"""One exposure with one mediator: a task, and the row that comes of it."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._analysis.fitting import analyse as analyse_study
from bayesmaze._checks import inputs
from bayesmaze._checks.answers import competing_answers
from bayesmaze._checks.examine import examine_mediator
from bayesmaze._compiler.machine import MachineError
from bayesmaze._core.errors import InfiniteMeanError, InputError, NoSolutionError
from bayesmaze._core.findings import Finding
from bayesmaze._core.threads import one_core, serial_blas
from bayesmaze._core.version import __version__
from bayesmaze._data import columns
from bayesmaze._em.candidates import OK
from bayesmaze._engine.effects import Effects
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._screen.links import LikelihoodLinks
from bayesmaze._screen.paths import Links, weigh_paths
from bayesmaze._screen.plan import Plan
from bayesmaze._screen.robust_links import RobustLinks
from bayesmaze._spec.estimand import Estimand, ask
from bayesmaze._spec.means import EFFECTS
from bayesmaze._spec.study import Study

type Row = dict[str, Any]
"""Plain values by column, and the `findings`' texts by code. What is unknown is absent."""

_PARTS = {"": "estimate", "_se": "se", "_lower": "lower", "_upper": "upper"}
EFFECT_COLUMNS = tuple(effect.lower() + suffix for effect in EFFECTS for suffix in _PARTS)
ROBUST_COLUMNS = tuple(f"robust_{name}" for name in EFFECT_COLUMNS)

_OF_A_CONTRAST = ("effects-undetermined", "zeros-decide", "rival-mode", "infinite-mean")
"""A fit looks for these at its default contrasts, which need not be the row's."""


class Pair(NamedTuple):
    number: int
    """Its row in the result."""
    exposure: Hashable
    mediator: Hashable
    values: Any


def analyse(plan: Plan, pair: Pair) -> Row:
    """Whatever is wrong with the mediator becomes the row's status."""
    if plan.version != __version__:
        raise InputError(
            f"A worker has bayesmaze {__version__}, and this process {plan.version}. "
            "Install the same version everywhere."
        )
    row: Row = {}
    try:
        with one_core(), serial_blas(), np.errstate(all="ignore"):
            study = _study(row, plan, pair)
            fill = _fill_robustly if plan.estimator == "robust" else _fill_by_likelihood
            findings = fill(row, plan, study)
    except MachineError:
        raise
    except InputError as error:
        return row | {"status": str(error)}
    except Exception as error:
        return row | {"status": f"Failed: {type(error).__name__}: {error}"}
    texts: dict[str, str] = {}
    for finding in findings:
        texts.setdefault(finding.code, str(finding))
    return row | {"status": OK, "findings": texts}


def _study(row: Row, plan: Plan, pair: Pair) -> Study:
    try:
        study = plan.study(pair.exposure, pair.mediator, pair.values)
    except InputError:
        with suppress(InputError):
            values = columns.numbers(pd.Series(pair.values).dropna(), "mediator")
            row["zero_share"] = float((values == 0).mean())
        raise
    row |= {"nobs": len(study.table), "zero_share": float(np.mean(study.table.m == 0))}
    if study.positives < inputs.FEW_ROWS:
        raise InputError(
            f"Too few rows where the mediator {pair.mediator!r} is positive: {study.positives}, "
            f"and a test needs {inputs.FEW_ROWS}."
        )
    return study


def _fill_by_likelihood(row: Row, plan: Plan, study: Study) -> list[Finding]:
    fit, _ = analyse_study(study, **plan.choice)
    row |= {"family": fit.form.mediator.name, "components": fit.form.components}
    if (status := fit.candidates["status"].iloc[0]) != OK:
        raise InputError(status)
    verdict = fit.verdict
    # A model that misfits can miss a plain link. One that only doubts its zeros tests both ways.
    misfits = verdict.recommended == "robust" and verdict.false_zeros != "unsupported"
    links = RobustLinks(fit.robust_estimate()) if misfits else LikelihoodLinks(fit.optimum)
    estimand = _test(row, plan, study, links)
    row |= {"false_share": fit.false_share}
    row |= {"false_zeros": verdict.false_zeros, "recommended": verdict.recommended}
    return [
        *(finding for finding in fit.findings if finding.code not in _OF_A_CONTRAST),
        *competing_answers(fit.optimum, estimand),
        *_effects(row, EFFECT_COLUMNS, partial(fit.effects, "likelihood"), estimand),
        *_effects(row, ROBUST_COLUMNS, partial(fit.effects, "robust"), estimand),
    ]


def _fill_robustly(row: Row, plan: Plan, study: Study) -> list[Finding]:
    study.form("lognormal", 1)  # the same regressions, so it refuses a table too small for them
    estimate = RobustEstimate.of(study)
    estimand = _test(row, plan, study, RobustLinks(estimate))
    cautions = _effects(row, EFFECT_COLUMNS, estimate.effects, estimand)
    row |= {f"robust_{name}": row[name] for name in EFFECT_COLUMNS if name in row}
    row |= {"false_share": estimate.false_share}
    shared = plan.findings[study.table.roles.exposure]
    return [*shared, *examine_mediator(study), *inputs.thin_groups(study), *cautions]


def _test(row: Row, plan: Plan, study: Study, links: Links) -> Estimand:
    """Adds the tests to the row, and returns the effects that it should show."""
    asked = cache(partial(ask, study, level=plan.level, **plan.setting))
    # An average over the rows at each step of each climb would be too slow.
    typical = partial(ask, study) if plan.setting["at"] == "average" else asked
    contrast, tests = weigh_paths(links, study, plan.contrasts[study.table.roles.exposure], typical)
    row |= tests | {"contrast_from": _plain(contrast[0]), "contrast_to": _plain(contrast[1])}
    return asked(contrast)


def _effects(
    row: Row, names: tuple[str, ...], of: Callable[[Estimand], Effects[Any]], estimand: Estimand
) -> list[Finding]:
    """Adds the effects to the row, and returns what must be said of them."""
    try:
        effects = of(estimand).table()
    except (InfiniteMeanError, NoSolutionError) as error:  # the test still stands
        return [error.finding]
    parts = [list(effects.columns).index(part) for part in _PARTS.values()]
    row |= zip(names, effects.to_numpy(float)[:, parts].ravel().tolist(), strict=True)
    return list(effects.attrs["warnings"])


def _plain(level: Any) -> Any:
    """A level such as an interval or a date goes by its text, which a checkpoint can hold."""
    return level if isinstance(level, str | int | float) else str(level)
