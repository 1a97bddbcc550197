"""Weighted regressions, and what any other part of a model must offer. A weight may be negative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag

from bayesmaze._core.ops import Array
from bayesmaze._solver import nearby
from bayesmaze._solver.losses import Loss, RowTerms, least_squares
from bayesmaze._solver.newton import TOLERANCE, Quadratic, invert, maximise, plausible

_MOST_PRODUCTS = 20_000_000
_COSTLY = 50_000
"""Rows × columns², from which an information matrix for each problem is worth avoiding."""
_ROUGH = 1.0
_CELLS_IN_CACHE = 50_000


class Linearised(NamedTuple):
    """A part of a model near its solution."""

    moves: Callable[[], Array]
    """(rows, parameters): how far a unit of each row's weight moves them. It is the costly part."""
    inverse: Array
    """A change in the part's `gradient`, times this, is the change in its parameters."""
    flat: Array
    """Columns are the plausible drifts along directions of which the data say nothing."""
    information: Callable[[Array], Array] | None
    """Of the rows in a mask, about the first parameters, if the jackknife is to correct them."""


class Part(Protocol):
    """Estimating equations for some of a model's parameters."""

    @property
    def start(self) -> Array: ...

    def solve(
        self, weights: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        """The parameters under each row of weights, (problems, rows); NaN where there are none."""

    def gradient(self, theta: Array, weight: Array) -> Array:
        """The equations' values, which are 0 at the solution."""

    def linearised(self, theta: Array, weight: Array) -> Linearised: ...

    def working(self, theta: Array, weight: Array) -> list[tuple[Array, Array]]:
        """For each predictor that a new column would enter: the rows' scores and informations."""


@dataclass(frozen=True, eq=False)
class Regression:
    loss: Loss
    response: Array
    """(rows,), or (problems, rows)."""
    designs: tuple[Array, ...]
    """For each predictor, (rows, parameters)."""
    start: Array
    size: Array | float = 1.0
    """Multiplies each row's weight."""

    @staticmethod
    def of(loss: Loss, response: Array, design: Array, intercept: float = 0.0) -> "Regression":
        """With one predictor, whose first column is the intercept."""
        return Regression(loss, response, (design,), intercept * np.eye(design.shape[1])[0])

    def solve(
        self, weights: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        if start is None or tolerance <= TOLERANCE or not self._is_costly(len(weights)):
            return self._by_newton(weights, start, tolerance)
        used, counted = self._counted
        found = counted._near(weights if counted is self else weights.take(used, 1), start)
        if (left := np.isnan(found).any(1)).any():
            found[left] = self._by_newton(weights[left], start, tolerance)
        return found

    def _is_costly(self, problems: int) -> bool:
        """Whether one information matrix for all the problems would save time."""
        rows, columns = self.designs[0].shape
        is_plain = self.loss in nearby.MEANS and self.response.ndim == 1
        return is_plain and problems >= 4 and rows * columns**2 > _COSTLY

    @cached_property
    def _counted(self) -> tuple[Array, "Regression"]:
        """The rows whose size is not 0, and the regression on those alone."""
        size = np.broadcast_to(self.size, len(self.response))
        if len(used := np.flatnonzero(size)) == len(size):
            return used, self
        designs = (self.designs[0][used],)
        return used, replace(self, response=self.response[used], designs=designs, size=size[used])

    def _near(self, weights: Array, start: Array) -> Array:
        """By steps from the solution under the mean weights. NaN where they do not settle."""
        usual, design = np.full((1, len(weights)), 1 / len(weights)) @ weights, self.designs[0]
        if np.isnan(centre := self._by_newton(usual, start, _ROUGH)).any():
            return np.full((len(weights), len(start)), np.nan)
        root, _ = invert(self._information(self.terms(centre).bends, usual * self.size)[0])
        weights = np.multiply(weights, self.size, dtype="f")
        moves = nearby.shifts(self.loss, self.response, design @ centre[0], design @ root, weights)
        return centre + moves @ root.T

    def _by_newton(self, weights: Array, start: Array | None, tolerance: float) -> Array:
        weights = weights * self.size

        def objective(thetas: Array, problems: Array) -> Quadratic:
            shared = (thetas == thetas[0]).all()
            value, slopes, bends = self.terms(thetas[:1] if shared else thetas, problems)
            weight = weights if np.array_equal(problems, range(len(weights))) else weights[problems]
            gradient = np.sum(
                [weight * s @ x for s, x in zip(slopes, self.designs, strict=True)], 0
            )
            return Quadratic(np.vecdot(weight, value), gradient, self._information(bends, weight))

        if self.loss is least_squares and start is not None:
            tolerance = np.inf  # one step is exact
        shape = len(weights), self.designs[0].shape[1]
        return maximise(
            objective, np.broadcast_to(self.start if start is None else start, shape), tolerance
        )

    def terms(self, thetas: Array, problems: Array | slice = slice(None)) -> RowTerms:
        response = self.response[problems] if self.response.ndim > 1 else self.response
        return self.loss(response, *(thetas @ x.T for x in self.designs))

    def scores(self, theta: Array) -> Array:
        """Each row's, unweighted."""
        slopes = self.terms(theta[None]).slopes
        return np.sum([x * s.T for s, x in zip(slopes, self.designs, strict=True)], 0)

    def gradient(self, theta: Array, weight: Array) -> Array:
        return weight * self.size @ self.scores(theta)

    def information(self, theta: Array, weight: Array) -> Array:
        return self.informations(theta[None], weight[None])[0]

    def informations(self, thetas: Array, weights: Array) -> Array:
        return self._information(self.terms(thetas).bends, weights * self.size)

    def working(self, theta: Array, weight: Array) -> list[tuple[Array, Array]]:
        _, slopes, bends = self.terms(theta[None])
        return [(slopes[0][0] * self.size, bends[0][0][0] * self.size)]

    def linearised(self, theta: Array, weight: Array) -> Linearised:
        (_, slopes, bends), weight = self.terms(theta[None]), weight * self.size
        root, flat = invert(self._information(bends, weight[None])[0])
        inverse = root @ root.T

        def moves() -> Array:
            lever, *others = (inverse @ x.T for x in self.designs)
            # The fit absorbs part of a row's error, and all of it if the row is alone in its cell.
            # That part is restored at the variance which the other rows show.
            slope, bend, size = slopes[0][0], np.abs(bends[0][0][0]), np.abs(weight)
            leverage = np.minimum(size * bend * np.einsum("ji,ij->i", lever, self.designs[0]), 1)
            absorbed = leverage * bend * (size @ slope**2) / (size @ bend)
            lever *= np.copysign(np.sqrt(slope**2 + absorbed), slope + 1e-8) * self.size
            return sum(
                (a * (b * self.size) for a, b in zip(others, slopes[1:], strict=True)), lever
            ).T

        def information(rows: Array) -> Array:
            some = replace(self, designs=tuple(x[rows] for x in self.designs))
            own = [[bend[:, rows] for bend in line] for line in bends]
            return some._information(own, weight[None, rows])[0]

        drifts = plausible(flat, np.array([x @ flat for x in self.designs]))
        return Linearised(moves, inverse, drifts, information)

    def _information(self, bends: Sequence[Sequence[Array]], weights: Array) -> Array:
        if len(weights) > 1 and self._products is not None:
            sums, places = (weights * bends[0][0]) @ self._products[0], self._products[1]
            return sums[:, places]
        pairs = [
            (i, a, j, b) for i, a in enumerate(self.designs) for j, b in enumerate(self.designs)
        ]
        terms = [[gram(a, own, b) for own in weights * bends[i][j]] for i, a, j, b in pairs]
        return np.sum(terms, 0).reshape(len(weights), *[self.designs[0].shape[1]] * 2)

    @cached_property
    def _products(self) -> tuple[Array, Array] | None:
        """Of each two columns, and where each stands. One matrix product then serves a batch."""
        design = self.designs[0]
        if len(self.designs) > 1 or design.size * design.shape[1] > 2 * _MOST_PRODUCTS:
            return None
        first, second = np.triu_indices(design.shape[1])
        places = np.empty((design.shape[1],) * 2, dtype=int)
        places[first, second] = places[second, first] = np.arange(len(first))
        return design[:, first] * design[:, second], places


@dataclass(frozen=True, eq=False)
class Together:
    """Regressions of one size that share no parameter, as one `Part`."""

    parts: tuple[Regression, ...]

    @property
    def start(self) -> Array:
        return np.hstack([part.start for part in self.parts])

    def solve(
        self, weights: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        each = self._each(self.start if start is None else start)
        return np.hstack([part.solve(weights, own, tolerance) for part, own in each])

    def gradient(self, theta: Array, weight: Array) -> Array:
        return np.hstack([part.gradient(own, weight) for part, own in self._each(theta)])

    def working(self, theta: Array, weight: Array) -> list[tuple[Array, Array]]:
        return [pair for part, own in self._each(theta) for pair in part.working(own, weight)]

    def linearised(self, theta: Array, weight: Array) -> Linearised:
        near = [part.linearised(own, weight) for part, own in self._each(theta)]
        moves, inverses, flats, informations = zip(*near, strict=True)
        return Linearised(
            lambda: np.hstack([own() for own in moves]),
            block_diag(*inverses),
            block_diag(*flats),
            lambda rows: block_diag(*(information(rows) for information in informations)),
        )

    def _each(self, theta: Array) -> list[tuple[Regression, Array]]:
        return list(zip(self.parts, np.split(theta, len(self.parts)), strict=True))


def gram(left: Array, weight: Array, right: Array) -> Array:
    """leftᵀ W right, from runs of rows that stay in the cache."""
    if len(left) <= (run := 1000 + _CELLS_IN_CACHE // left.shape[1]):
        return (left.T * weight) @ right
    runs = (slice(start, start + run) for start in range(0, len(left), run))
    return np.sum([(left[rows].T * weight[rows]) @ right[rows] for rows in runs], 0)


def side_by_side(*designs: Array) -> tuple[Array, ...]:
    """Designs for predictors that each have parameters of their own."""
    ends = np.cumsum([0, *(design.shape[1] for design in designs)])
    return tuple(
        np.pad(design, [(0, 0), (start, ends[-1] - stop)])
        for design, (start, stop) in zip(designs, pairwise(ends), strict=True)
    )
