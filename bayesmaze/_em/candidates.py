"""Fits candidate models to one set of rows, and scores them against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from bayesmaze._core.errors import InputError
from bayesmaze._em.search import Search, SearchError
from bayesmaze._spec.form import SHAPE, Form
from bayesmaze._spec.study import Study, positive_parameters

OK = "ok"
ROWS_A_PARAMETER = 3
"""A mixture is tried beside simpler models only with this many positive rows a parameter."""


@dataclass(frozen=True)
class Candidate:
    family: str
    components: int
    status: str = OK
    """Or why it cannot be chosen."""
    form: Form | None = None
    loglik: float = math.nan
    parameters: int = 0
    aic: float = math.nan
    bic: float = math.nan
    score: float = math.nan
    converged: bool = False


def plan(study: Study, families: Sequence[str], components: Sequence[int]) -> list[Candidate]:
    """A candidate for each pair. If the table supports none, the simplest one's error is raised."""
    candidates, errors = [], []
    for family in families:
        for k in sorted(components):
            try:
                form = study.form(family, k)
            except InputError as error:
                errors.append(error)
                candidates.append(Candidate(family, k, str(error)))
                continue
            needed = ROWS_A_PARAMETER * positive_parameters(form)
            if k > min(components) and study.positives < needed:
                status = f"Skipped: it needs {needed} positive rows, and has {study.positives}."
                candidates.append(Candidate(family, k, status))
            else:
                candidates.append(Candidate(family, k, OK, form))
    if not any(candidate.form for candidate in candidates):
        raise errors[0]
    return candidates


def mixes_kinds(candidates: Sequence[Candidate]) -> bool:
    """Whether a density is being ranked against probabilities."""
    return len({c.form.mediator.discrete for c in candidates if c.form}) > 1


def scored(
    candidate: Candidate, search: Search, rows: int, criterion: str, binned: bool
) -> Candidate:
    if (form := candidate.form) is None:
        return candidate
    try:
        mode = search.mode(form)
    except SearchError as error:
        return replace(candidate, status=f"Failed: {error}.", form=None)
    objective = search.objective(form)
    theta, parameters = objective.layout.pack(mode.matrix), objective.layout.size
    loglik = objective.likelihood.total(theta) if objective.priors else float(mode.value)
    rebinned = binned and not form.mediator.discrete
    ranked = objective.likelihood.total(theta, binned=True) if rebinned else loglik
    penalties = {"aic": 2 * parameters, "bic": parameters * math.log(rows)}
    status = OK if mode.converged else "Did not converge."
    if (shape := form.mediator.shape) and mode.matrix[SHAPE, 0] <= shape.lower:
        status = f"Degenerate: {shape.name} has collapsed to 0."
    return replace(
        candidate,
        status=status,
        loglik=loglik,
        parameters=parameters,
        aic=penalties["aic"] - 2 * loglik,
        bic=penalties["bic"] - 2 * loglik,
        score=penalties[criterion] - 2 * ranked,
        converged=bool(mode.converged),
    )


def best_first(candidates: Sequence[Candidate]) -> list[Candidate]:
    """A candidate with a fault comes after every sound one, whatever its score."""
    ranked = sorted(
        candidates, key=lambda c: (c.status != OK, c.score if math.isfinite(c.score) else math.inf)
    )
    if ranked[0].form is None:
        raise InputError(
            f"No model could be fitted. {ranked[0].status} Check the mediator and the outcome "
            "for extreme values."
        )
    return ranked


def as_frame(candidates: Sequence[Candidate]) -> pd.DataFrame:
    names = ("family", "components", "loglik", "parameters", "aic", "bic", "score", "converged")
    return pd.DataFrame(
        {name: [getattr(c, name) for c in candidates] for name in (*names, "status")}
    )
