"""Every option of `fit`, `Model`, `screen`, `effects` and `sample`, with its default and check."""

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Annotated, Any, Literal, TypedDict

import numpy as np

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_choice, check_count, check_level
from bayesmaze._core.options import Option, as_list, checked, declared
from bayesmaze._data.codes import GivenCodes
from bayesmaze._families.false_zeros import Exponential, Mechanism, check_mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._families.registry import outcome_model
from bayesmaze._families.second_looks import SecondLook
from bayesmaze._spec.form import Truncation, Weighting
from bayesmaze._spec.parts import Amount
from bayesmaze._spec.priors import Priors, check_priors

type Confounders = Iterable[Hashable] | Mapping[str, Iterable[Hashable]]
type Scale = Literal["difference", "ratio"]

DEFAULT_FALSE_ZEROS = Exponential(limit=20)
INTERACTIONS = ("presence", "amount")
ROBUST_ONLY = ("binary", "normal")
"""Mediators that have no likelihood."""
ESTIMATORS = ("likelihood", "robust", "recommended")
PREDICTIVE_CRITERIA = ("waic", "loo")
FEWEST_DRAWS = 8
"""In a chain, for R-hat and ESS to be defined."""


def _interactions(given: Any) -> tuple[str, ...]:
    for name in (names := [] if given is None else as_list(given)):
        check_choice("An interaction", name, INTERACTIONS)
    return tuple(name for name in INTERACTIONS if name in names)


def _families(given: Any) -> list[str] | None:
    for name in (names := [] if given is None else _one_or_several("family", given)):
        check_choice("family", name, (*MEDIATORS, *ROBUST_ONLY))
        if name in ROBUST_ONLY and len(set(names)) > 1:
            raise InputError(f"family={name!r} has no likelihood to rank it by, so give it alone.")
    return list(dict.fromkeys(names)) or None


def _outcome(given: Any) -> Any:
    outcome_model(given)
    return given


def _components(given: Any) -> list[int]:
    counts = _one_or_several("components", given)
    return sorted({check_count("components", count, 1, limits.COMPONENTS) for count in counts})


def _one_or_several(option: str, given: Any) -> list[Any]:
    if not (values := as_list(given)):
        raise InputError(f"{option} is empty; give at least one value.")
    return values


def _count(name: str, default: int | None, least: int, most: float = math.inf) -> Option:
    """A default of None leaves the number to be worked out."""
    return Option(default, tidy=lambda n: n if n is default else check_count(name, n, least, most))


def _acceptance(given: Any) -> Any:
    if given is not None and not (isinstance(given, Real) and 0 < float(given) < 1):
        raise InputError(f"target_accept must lie between 0 and 1; got {given!r}.")
    return given


def _storing(given: Any) -> Any:
    if given is not None and not isinstance(given, bool | np.bool_):
        raise InputError(f"log_likelihood must be True, False or None; got {given!r}.")
    return given


class ColumnOptions(TypedDict, total=False):
    """These are checked against the table, and kept in its `Roles`."""

    confounders: Annotated[Confounders, Option(())]
    """Column names, or a mapping from "outcome", "mediator" and "zero" to each part's own."""
    modifiers: Annotated[Iterable[Hashable], Option(())]
    """Confounders on which the effects may depend: see `effects_by`."""
    splines: Annotated[Mapping[Hashable, int | Iterable[float]] | None, Option(None)]
    """Curves in a numeric exposure, confounder or mediator: each column's degrees of freedom, or
    knots. Only the robust estimator can take one in the mediator."""
    products: Annotated[Iterable[tuple[Hashable, Hashable]], Option(())]
    """Pairs of confounders, or of the exposure and a confounder, whose product enters every
    part."""
    event: Annotated[Hashable | None, Option(None)]
    """With survival times: a column of 1 for an event and 0 for a censored time."""
    per: Annotated[Hashable | None, Option(None)]
    """A column such as read depth, which multiplies the mediator's means. The outcome sees the
    mediator divided by it."""
    weights: Annotated[Hashable | None, Option(None)]
    """A column of sampling weights."""
    cluster: Annotated[Hashable | None, Option(None)]
    """A column of cluster labels, which the errors allow for."""
    strata: Annotated[Hashable | None, Option(None)]
    """A column of a survey's strata. Clusters are taken to lie within them."""


class ModelOptions(ColumnOptions, total=False):
    """What every candidate model on a table shares."""

    interactions: Annotated[Iterable[str], Option(("presence",), tidy=_interactions)]
    """With the exposure, in the outcome: "presence" (of the mediator), "amount", both or none."""
    false_zeros: Annotated[
        Mechanism | SecondLook | None, Option(DEFAULT_FALSE_ZEROS, tidy=check_mechanism)
    ]
    """How a positive value comes to be recorded as 0: `Exponential`, `DetectionLimit` or None. With
    a second look at the mediator: `Repeats`, `Replicates` or `Validated`."""
    mixing: Annotated[Weighting, Option("constant", ("constant", "varying"))]
    """Whether the components' weights follow the exposure and the mediator's confounders."""
    outcome_family: Annotated[str | OutcomeModel, Option("gaussian", tidy=_outcome)]
    """One of "gaussian", "binomial", "poisson", "negbin", "ordinal" and "two-part"; or for survival
    times, "cox", "weibull" or "lognormal". `Cox` and `Ordinal` take settings."""
    terms: Annotated[str, Option("learnt", ("learnt", "stated"))]
    """Whether `answer` allows for the curves and products that the table shows, or has only the
    terms that you stated."""
    amount: Annotated[Amount, Option("raw", ("raw", "log1p"))]
    """How the outcome sees the mediator: log(1 + mediator) suits heavy tails."""
    truncation: Annotated[Truncation, Option("mixture", ("mixture", "component"))]
    """The second reproduces the R package MAZE for count mixtures."""
    missing: Annotated[str, Option("drop", ("drop", "raise", "impute"))]
    """Rows with a missing value are left out and counted, or refused. Or `fit` imputes the values
    many times, and pools the results."""
    missing_codes: Annotated[GivenCodes, Option(None)]
    """Values that stand for missing: {"age": [999]}, or a list for every column."""


class Seeded(TypedDict, total=False):
    seed: Annotated[int, _count("seed", 0, 0)]
    """For all that is random. The same call gives the same answer, on any number of cores."""


class ChoiceOptions(Seeded, total=False):
    """Which candidates are tried, and how one is estimated and chosen."""

    family: Annotated[str | Iterable[str] | None, Option(None, tidy=_families)]
    """One or several of "lognormal", "poisson" and "negbin". By default, all that suit the
    mediator: one with fractions is log-normal only. Or "binary", which a mediator of 0 and 1 gets
    by itself, or "normal" for one that can be negative."""
    components: Annotated[int | Iterable[int], Option((1, 2, 3), tidy=_components)]
    """One or several numbers of mixture components."""
    criterion: Annotated[str, Option("bic", ("bic", "aic", *PREDICTIVE_CRITERIA))]
    """The last two sample every candidate, and keep the winner's posterior."""
    priors: Annotated[Priors | None, Option(None, tidy=check_priors)]
    """None for maximum likelihood, or `Priors` for the posterior mode."""


class FitOptions(ModelOptions, ChoiceOptions, total=False):
    pass


class SamplerOptions(Seeded, total=False):
    estimator: Annotated[str, Option("likelihood", ESTIMATORS)]
    """Whose draws `idata.posterior` holds. The robust estimator's are chains × draws independent
    ones, from a Bayesian bootstrap. "recommended" gives those of `answer`."""
    draws: Annotated[int, _count("draws", 1000, FEWEST_DRAWS, 1_000_000)]
    """Kept from each chain."""
    tune: Annotated[int | None, _count("tune", None, 1, 1_000_000)]
    """Tuning steps of each chain. By default, set by how far the posterior is from normal."""
    chains: Annotated[int, _count("chains", 4, 1, 1_000)]
    """How many chains to run."""
    groups: Annotated[Hashable | None, Option(None)]
    """A column of labels, such as sites. Each group gets its own intercepts."""
    target_accept: Annotated[float | None, Option(None, tidy=_acceptance)]
    """As in NUTS. By default, set as `tune` is."""
    max_treedepth: Annotated[int, _count("max_treedepth", 10, 1, 20)]
    """As in NUTS."""
    log_likelihood: Annotated[bool | None, Option(None, tidy=_storing)]
    """Whether `idata` holds the draws × rows table that `arviz.loo` needs. By default it does up
    to 200 MB; `waic()` and `loo()` work without it."""


class CurveOptions(TypedDict, total=False):
    """Which natural effects are wanted, apart from the contrast."""

    at: Annotated[str | Mapping[Any, Any], Option("mean")]
    """With "mean" the confounders stand at their means, a mapping fixes those it names, and
    "average" averages the effects over the rows."""
    level: Annotated[float, Option(0.95, tidy=check_level)]
    """Of the intervals."""
    scale: Annotated[Scale, Option("difference", ("difference", "ratio"))]
    """Ratios are for binary, count and survival outcomes. Hazard ratios have no difference."""


class EffectOptions(CurveOptions, total=False):
    mediator_value: Annotated[float, Option(0)]
    """Where CDE holds the mediator."""
    four_way: Annotated[bool, Option(False)]
    """Adds INTref, INTmed and PIE, which with CDE make up TE."""
    margins: Annotated[bool, Option(False)]
    """Adds another split of NIE: NIEany, because more or fewer rows have any of the mediator, and
    NIEamount, because those that have any have more or less."""


class TableOptions(EffectOptions, total=False):
    proportion: Annotated[bool, Option(False)]
    """Adds a row for NIE/TE, which is unstable when TE is near 0."""


COLUMN_OPTIONS, MODEL_OPTIONS, CHOICE_OPTIONS, SAMPLER_OPTIONS, TABLE_OPTIONS = map(
    declared, (ColumnOptions, ModelOptions, ChoiceOptions, SamplerOptions, TableOptions)
)
FIT_OPTIONS = MODEL_OPTIONS | CHOICE_OPTIONS


def model_and_choice(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """`FitOptions`, checked and in their two parts."""
    values = checked(given, FIT_OPTIONS)
    return values, {name: values.pop(name) for name in CHOICE_OPTIONS}


def only(given: Mapping[str, Any], group: type) -> Mapping[str, Any]:
    """The options as they were given, if this group has them all."""
    checked(given, declared(group))
    return given
