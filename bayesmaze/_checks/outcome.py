"""Whether the outcome's model suits its column, and whether what it assumes holds."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
from scipy.special import chdtrc

from bayesmaze._core.findings import Finding, note
from bayesmaze._core.text import in_a_row, percent
from bayesmaze._data.frames import column_names
from bayesmaze._data.table import Table
from bayesmaze._engine.intervals import p_value
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._spec.study import Study

_FALSE_ALARMS = 0.01
_MOST_LEVELS, _MANY_ZEROS, _SKEWED = 7, 0.1, 1.5
_TIME = re.compile(r"time|days|weeks|months|years|surv|follow|duration|^(t|os|[pdr]fs)$", re.I)
_EVENT = re.compile(r"event|status|death|dead|died|cens|fail|relapse|recur", re.I)
_PART_OF_CURVE = re.compile(r"\[(bend|spline) \d+\]")


def other_family(study: Study) -> Iterator[Finding]:
    """A mean is a fair summary of ranks and of costs, so those get only a note."""
    table, y, name = study.table, study.table.y, study.table.roles.outcome
    if not isinstance(study.outcome, Gaussian) or (levels := len(np.unique(y))) < 3:
        return
    if y.min() >= 0 and _TIME.search(str(name)) and (event := _event_column(table)) is not None:
        yield Finding(
            "survival-outcome",
            f"If {name!r} is a survival time, this takes its censored values as events. Pass"
            f" outcome_family='cox', and event={event!r} if that is 1 for an event.",
        )
    elif levels <= _MOST_LEVELS and not (y % 1).any():
        yield note(
            "ordinal-outcome",
            f"The outcome {name!r} has only {levels} values. If they are ordered levels, pass"
            " outcome_family='ordinal'.",
        )
    elif y.min() == 0 and (share := np.mean(y == 0)) >= _MANY_ZEROS:
        centred = y[y > 0] - y[y > 0].mean()
        if np.mean((centred / centred.std()) ** 3) > _SKEWED:
            yield note(
                "two-part-outcome",
                f"The outcome {name!r} is 0 in {percent(share)} of the rows, and skewed in the"
                " rest. For costs and the like, pass outcome_family='two-part'.",
            )


def _event_column(table: Table) -> Hashable | None:
    for name in () if table.source is None else column_names(table.source):
        is_named = _EVENT.search(str(name)) and name not in table.frame
        if is_named and set(table.column(name, "column").dropna()) == {0, 1}:
            return name
    return None


@np.errstate(all="ignore")
def departures(estimate: RobustEstimate | None) -> list[Finding]:
    return [*_of_slopes(estimate), *_of_spread(estimate)] if estimate else []


def _of_spread(estimate: RobustEstimate) -> Iterator[Finding]:
    """Under a link, a change in a normal mediator's spread is an effect that its model lacks."""
    equations, model, roles = estimate.equations, estimate.form, estimate.study.table.roles
    if not model.is_normal or model.outcome.linear:
        return
    weight, exposure = equations.weight, equations.design[:, model.columns["masses"][1:]]
    [(residuals, _), *_] = equations.parts[-1].working(estimate.theta[equations.spans[-1]], weight)
    columns = np.column_stack([residuals**2, exposure])
    columns -= np.average(columns, 0, weight)
    scores = weight[:, None] * columns[:, :1] * columns[:, 1:]
    design = estimate.study.table.design
    p_values = p_value(scores.sum(0), np.linalg.norm(design.totals(scores), axis=0), design.freedom)
    if p_values.min() * len(p_values) < _FALSE_ALARMS:
        yield Finding(
            "mediator-spread",
            f"The spread of {roles.mediator!r} changes with {roles.exposure!r}. The effects take "
            "it as constant, and so miss what runs through that change. A transformation of the "
            "mediator may even it out.",
        )


def _of_slopes(estimate: RobustEstimate) -> Iterator[Finding]:
    """A robust score test for each of the outcome's terms."""
    equations, design = estimate.equations, estimate.study.table.design
    theta, weight = estimate.theta[equations.spans[0]], equations.weight
    if not (found := estimate.study.outcome.departures(equations.outcome_rows, theta, weight)):
        return
    by_row = equations.by_owner(found.scores.reshape(len(weight), -1) * weight[:, None])
    scores = np.nan_to_num(by_row.T.reshape(*found.scores.shape[1:], -1)[1:])
    totals, squares = scores.sum(-1), np.linalg.pinv(scores @ scores.mT, 1e-9, hermitian=True)
    statistics = np.vecdot(totals, np.matvec(squares, totals)) / design.inflation(scores)
    # The part of a term that the data say nothing of has a score of rounding errors.
    statistics[np.square(scores).sum((1, 2)) < 1e-4] = 0
    p_values = chdtrc(scores.shape[1], statistics) * len(scores)
    names = [_PART_OF_CURVE.sub("", label) for label in estimate.form.outcome_labels[1:]]
    if failed := [names[j] for j in np.argsort(p_values)[:3] if p_values[j] < _FALSE_ALARMS]:
        p = "p < 0.001" if p_values.min() < 0.001 else f"p = {p_values.min():.3f}"
        fault = found.fault.format(in_a_row(list(dict.fromkeys(failed))))
        yield Finding(found.code, f"{fault} ({p}), so the effects may be off. {found.remedy}")
