"""What a reader of a fit must be told. Each finding gives its cause and a next step."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from bayesmaze._effects import EFFECTS, InfiniteMeanError, MediatorLaw, Question
from bayesmaze._em.objective import empty_components, lacks_structural_zeros
from bayesmaze._errors import listing
from bayesmaze._estimate import Estimate, standard_errors
from bayesmaze._families.scalar import has_vanished
from bayesmaze._page import number, percent
from bayesmaze._params import labels
from bayesmaze._question import ask, default_contrasts, show_value
from bayesmaze._residuals import outcome_residuals
from bayesmaze._solution import Solution
from bayesmaze._structure import RATE, ZERO, Predictors
from bayesmaze._weak_eta import false_shares

FEW_CLUSTERS = 30
FEW_ROWS = 10
"""In a component; or of the rarer kind, among zeros and positives or among events."""
DECISIVE_GAIN = 10.0
"""In log-likelihood: beyond it, false zeros are in doubt only if the outcome model is."""
RESIDUAL_P = 0.01
MATERIAL_SHARE = 0.01
"""Of the zeros: fewer false ones than this cannot matter."""

_QUANTITY = re.compile(r"[-+($€£¥ ]*\d[\d.,:/ -]*(?:[%$€£¥)]|[^\W\d]{1,5})?")
_NEGATIVE_WORDS = ("no", "n", "none", "false", "negative", "absent", "control", "healthy", "normal")
_WATCHED_EFFECTS = [EFFECTS.index(name) for name in ("NIE", "NDE", "NIE1", "NIE2", "CDE")]


class Remark(str):
    """A finding that is ordinary, or needs no action: it is kept and shown, but not raised."""


def examine(solution: Solution) -> list[str]:
    estimate = solution.estimate
    findings = [
        *_convergence(solution),
        *_binary_outcome(estimate),
        *_event_level(estimate),
        *_levels(estimate),
        *_design(estimate),
        *_clusters(estimate),
        *_competing_answers(solution),
        *_limit(estimate),
        *_residual_shape(estimate),
        *_heaped_outcome(estimate),
        *_weak_eta(solution),
        *_mediator_mean(estimate),
        *_edges(estimate),
        *_components(estimate),
        *_undetermined(estimate),
    ]
    return sorted(dict.fromkeys(findings), key=lambda finding: isinstance(finding, Remark))


def examine_model(solution: Solution) -> list[str]:
    """The findings that hold for a posterior too: those on whether the model suits the data."""
    estimate = solution.estimate
    return [
        *_binary_outcome(estimate),
        *_event_level(estimate),
        *_levels(estimate),
        *_competing_answers(replace(solution, rivals=())),
        *_limit(estimate),
        *_residual_shape(estimate),
        *_heaped_outcome(estimate),
        *_mediator_mean(estimate),
    ]


def _convergence(solution: Solution) -> Iterator[str]:
    if not solution.converged or not solution.estimate.curvature.is_maximum:
        yield (
            "The search did not converge to a maximum, so the estimates and their errors are "
            "unreliable. Use fewer components or confounders, or fit with priors=Priors()."
        )


def _binary_outcome(estimate: Estimate) -> Iterator[str]:
    table, outcome = estimate.setup.table, estimate.structure.outcome
    name = table.roles.outcome
    if not outcome.binary and np.isin(table.y, (0, 1)).all():
        yield (
            f"The outcome {name!r} is all 0 and 1, which a {outcome.label} model misdescribes, and "
            "its two values can pose as true and false zeros. Pass outcome_family='binomial'."
        )


def _event_level(estimate: Estimate) -> Iterator[str]:
    table = estimate.setup.table
    level = table.event_level(table.roles.outcome)
    if str(level).casefold() in _NEGATIVE_WORDS:
        yield (
            f"The event is taken to be {table.roles.outcome} = {level}, the last of its levels. If "
            "you mean the other, every effect has the wrong sign: code the event as 1 and the "
            "rest as 0."
        )


def _levels(estimate: Estimate) -> Iterator[str]:
    """Text that was probably not meant as the levels it has become."""
    table = estimate.setup.table
    for term in (table.exposure, *table.confounders):
        texts = [level for level in term.levels or () if isinstance(level, str)]
        folded = [text.casefold() for text in texts]
        if twins := [text for text in texts if folded.count(text.casefold()) > 1]:
            yield (
                f"The levels {listing(twins)} of {term.name!r} differ only in case, and are taken "
                "as different. If they mean the same, spell them alike."
            )
        if len(texts) > 10 and all(map(_QUANTITY.fullmatch, texts)):
            yield (
                f"{term.name!r} is taken as {len(texts)} levels ({listing(texts, 3)}). If they "
                "are amounts or dates, write them as plain numbers."
            )


def _design(estimate: Estimate) -> Iterator[str]:
    table, outcome = estimate.setup.table, estimate.structure.outcome
    name = table.roles.outcome
    counts = {
        f"zeros of {table.roles.mediator!r}": table.m == 0,
        f"positive values of {table.roles.mediator!r}": table.m > 0,
        "events": table.event > 0 if outcome.censored else [],
        f"rows at the rarer level of {name!r}": table.y == (table.y.mean() < 0.5)
        if outcome.binary
        else [],
    }
    for what, rows in counts.items():
        if 0 < (count := np.count_nonzero(rows)) < FEW_ROWS:
            yield (
                f"Too few {what} ({count}) for Wald intervals to be trusted. Compare the "
                "posterior, from sample()."
            )


def _clusters(estimate: Estimate) -> Iterator[str]:
    table = estimate.setup.table
    if table.roles.cluster is None:
        return
    if (clusters := table.cluster.max() + 1) < FEW_CLUSTERS:
        yield (
            f"There are only {clusters} clusters. With fewer than {FEW_CLUSTERS}, sandwich errors "
            "run small. Compare effects(method='bootstrap'), and read both with caution."
        )
    exposure = table.frame[table.roles.exposure]
    if table.exposure.levels or exposure.nunique() == 2:
        for level in exposure.unique():
            if (count := len(set(table.cluster[exposure == level]))) < FEW_ROWS:
                yield (
                    f"Too few clusters ({count}) have {exposure.name} = {show_value(level)}. "
                    "Sandwich and bootstrap errors learn how clusters vary from those alone, and "
                    "can be far too small. Merge levels, or give clusters a random intercept."
                )


def _competing_answers(solution: Solution) -> Iterator[str]:
    """Other fits that the data allow, and whose effects differ by more than their error."""
    estimate = solution.estimate
    table, plain = estimate.setup.table, solution.without_false_zeros
    first: dict[str, str] = {}  # of each kind, one contrast's is enough
    for contrast in default_contrasts(table):
        question = ask(table, estimate.setup.outcome, contrast)
        try:
            values, covariance = estimate.effects(question)
        except InfiniteMeanError as error:
            yield str(error)
            return
        se = standard_errors(covariance)
        if not np.isfinite(values + se).all():
            yield (
                "The data do not determine some effects, which have no standard error. Usually a "
                "level has only zeros or only positive values: merge levels, use fewer "
                "components, or fit with priors=Priors()."
            )
        if estimate.false_share > MATERIAL_SHARE and (
            change := _change(values, se, plain, question)
        ):
            gain = estimate.loglik - plain.loglik
            finding = (
                "The false-zero model decides the answer: with every zero taken as true, "
                f"{change}, and the log-likelihood changes by {-gain:+.1f}. Unless you know that "
                "such zeros occur, report both; see profile_false_zeros()."
            )
            first.setdefault("zeros", Remark(finding) if gain > DECISIVE_GAIN else finding)
        for drop, matrix in solution.rivals:
            if change := _change(values, se, replace(estimate, matrix=matrix), question):
                first.setdefault(
                    "rival",
                    f"A rival mode, only {drop:.1f} log units lower, gives another answer: "
                    f"{change}. Wald intervals ignore it; use effects(method='bootstrap').",
                )
    yield from first.values()


def _change(values: np.ndarray, se: np.ndarray, other: Estimate, question: Question) -> str | None:
    try:
        others = other.point_effects(question)
    except InfiniteMeanError:
        return "the effects are infinite"
    for i in _WATCHED_EFFECTS:
        if abs(others[i] - values[i]) > se[i] > 0:
            span = "from {} to {}".format(*map(show_value, question.contrast))
            return f"{EFFECTS[i]} {span} is {number(others[i])} instead of {number(values[i])}"
    return None


def _limit(estimate: Estimate) -> Iterator[str]:
    mechanism, table = estimate.structure.mechanism, estimate.setup.table
    smallest = table.m[table.m > 0].min()
    if mechanism and mechanism.rate and not mechanism.reaches(smallest):
        yield (
            f"No positive value of {table.roles.mediator!r} lies under the false-zero limit of "
            f"{mechanism.limit:g} (the smallest is {smallest:g}), so the limit does not suit its "
            "units. Pass false_zeros=Exponential(limit) with one that does, or None."
        )


def _residual_shape(estimate: Estimate) -> Iterator[str]:
    """Which zeros are false is read from the outcome's shape, so that shape had better be right."""
    outcome = estimate.structure.outcome
    if outcome.binary or estimate.setup.positives < 2 * FEW_ROWS:
        return
    residuals = outcome_residuals(estimate)
    name, rows = estimate.setup.table.roles.outcome, len(residuals)
    if outcome.scale is None and (variance := residuals.var()) > 1 + 4 * np.sqrt(2 / rows):
        yield (
            f"The outcome {name!r} varies more than a {outcome.label} model allows (its residuals "
            f"have variance {variance:.2f}, not 1), so intervals are too narrow. Pass "
            "outcome_family='negbin'."
        )
    if estimate.false_share <= MATERIAL_SHARE or np.ptp(residuals) == 0:
        return
    skewness, kurtosis, p = normality(residuals)
    if p < RESIDUAL_P:
        yield (
            f"Where the mediator is positive, the residuals of {name!r} are skewed or heavy-tailed "
            f"(skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}, p < {RESIDUAL_P}). That "
            f"can pose as false zeros, so the {percent(estimate.false_share)} of zeros that look "
            "false may not be. Transform the outcome, or rely on the effects without false zeros."
        )


def _heaped_outcome(estimate: Estimate) -> Iterator[str]:
    """A floor or a ceiling, such as spending of 0, which no transform mends."""
    table, outcome = estimate.setup.table, estimate.structure.outcome
    if outcome.discrete or outcome.censored or estimate.false_share <= MATERIAL_SHARE:
        return
    values, counts = np.unique(table.y, return_counts=True)
    for end in (0, -1):
        if len(values) > 20 and (share := counts[end] / len(table)) > 0.1:
            yield (
                f"{table.roles.outcome!r} is exactly {values[end]:g} in {percent(share)} of the "
                "rows. Normal errors cannot describe such a heap, and false zeros may be standing "
                "in for it. Rely on the effects without false zeros."
            )


def normality(values: np.ndarray) -> tuple[float, float, float]:
    """Skewness, excess kurtosis and the Jarque-Bera p-value."""
    z = (values - values.mean()) / values.std()
    skewness, kurtosis = np.mean(z**3), np.mean(z**4) - 3
    return skewness, kurtosis, chdtrc(2, len(z) / 6 * (skewness**2 + kurtosis**2 / 4))


def _weak_eta(solution: Solution) -> Iterator[str]:
    if solution.other_etas:
        fewest, most = map(percent, false_shares(solution.other_etas))
        yield (
            f"η is weakly determined: the data fit about as well with {fewest} of the zeros false "
            f"as with {most}. See profile_false_zeros() for what that does to the effects; if you "
            "know η, fix it with Exponential(limit, eta=)."
        )


def _mediator_mean(estimate: Estimate) -> Iterator[str]:
    """NIE1 rests on the fitted mean, which a log-normal tail can carry far from the data's."""
    table, structure = estimate.setup.table, estimate.structure
    if structure.amount != "raw":
        return
    at = Predictors.at(estimate.coefficients, table.rows, table.per)
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = np.average(MediatorLaw(structure, at, table.per).level, weights=table.weight)
    recorded = table.m / table.per
    missed = estimate.memberships[:, 1:].sum(1) * (table.m == 0) / table.per
    most_missed = missed * min(
        structure.mechanism.limit if structure.mechanism else 0, table.m.max()
    )
    low, high = (np.average(v, weights=table.weight) for v in (recorded, recorded + most_missed))
    if not low / 1.5 < fitted < high * 1.5:
        yield (
            f"The fitted mean of {table.roles.mediator!r} is {number(fitted)}, against "
            f"{number(low)} in the data: the model's tail does not fit, and NIE1 and NIE rest on "
            "it. Allow more components, or pass amount='log1p'."
        )


def _edges(estimate: Estimate) -> Iterator[str]:
    for predictor, scalar in estimate.structure.scalars.items():
        value = estimate.matrix[predictor, 0]
        if has_vanished(value):
            yield Remark(f"{scalar.name} is at its boundary, infinity: {scalar.at_infinity}.")
        elif value <= scalar.lower:
            yield f"{scalar.name} is held at its boundary, near 0: {scalar.at_lower}."
        elif value >= scalar.upper:
            yield f"{scalar.name} is held at its upper bound. Check the data for extreme values."
    if estimate.structure.has_zeros and lacks_structural_zeros(estimate.matrix):
        yield Remark(
            "The chance of a structural zero is at its boundary, 0 (gamma is held at −infinity): "
            "the components and false zeros account for every zero. Read NIE2 with that in mind."
        )


def _components(estimate: Estimate) -> Iterator[str]:
    rows = estimate.memberships[estimate.setup.table.m > 0, 1:].sum(0)
    for k, empty in enumerate(empty_components(estimate.matrix)):
        if empty:
            yield Remark(
                f"Component {k + 1} is empty (psi is held at its boundary, 0): fewer components "
                "give the same fit."
            )
        elif len(rows) > 1 and rows[k] < FEW_ROWS:
            yield (
                f"Component {k + 1} rests on about {rows[k]:.0f} positive rows, so its "
                "coefficients are fragile. Check that the effects hold with fewer components."
            )


def _undetermined(estimate: Estimate) -> Iterator[str]:
    """Flat directions, and coefficients that are running off to infinity."""
    curvature, layout = estimate.curvature, estimate.layout
    loose = (curvature.flat**2).sum(1) > 0.01
    loose |= np.diag(curvature.inverse_information) > 30.0**2
    loose[layout.indices(RATE)] = False  # η has a check of its own
    predictors, columns = layout.positions  # a loose slope drags its centred intercept with it
    loose &= (columns > 0) | ~np.isin(predictors, predictors[loose & (columns > 0)])
    named = labels(estimate.structure, estimate.setup.table)
    positions = [tuple(position) for position in np.transpose(layout.positions)[loose]]
    if positions:
        terms = [f"{named[position].part}: {named[position].term}" for position in positions]
        in_gamma = all(predictor == ZERO for predictor, _ in positions)
        cause = "separation in gamma" if in_gamma else "separation, or components that coincide"
        yield (
            f"The data do not determine the coefficients {listing(terms, 6)} ({cause}), so their "
            "errors are huge or missing. Merge sparse levels, use a simpler model, or fit with "
            "priors=Priors()."
        )
