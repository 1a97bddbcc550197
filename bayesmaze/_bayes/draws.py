"""A model's posterior draws, and what can be computed from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmaze._bayes import criteria, tables
from bayesmaze._bayes.variables import DRAWS, RECORDED, Variables, draw_coords, pooled, row_labels
from bayesmaze._core.errors import InputError, check_count
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form, Predictors
from bayesmaze._spec.generate import draw
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

_MEMBERSHIP_DRAWS = 1000
_PREDICTIVE_DRAWS = 200
_PREDICTIVE_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class Draws:
    study: Study
    form: Form
    idata: xr.DataTree
    seed: int

    @cached_property
    def variables(self) -> Variables:
        return Variables(Layout(self.form, self.study.units), self.study.table)

    @cached_property
    def coefficients(self) -> Array:
        """Shape (chain, draw, predictors, width)."""
        return self.variables.coefficients(self.idata["posterior"].to_dataset())

    @cached_property
    def theta(self) -> Array:
        """Shape (chain, draw, parameters)."""
        return self.variables.layout.theta(self.coefficients)

    @cached_property
    def memberships(self) -> Array:
        likelihood = Likelihood(self.form, Blocks.of(self.study))
        draws, total = _thinned(self.theta, _MEMBERSHIP_DRAWS), np.zeros(1)
        with progress("Classifying rows", len(draws)) as advance:
            for theta in draws:
                total = total + likelihood.memberships(theta)
                advance(1)
        return total / len(draws)

    def rng(self, seed: int | None) -> np.random.Generator:
        seed = self.seed if seed is None else seed
        check_count("seed", seed, 0)
        return np.random.default_rng([seed, 1])  # apart from the sampler's own stream

    def effect_values(self, estimand: Estimand, seed: int | None) -> Array:
        return tables.effect_values(self.form, self.coefficients, estimand, self.rng(seed))

    def predictive(self, draws: int | None, seed: int | None) -> xr.Dataset:
        table, form = self.study.table, self.form
        chains, length = self.coefficients.shape[:2]
        draws = min(_PREDICTIVE_DRAWS, chains * length) if draws is None else draws
        check_count("draws", draws, 1, chains * length)
        if draws * len(table) > _PREDICTIVE_CELLS:
            most = _PREDICTIVE_CELLS // len(table)
            raise InputError(f"{len(table):,} rows leave memory for {most:,} draws; got {draws}.")
        rng, values = self.rng(seed), np.empty((2, 1, draws, len(table)))
        for i, coefficients in enumerate(_thinned(self.coefficients, draws)):
            at = Predictors.at(coefficients, table.rows, table.per)
            with np.errstate(over="ignore"):
                _, values[0, 0, i], values[1, 0, i] = draw(form, at, rng, table.per)
        dims = (*DRAWS, "row")
        return xr.Dataset(
            {"mediator": (dims, values[0]), "outcome": (dims, values[1])},
            {**draw_coords(values[0]), "row": row_labels(table)},
        )

    def scores(self, criterion: str, *, binned: bool = False) -> criteria.Scores:
        """With `binned`, a continuous family scores a whole number by the mass around it."""
        slabs, index = self._slabs(binned), self.study.table.frame.index
        with serial_blas():
            if criterion == "waic":
                return criteria.waic(slabs, index)
            return criteria.loo(slabs, index, self.idata["posterior"].to_dataset())

    def _slabs(self, binned: bool) -> Iterator[Array]:
        theta = pooled(self.theta)
        if "log_likelihood" not in self.idata or (binned and not self.form.mediator.discrete):
            return criteria.loglik_slabs(self.study, self.form, theta, binned)
        stored = self.idata["log_likelihood"][RECORDED].to_numpy().reshape(len(theta), -1)
        return iter(np.array_split(stored, 1 + stored.size // criteria.SLAB_CELLS, axis=1))


def _thinned(draws: Array, most: int) -> Array:
    """Evenly spaced draws, from an array (chain, draw, ...)."""
    flat = pooled(draws)
    return flat[np.linspace(0, len(flat), min(most, len(flat)), endpoint=False).astype(int)]
