"""The counterfactual means E μ(x, b(x′), M(x″)), and the effects, which are arithmetic on them.

This one statement serves every estimator, for any array of parameter sets. It must stay analytic
in the parameters, because it is differentiated by a complex step.
"""

import numpy as np

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.parts import Law, MeanModel, Response, amount_seen

EFFECTS = ("NIE1", "NIE2", "NIE", "NDE", "CDE", "TE")
NATURAL_EFFECTS = EFFECTS[:4]
FOUR_WAY = ("INTref", "INTmed", "PIE")
MARGINS = ("NIEany", "NIEamount")
NIE, NDE, TE = map(EFFECTS.index, ("NIE", "NDE", "TE"))


def effect_names(estimand: Estimand) -> tuple[str, ...]:
    return EFFECTS + (FOUR_WAY if estimand.four_way else ()) + (MARGINS if estimand.margins else ())


def effects(
    model: MeanModel, sets: Array, estimand: Estimand, factors: Array | None = None
) -> Array:
    """Shape (sets, `effect_names`); ratios come as logs."""
    return combine(model.outcome, mean_steps(model, sets, estimand, factors), estimand)


def mean_steps(
    model: MeanModel, sets: Array, estimand: Estimand, factors: Array | None = None
) -> Array:
    """`_steps` averaged over the rows: shape (sets, steps). With `factors`, (sets, rows), each set
    weights the rows in its own way."""
    weights = estimand.weight * (np.ones((len(sets), 1)) if factors is None else factors)
    row_stride = min(weights.shape[1], _cells_at_once(model))
    set_stride, totals = max(1, _cells_at_once(model) // row_stride), []
    for i in range(0, len(sets), set_stride):
        some, total = slice(i, i + set_stride), np.zeros(1)
        for j in range(0, weights.shape[1], row_stride):
            rows = slice(j, j + row_stride)
            steps = _steps(model, sets[some], estimand.rows(rows))
            total = total + (weights[some, None, rows] @ steps)[:, 0]
        totals.append(total)
    return np.vstack(totals) / weights.sum(1, keepdims=True)


def row_steps(model: MeanModel, one_set: Array, estimand: Estimand) -> Array:
    """`_steps` of each row: shape (rows, steps)."""
    stride = _cells_at_once(model)
    parts = (estimand.rows(slice(j, j + stride)) for j in range(0, len(estimand.weight), stride))
    return np.vstack([_steps(model, one_set[None], part)[0] for part in parts])


def combine(outcome: OutcomeModel, steps: Array, estimand: Estimand) -> Array:
    """From `_steps` on the last axis to the effects."""
    start, nde, nie2, nie1, controlled, cde, *further = np.moveaxis(steps, -1, 0)

    def scaled(step: Array, origin: Array) -> Array:
        as_it_is = estimand.scale == "difference" or outcome.linear  # log time needs no change
        return step if as_it_is else NUMPY.log1p(step / origin)

    crossed = start + nde
    nie1, nie2 = scaled(nie1, crossed + nie2), scaled(nie2, crossed)
    nie, nde, cde = nie1 + nie2, scaled(nde, start), scaled(cde, controlled)
    values = [nie1, nie2, nie, nde, cde, nie + nde]
    if estimand.four_way:
        pie = scaled(further[0], start)
        values += [_less(nde, cde), _less(nie, pie), pie]
    if estimand.margins:
        by_any = scaled(further[-1], crossed)
        values += [by_any, nie - by_any]
    return np.stack(values, -1)


def _less(one: Array, other: Array) -> Array:
    """Exactly 0 where they differ only by rounding, as they do with no interaction."""
    return np.where(np.abs((one - other).real) <= 1e-9 * np.abs(one.real), 0, one - other)


def links(model: MeanModel, sets: Array, estimand: Estimand) -> Array:
    """The two links of each indirect path, averaged over the rows: shape (sets, 4).

    They are e(x2) − e(x1), β1 + β5 x2, p(x2) − p(x1) and β2 + β4 x2. Where the outcome bends in the
    mediator, the second is its mean slope from 0.
    """
    (_, one), (response, two) = _parts(model, sets, estimand)
    _, presence, slopes = response.predictors[0]
    change = slope = 0 * presence
    if slopes:
        (first, *bends), (level, *bent) = slopes, two.levels
        change = level - one.levels[0]
        slope = sum((b * own / level for b, own in zip(bends, bent, strict=True)), first)
    values = np.broadcast_arrays(change, slope, two.present - one.present, presence)
    return np.stack(values, -2) @ estimand.weight


def presence(model: MeanModel, sets: Array, estimand: Estimand) -> Array:
    """p(x1) and p(x2), averaged over the rows: shape (sets, 2)."""
    return np.stack([law.present @ estimand.weight for _, law in _parts(model, sets, estimand)], -1)


def _parts(model: MeanModel, sets: Array, estimand: Estimand) -> list[tuple[Response, Law]]:
    return [model.parts(sets, rows, estimand.per) for rows in (estimand.before, estimand.after)]


def _steps(model: MeanModel, sets: Array, estimand: Estimand) -> Array:
    """The outcome's mean at x1, and its steps NDE, NIE2 and NIE1 on the way to x2; the mean with M
    held fixed, and its step CDE; and if they are wanted, the steps PIE and NIEany."""
    (x1, one), (x2, two) = _parts(model, sets, estimand)
    fixed = estimand.mediator_value
    held = [x.at(fixed > 0, amount_seen(NUMPY, model.amount, fixed)) for x in (x1, x2)]
    steps = (_usual_steps if x1.varying else _natural_steps)(x1, one, x2, two, estimand)
    steps[4:4] = held[0], held[1] - held[0]
    return np.stack(np.broadcast_arrays(*steps), -1)


def _natural_steps(x1: Response, one: Law, x2: Response, two: Law, asked: Estimand) -> list[Array]:
    change, jump = two.present - one.present, x2.jump
    first, crossed, last = x1.lift(one), x2.lift(one), x2.lift(two)
    start = x1.floor() + one.present * x1.jump + first
    nde = x2.floor() - x1.floor() + one.present * (jump - x1.jump) + (crossed - first)
    # Presence under x1 and x2 is coupled monotonically. Those who gain it had an amount of 0;
    # those who lose it had an amount drawn under x1, which may have changed what presence does.
    lost = 0 * change
    if (losing := change.real < 0).any() and not x2.outcome.linear:
        lost = (
            np.where(losing, change, 0)
            * (crossed - x2.lift(one, 0))
            / np.where(losing, one.present, 1)
        )
    steps = [start, nde, change * jump + lost, last - crossed - lost]
    if asked.four_way:
        steps.append(change * x1.jump + (x1.lift(two) - first))
    if asked.margins:
        steps.append(change * (jump + crossed / (one.present + 1e-300)))
    return steps


def _usual_steps(x1: Response, one: Law, x2: Response, two: Law, asked: Estimand) -> list[Array]:
    """The steps of single records about the usual level at x1, and then those of that level."""
    (p1, e1), (p2, e2) = ((law.present, law.levels[0]) for law in (one, two))
    steps = _natural_steps(x1.about(p1, e1), one, x2.about(p1, e1), two, asked)
    before, between, after = (x2.about(*at).over(two) for at in [(p1, e1), (p2, e1), (p2, e2)])
    steps[2], steps[3] = steps[2] + between - before, steps[3] + after - between
    if asked.four_way:
        steps[4] = x1.about(p2, e2).over(two) - steps[0]
    if asked.margins:
        steps[-1] = steps[-1] + x2.about(p2, e1 * p2 / p1).over(two) - before
    return steps


def _cells_at_once(model: MeanModel) -> int:
    """How many (set, row) pairs to take at a time, to keep memory small."""
    return 50_000 if model.is_closed_form else 500
