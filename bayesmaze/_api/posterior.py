"""A model's posterior draws, and the questions they answer."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from bayesmaze._analysis.sampled import PosteriorAnalysis
from bayesmaze._analysis.sampling import REMEDY, of_chains
from bayesmaze._api.model import Model, as_model, study_and_form
from bayesmaze._api.result import Result, warned
from bayesmaze._bayes.draws import Draws
from bayesmaze._core.errors import InputError, warn
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.options import takes
from bayesmaze._display.page import Block, Bullets, Displayed, Paragraph
from bayesmaze._engine.effects import draws_frame
from bayesmaze._mle.optimum import find_optimum
from bayesmaze._robust.confounding import correlations
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.options import TableOptions
from bayesmaze._spec.priors import Priors


@dataclass(frozen=True, repr=False, eq=False)
class Elpd(Displayed):
    """An estimate of the expected log predictive density of new rows. Higher is better."""

    kind: str
    """Which estimate it is: "waic" or "loo"."""
    pointwise: pd.DataFrame
    """Each row's `elpd` and `p`, and for LOO its `pareto_k`."""
    warnings: tuple[Finding, ...]

    @property
    def elpd(self) -> float:
        return float(self.pointwise["elpd"].sum())

    @property
    def se(self) -> float:
        return math.sqrt(len(self.pointwise) * self.pointwise["elpd"].var())

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return float(self.pointwise["p"].sum())

    def _blocks(self) -> list[Block]:
        words = (
            f"{self.kind.upper()} on {len(self.pointwise):,} rows: elpd {self.elpd:,.1f} "
            f"(SE {self.se:,.1f}), with {self.p:,.1f} effective parameters."
        )
        return [Paragraph(words), *([Bullets(self.warnings)] if self.warnings else [])]


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """What `Fit.sample` and `Model.sample` return. Frozen; print it for a summary."""

    model: Model
    priors: Priors
    idata: xr.DataTree
    """For ArviZ: the parameters in the data's units, and the effects at the default contrast.
    Its group `answer` has the draws behind `answer()`."""
    warnings: tuple[str, ...]
    """All that a reader of these results should know, each with a next step."""
    seed: int

    @takes(TableOptions)
    def effects(
        self,
        contrast: Any = None,
        *,
        seed: int | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """Posterior means, SDs and equal-tailed intervals of NIE1, NIE2, NIE, NDE, CDE and TE.

        The contrast is as for `Fit.effects`. With `at="average"` each draw weights the rows
        by a Dirichlet draw of its own, from `seed` or else the posterior's seed.
        """
        return self._table(self._analysis.own, contrast, options, seed=seed)

    @takes(TableOptions)
    def effect_draws(
        self,
        contrast: Any = None,
        *,
        seed: int | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The draws that `effects` summarises, given the same arguments: a column for each effect,
        and a row for each (chain, draw). `level` is only recorded, in `.attrs`."""
        analysis, estimand = self._analysis, ask(self._analysis.study, contrast, **options)
        effects = analysis.effects(analysis.own, estimand, seed=seed)
        # A heavy tail spoils only summaries, and its remedy is to take these draws.
        cautions = [one for one in warnings_among(effects.findings) if one.code != "heavy-tail"]
        warn([*analysis.doubts(analysis.own, REMEDY), *cautions])
        return draws_frame(effects)

    @takes(TableOptions)
    def sensitivity_to_confounding(
        self,
        contrast: Any = None,
        *,
        rho: Any,
        false_share: float | None = None,
        **options: Unpack[TableOptions],
    ) -> pd.DataFrame:
        """The robust effects, corrected for an unmeasured confounder of mediator and outcome.
        They have any learnt terms, and any prior on the share of false zeros.

        Parameters
        ----------
        contrast, false_share
            As for `robust`.
        rho
            A prior for the correlation of the outcome's error with the mediator: (low, high) for a
            uniform one, or draws. It is positive if the confounder moves both the same way.
        """
        analysis = self._analysis.answering
        estimand, rho = ask(analysis.study, contrast, **options), correlations(rho)
        table = analysis.effects("robust", estimand, false_share=false_share, rho=rho).table()
        doubts = analysis.doubts("robust", "State a share with false_share=.")
        return warned(table, doubts if false_share is None else [])

    def predictive(
        self, draws: int | None = None, *, seed: int | None = None, loo_pit: bool = False
    ) -> xr.DataTree:
        """`idata` with a group `posterior_predictive`, for ArviZ's predictive checks.

        Each of `draws` (200) evenly spaced posterior draws gives a new recorded `mediator` and
        `outcome` for every row, at that row's exposure and confounders. Times are uncensored.
        With `loo_pit`, every draw does, and `log_likelihood` is laid out for `arviz.loo_pit`.
        """
        own = self._analysis.chains
        if not loo_pit:
            groups = {"posterior_predictive": own.predictive(draws, seed)}
        elif draws is None:
            groups = own.for_loo_pit(seed)
        else:
            raise InputError("loo_pit=True takes every draw, so leave draws= out.")
        return self.idata.assign({name: xr.DataTree(group) for name, group in groups.items()})

    def waic(self) -> Elpd:
        """The widely applicable information criterion, as `.elpd`, `.se` and `.p`."""
        return self._elpd("waic")

    def loo(self) -> Elpd:
        """Leave-one-out cross-validation by importance sampling, as `.elpd`, `.se` and `.p`."""
        return self._elpd("loo")

    def _elpd(self, criterion: str) -> Elpd:
        elpd = Elpd(criterion, *self._analysis.chains.scores(criterion))
        warn(elpd.warnings)
        return elpd

    @cached_property
    def _analysis(self) -> PosteriorAnalysis:  # type: ignore[override]
        """For a posterior that was put together from its fields."""
        study, form = study_and_form(self.model)
        mode = find_optimum(study, form, self.priors, self.seed)
        draws = Draws(study, form, self.idata, self.seed)
        findings = tuple(Finding("given", text) for text in self.warnings)
        return replace(of_chains((draws, mode, [])), findings=findings, saved=self.idata)


def as_posterior(sampled: PosteriorAnalysis) -> Posterior:
    model, warnings = as_model(sampled), tuple(map(str, sampled.findings))
    posterior = Posterior(model, sampled.priors, sampled.idata, warnings, sampled.seed)
    vars(posterior)["_analysis"] = sampled
    return posterior
