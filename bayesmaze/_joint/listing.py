"""The table with a row for each mediator."""

import numpy as np
import pandas as pd

from bayesmaze._core.ops import Array
from bayesmaze._em.candidates import OK
from bayesmaze._engine.adjust import q_values
from bayesmaze._engine.intervals import wald
from bayesmaze._joint.effects import Effects
from bayesmaze._joint.outcome import Outcome
from bayesmaze._joint.terms import Terms
from bayesmaze._spec.estimand import Estimand, scale_name
from bayesmaze._spec.joint import JointStudy

type Columns = dict[str, Array]


def tests(terms: Terms, links: Array, adjust: str) -> Columns:
    """From the p-values of the links: (2, terms). A path is as strong as its weaker link, and
    Bonferroni's rule joins a mediator's paths."""
    paths, weaker, stronger = (a.reshape(2, -1) for a in (terms.paths, links.max(0), links.min(0)))
    p = np.minimum(1.0, paths.sum(0) * weaker.min(0))
    q = q_values(
        p, [own[has].tolist() for own, has in zip(stronger.T, paths.T, strict=True)], adjust
    )
    return {"p_value": p, "q_value": q} | {f"p_{k}": v for k, v in _by_link(*links).items()}


def effects(terms: Terms, found: Effects, outcome: Outcome, held: Array, level: float) -> Columns:
    """`held` says which terms have their own slope in the pooled model. It all but fixes the
    others at 0, so their intervals come from their own regressions, stretched to the estimate."""
    rows, freedom = terms.rows, outcome.core.freedom
    pooled = wald(*found.paths.by_mediator(rows), level, freedom)
    own = wald(*found.own_paths(outcome).by_mediator(rows), level, freedom)
    own["lower"] = np.minimum(own["lower"], pooled["estimate"])
    own["upper"] = np.maximum(own["upper"], pooled["estimate"])
    borrowed, arbitrary = _by_effect(~held), _by_effect(outcome.undetermined)
    parts = {"": pooled["estimate"]} | {
        f"_{part}": np.select([arbitrary, borrowed], [np.nan, own[part]], pooled[part])
        for part in ("se", "lower", "upper")
    }
    slopes = np.where(outcome.undetermined | ~terms.paths, np.nan, outcome.slopes)
    return _by_link(found.changes, slopes) | {
        name + suffix: values[i]
        for i, name in enumerate(("nie1", "nie2", "nie"))
        for suffix, values in parts.items()
    }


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
    return table


def _by_link(to: Array, onward: Array) -> Columns:
    (to_amount, to_presence), (from_amount, from_presence) = (
        to.reshape(2, -1),
        onward.reshape(2, -1),
    )
    return {
        "to_amount": to_amount,
        "from_amount": from_amount,
        "to_presence": to_presence,
        "from_presence": from_presence,
    }


def _by_effect(of_terms: Array) -> Array:
    """Whether it holds of the amount, of the presence, and of either: (3, mediators)."""
    by_path = of_terms.reshape(2, -1)
    return np.vstack([by_path, by_path.any(0)])
