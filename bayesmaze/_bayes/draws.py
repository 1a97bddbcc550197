"""A model's posterior draws, and what can be computed from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._bayes import criteria, population
from bayesmaze._bayes.diagnostics import Mixing
from bayesmaze._bayes.extension import GROUP, Extension
from bayesmaze._bayes.grouping import INTERCEPT, SD, Grouping
from bayesmaze._bayes.shifts import Shift, Shifted
from bayesmaze._bayes.variables import DRAWS, RECORDED, Variables, draw_coords, pooled, row_labels
from bayesmaze._core.errors import InfiniteMeanError, InputError, check_count
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._core.progress import progress
from bayesmaze._core.threads import serial_blas
from bayesmaze._engine.effects import Effects, sampled
from bayesmaze._engine.uncertainty import Samples
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import Form, Predictors
from bayesmaze._spec.generate import draw
from bayesmaze._spec.means import combine, mean_steps
from bayesmaze._spec.params import labelled_index, labels, natural
from bayesmaze._spec.study import Study

INFINITE_EFFECTS = Finding(
    "infinite-mean",
    "With a log link, the outcome's mean over the mediator is infinite in some posterior draws, so "
    "the natural effects do not exist. Use amount='log1p', which puts log(1 + mediator) in the "
    "outcome model.",
)

_CELLS_A_STEP = 20_000
"""Draws × rows between updates of the progress bar."""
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
        return Variables.of(self.study, self.form)

    @cached_property
    def coefficients(self) -> Array:
        """Shape (chain, draw, predictors, width)."""
        return self.variables.coefficients(self.idata["posterior"].to_dataset())

    @cached_property
    def theta(self) -> Array:
        """Shape (chain, draw, parameters)."""
        return self.variables.layout.theta(self.coefficients)

    @cached_property
    def grouping(self) -> Grouping | None:
        return Grouping.stored_in(self.idata, self.form)

    @cached_property
    def group_sd(self) -> Array:
        """Shape (chain, draw, parts)."""
        return self.idata["posterior"][SD].to_numpy()

    @cached_property
    def extension(self) -> Extension:
        return Extension.stored_in(self.idata)

    @property
    def is_from_pymc(self) -> bool:
        return GROUP in self.idata

    @property
    def is_shifted(self) -> bool:
        return self.grouping is not None or bool(self.extension.changed)

    @property
    def is_plain(self) -> bool:
        """Whether the model is the one whose mode the search finds."""
        return not (self.is_shifted or self.extension.replaced)

    @cached_property
    def shifted(self) -> Shifted:
        shifts = self.extension.shifts(self.idata, self.form)
        if grouping := self.grouping:
            intercepts = pooled(self.idata["posterior"][INTERCEPT].to_numpy())
            shifts.append(Shift(intercepts, grouping.loadings, grouping.codes))
        return Shifted(self.form, self.study.table, pooled(self.coefficients), shifts)

    @cached_property
    def memberships(self) -> Array:
        chosen, total = self.spaced(_MEMBERSHIP_DRAWS), np.zeros(1)
        if self.is_shifted:
            each = (likelihood.memberships() for likelihood in self.shifted.likelihoods(chosen))
        else:
            likelihood = Likelihood(self.form, Blocks.of(self.study))
            each = (likelihood.memberships(theta) for theta in pooled(self.theta)[chosen])
        with progress("Classifying rows", len(chosen)) as advance:
            for shares in each:
                total = total + shares
                advance(1)
        return total / len(chosen)

    def spaced(self, most: int) -> Array:
        """The positions of evenly spaced draws, among those of all chains."""
        total = len(pooled(self.coefficients))
        return np.linspace(0, total, min(most, total), endpoint=False).astype(int)

    def rng(self, seed: int | None) -> np.random.Generator:
        seed = self.seed if seed is None else seed
        check_count("seed", seed, 0)
        return np.random.default_rng([seed, 1])  # apart from the sampler's own stream

    def effects(self, estimand: Estimand, seed: int | None) -> Effects[Samples]:
        return sampled(self.study, estimand, Samples(self.effect_values(estimand, seed), Mixing.of))

    def effect_values(self, estimand: Estimand, seed: int | None) -> Array:
        """Shape (chain, draw, effect); ratios come as logs."""
        total, rows, steps = len(pooled(self.coefficients)), len(estimand.weight), []
        rng, stride = self.rng(seed) if rows > 1 else None, max(1, _CELLS_A_STEP // rows)
        with serial_blas(), progress("Averaging effects", total) as advance:
            for start in range(0, total, stride):
                try:
                    steps.append(self._steps(slice(start, start + stride), estimand, rng))
                except InfiniteMeanError:
                    raise InfiniteMeanError(INFINITE_EFFECTS) from None
                advance(len(steps[-1]))
        values = combine(self.form.outcome, np.vstack(steps), estimand)
        return values.reshape(*self.coefficients.shape[:2], -1)

    def _steps(self, some: slice, estimand: Estimand, rng: np.random.Generator | None) -> Array:
        """The `mean_steps` of some draws. With `rng`, each reweights the rows, or the groups."""
        sets, grouping = pooled(self.coefficients)[some], self.grouping
        if grouping is None:
            factors = rng.exponential(size=(len(sets), len(estimand.weight))) if rng else None
            return mean_steps(self.form, sets, estimand, factors)
        sd = pooled(self.group_sd)[some]
        if rng is None:
            return population.steps(grouping, sets, sd, estimand)
        weights = rng.exponential(size=(len(sd), len(grouping)))[:, grouping.codes]
        own = (replace(estimand, weight=weight / weight.sum()) for weight in weights)
        each = zip(sets[:, None], sd[:, None], own, strict=True)
        return np.vstack([population.steps(grouping, *one) for one in each])

    def coefficient_table(self, level: float) -> pd.DataFrame:
        """Without the variables that a user's model has lost, and with the groups' SDs."""

        def summary(values: Array, index: pd.Index, symbols: list[str] | str) -> pd.DataFrame:
            columns = Samples(values, Mixing.of).summary(values[0, 0], level).columns
            return pd.DataFrame({**columns, "parameter": symbols}, index)

        form, lost = self.form, [self.variables.places[name][:2] for name in self.extension.lost]
        named = {at: one for at, one in labels(form, self.study.table).items() if at not in lost}
        values = natural(form, self.coefficients)[..., *np.array(list(named)).T]
        table = summary(values, labelled_index(named), [label.symbol for label in named.values()])
        if self.grouping is None:
            return table
        index = pd.MultiIndex.from_product([["group SD"], self.grouping.parts])
        return pd.concat([table, summary(self.group_sd, index.set_names(table.index.names), SD)])

    def mean_of(self, function: Callable[[Array], Array], most: int) -> Array:
        """Of a function from coefficient sets to (sets, outputs), over draws and new groups."""
        chosen = self.spaced(most)
        sets = pooled(self.coefficients)[chosen]
        if self.grouping is None:
            return function(sets).mean(0)
        sd = pooled(self.group_sd)[chosen]
        return population.averaged(function, self.grouping, sets, sd).mean(0)

    def predictive(self, draws: int | None, seed: int | None) -> xr.Dataset:
        table, form, total = self.study.table, self.form, len(pooled(self.coefficients))
        draws = min(_PREDICTIVE_DRAWS, total) if draws is None else draws
        check_count("draws", draws, 1, total)
        if draws * len(table) > _PREDICTIVE_CELLS:
            most = _PREDICTIVE_CELLS // len(table)
            raise InputError(f"{len(table):,} rows leave memory for {most:,} draws; got {draws}.")
        rng, values = self.rng(seed), np.empty((2, 1, draws, len(table)))
        for i, chosen in enumerate(self.spaced(draws)):
            at = Predictors.at(*self.shifted.design(chosen), table.per)
            with np.errstate(over="ignore"):
                _, values[0, 0, i], values[1, 0, i] = draw(form, at, rng, table.per)
        pair = recorded_pair(form, (*DRAWS, "row"), *values)
        return xr.Dataset(pair, {**draw_coords(values[0]), "row": row_labels(table)})

    def for_loo_pit(self, seed: int | None) -> dict[str, xr.Dataset]:
        """A row is left out whole, so both of its values take the whole row's weights."""
        loglik = self.log_likelihood()[RECORDED]
        predicted = self.predictive(len(pooled(self.theta)), seed)
        laid_out = {n: loglik.copy(data=v.data.reshape(loglik.shape)) for n, v in predicted.items()}
        return {
            "posterior_predictive": xr.Dataset(laid_out),
            "log_likelihood": xr.Dataset(dict.fromkeys(predicted, loglik)),
        }

    def scores(self, criterion: str, *, binned: bool = False) -> criteria.Scores:
        """With `binned`, a continuous family scores a whole number by the mass around it."""
        slabs, index = self.slabs(binned), self.study.table.frame.index
        with serial_blas():
            if criterion == "waic":
                return criteria.waic(slabs, index)
            return criteria.loo(slabs, index, self.idata["posterior"].to_dataset())

    def log_likelihood(self) -> xr.Dataset:
        table, start = np.empty((*self.theta.shape[:2], len(self.study.table))), 0
        for slab in self.slabs():
            pooled(table)[:, start : start + slab.shape[1]] = slab
            start += slab.shape[1]
        coords = {dim: self.idata["posterior"][dim].to_numpy() for dim in DRAWS}
        coords["row"] = row_labels(self.study.table)
        return xr.Dataset({RECORDED: ((*DRAWS, "row"), table)}, coords)

    def slabs(self, binned: bool = False) -> Iterator[Array]:
        """The log-likelihood of successive rows, each of shape (draws, some rows)."""
        theta = pooled(self.theta)
        if "log_likelihood" in self.idata and (self.form.mediator.discrete or not binned):
            stored = self.idata["log_likelihood"][RECORDED].to_numpy().reshape(len(theta), -1)
            return iter(np.array_split(stored, 1 + stored.size // criteria.SLAB_CELLS, axis=1))
        if self.is_shifted:
            return self.shifted.loglik_slabs(criteria.slab_rows(len(theta)))
        return criteria.loglik_slabs(self.study, self.form, theta, binned)


def recorded_pair(
    form: Form, dims: tuple[str, ...], m: Array, y: Array
) -> dict[str, tuple[tuple[str, ...], Array]]:
    """ArviZ knows counts by their type."""
    columns = {"mediator": (m, form.mediator.discrete), "outcome": (y, form.outcome.discrete)}
    return {
        name: (dims, np.minimum(values, 2.0**62).astype(np.int64) if whole else values)
        for name, (values, whole) in columns.items()
    }
