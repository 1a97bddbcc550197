"""A model's posterior draws, and the questions they answer."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._bayes import criteria, summary, tables
from bayesmaze._bayes.criteria import Elpd
from bayesmaze._bayes.variables import DRAWS, RECORDED, Variables, draw_coords, pooled, row_labels
from bayesmaze._checks import Remark
from bayesmaze._design import Layout
from bayesmaze._draw import draw
from bayesmaze._effects import Question, Scale
from bayesmaze._em.search import Search
from bayesmaze._errors import InputError, check_count, warn
from bayesmaze._frames import memberships_frame
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._model import Model
from bayesmaze._ops import Array
from bayesmaze._page import to_html, to_text
from bayesmaze._parallel import serial_blas
from bayesmaze._priors import Priors
from bayesmaze._progress import progress
from bayesmaze._question import At, ask, check_level, extrapolation
from bayesmaze._solution import Solution
from bayesmaze._structure import Predictors

_MEMBERSHIP_DRAWS = 1000
_PREDICTIVE_DRAWS = 200
_PREDICTIVE_CELLS = 200_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """What `Fit.sample` and `Model.sample` return. Frozen; print it for a summary."""

    model: Model
    priors: Priors
    idata: xr.DataTree
    """For ArviZ: the parameters in the data's units, and the effects at the default contrast."""
    warnings: tuple[str, ...]
    """All that a reader of these results should know, each with a next step."""
    seed: int

    @property
    def family(self) -> str:
        return self.model.family

    @property
    def components(self) -> int:
        return self.model.components

    @property
    def nobs(self) -> int:
        return self.model.nobs

    def effects(
        self,
        contrast: Any = None,
        *,
        at: At = "mean",
        mediator_value: float = 0,
        level: float = 0.95,
        proportion: bool = False,
        scale: Scale = "difference",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Posterior means, SDs and equal-tailed intervals of NIE1, NIE2, NIE, NDE, CDE and TE.

        The arguments are those of `Fit.effects`. With `at="average"` each draw weights the rows
        by a Dirichlet draw of its own, from `seed` or else the posterior's seed.
        """
        check_level(level)
        setup = self.model._setup
        question = ask(setup.table, setup.outcome, contrast, at, mediator_value, scale)
        frame = self._effects(question, level, proportion, seed)
        warn(frame.attrs["warnings"])
        return frame

    def effect_draws(
        self,
        contrast: Any = None,
        *,
        at: At = "mean",
        mediator_value: float = 0,
        level: float = 0.95,
        proportion: bool = False,
        scale: Scale = "difference",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The draws that `effects` summarises, given the same arguments: a column for each effect,
        and a row for each (chain, draw). `level` is only recorded, in `.attrs`."""
        check_level(level)
        setup = self.model._setup
        question = ask(setup.table, setup.outcome, contrast, at, mediator_value, scale)
        values = self._effect_values(question, proportion, seed)
        warn(extrapolation(setup.table, question))
        frame = tables.draws_frame(values, question)
        frame.attrs["level"] = level
        return frame

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Every parameter in the data's units, labelled as by `Fit.coefficients`."""
        check_level(level)
        return tables.coefficients(self._variables, self._coefficients, level)

    def memberships(self) -> pd.DataFrame:
        """For each row used, the posterior probability that it is a true zero, a false zero, or a
        positive record from each component. A row sums to 1."""
        return memberships_frame(self.model._setup.table, self._memberships)

    def predictive(self, draws: int | None = None, *, seed: int | None = None) -> xr.DataTree:
        """`idata` with a group `posterior_predictive`, for ArviZ's predictive checks.

        Each of `draws` (200) evenly spaced posterior draws gives a new recorded `mediator` and
        `outcome` for every row, at that row's exposure and confounders. Times are uncensored.
        """
        table, structure = self.model._setup.table, self.model._structure
        chains, length = self._coefficients.shape[:2]
        draws = min(_PREDICTIVE_DRAWS, chains * length) if draws is None else draws
        check_count("draws", draws, 1, chains * length)
        if draws * len(table) > _PREDICTIVE_CELLS:
            most = _PREDICTIVE_CELLS // len(table)
            raise InputError(f"{len(table):,} rows leave memory for {most:,} draws; got {draws}.")
        rng, values = self._rng(seed), np.empty((2, 1, draws, len(table)))
        for i, coefficients in enumerate(_thinned(self._coefficients, draws)):
            at = Predictors.at(coefficients, table.rows, table.per)
            with np.errstate(over="ignore"):
                _, values[0, 0, i], values[1, 0, i] = draw(structure, at, rng, table.per)
        dims = (*DRAWS, "row")
        predicted = xr.Dataset(
            {"mediator": (dims, values[0]), "outcome": (dims, values[1])},
            {**draw_coords(values[0]), "row": row_labels(table)},
        )
        return self.idata.assign(posterior_predictive=xr.DataTree(predicted))

    def waic(self) -> Elpd:
        """The widely applicable information criterion, as `.elpd`, `.se` and `.p`."""
        warn((result := self._elpd("waic")).warnings)
        return result

    def loo(self) -> Elpd:
        """Leave-one-out cross-validation by importance sampling, as `.elpd`, `.se` and `.p`."""
        warn((result := self._elpd("loo")).warnings)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `bayesmaze.load` or ArviZ. It holds the analysed columns."""
        from bayesmaze._store import save

        save(self, path)

    def __repr__(self) -> str:
        return to_text(summary.of_posterior(self))

    def _repr_html_(self) -> str:
        return to_html(summary.of_posterior(self))

    @property
    def _alerts(self) -> tuple[str, ...]:
        """The warnings that are also raised as Python warnings."""
        return tuple(warning for warning in self.warnings if not isinstance(warning, Remark))

    @cached_property
    def _variables(self) -> Variables:
        setup = self.model._setup
        return Variables(Layout(self.model._structure, setup.units), setup.table)

    @cached_property
    def _coefficients(self) -> Array:
        """Shape (chain, draw, predictors, width)."""
        return self._variables.coefficients(self.idata["posterior"].to_dataset())

    @cached_property
    def _theta(self) -> Array:
        """Shape (chain, draw, parameters)."""
        return self._variables.layout.theta(self._coefficients)

    @cached_property
    def _solution(self) -> Solution:
        return find_mode(self.model, self.priors, self.seed)

    @cached_property
    def _memberships(self) -> Array:
        likelihood = Likelihood(self.model._structure, self.model._setup.blocks)
        draws, total = _thinned(self._theta, _MEMBERSHIP_DRAWS), np.zeros(1)
        with progress("Classifying rows", len(draws)) as advance:
            for theta in draws:
                total = total + likelihood.memberships(theta)
                advance(1)
        return total / len(draws)

    def _rng(self, seed: int | None) -> np.random.Generator:
        seed = self.seed if seed is None else seed
        check_count("seed", seed, 0)
        return np.random.default_rng([seed, 1])  # apart from the sampler's own stream

    def _effects(
        self, question: Question, level: float, proportion: bool = False, seed: int | None = None
    ) -> pd.DataFrame:
        values = self._effect_values(question, proportion, seed)
        return tables.effects(self.model._setup, values, question, level)

    def _effect_values(self, question: Question, proportion: bool, seed: int | None) -> Array:
        structure, rng = self.model._structure, self._rng(seed)
        return tables.effect_values(structure, self._coefficients, question, proportion, rng)

    def _elpd(self, criterion: str, *, binned: bool = False) -> Elpd:
        """With `binned`, a continuous family scores a whole number by the mass around it."""
        slabs, index = self._slabs(binned), self.model._setup.table.frame.index
        with serial_blas():
            if criterion == "waic":
                return criteria.waic(slabs, index)
            return criteria.loo(slabs, index, self.idata["posterior"].to_dataset())

    def _slabs(self, binned: bool) -> Iterator[Array]:
        setup, structure = self.model._setup, self.model._structure
        theta = pooled(self._theta)
        if "log_likelihood" not in self.idata or (binned and not structure.mediator.discrete):
            return criteria.loglik_slabs(setup, structure, theta, binned)
        stored = self.idata["log_likelihood"][RECORDED].to_numpy().reshape(len(theta), -1)
        return iter(np.array_split(stored, 1 + stored.size // criteria.SLAB_CELLS, axis=1))


def find_mode(model: Model, priors: Priors, seed: int) -> Solution:
    setup = model._setup
    with serial_blas():
        return Solution.of(Search(setup.blocks, priors, seed), setup, model._structure, priors)


def _thinned(draws: Array, most: int) -> Array:
    """Evenly spaced draws, from an array (chain, draw, ...)."""
    flat = pooled(draws)
    return flat[np.linspace(0, len(flat), min(most, len(flat)), endpoint=False).astype(int)]
