"""The analysed columns in their roles, and the design rows that they make."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._core.errors import ImputedError
from bayesmaze._core.ops import Array
from bayesmaze._data import columns, frames
from bayesmaze._data.columns import Term
from bayesmaze._data.design import SamplingDesign
from bayesmaze._data.roles import Roles
from bayesmaze._data.splines import place_knots

type MediatorKind = Literal["amount", "binary", "normal"]


class Products(NamedTuple):
    """The design's last columns, each the product of two combinations of the others."""

    left: Array
    right: Array
    """(other columns, products)."""
    labels: list[str]
    factors: list[tuple[Hashable, Hashable]]


@dataclass(frozen=True)
class Table:
    roles: Roles
    frame: pd.DataFrame
    """The analysed columns and rows, as floats and Categoricals, under the user's index."""
    exposure: Term
    confounders: tuple[Term, ...]
    rows_given: int
    missing: dict[Hashable, int]
    """Missing values in each column that had any."""
    weightless: int = 0
    """Rows dropped for a weight of 0."""
    source: Any = field(default=None, repr=False)
    kept: Array | None = field(default=None, repr=False)
    """The user's data, and which of its rows are used. Neither is saved."""
    kind: MediatorKind = "amount"
    emptied: tuple[Any, ...] = ()
    """With strata: the stratum of each sampled unit that has no row left."""
    gaps: dict[Hashable, Array] = field(default_factory=dict)
    """Under imputation: the rows of each column whose values were not observed."""

    def __len__(self) -> int:
        return len(self.frame)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": None}  # only the analysed columns travel

    @cached_property
    def terms(self) -> dict[Hashable, Term]:
        return {term.name: term for term in (self.exposure, *self.confounders)}

    @cached_property
    def rows(self) -> Array:
        """Design rows d = (1, x, z) in the data's units. z ends with the products."""
        columns = (term.matrix(self.frame[name]) for name, term in self.terms.items())
        by_column = np.vstack([np.ones(len(self)), *(column.T for column in columns)])
        # Stored by column, since NumPy is slow along a short last axis.
        return np.asfortranarray(self.with_products(by_column.T))

    @cached_property
    def labels(self) -> list[str]:
        main = ["intercept", *(label for term in self.terms.values() for label in term.labels)]
        return main + self.products.labels

    def positions(self, names: Iterable[Hashable]) -> tuple[int, ...]:
        """Where these terms stand in a design row."""
        spans, start = {}, 1
        for name, term in self.terms.items():
            spans[name] = range(start, start + len(term.labels))
            start = spans[name].stop
        return tuple(position for name in names for position in spans[name])

    def adjusters(self, part: str) -> tuple[int, ...]:
        """Where one part's z stands in a design row."""
        products = enumerate(self.products.factors, start=len(self.products.left))
        held = (j for j, factors in products if self.roles.holds(part, factors))
        return *self.positions(self.roles.confounders[part]), *held

    def with_products(self, rows: Array) -> Array:
        """Design rows, with their products worked out afresh."""
        left, right, labels, _ = self.products
        main = rows[:, : len(left)]
        return np.hstack([main, (main @ left) * (main @ right)]) if labels else rows

    @cached_property
    def products(self) -> Products:
        """A product takes each column of a spline, but of two splines only their lines."""
        width, roles = 1 + sum(len(term.labels) for term in self.terms.values()), self.roles

        def factors(name: Hashable, whole: bool) -> list[tuple[str, Array]]:
            term, axes = self.terms[name], np.eye(width)[list(self.positions([name]))]
            if term.knots and not whole:
                return [(str(name), np.subtract(term.knots[1:], term.knots[0]) @ axes)]
            return list(zip(term.labels, axes, strict=True))

        pairs = [(roles.exposure, name, True) for name in roles.modifiers]
        left, right, labels, names = [], [], [], []
        pairs += [
            (a, b, not (self.terms[a].knots and self.terms[b].knots)) for a, b in roles.products
        ]
        for first, second, whole in pairs:
            for (b, other), (a, one) in product(factors(second, whole), factors(first, whole)):
                left.append(one)
                right.append(other)
                labels.append(f"{a} × {b}")
                names.append((first, second))
        return Products(
            np.reshape(left, (-1, width)).T, np.reshape(right, (-1, width)).T, labels, names
        )

    def with_terms(
        self, splines: Mapping[Hashable, Any], products: Iterable[tuple[Hashable, Hashable]]
    ) -> "Table":
        """With these curves and products too."""
        roles = self.roles
        roles = replace(
            roles, splines=roles.splines | dict(splines), products=(*roles.products, *products)
        )
        exposure, *confounders = (
            Term(name, knots=place_knots(self.frame[name], splines[name]))
            if name in splines
            else term
            for name, term in self.terms.items()
        )
        return replace(self, roles=roles, exposure=exposure, confounders=tuple(confounders))

    def column(self, name: Any, role: str) -> pd.Series:
        """Any column of the user's data, in the rows used. It may have missing values."""
        if self.source is None or self.kept is None or name in list(self.frame):
            return self.frame[frames.find_column(name, list(self.frame), role)]
        found = frames.find_column(name, frames.column_names(self.source), role)
        return columns.tidy(frames.select(self.source, [found])[found].iloc[self.kept])

    @cached_property
    def m(self) -> Array:
        return self._values(self.roles.mediator)

    @cached_property
    def y(self) -> Array:
        return self._values(self.roles.outcome)

    @cached_property
    def event(self) -> Array:
        return self._values(self.roles.event)

    @cached_property
    def per(self) -> Array:
        return self._values(self.roles.per)

    @cached_property
    def weight(self) -> Array:
        weight = self._values(self.roles.weights)
        return weight / weight.mean()

    @cached_property
    def present(self) -> Array:
        return np.ones(len(self), dtype=bool) if self.kind == "normal" else self.m > 0

    @cached_property
    def design(self) -> SamplingDesign:
        roles, unit, stratum = self.roles, np.arange(len(self)), None
        if roles.cluster is not None:
            unit = pd.factorize(self.frame[roles.cluster], sort=True)[0]
        if roles.strata is not None:
            labels = pd.Series([*self.frame[roles.strata], *self.emptied], dtype=object)
            codes = pd.factorize(labels, sort=True)[0]
            nested = codes[: len(self)] * len(self) + unit  # labels may repeat between strata
            _, first, unit = np.unique(nested, return_index=True, return_inverse=True)
            stratum = np.append(codes[first], codes[len(self) :])
        stated = roles.weights is not None, roles.cluster is not None
        return SamplingDesign(self.weight, unit, stratum, *stated)

    @property
    def whole_mediator(self) -> bool:
        return bool(np.all(self.m == np.floor(self.m)))

    def event_level(self, name: Hashable) -> Any:
        """The level of a two-level column that counts as 1."""
        column = self.frame[name]
        return column.cat.categories[1] if isinstance(column.dtype, pd.CategoricalDtype) else 1

    def quantile(self, values: Array, q: Any) -> Array:
        """NumPy's default quantile, with each row repeated by its weight over the least weight."""
        if self.roles.weights is None:
            return np.quantile(values, q)
        order = np.argsort(values)
        repeats = self.weight[order] / self.weight.min()
        last = np.cumsum(repeats) - 1
        ranks = np.column_stack([last - repeats + 1, last]).ravel()
        return np.interp(np.asarray(q) * last[-1], ranks, np.repeat(values[order], 2))

    def need_observed(self, subject: str) -> None:
        if self.gaps:
            raise ImputedError(
                f"{subject} needs one table of observed values, and missing='impute' makes many. "
                "Report answer() of the imputed fit, or fit the complete rows with missing='drop'."
            )

    def take(self, positions: Array) -> "Table":
        return replace(self, frame=self.frame.iloc[positions], source=None)

    def _values(self, name: Hashable | None) -> Array:
        if name is None:
            return np.ones(len(self))
        column = self.frame[name]
        is_levels = isinstance(column.dtype, pd.CategoricalDtype)
        return (column.cat.codes if is_levels else column).to_numpy(float)
