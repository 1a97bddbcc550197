"""How the rows were sampled. Nothing else knows what weights, clusters and strata do to errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from bayesmaze._core.ops import Array

FEW_CLUSTERS = 30
"""Too few for a plain sandwich or a bootstrap."""
_MOST_JACKKNIFED = 200
"""Clusters. With more, leaving one out changes the information too little to matter."""
_MOST_LEVERAGE = 0.95


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """A *unit* is a cluster or, without clusters, a row."""

    weight: Array
    """With a mean of 1."""
    unit: Array
    """Each row's, as a code from 0."""
    stratum: Array | None = None
    """Each unit's, as a code from 0. Sampled units that have no row left stand last."""
    is_weighted: bool = False
    is_clustered: bool = False

    @cached_property
    def units(self) -> int:
        return int(self.unit.max()) + 1 if self.stratum is None else len(self.stratum)

    @cached_property
    def sizes(self) -> Array:
        """How many units each stratum has."""
        return np.array([self.units]) if self.stratum is None else np.bincount(self.stratum)

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and count alike, as a likelihood takes them."""
        return not (self.is_weighted or self.is_clustered or self.stratum is not None)

    @property
    def freedom(self) -> int | None:
        """Of the t distribution behind an interval. Without clusters or strata it is normal."""
        if self.stratum is None and not self.is_clustered:
            return None
        return self.units - len(self.sizes)

    @property
    def has_few_clusters(self) -> bool:
        return self.freedom is not None and self.freedom + 1 < FEW_CLUSTERS

    @property
    def errors_in_words(self) -> str:
        if self.stratum is not None:
            return "design-based errors, with t"
        return "cluster-robust errors, with t" if self.is_clustered else "sandwich errors"

    def sums(self, by_row: Array) -> Array:
        """From a value or a vector for each row, to one for each unit."""
        return self._members @ by_row if self.freedom else by_row

    def totals(self, by_row: Array) -> Array:
        """From the rows' influence to the units', whose squares add up to the variance."""
        sums = self.sums(by_row)
        if self.stratum is None:
            return sums * np.sqrt(self.units / (self.units - 1))
        sizes = self.sizes[self.stratum]
        means = (_indicators(self.stratum, len(self.sizes)) @ sums)[self.stratum].T / sizes
        # A stratum's only unit has no others to be set against, and is set against all.
        centred = sums.T - np.where(sizes > 1, means, sums.mean(0)[..., None])
        return (centred * np.sqrt(sizes / np.maximum(sizes - 1, 1))).T

    def jackknifed(
        self, by_row: Array, inverse: Array, information: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """As `totals`, from how far one Newton step moves the parameters when each cluster is left
        out. A fit leans towards every cluster, so with few of them the plain sandwich runs small.

        What one cluster alone determines, such as its own dummy, cannot be judged so. The second
        array has the rows' influence on that. `information` gives that in the rows of a mask.
        """
        totals, count = self.totals(by_row), self.units
        if not self._is_jackknifed:
            return totals, by_row[:0]
        within, (sizes, axes) = np.zeros_like(by_row), np.linalg.eigh(inverse)
        firm = sizes > 1e-14 * sizes.max()
        root, unroot = (axes[:, firm] * sizes[firm] ** power for power in (0.5, -0.5))
        for g in range(count):
            rows = self.unit == g
            leverages, turn = np.linalg.eigh(root.T @ information(rows) @ root)
            alone, there, back = leverages > _MOST_LEVERAGE, unroot @ turn, (root @ turn).T
            totals[g] = totals[g] @ there * _growth(leverages) @ back * (count - 1) / count
            within[rows] = by_row[rows] @ there[:, alone] @ back[alone]
        return totals, within

    def left_out(self, scores: Array, columns: Array, information: Array, by_row: Array) -> Array:
        """Regressions' scores, (..., rows), as they would be from a fit without their unit. Their
        `totals` then give the jackknife's errors for any number of slopes.

        `information` is each row's. Unless clusters are jackknifed the scores grow by the factors
        `by_row`, which with independent rows gives HC3 errors.
        """
        share = (self.units - 1) / self.units
        if not self._is_jackknifed:
            return scores * by_row * (1 if self.freedom else np.sqrt(share))
        sizes, axes = np.linalg.eigh(columns.T * information[..., None, :] @ columns)
        firm = sizes > 1e-14 * sizes[..., -1:]
        root, result = axes / np.sqrt(np.where(firm, sizes, np.inf))[..., None, :], scores.copy()
        for rows in (self.unit == g for g in range(self.units)):
            whitened, own = columns[rows] @ root, information[..., rows]
            leverages, turn = np.linalg.eigh(whitened.mT * own[..., None, :] @ whitened)
            along = whitened @ turn
            move = _growth(leverages) * np.vecmat(scores[..., rows], along)
            result[..., rows] += own * np.matvec(along, move)
        return share * result

    def inflation(self, by_row: Array) -> Array:
        """Of the variance of some sums, (..., sums, rows), over that with independent rows (Rao and
        Scott). A test that they are 0 has its statistic divided by this."""
        if not self.is_clustered:
            return np.ones(by_row.shape[:-2])
        centred = by_row - self.weight * by_row.mean(-1, keepdims=True)
        totals = self.totals(centred.reshape(-1, len(self.unit)).T).T.reshape(
            *by_row.shape[:-1], -1
        )
        inverse = np.linalg.pinv(plain := centred @ centred.mT, 1e-10, hermitian=True)
        rank = np.maximum(np.linalg.trace(inverse @ plain), 1)
        return np.maximum(np.linalg.trace(inverse @ totals @ totals.mT) / rank, 1.0)

    @np.errstate(all="ignore")
    def score_tests(self, scores: Array) -> tuple[Array, Array]:
        """Statistics and p-values, from the rows' scores: (tests, width, rows). A score is set
        against its own rows' squares, so that no row can add more than 1 to it."""
        sizes, axes = np.linalg.eigh(np.nan_to_num(scores @ scores.mT))
        firm = sizes > 1e-9 * sizes[:, -1:]
        squares = np.where(firm, np.vecmat(scores.sum(-1), axes) ** 2 / sizes, 0)
        statistics, df = squares.sum(1) / self.inflation(scores), np.maximum(firm.sum(1), 1)
        if self.freedom is None:
            return statistics, chdtrc(df, statistics)
        return statistics, fdtrc(df, df * self.freedom, statistics / df)

    def resampled(self, rng: np.random.Generator) -> Array:
        """How often a bootstrap counts each unit. Within strata it is Rao and Wu's."""
        if self.stratum is None:
            return rng.multinomial(self.units, np.full(self.units, 1 / self.units))
        sizes, order = self.sizes[self.stratum], np.argsort(self.stratum, kind="stable")
        strata = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        drawn = (self.sizes.cumsum() - self.sizes)[strata] + rng.integers(self.sizes[strata])
        counts = np.bincount(order[drawn], minlength=self.units)
        alone = 2.0 * rng.integers(2, size=self.units)  # with the variance that `totals` gives it
        return np.where(sizes > 1, counts * sizes / np.maximum(sizes - 1, 1), alone)

    def dirichlet(self, rng: np.random.Generator) -> Array:
        """A weight for each unit, with a mean of 1 in each stratum that has several."""
        gammas = rng.exponential(size=self.units)
        if self.stratum is None:
            return gammas / gammas.mean()
        means = np.where(self.sizes > 1, np.bincount(self.stratum, gammas) / self.sizes, 1.0)
        return gammas / means[self.stratum]

    def multipliers(self, dirichlet: Array) -> Array:
        """From draws of `dirichlet`, those that give `totals` the variance of their squares."""
        sizes = self.sizes[0 if self.stratum is None else self.stratum]
        return (dirichlet - 1) * np.sqrt(1 + (sizes > 1) / sizes)

    @property
    def _is_jackknifed(self) -> bool:
        return self.is_clustered and self.stratum is None and self.units <= _MOST_JACKKNIFED

    @cached_property
    def _members(self) -> sparse.csr_array:
        return _indicators(self.unit, self.units)


def _growth(leverages: Array) -> Array:
    """Of a cluster's influence when it is left out, and 0 on what it alone determines."""
    return (leverages <= _MOST_LEVERAGE) / (1 - np.clip(leverages, 0, _MOST_LEVERAGE))


def _indicators(codes: Array, count: int) -> sparse.csr_array:
    places = codes, np.arange(len(codes))
    return sparse.csr_array((np.ones(len(codes)), places), shape=(count, len(codes)))
