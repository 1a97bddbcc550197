"""The table with a row for each mediator."""

import numpy as np
import pandas as pd

from bayesmaze._core.ops import Array
from bayesmaze._em.candidates import OK
from bayesmaze._engine.adjust import q_values
from bayesmaze._engine.intervals import Columns, wald
from bayesmaze._joint.outcome import Slopes
from bayesmaze._joint.paths import Paths
from bayesmaze._joint.terms import Terms, by_path
from bayesmaze._spec.estimand import Estimand, scale_name
from bayesmaze._spec.joint import JointStudy


def tests(terms: Terms, links: Array, log_links: Array, adjust: str) -> Columns:
    """From the p-values of the links: (2, terms), and on the log scale (2, mediators). A path is
    as strong as its weaker link, and Bonferroni's rule joins a mediator's paths."""
    paths, weaker, stronger = (a.reshape(2, -1) for a in (terms.paths, links.max(0), links.min(0)))
    p, p_log = np.minimum(1.0, paths.sum(0) * weaker.min(0)), log_links.max(0)
    tested = [own[has].tolist() for own, has in zip(stronger.T, paths.T, strict=True)]
    return {
        "p_value": p,
        "q_value": q_values(p, tested, adjust),
        "p_value_log": p_log,
        "q_value_log": q_values(p_log, log_links.min(0)[:, None].tolist(), adjust),
    } | {f"p_{name}": values for name, values in _by_link(*links).items()}


def effects(found: Paths, outcome: Slopes, pooled: Array, held: Array, level: float) -> Columns:
    """`pooled` has the pooled model's slopes, and `held` says which are a term's own. The other
    terms' slopes and intervals come from their own regressions."""
    terms, of_slopes = found.terms, outcome.solvers * outcome.core.errors[:, None]
    own_values = found.slope * outcome.slopes * found.changes
    own_influence = found.slope * (of_slopes * found.changes + found.of_changes * outcome.slopes)
    values = _shared_out(found.values, own_values, held)

    def intervals(values: Array, influence: Array) -> Columns:
        se = np.sqrt([terms.rows.variance(each) for each in _by_effect(influence)])
        return wald(_by_effect(values), se, level, outcome.core.rows.freedom)

    joint, own = intervals(values, found.influence), intervals(own_values, own_influence)
    own["lower"] = np.minimum(own["lower"], joint["estimate"])
    own["upper"] = np.maximum(own["upper"], joint["estimate"])
    borrowed, arbitrary = _by_effect(~held), _by_effect(outcome.undetermined)
    se, lower, upper = (
        np.select([arbitrary, borrowed], [np.nan, own[part]], joint[part])
        for part in ("se", "lower", "upper")
    )
    down, up = (np.vstack([side, side.sum(0)]) for side in found.allowances(values))
    parts = {"": joint["estimate"], "_se": se, "_lower": lower + down, "_upper": upper + up}
    slopes = np.where(held | (values * own_values < 0), pooled, outcome.slopes)
    slopes[outcome.undetermined | ~terms.paths] = np.nan
    return _by_link(found.changes, slopes) | {
        name + suffix: part[i]
        for i, name in enumerate(("nie1", "nie2", "nie"))
        for suffix, part in parts.items()
    }


def _shared_out(pooled: Array, own: Array, held: Array) -> Array:
    """The terms with no slope of their own carry an effect only together, through the shared
    factors. Each keeps the product of its own links, the rising ones times one factor and the
    falling ones over it, so that they add up to that effect."""
    pooled, own, held = map(by_path, (pooled, np.where(held, 0, own), held))
    together, rise, fall = np.sum([pooled * ~held, own.clip(0), (-own).clip(0)], -1, keepdims=True)
    root = np.sqrt(together**2 + 4 * rise * fall)
    sides = np.where(own > 0, root + together, root - together) / 2
    shared = sides * own / np.maximum(np.where(own > 0, rise, fall), 1e-300)
    adds_up = np.where(together > 0, rise, fall) > 0
    return np.where(~held & adds_up, shared, pooled).ravel()


def frame(spec: JointStudy, estimand: Estimand, columns: Columns, adjust: str) -> pd.DataFrame:
    """The columns are of the mediators that were kept; the rest get a status and blanks."""
    count, rows, least = len(spec.names), len(spec.table), spec.fewest_positives
    left_out = [
        f"Left out: positive in {positives:,} rows, and the filter needs {least:,}."
        if positives < least
        else "Left out: it is constant."
        for positives in spec.positives
    ]
    described = {
        "exposure": [spec.table.roles.exposure] * count,
        "mediator": spec.names,
        "status": np.where(spec.kept, OK, left_out),
        "nobs": rows,
        "zero_share": 1 - spec.positives / rows,
    }
    table = pd.DataFrame(described).join(pd.DataFrame(columns, index=np.flatnonzero(spec.kept)))
    table = table.assign(
        contrast_from=[estimand.contrast[0]] * count,
        contrast_to=[estimand.contrast[1]] * count,
        scale="difference",
        level=float(estimand.level),
    )
    table.attrs = {"scale": scale_name(spec.study, "difference"), "adjust": adjust}
    if spec.compositional:
        table.attrs["assumption"] = spec.assumption
    return table


def _by_link(to: Array, onward: Array) -> Columns:
    names = ("to_amount", "from_amount", "to_presence", "from_presence")
    return dict(zip(names, by_path(np.array([to, onward])).reshape(4, -1), strict=True))


def _by_effect(of_terms: Array) -> Array:
    """Of the amount, of the presence, and of both. For masks, that is of either."""
    amount, presence = by_path(of_terms)
    return np.array([amount, presence, amount + presence])
