"""The test with one term for each mediator, log(amount + a floor).

Where zeros lie far below the positives, the outcome's slope in that term shows mostly as presence.
An exposure that moves only amounts then has no path with both links in the two-part test.
"""

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.ops import Array
from bayesmaze._joint.outcome import Slopes
from bayesmaze._joint.terms import Terms

_CANDIDATE = 0.01
"""A mediator whose links both reach this p-value has a say in whether one term fits."""
_SUPPORTED, _CONTRADICTED = ndtri(0.975), ndtri(0.01)


def links(terms: Terms, outcome: Slopes, first: Array) -> Array:
    """The p-values of the two links: (2, mediators). The terms' amounts must be log(1 + a ratio),
    and `first` has the tests of the exposure."""
    ratios, (to_amount, to_presence, to_positives) = np.expm1(terms.amount), first
    logs = np.log1p(ratios / (np.where(ratios > 0, ratios, np.inf).min(0) / 2))
    # Under one term a mediator's two slopes are both multiples of that term's, so they can be
    # pooled by generalised least squares, with no second selection.
    solvers = np.stack(np.split(outcome.solvers.T, 2), axis=1)
    slopes, multiples = outcome.slopes.reshape(2, -1).T, np.matvec(solvers, logs.T)
    covariance = (solvers * outcome.core.variance) @ solvers.mT
    blend = np.matvec(np.linalg.pinv(covariance, hermitian=True), multiples)
    blend /= np.maximum(np.vecdot(blend, multiples), 1e-300)[:, None]
    slope = np.vecdot(blend, slopes)
    onward = outcome.core.p_values(slope, np.vecmat(blend, solvers).T)
    onward[outcome.undetermined.reshape(2, -1).any(0)] = 1.0

    se = np.sqrt(covariance[:, 0, 0].clip(min=0))
    if not outcome.core.rows.sampling.is_simple:  # the model's error is for independent rows
        se = outcome.core.standard_errors(solvers[:, 0].T)
    se[se == 0] = np.inf
    seen, expected = slopes[:, 0] * np.sign(slope) / se, np.abs(multiples[:, 0] * slope) / se
    fits = _follows_amounts(seen, expected, np.maximum(to_positives, onward) < _CANDIDATE)
    moved = np.minimum(np.where(fits, to_positives, 1.0), to_presence)
    moved = np.minimum(1.0, terms.paths.reshape(2, -1).sum(0) * moved)
    # Near the limit of detection, depth shifts each of those two a little, but not their product.
    return np.array([np.maximum(moved, to_amount * terms.barely_seen()), onward])


def _follows_amounts(seen: Array, expected: Array, candidates: Array) -> Array:
    """Whether the outcome may follow each amount, and not presence alone, from the z of the slope
    in the amount and the z that one term implies.

    The true floor may be lower than any record, which shrinks all those slopes alike. So the
    candidates must show one together, and each must be in line with the rest.
    """
    products, squares = (
        each[candidates].sum() + each * ~candidates for each in (seen * expected, expected**2)
    )
    shrinkage = np.minimum(products / np.maximum(squares, 1e-300), 1.0)
    is_in_line = seen - shrinkage * expected > _CONTRADICTED
    return (products > _SUPPORTED * np.sqrt(squares)) & is_in_line
