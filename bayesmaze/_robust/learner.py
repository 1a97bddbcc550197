"""Finds the curves and products that a table asks for (after Belloni, Chernozhukov and Hansen).

A term is taken if a robust score test finds it in the outcome, the mediator's presence, its amount
or the exposure, and it then enters every part. One that is left out is weak in all four, so the
usual errors hold.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import batched, combinations, starmap, takewhile
from typing import Any, NamedTuple, cast

import numpy as np

from bayesmaze._core.errors import InputError, NoSolutionError
from bayesmaze._core.ops import Array
from bayesmaze._core.threads import LONG, map_threads
from bayesmaze._data.roles import PARTS, Roles
from bayesmaze._data.splines import bends, place_knots
from bayesmaze._data.table import Table
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._robust.equations import Equations
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.measurement import STEP
from bayesmaze._solver.losses import least_squares, logit
from bayesmaze._solver.newton import invert
from bayesmaze._solver.regression import Part, Regression, gram
from bayesmaze._spec.scaling import check_rank
from bayesmaze._spec.study import Study

_FIRST_DF, _MOST_DF = 4, 8
_EXPOSURE_LEVEL, _BEND_LEVEL = 0.01, 0.05
_WIDEST_PRODUCT = 8
_MOST_ROUNDS = 12
_ROWS_A_COLUMN, _RARE_ROWS_A_COLUMN = 15, 5
_CELLS_AT_ONCE = 250_000


class Addition(NamedTuple):
    """A spline in one column, with its degrees of freedom, or the product of two."""

    names: tuple[Hashable, ...]
    df: int = 0

    def __str__(self) -> str:
        return ("a curve in {}" if self.df else "the product {} × {}").format(*self.names)

    def to(self, study: Study) -> Study:
        splines, products = ({self.names[0]: self.df}, []) if self.df else ({}, [self.names])
        return study.with_table(study.table.with_terms(splines, cast(Any, products)))


class Learnt(NamedTuple):
    estimate: RobustEstimate
    """With the terms; the one that was given, if there are none."""
    unsolved: list[Addition]
    """Terms that were found, but with which the equations have no solution."""


class _Trial(NamedTuple):
    addition: Addition
    width: int
    columns: Callable[[], Array]
    """(width, rows). They are made when needed, since there can be thousands."""


@dataclass(frozen=True, eq=False)
class _TestedPart:
    """One regression at its solution, on the stacked rows. Its arrays hold the rows' weights."""

    name: str
    design: Array
    scores: Array
    information: Array
    calibration: tuple[Array, Array] | None = None
    """Where the mediator is predicted: how the scores move with each element of the setting, and
    how the rows move that."""

    @cached_property
    def _root(self) -> Array:
        return invert(gram(self.design, self.information, self.design))[0]

    def scores_of(self, columns: Array) -> Array:
        """Each row's part in the score of each new column, (columns, rows), allowing for the fit.
        It is 0 for a column that the design already holds."""
        work = columns * self.information  # a long table has no room for a copy at each step
        held, whole = work @ self.design @ self._root, np.vecdot(columns, work)
        np.matmul(held @ self._root.T, self.design.T, out=work)
        residuals = np.subtract(columns, work, out=work)
        residuals[~(whole - np.vecdot(held, held) > 1e-7 * whole)] = 0
        if self.calibration is None:
            return np.multiply(residuals, self.scores, out=work)
        drift, on_setting = self.calibration
        return residuals * self.scores + residuals @ drift.T @ on_setting.T


@np.errstate(all="ignore")
def learn(
    estimate: RobustEstimate,
    allows: Callable[[Addition], bool] = lambda _: True,
    lenient: bool = False,
    doubts_zeros: bool = False,
) -> Learnt:
    """The terms that its table asks for, added a few at a time."""
    stated, refused, unsolved = estimate.study.table.roles, set[Addition](), []
    for _ in range(_MOST_ROUNDS):
        trials = [t for t in _trials(estimate.study, stated) if t.addition not in refused]
        trials = [t for t in trials if allows(t.addition)]
        if not (found := _strongest(estimate, trials, lenient, doubts_zeros)):
            break
        for additions in (found, found[:1])[: len(found)]:
            try:
                estimate = _extended(estimate, additions)
                break
            except InputError as error:
                if len(additions) == 1:
                    refused.update(additions)
                    unsolved += additions if isinstance(error, NoSolutionError) else []
    return Learnt(estimate, unsolved)


def additions(stated: Roles, refined: Roles) -> list[Addition]:
    curves = [
        Addition((name,), df) for name, df in refined.splines.items() if name not in stated.splines
    ]
    return curves + [Addition(pair) for pair in refined.products if pair not in stated.products]


def with_additions(study: Study, additions: Iterable[Addition]) -> Study:
    """Refuses terms that are collinear."""
    for addition in additions:
        study = addition.to(study)
    check_rank(study.table, study.standardised)
    return study


def exposure_curve(study: Study) -> tuple[Addition, list[Array]] | None:
    """A curve in the exposure, if it has none and can carry one; and the columns of each test."""
    names, trials = (study.table.roles.exposure,), _trials(study, study.table.roles)
    own = list(takewhile(lambda trial: trial.addition.names == names, trials))
    return (own[0].addition, [trial.columns() for trial in own]) if own else None


def _trials(study: Study, stated: Roles) -> Iterator[_Trial]:
    table, roles = study.table, study.table.roles
    rarer = min(study.positives, table.event.sum(), (table.y != np.median(table.y)).sum())
    room = min(len(table) / _ROWS_A_COLUMN, rarer / _RARE_ROWS_A_COLUMN) - len(table.labels)
    numeric = {n: table.frame[n].to_numpy() for n, term in table.terms.items() if not term.levels}
    if table.kind != "binary" and (study.second_look is None or study.second_look.shows_bends):
        numeric[roles.mediator] = study.amounts[table.present]
    for name in (name for name in numeric if name not in stated.splines):
        now, most = roles.splines.get(name, 1), len(np.unique(numeric[name])) - 1
        df = min(_FIRST_DF if now == 1 else _MOST_DF, most)
        # One bend is the most powerful test of a smooth curve, though it seldom follows one.
        for tried in sorted({df, 2} if now == 1 else {df}) if now < df <= room + now else ():
            yield _Trial(Addition((name,), df), tried - 1, partial(_curve, study, name, tried))
    lines = {name: _standardised(_line(table, name)) for name in table.terms}
    taken = {*roles.products, *((roles.exposure, name) for name in roles.modifiers)}
    for pair in combinations(lines, 2):
        if {pair, pair[::-1]} & taken or not any(roles.holds(part, pair) for part in PARTS):
            continue
        bases = [[lines[name] for name in pair]]
        if sum(bool(table.terms[name].knots) for name in pair) == 1:
            bases.append([_standardised(table.rows[:, table.positions([name])].T) for name in pair])
        if len(bases[-1][0]) * len(bases[-1][1]) <= min(room, _WIDEST_PRODUCT):
            for first, second in bases:
                yield _Trial(
                    Addition(pair), len(first) * len(second), partial(_product, first, second)
                )


def _line(table: Table, name: Hashable) -> Array:
    return replace(table.terms[name], knots=None).matrix(table.frame[name]).T


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(1, keepdims=True)
    return np.ascontiguousarray(centred / centred.std(1, keepdims=True))


def _product(first: Array, second: Array) -> Array:
    return (first[:, None] * second).reshape(-1, first.shape[1])


def _curve(study: Study, name: Hashable, df: int) -> Array:
    table = study.table
    if name == table.roles.mediator:
        knots, values = Addition((name,), df).to(study).mediator_knots, study.amounts
        level = table.present
    else:
        knots, values = place_knots(table.frame[name], df), table.frame[name].to_numpy()
        level = np.ones(len(table))
    # Far from 0, a bend would pass for the level that the design already holds.
    curves = np.array(bends(knots, values)) - knots[0] * level
    return curves / curves.std(1, keepdims=True)


def _targets(estimate: RobustEstimate) -> Iterator[_TestedPart]:
    equations, model, table = estimate.equations, estimate.form, estimate.study.table
    measurement = equations.measurement
    design, weight, last = equations.design, equations.weight, len(equations.parts) - 1
    wanted = [("outcome", 0, equations.outcome_rows.design)]
    if model.study.has_zeros:
        wanted.append(("zero", 1, design[:, model.columns["odds"]]))
    # Under a link, the effects take the bends' means from the amount's own law.
    for k in range(len(model.curve_sizes))[: None if model.outcome.linear else 1]:
        wanted.append(("mediator", last - k, design[:, model.columns["mean"]]))
    on_setting = measurement.on_setting if measurement.moves_values else None

    def working(parts: list[Part]) -> Iterator[tuple[str, Array, Array, Array]]:
        for name, j, columns in wanted:
            for scores, information in parts[j].working(estimate.theta[equations.spans[j]], weight):
                yield name, columns, scores * weight, information * weight

    moved = [[scores for *_, scores, _ in working(parts)] for parts in equations.nearby_parts]
    for k, target in enumerate(starmap(_TestedPart, working(equations.parts))):
        if on_setting is not None:
            drift = (np.array([one[k] for one in moved]) - target.scores) / STEP
            target = replace(target, calibration=(drift, on_setting))
        yield target
    exposure, labels = table.roles.exposure, table.products.factors
    products = [
        j for j, pair in enumerate(labels, len(table.products.left)) if exposure not in pair
    ]
    columns = design[:, [0, *table.positions(table.roles.all_confounders), *products]]
    for values in _line(table, exposure)[:, measurement.owner] if table.confounders else ():
        is_binary = np.isin(values, (values.min(), values.max())).all()
        response = 1.0 * (values > values.min()) if is_binary else _standardised(values[None])[0]
        regression = Regression.of(logit if is_binary else least_squares, response, columns)
        [theta] = regression.solve(weight[None], tolerance=1e-4)
        if np.isfinite(theta).all():
            [(scores, information)] = regression.working(theta, weight)
            yield _TestedPart("exposure", columns, scores * weight, information * weight)


def _among_positives(estimate: RobustEstimate) -> Iterator[_TestedPart]:
    """The outcome where the mediator is known. False zeros can drown or cancel a curve in the
    regression on all rows, but not in this one."""
    equations, present = estimate.equations, estimate.study.table.present
    part, columns = equations.parts[0], equations.outcome_rows.design
    weight = equations.weight * np.pad(present, (0, len(equations.weight) - len(present)))
    [theta] = part.solve(weight[None], estimate.theta[equations.spans[0]], tolerance=1e-4)
    for scores, information in part.working(theta, weight) if np.isfinite(theta).all() else ():
        yield _TestedPart("outcome", columns, scores * weight, information * weight)


def _strongest(
    estimate: RobustEstimate, trials: list[_Trial], lenient: bool, doubts_zeros: bool
) -> list[Addition]:
    """For each target, its strongest term among those that pass; the strongest of all first."""
    if not trials:
        return []
    roles, design = estimate.study.table.roles, estimate.study.table.design
    targets = [*_targets(estimate), *(_among_positives(estimate) if doubts_zeros else ())]
    best: dict[str, tuple[float, Addition]] = {}
    threshold = 1 / math.sqrt(design.units) / len(trials) / len(targets)
    for width in sorted({trial.width for trial in trials}):
        alike = [trial for trial in trials if trial.width == width]
        for some in batched(alike, 1 + _CELLS_AT_ONCE // (width * len(design.unit))):
            levels = np.array([_lenient_level(estimate.study, trial) for trial in some]) * lenient
            open_to = [t for t in targets if any(_enters(roles, s.addition, t.name) for s in some)]
            test = partial(_score_tests, estimate.equations, _stacked(estimate.equations, some))
            results = map_threads(test, open_to, len(design.unit) > LONG)
            for target, (statistics, p_values) in zip(open_to, results, strict=True):
                for j in np.flatnonzero(p_values < np.maximum(threshold, levels)):
                    strength, addition = statistics[j] - 3 * width, some[j].addition
                    if (
                        _enters(roles, addition, target.name)
                        and strength > best.get(target.name, [0])[0]
                    ):
                        best[target.name] = strength, addition
    return list(dict.fromkeys(one for _, one in sorted(best.values(), key=lambda pair: -pair[0])))


def _lenient_level(study: Study, trial: _Trial) -> float:
    """Double selection guards against a faint curve in a confounder, but one in the exposure or the
    mediator biases NIE directly. A Gaussian outcome shows a bend that matters without this help."""
    roles, (names, df) = study.table.roles, trial.addition
    if names == (roles.exposure,) and df <= _FIRST_DF:
        return _EXPOSURE_LEVEL
    is_bend = names == (roles.mediator,) and trial.width == 1
    return _BEND_LEVEL if is_bend and not isinstance(study.outcome, Gaussian) else 0.0


def _enters(roles: Roles, addition: Addition, target: str) -> bool:
    if roles.mediator in addition.names:
        return target == "outcome"
    if target == "exposure":
        return roles.exposure not in addition.names
    return roles.holds(target, addition.names)


def _stacked(equations: Equations, trials: Sequence[_Trial]) -> Array:
    """(trials, width, stacked rows). A row's copy has no mediator."""
    table, columns = equations.table, np.array([trial.columns() for trial in trials])
    if len(owner := equations.measurement.owner) > len(table):
        columns = columns[..., owner]
        columns[[table.roles.mediator in t.addition.names for t in trials], :, len(table) :] = 0
    return columns


def _score_tests(equations: Equations, columns: Array, target: _TestedPart) -> tuple[Array, Array]:
    scores = target.scores_of(columns.reshape(-1, columns.shape[-1]))
    by_row = equations.by_owner(scores.T).T.reshape(*columns.shape[:2], -1)
    return equations.table.design.score_tests(by_row)


def _extended(estimate: RobustEstimate, additions: list[Addition]) -> RobustEstimate:
    """Refuses terms that the table cannot carry."""
    richer = RobustEstimate.of(with_additions(estimate.study, additions))
    loosened = (flats := _flat_directions(richer)) and flats > _flat_directions(estimate)
    if loosened and richer.undetermined.sum() > estimate.undetermined.sum():
        raise InputError("The terms leave an effect undetermined.")
    return richer


def _flat_directions(estimate: RobustEstimate) -> int:
    return sum(one.flat.shape[1] for one in estimate.equations.linearised(estimate.theta))
