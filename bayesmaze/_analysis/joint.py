"""A whole joint analysis: the tests of every mediator, and the effects of them all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze._checks import joint as checks
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._inference.adjust import q_values
from bayesmaze._inference.joint import composition, exposure
from bayesmaze._inference.joint.composition import Composition
from bayesmaze._inference.joint.effects import OVERALL, Effects
from bayesmaze._inference.joint.exposure import Margins, Move
from bayesmaze._inference.joint.outcome import Choice, Outcome
from bayesmaze._inference.joint.rows import Rows
from bayesmaze._inference.joint.terms import Terms
from bayesmaze._inference.tables import PROPORTION, as_ratios, effects_frame, wald, with_row
from bayesmaze._inference.wald import UNSTABLE_PROPORTION, fieller
from bayesmaze._spec.estimand import (
    Contrast,
    Estimand,
    ask,
    default_contrasts,
    extrapolation,
    scale_name,
)
from bayesmaze._spec.joint import JointStudy

OK = "ok"


@dataclass(frozen=True, eq=False)
class JointModel:
    """The size factors and the core model are chosen once. The rest follows by regression."""

    spec: JointStudy
    terms: Terms
    choice: Choice

    @staticmethod
    def of(
        spec: JointStudy, sizes: Composition | None = None, choice: Choice | None = None
    ) -> "JointModel":
        table, values = spec.table, spec.values[:, spec.kept]
        design = spec.study.units.standardise(table.rows)
        rows = Rows(design, slice(1, 1 + len(table.exposure.labels)), table.weight, table.cluster)
        if spec.compositional:
            sizes = sizes or Composition.of(rows, values)
            terms = Terms(rows, composition.amounts(rows, values, sizes.log_size), sizes)
        else:
            terms = Terms(rows, np.log1p(values) if spec.amount == "log1p" else values)
        return JointModel(
            spec, terms, choice or Choice.of(terms, table.y, spec.study.outcome.binary)
        )

    @cached_property
    def margins(self) -> Margins:
        return Margins.of(self.terms)

    @cached_property
    def outcome(self) -> Outcome:
        return Outcome.of(
            self.terms, self.spec.table.y, self.spec.study.outcome.binary, self.choice
        )

    def move(self, estimand: Estimand) -> Move:
        standardise = self.spec.study.units.standardise
        return Move(standardise(estimand.before), standardise(estimand.after), estimand.weight)

    def effects(self, estimand: Estimand) -> Effects:
        binary = self.spec.study.outcome.binary
        return Effects.of(self.margins, self.outcome, self.move(estimand), binary)


@dataclass(frozen=True, eq=False)
class Joined:
    model: JointModel
    question: dict[str, Any]
    """`contrast`, `at` and `level`, as they were asked. The rows of `mediators` answer them."""
    mediators: pd.DataFrame
    findings: tuple[Finding, ...]

    @staticmethod
    def of(
        spec: JointStudy, question: dict[str, Any], adjust: str, earlier: Iterable[Finding]
    ) -> "Joined":
        """`earlier` is what was found in reading the data."""
        contrast = question["contrast"]
        pair = default_contrasts(spec.table)[0] if contrast is None else contrast
        estimand = ask(spec.study, pair, at=question["at"], level=question["level"])
        question = question | {"contrast": None if contrast is None else estimand.contrast}
        model = JointModel.of(spec)
        rows = model.terms.rows
        if contrast is None:  # every level counts alike, whatever its name
            steps = np.eye(rows.design.shape[1])[rows.exposure]
        else:
            steps = model.move(estimand).step[None]
        table = _mediators(model, estimand, _tests(model, steps, adjust))
        table.attrs = {"scale": scale_name(spec.study, "difference"), "adjust": adjust}
        findings = [
            *checks.examine(spec, model.terms, model.choice, model.outcome),
            *checks.other_levels(spec.table, contrast),
            *extrapolation(spec.table, estimand),
        ]
        return Joined(model, question, table, (*earlier, *findings))

    @property
    def spec(self) -> JointStudy:
        return self.model.spec

    @property
    def p_value(self) -> float:
        """Where nothing mediates, any discovery is false. So a rule that holds the false
        discovery rate at α finds one with a chance of at most α."""
        return float(self.mediators["q_value"].min())

    @property
    def contrasts(self) -> list[Contrast]:
        given = self.question["contrast"]
        return default_contrasts(self.spec.table) if given is None else [given]

    def estimand(self, **given: Any) -> Estimand:
        """What is not given, or is None, stays as it was first asked."""
        asked = self.question | {name: value for name, value in given.items() if value is not None}
        return ask(self.spec.study, asked.pop("contrast"), **asked)

    def tables(self, **given: Any) -> list[pd.DataFrame]:
        return [self.effects(self.estimand(contrast=pair, **given)) for pair in self.contrasts]

    def effects(self, estimand: Estimand) -> pd.DataFrame:
        ratio, freedom = estimand.scale == "ratio", self.model.outcome.core.freedom
        values, covariance = self.model.effects(estimand).overall(ratio)
        columns = wald(values, np.sqrt(np.maximum(np.diag(covariance), 0)), estimand.level, freedom)
        warnings = extrapolation(self.spec.table, estimand) + checks.undefined_ratios(values)
        columns = as_ratios(columns) if ratio else columns
        method = "intervals from sandwich errors"
        if estimand.proportion:
            pair = [OVERALL.index("NIE"), OVERALL.index("TE")]
            row = fieller(values[pair], covariance[np.ix_(pair, pair)], estimand.level)
            columns = with_row(columns, row | {"p_value": columns["p_value"][pair[0]]})
            warnings += [UNSTABLE_PROPORTION] * math.isinf(row["upper"])
            method += " (Fieller's for the proportion)"
        frame = effects_frame(columns, self.spec.study, estimand, method, warnings)
        frame.index = pd.Index([*OVERALL, PROPORTION][: len(frame)], name="effect")
        return frame


def _tests(model: JointModel, steps: Array, adjust: str) -> dict[str, Array]:
    """A path is as strong as its weaker link, and Bonferroni's rule joins a mediator's paths."""
    paths = model.terms.paths.reshape(2, -1)
    links = np.stack([exposure.p_values(model.terms, steps), model.outcome.p_values()])
    links = np.where(paths, links.reshape(2, *paths.shape), 1.0)  # (link, path, mediator)
    p = np.minimum(1.0, paths.sum(0) * links.max(0).min(0))
    stronger = [own[has] for own, has in zip(links.min(0).T, paths.T, strict=True)]
    tests = {"p_value": p, "q_value": q_values(p, stronger, adjust)}
    return tests | {f"p_{name}": values for name, values in _by_link(links).items()}


def _by_link(links: Array) -> dict[str, Array]:
    names = ("to_amount", "from_amount", "to_presence", "from_presence")
    return dict(zip(names, links.reshape(2, 2, -1).swapaxes(0, 1).reshape(4, -1), strict=True))


def _mediators(model: JointModel, estimand: Estimand, tests: dict[str, Array]) -> pd.DataFrame:
    spec, outcome, effects = model.spec, model.outcome, model.effects(estimand)
    slopes = np.where(outcome.undetermined | ~model.terms.paths, np.nan, outcome.slopes)
    columns = tests | _by_link(np.stack([effects.changes, slopes]))
    arbitrary = outcome.undetermined.reshape(2, -1)
    errors = np.where([*arbitrary, arbitrary.any(0)], np.nan, effects.each_se)
    for name, estimate, se in zip(("nie1", "nie2", "nie"), effects.each, errors, strict=True):
        parts = wald(estimate, se, estimand.level, outcome.core.freedom)
        columns |= {name: estimate} | {f"{name}_{k}": parts[k] for k in ("se", "lower", "upper")}
    too_rare = (
        f"Left out: positive in {count:,} rows, and the filter needs {spec.fewest_positives:,}."
        if count < spec.fewest_positives
        else "Left out: it is constant."
        for count in spec.positives
    )
    described = pd.DataFrame(
        {
            "exposure": [spec.table.roles.exposure] * len(spec.names),
            "mediator": spec.names,
            "status": [OK if kept else why for kept, why in zip(spec.kept, too_rare, strict=True)],
            "nobs": len(spec.table),
            "zero_share": 1 - spec.positives / len(spec.table),
        }
    )
    return described.join(pd.DataFrame(columns, index=np.flatnonzero(spec.kept))).assign(
        contrast_from=[estimand.contrast[0]] * len(described),
        contrast_to=[estimand.contrast[1]] * len(described),
        scale="difference",
        level=float(estimand.level),
    )
