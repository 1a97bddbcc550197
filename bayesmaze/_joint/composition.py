"""From reads, which give only shares, to abundances, on the view that most taxa are not moved."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmaze._core.ops import Array
from bayesmaze._joint.regressions import Projection

_BANDWIDTH = 1.5
"""Of the mode, in each taxon's own standard errors."""
_STARTS = 200


@dataclass(frozen=True, eq=False)
class Composition:
    log_size: Array
    """Of each sample: its reads for a unit of abundance."""
    log_load: Array
    """Of each sample: its total abundance."""
    detection: Array
    """Of each taxon: the slope of its chance of being seen, in the log size."""
    anchor_error: Array
    """Each row's part in the error of the mode, as a residual of log abundance."""
    log_depth: Array
    """Of each sample: its size in single reads, which proportions have divided out."""
    moved_share: float
    """Of the taxa: those that differ from the mode at the 5% level."""

    @staticmethod
    def of(rows: Projection, reads: Array, reference: Array) -> "Composition":
        """`reference` says which taxa are known to be unmoved, if any are."""
        log_size = _sample_effects(rows, reads)
        if reference.any():
            log_size += _shared_by(rows, reads[:, reference], log_size)
        # The slopes are those of the amounts, zeros included. Over the positive cells alone, a
        # rare taxon's count cannot fall below 1, and the mode would follow the shares.
        for _ in range(10):
            shift, error, moved = _common_shift(rows, amounts(rows, reads, log_size), reference)
            log_size = log_size + shift
            if np.abs(shift).max() < 1e-3:
                break
        log_load = np.log(np.maximum(reads.sum(1), reads[reads > 0].min())) - log_size
        log_size -= rows.mean(log_size)
        least = _one_read(reads)
        log_depth = log_size - np.log(least[:, 0])
        log_depth -= rows.mean(log_depth)
        detection = _detection(rows, reads / least)
        return Composition(log_size, log_load, detection, error, log_depth, moved)


def amounts(rows: Projection, reads: Array, log_size: Array) -> Array:
    """log(1 + abundance/the geometric mean of the taxon's positive abundances)."""
    abundance, positive = reads / np.exp(log_size)[:, None], reads > 0
    typical = rows.mean(np.log(np.where(positive, abundance, 1.0))) / rows.mean(positive)
    return np.log1p(abundance / np.exp(typical))


def responsiveness(rows: Projection, amount: Array) -> Array:
    """How far each taxon's mean amount moves with its log abundance."""
    return rows.mean(-np.expm1(-amount))


def _detection(rows: Projection, ratio: Array) -> Array:
    """For Poisson reads this slope is exactly the chance of a single read, as in Good and Turing's
    estimate. Above a pipeline's threshold it is the density of log reads there.

    A regression on the size would be confounded by whatever the taxon shares with the commonest.
    """
    return rows.mean(np.select([ratio == 0, ratio < 1.01, ratio < 1.99], [0, 1, 1 / np.log(2)]))


def _one_read(reads: Array) -> Array:
    least = np.where(reads > 0, reads, np.inf).min(1, keepdims=True)
    if np.all(reads == np.floor(reads)):
        return np.full_like(least, least.min())
    # In proportions a sample's least value is one read, unless it has hardly any taxa.
    return np.minimum(least, 10 * np.median(least))


def _sample_effects(rows: Projection, reads: Array) -> Array:
    """Least squares for log reads = sample's effect + taxon's line, over the positive cells.

    What the design can explain of the sample's effect is arbitrary here. It is set to the mean
    of the taxa's lines, which is near enough to start the search for their mode.
    """
    design, positive = rows.design, reads > 0
    logs, weight = np.log(np.where(positive, reads, 1.0)), positive * rows.weight[:, None]
    products = np.stack([weight.T @ (design * column[:, None]) for column in design.T], axis=1)
    inverses = np.linalg.pinv(products, rtol=1e-10, hermitian=True)
    own, taxa = (weight * logs).T @ design, np.maximum(positive.sum(1), 1)
    effects = logs.sum(1) / taxa
    for _ in range(200):
        lines = np.matvec(inverses, own - weight.T @ (design * effects[:, None]))
        previous, effects = effects, (logs.sum(1) - np.vecdot(positive @ lines, design)) / taxa
        if np.abs(rows.residuals(effects - previous)).max() < 1e-5:
            break
    seen = positive.any(1)
    return np.where(seen, effects, effects[seen].min())


def _shared_by(rows: Projection, reads: Array, log_size: Array) -> Array:
    """How far the reference taxa stand from each sample's size, which is a change of load in all
    the others. It is trusted as far as they agree, and one alone is taken as exact."""
    positive = reads > 0
    logs = positive * (np.log(np.where(positive, reads, 1.0)) - log_size[:, None])
    gaps = positive * rows.residuals(np.where(positive, logs, logs.sum(0) / positive.sum(0)))
    count = np.maximum(positive.sum(1), 1)
    mean = gaps.sum(1) / count
    noise = np.square(gaps - positive * mean[:, None]).sum() / max((count - 1).sum(), 1) / count
    shared = max(np.mean(mean**2 - noise), 0.0)
    return mean * shared / (shared + noise + 1e-300)


def _common_shift(rows: Projection, amount: Array, reference: Array) -> tuple[Array, Array, float]:
    """What most taxa share of their lines in the design, or else the reference taxa; each row's
    part in its error; and the share of those taxa that differ from it."""
    # With no bound on its bandwidth, the mode is a weighted mean.
    amount, bandwidth = (amount[:, reference], np.inf) if reference.any() else (amount, _BANDWIDTH)
    logs = amount / responsiveness(rows, amount)
    slopes, residuals = rows.solver @ logs, rows.residuals(logs)
    variance = np.maximum(rows.mean(residuals**2), 1e-12)
    # In these coordinates a taxon's slopes have unit errors, whichever level is the first.
    exposure = rows.solver[rows.exposure]
    whitened = np.linalg.solve(np.linalg.cholesky(exposure @ exposure.T), slopes[rows.exposure]).T
    width = whitened.shape[1]

    def distances(centre: Array) -> Array:
        return np.square(whitened - centre).sum(1) / variance

    def kernel(centre: Array) -> Array:
        return np.exp(-distances(centre) / (2 * bandwidth**2))

    centre = max(whitened[np.argsort(variance)[:_STARTS]], key=lambda start: kernel(start).sum())
    for _ in range(200):
        weight = kernel(centre) / variance
        previous, centre = centre, weight @ whitened / weight.sum()
        if np.abs(centre - previous).max() < 1e-6:
            break
    # The mode is an M-estimate, so each taxon sways it by the slope of its estimating function.
    sway = weight * (1 - distances(centre) / (width * bandwidth**2))
    shift = rows.design[:, 1:] @ (slopes[1:] @ weight / weight.sum())
    moved = np.mean(special.chdtrc(width, distances(centre)) < 0.05)
    return shift, residuals @ sway / sway.sum(), float(moved)
