"""One exposure with one mediator: a task, and the row that comes of it."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._analysis.fitted import Fitted, select
from bayesmaze._checks.inputs import FEW_ROWS
from bayesmaze._core.errors import InputError
from bayesmaze._core.threads import one_core, serial_blas
from bayesmaze._core.version import __version__
from bayesmaze._data import columns
from bayesmaze._em.candidates import OK
from bayesmaze._many.screen.links import path_links
from bayesmaze._many.screen.plan import Plan
from bayesmaze._spec.effects import EFFECTS, InfiniteMeanError
from bayesmaze._spec.estimand import Contrast, Estimand, ask, default_contrasts

type Row = dict[str, Any]
"""Plain values by column. What a failure left unknown is absent."""

EFFECT_COLUMNS = {
    effect.lower() + suffix: (effect, part)
    for effect in EFFECTS
    for suffix, part in {"": "estimate", "_se": "se", "_lower": "lower", "_upper": "upper"}.items()
}
LINK_COLUMNS = ("p_to_amount", "p_from_amount", "p_to_presence", "p_from_presence")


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
            _fill(row, plan, pair)
    except InputError as error:
        return row | {"status": str(error)}
    except Exception as error:
        return row | {"status": f"Failed: {type(error).__name__}: {error}"}
    return row


def _fill(row: Row, plan: Plan, pair: Pair) -> None:
    with suppress(InputError):  # for the sake of a column that the next step refuses
        values = columns.numbers(pd.Series(pair.values).dropna(), "mediator")
        row["zero_share"] = float((values == 0).mean())
    study = plan.study(pair.exposure, pair.mediator, pair.values)
    table = study.table
    row |= {"nobs": len(table), "zero_share": float(np.mean(table.m == 0))}
    if study.positives < FEW_ROWS:
        raise InputError(
            f"Too few rows where the mediator {pair.mediator!r} is positive: {study.positives}, "
            f"and a test needs {FEW_ROWS}."
        )
    fit, _ = select(study, **plan.choice)
    row |= {"family": fit.form.mediator.name, "components": fit.form.components}
    if (status := fit.candidates["status"].iloc[0]) != OK:
        raise InputError(status)

    given = plan.contrasts[pair.exposure]
    contrasts = default_contrasts(table) if given is None else [given]
    contrast, tests = _test(fit, contrasts, plan.setting["at"])
    effects, cautions = _effects(fit, ask(study, contrast, level=plan.level, **plan.setting))
    if len(contrasts) > 1:
        cautions.append(
            f"The effects are those of the strongest of {len(contrasts)} contrasts, and p_value "
            "allows for that choice. Name two levels with contrast= to fix it."
        )
    row |= tests | effects
    row |= {
        "status": OK,
        "contrast_from": _plain(contrast[0]),
        "contrast_to": _plain(contrast[1]),
        "false_share": fit.false_share,
        "warnings": " | ".join(dict.fromkeys([*fit.findings, *cautions])),
    }


def _test(fit: Fitted, contrasts: list[Contrast], at: Any) -> tuple[Contrast, Row]:
    """A path is as strong as its weaker link; Bonferroni's rule joins the paths and contrasts."""
    study = fit.study
    at = "mean" if at == "average" else at  # an average at each step of each climb is too slow
    estimands = (ask(study, contrast, at=at) for contrast in contrasts)
    links = np.array([path_links(fit.optimum, estimand) for estimand in estimands])
    weaker, stronger = links.max(2), links.min(2)
    best = weaker.min(1).argmin()
    return contrasts[best], {
        **dict.fromkeys(LINK_COLUMNS, 1.0),
        **dict(zip(LINK_COLUMNS, links[best].ravel().tolist(), strict=False)),
        "p_value": min(1.0, weaker.size * float(weaker.min())),
        "stronger_links": stronger.ravel().tolist(),
    }


def _effects(fit: Fitted, estimand: Estimand) -> tuple[Row, list[str]]:
    try:
        effects = fit.effects(estimand)
    except InfiniteMeanError as error:  # the links, and so the test, still stand
        return {}, [str(error)]
    row = {name: float(effects.at[where]) for name, where in EFFECT_COLUMNS.items()}
    return row, list(effects.attrs["warnings"])


def _plain(level: Any) -> Any:
    """A level such as an interval or a date goes by its text, which a checkpoint can hold."""
    return level if isinstance(level, str | int | float) else str(level)
