"""The data and the model, in sentences."""

from collections.abc import Iterable, Iterator

import numpy as np

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._core.text import percent
from bayesmaze._data.roles import PARTS
from bayesmaze._display.page import Block, Grid, Heading
from bayesmaze._spec.form import Form
from bayesmaze._spec.priors import Priors, describe_prior, prior_names
from bayesmaze._spec.study import Study


def title(study: Study) -> Heading:
    roles = study.table.roles
    return Heading(f"Mediation: {roles.exposure} → {roles.mediator} → {roles.outcome}")


def data_facts(study: Study, false_share: float | None = None) -> Iterator[str]:
    table, mechanism = study.table, study.false_zeros
    roles, rows = table.roles, len(table)
    dropped = table.rows_given - rows - table.weightless
    gaps = ", ".join(f"{name}: {count:,}" for name, count in table.missing.items())
    yield (
        f"{rows:,} rows used; {dropped:,} dropped for missing values{f' ({gaps})' if gaps else ''}"
        + (f" and {table.weightless:,} for a weight of 0." if table.weightless else ".")
    )
    if zeros := rows - study.positives:
        fact = f"{roles.mediator} is zero in {zeros:,} rows ({percent(zeros / rows)})"
        if mechanism and false_share is not None:
            count = round(false_share * zeros)
            fact += f"; about {count:,} of those ({percent(round(false_share, 9))}) look false"
        yield fact + "."
    else:
        yield f"{roles.mediator} has no zeros, so the model has no zero part and NIE2 is 0."
        if "amount" in study.options["interactions"]:
            yield "CDE with the mediator held at 0 extrapolates: choose a mediator_value."
    if study.outcome.binary:
        level, events = table.event_level(roles.outcome), int(table.y.sum())
        share = percent(events / rows)
        yield f"The event is {roles.outcome} = {level}, in {events:,} rows ({share})."
    if study.outcome.censored:
        events = int(table.event.sum())
        yield f"{events:,} times end in an event ({roles.event}); {rows - events:,} are censored."
    if roles.weights is not None:
        effective = rows / np.mean(table.weight**2)
        yield f"Rows are weighted by {roles.weights}, and worth about {effective:,.0f} equal ones."
    if roles.cluster is not None:
        yield f"Errors allow for {table.cluster.max() + 1:,} clusters of {roles.cluster}."


def model_facts(study: Study, form: Form) -> Iterator[str]:
    table, k = study.table, form.components
    roles = table.roles
    family = f"{'zero-inflated ' * form.has_zeros}{form.mediator.label}"
    per = "" if roles.per is None else f", per unit of {roles.per}"
    truncation = ", truncated by component" if form.truncation == "component" else ""
    weights = " of varying weight" * form.weights_vary
    yield f"Mediator: {family} with {k} component{'s' * (k > 1)}{weights}{per}{truncation}."
    if mechanism := form.mechanism:
        under = percent(np.mean(mechanism.reaches(table.m[table.m > 0])))
        reach = f"; {under} of the positive values lie under that limit" if mechanism.rate else ""
        yield f"False zeros: {mechanism.describe()}{reach}."
    elif form.has_zeros:
        yield "False zeros: none; every zero is taken as true."
    terms = [name for name in form.interactions if form.has_zeros or name != "presence"]
    amount = ", on log(1 + mediator)" if form.amount == "log1p" else ""
    interactions = " and ".join(f"exposure × {name}" for name in terms) or "no interaction"
    yield f"Outcome: {form.outcome.label}{amount}, with {interactions}."
    if roles.modifiers:
        yield f"Effects may differ by {', '.join(map(str, roles.modifiers))}."
    if curved := [f"{t.name} ({len(t.labels)} df)" for t in table.terms.values() if t.knots]:
        yield f"Natural cubic splines: {', '.join(curved)}."
    lists = {part: ", ".join(map(str, roles.confounders[part])) or "none" for part in PARTS}
    if len(set(lists.values())) == 1:
        yield f"Confounders: {lists['outcome']}."
    else:
        yield (
            "Confounders " + "; ".join(f"of the {part} part: {lists[part]}" for part in PARTS) + "."
        )


def prior_blocks(names: Iterable[str], priors: Priors, heading: str) -> list[Block]:
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(describe_prior(priors, name), []).append(name)
    rows = [(", ".join(sorted(group)), prior) for prior, group in alike.items()]
    return [Heading(heading), Grid(("parameter", "prior, on standardised data"), rows, "<<")]


def priors_of(analysis: Analysis, heading: str = "Priors") -> list[Block]:
    if (priors := analysis.estimate.priors) is None:
        return []
    names, draws = prior_names(analysis.estimate.layout), analysis.draws
    if draws is not None:
        theirs = (*draws.extension.replaced, *draws.extension.lost)
        names = [name for name in names if name not in theirs] + ["group_sd"] * bool(draws.grouping)
    return prior_blocks(names, priors, heading)


def stated_share(analysis: Analysis) -> float | None:
    """The share of false zeros, if it is a finding."""
    return analysis.false_share if analysis.verdict.false_zeros in ("given", "supported") else None


def method_fact(analysis: Analysis) -> str:
    estimate = analysis.estimate
    if analysis.draws is None:
        method = "posterior mode (MAP)" if estimate.priors else "maximum likelihood"
        # Among candidates it has the BIC that ranked it, which for a log-normal may be of bins.
        alone = isinstance(analysis, PointAnalysis) and len(analysis.candidates) == 1
        bic = f", BIC {estimate.bic:,.1f}" * alone
        return f"Fitted by {method}: log-likelihood {estimate.loglik:,.2f}{bic}."
    (chains, draws), idata = analysis.draws.coefficients.shape[:2], analysis.draws.idata
    diverging = idata["sample_stats"].get("diverging") if "sample_stats" in idata else None
    run = f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws"
    run += "" if diverging is None else f", {int(diverging.sum()):,} divergent"
    fact = (
        f"Sampled in PyMC: {run}."
        if analysis.draws.is_from_pymc
        else f"Sampled by NUTS: {run}; seed {analysis.seed}."
    )
    return " ".join([fact, *further_terms(analysis)])


def further_terms(analysis: Analysis) -> list[str]:
    """How a posterior's model goes beyond its `Model`."""
    if (draws := analysis.draws) is None:
        return []
    if (grouping := draws.grouping) is None:
        return draws.extension.sentences
    return [
        f"The {len(grouping):,} groups of {grouping.name} have normal random intercepts, over "
        "which the effects are averaged.",
        *draws.extension.sentences,
    ]
