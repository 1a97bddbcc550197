"""Chooses the mediator's family and number of components."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmaze import _limits, _ranking
from bayesmaze._em.search import Search
from bayesmaze._errors import InputError, check_choice, check_count, warn
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._fit import Fit
from bayesmaze._model import DEFAULT_FALSE_ZEROS, Confounders, Model
from bayesmaze._parallel import serial_blas
from bayesmaze._priors import Priors, check_priors, unused_priors
from bayesmaze._progress import progress
from bayesmaze._ranking import Candidate
from bayesmaze._setup import Setup
from bayesmaze._solution import Solution
from bayesmaze._structure import Amount, Truncation

if TYPE_CHECKING:
    from bayesmaze._posterior import Posterior

PREDICTIVE_CRITERIA = ("waic", "loo")


def fit(
    data: Any,
    *,
    exposure: Hashable,
    mediator: Hashable,
    outcome: Hashable,
    family: str | Iterable[str] | None = None,
    components: int | Iterable[int] = (1, 2, 3),
    confounders: Confounders = (),
    interactions: Iterable[str] = ("presence",),
    false_zeros: Mechanism | None = DEFAULT_FALSE_ZEROS,
    truncation: Truncation = "mixture",
    missing: str = "drop",
    outcome_family: str = "gaussian",
    event: Hashable | None = None,
    amount: Amount = "raw",
    per: Hashable | None = None,
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    criterion: str = "bic",
    priors: Priors | None = None,
    seed: int = 0,
) -> Fit:
    """Fit every candidate model and return the best.

    The arguments are those of `Model`, and:

    Parameters
    ----------
    family
        One or several of "lognormal", "poisson" and "negbin". By default, all that suit the
        mediator: one with fractions is log-normal only.
    components
        One or several numbers of mixture components.
    criterion
        "bic" or "aic"; or "waic" or "loo", which sample every candidate and keep the winner's
        posterior as `.posterior`.
    priors
        None for maximum likelihood, or `Priors` for the posterior mode.
    seed
        For the search's random starts. The same call gives the same answer.
    """
    setup = Setup.of(
        data,
        exposure=exposure,
        mediator=mediator,
        outcome=outcome,
        confounders=confounders,
        interactions=interactions,
        false_zeros=false_zeros,
        truncation=truncation,
        missing=missing,
        outcome_family=outcome_family,
        event=event,
        amount=amount,
        per=per,
        weights=weights,
        cluster=cluster,
    )
    result = select(setup, family, components, criterion, priors, seed)
    warn(result._alerts)
    return result


def check_options(
    family: Any, components: Any, criterion: str, priors: Priors | None, seed: int
) -> tuple[list[str] | None, list[int]]:
    """The families, if any were named, and the numbers of components."""
    check_choice("criterion", criterion, ("bic", "aic", *PREDICTIVE_CRITERIA))
    check_priors(priors)
    check_count("seed", seed, 0)
    families = None if family is None else _one_or_several("family", family)
    for name in families or ():
        check_choice("family", name, MEDIATORS)
    counts = _one_or_several("components", components)
    for count in counts:
        check_count("components", count, 1, _limits.COMPONENTS)
    return families and list(dict.fromkeys(families)), sorted(set(map(int, counts)))


def select(
    setup: Setup, family: Any, components: Any, criterion: str, priors: Priors | None, seed: int
) -> Fit:
    """As `fit`, on a checked table. Warnings are kept on the result and not raised."""
    families, counts = check_options(family, components, criterion, priors, seed)
    candidates = _ranking.plan(setup, families or setup.suitable_families(), counts)
    predictive = criterion in PREDICTIVE_CRITERIA
    if predictive:
        priors = priors or Priors()
    search, binned = Search(setup.blocks, priors, seed), _ranking.mixes_kinds(candidates)

    def as_fit(candidate: Candidate, ranked: Sequence[Candidate]) -> Fit:
        assert candidate.structure
        solution = Solution.of(search, setup, candidate.structure, priors)
        model = Model._of(setup, candidate.structure)
        unused = unused_priors(
            priors, (search.objective(c.structure).layout for c in ranked if c.structure)
        )
        return Fit._of(model, solution, _ranking.as_frame(ranked), criterion, int(seed), unused)

    with serial_blas(), progress("Fitting", len(candidates)) as advance:
        penalty = "bic" if predictive else criterion
        for i, candidate in enumerate(candidates):
            candidates[i] = _ranking.scored(candidate, search, len(setup.table), penalty, binned)
            advance(1)
        if not predictive:
            ranked = _ranking.best_first(candidates)
            return as_fit(ranked[0], ranked)

    best: Posterior | None = None
    for i, candidate in enumerate(candidates):
        if candidate.structure:
            posterior, score = as_fit(candidate, [candidate])._predictive_score(binned)
            candidates[i] = replace(candidate, score=score)
            if _ranking.best_first(candidates[: i + 1])[0] is candidates[i]:
                best = posterior  # only the leader's draws are kept in memory
    ranked = _ranking.best_first(candidates)
    assert best
    return as_fit(ranked[0], ranked)._with_posterior(best)


def _one_or_several(option: str, given: Any) -> list[Any]:
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values:
        raise InputError(f"{option} is empty; give at least one value.")
    return values
