"""A whole joint analysis: the tests of every mediator, and the effects of them all."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._checks import joint as checks
from bayesmaze._core.errors import NoSolutionError
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._joint import exposure, listing, logscale
from bayesmaze._joint.controls import neighbours
from bayesmaze._joint.exposure import Margins, Move
from bayesmaze._joint.outcome import Choice, Slopes
from bayesmaze._joint.paths import Paths
from bayesmaze._joint.pooled import OneModel, moved_terms
from bayesmaze._joint.terms import Terms
from bayesmaze._robust.estimate import RobustEstimate
from bayesmaze._robust.learner import Addition, additions, learn
from bayesmaze._spec.estimand import Contrast, Estimand, ask, default_contrasts, extrapolation
from bayesmaze._spec.joint import POSITION, JointStudy

_PLAUSIBLE = 0.05
"""A mediator whose links both reach this p-value has its own slopes in the pooled model."""


@dataclass(frozen=True, eq=False)
class JointSelection:
    """What was chosen for these data. Any effect follows from it by regression."""

    spec: JointStudy
    terms: Terms
    choice: Choice
    added: Array
    """The terms that the pooled model holds, beside those chosen for the outcome."""

    @cached_property
    def margins(self) -> Margins:
        return Margins.of(self.terms)

    @cached_property
    def pooled(self) -> OneModel:
        y, binary = self.spec.table.y, self.spec.study.outcome.binary
        return OneModel.of(self.terms, y, binary, self.choice, self.added)

    def paths(self, estimand: Estimand) -> Paths:
        study = self.spec.study
        return Paths.of(self.margins, self.pooled, Move.of(study, estimand), study.outcome.binary)


@dataclass(frozen=True, eq=False)
class JointAnalysis:
    model: JointSelection
    question: dict[str, Any]
    """`contrast`, `at` and `level`, as they were asked. The rows of `mediators` answer them."""
    mediators: pd.DataFrame
    findings: tuple[Finding, ...]

    @staticmethod
    def of(
        spec: JointStudy, contrast: Any, at: Any, level: float, adjust: str, read: Iterable[Finding]
    ) -> "JointAnalysis":
        """`read` is what was found in reading the data."""
        spec = _with_learnt_terms(spec) if spec.study.learns else spec
        table, binary = spec.table, spec.study.outcome.binary
        pair = default_contrasts(table)[0] if contrast is None else contrast
        estimand = ask(spec.study, pair, at=at, level=level)
        terms = Terms.of(spec)
        if contrast is None:  # every level counts alike, whatever its name
            steps = np.eye(table.rows.shape[1])[terms.rows.exposure]
        else:
            steps, contrast = Move.of(spec.study, estimand).step[None], estimand.contrast

        def tested(terms: Terms) -> tuple[Choice, Slopes, Array]:
            choice = Choice.of(terms, table.y, binary)
            outcome = Slopes.of(terms, table.y, binary, choice)
            return choice, outcome, exposure.p_values(Margins.of(terms), steps)

        choice, outcome, first = tested(terms)
        links = np.where(terms.paths, [first[:2].ravel(), outcome.p_values()], 1.0)
        if spec.compositional:
            log_links = logscale.links(terms, outcome, first)
        else:
            logs = terms.in_logs(spec)
            log_links = logscale.links(logs, *tested(logs)[1:])
        weakest = np.minimum(links.max(0).reshape(2, -1).min(0), log_links.max(0))
        plausible = np.tile(weakest < _PLAUSIBLE, 2) & terms.paths

        model = JointSelection(
            spec, terms, choice, _added(spec, terms, choice, links[0], plausible)
        )
        held = np.isin(np.arange(len(terms.paths)), [*choice.chosen, *model.added]) | ~terms.paths
        columns = listing.tests(terms, links, log_links, adjust)
        columns |= listing.effects(model.paths(estimand), outcome, model.pooled.slopes, held, level)
        findings = (
            *read,
            *checks.examine(spec, terms, choice, outcome),
            *checks.shallow_reads(spec, terms, plausible),
            *checks.other_levels(table, contrast),
            *extrapolation(table, estimand),
        )
        question = {"contrast": contrast, "at": at, "level": level}
        return JointAnalysis(
            model, question, listing.frame(spec, estimand, columns, adjust), findings
        )

    @property
    def spec(self) -> JointStudy:
        return self.model.spec

    @property
    def p_value(self) -> float:
        """Where nothing mediates, any discovery is false. So a rule that holds the false
        discovery rate at α finds one with a chance of at most α. Bonferroni's rule joins the
        tests, of which an older file has only one."""
        least = self.mediators[["q_value", "q_value_log"]].min().dropna()
        return float(min(1.0, len(least) * least.min()))

    @property
    def contrasts(self) -> list[Contrast]:
        given = self.question["contrast"]
        return default_contrasts(self.spec.table) if given is None else [given]

    def tables(self, **given: Any) -> list[pd.DataFrame]:
        return [self.effects(contrast=pair, **given) for pair in self.contrasts]

    def effects(self, **given: Any) -> pd.DataFrame:
        """What is not given, or is None, stays as it was first asked."""
        asked = self.question | {name: value for name, value in given.items() if value is not None}
        estimand = ask(self.spec.study, asked.pop("contrast"), **asked)
        spec, model = self.spec, self.model
        effects = model.paths(estimand).overall(spec.study, estimand, model.pooled.freedom)
        findings = extrapolation(spec.table, estimand) + checks.undefined_ratios(effects.values)
        notes = [spec.assumption] if spec.compositional else []
        return effects.saying(*notes, findings=findings, estimator="robust").table()


def _with_learnt_terms(spec: JointStudy) -> JointStudy:
    """A term can confound only if it is in the exposure or the outcome, so the learner needs no
    more of the mediators than a summary."""
    stated, study = spec.table.roles, spec.study

    def allows(term: Addition) -> bool:
        return POSITION not in term.names and (term.df > 0 or stated.exposure not in term.names)

    if stated.all_confounders or len(np.unique(spec.table.rows[:, 1])) > 2:
        with suppress(NoSolutionError):
            study = learn(RobustEstimate.of(spec.summarised()), allows).estimate.study
    if not (found := additions(stated, study.table.roles)):
        return spec
    return replace(spec, study=study, learnt=[*map(str, found)])


def _added(spec: JointStudy, terms: Terms, choice: Choice, first: Array, plausible: Array) -> Array:
    if choice.is_complete:
        return np.arange(0)
    exposures = spec.table.rows[:, terms.rows.exposure]
    if len(spec.table.exposure.levels or ()) > 2:  # the first level is one like the others
        exposures = np.column_stack([exposures, 1 - exposures.sum(1)])
    added = np.union1d(moved_terms(terms, exposures), np.flatnonzero(plausible))
    room = (len(exposures) - terms.rows.design.shape[1]) // 3
    added = added[np.lexsort([first[added], ~plausible[added]])]
    # A moved term would otherwise stand in for its neighbours, and their effect count as indirect.
    columns = terms.rows.widened(choice.nuisance).beyond(terms.values * terms.paths)
    near = neighbours(columns, columns, added)[:, 1:].ravel()
    return np.sort(pd.unique(np.concatenate([added, near[near >= 0]]))[:room])
