"""The data and the model, in sentences."""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._core.text import counted, in_a_row, joined, percent, show_value
from bayesmaze._data.roles import PARTS
from bayesmaze._display.page import Block, Grid, Heading, Subheading
from bayesmaze._spec.form import Form
from bayesmaze._spec.priors import Priors, describe_prior, prior_names
from bayesmaze._spec.study import Study


def sentence(*clauses: object) -> str:
    """Of the clauses that are not empty."""
    return f"{joined(*clauses)}."


def title(study: Study) -> Heading:
    roles = study.table.roles
    return Heading(f"Mediation: {roles.exposure} → {roles.mediator} → {roles.outcome}")


def data_facts(study: Study, false_share: float | None = None) -> Iterator[str]:
    table, roles, rows = study.table, study.table.roles, len(study.table)
    dropped = table.rows_given - rows - table.weightless
    gaps = ", ".join(f"{name}: {count:,}" for name, count in table.missing.items())
    yield (
        f"{rows:,} rows used; {dropped:,} dropped for missing values{f' ({gaps})' if gaps else ''}"
        + (f" and {table.weightless:,} for a weight of 0." if table.weightless else ".")
    )
    if table.kind == "binary":
        level = table.event_level(roles.mediator)
        yield (
            f"{roles.mediator} is {level} in {study.positives:,} rows. It has no amount, so NIE1"
            " is 0."
        )
    elif table.kind == "normal":
        yield f"{roles.mediator} is taken as normal. It has no part for zeros, so NIE2 is 0."
    elif zeros := rows - study.positives:
        fact = f"{roles.mediator} is zero in {zeros:,} rows ({percent(zeros / rows)})"
        if false_share is not None:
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
    if study.outcome.ordered:
        levels = table.frame[roles.outcome].cat.categories
        yield f"The levels of {roles.outcome} are, in order, {in_a_row(map(show_value, levels))}."
    if roles.entry is not None:
        yield f"Rows came under observation at {roles.entry}."
    if roles.weights is not None:
        effective = rows / np.mean(table.weight**2)
        yield f"Rows are weighted by {roles.weights}, and worth about {effective:,.0f} equal ones."
    if roles.cluster is not None:
        yield f"Errors allow for {table.design.units:,} clusters of {roles.cluster}."
    if roles.strata is not None:
        yield f"They were sampled within {len(table.design.sizes):,} strata of {roles.strata}."


def components(form: Form) -> str:
    words = counted(form.components, "component")
    return f"{words} of varying weight" if form.weights_vary else words


def interactions(study: Study) -> list[str]:
    has = {"presence": study.has_zeros, "amount": study.table.kind != "binary"}
    return [name for name in study.options["interactions"] if has[name]]


def splines(study: Study) -> list[str]:
    knots = {term.name: term.knots for term in study.table.terms.values()}
    knots[study.table.roles.mediator] = study.mediator_knots
    return [f"{name} ({len(own) - 1} df)" for name, own in knots.items() if own]


def model_facts(study: Study, form: Form | None) -> Iterator[str]:
    table, roles = study.table, study.table.roles
    if form:
        kind = "zero-inflated " if form.has_zeros else ""
        yield sentence(
            f"Mediator: {kind}{form.mediator.label} with {components(form)}",
            "" if roles.per is None else f"per unit of {roles.per}",
            "truncated by component" if form.truncation == "component" else "",
        )
    if form and (mechanism := form.mechanism):
        under = percent(np.mean(mechanism.reaches(table.m[table.m > 0])))
        reach = f"; {under} of the positive values lie under that limit" if mechanism.rate else ""
        yield f"False zeros: {mechanism.describe()}{reach}."
    elif form and form.has_zeros:
        yield "False zeros: none; every zero is taken as true."
    terms = [f"exposure × {name}" for name in interactions(study)]
    amount = ", on log(1 + mediator)" if study.options["amount"] == "log1p" else ""
    yield f"Outcome: {study.outcome.label}{amount}, with {in_a_row(terms) or 'no interaction'}."
    if roles.baseline is not None:
        yield f"Each level of {roles.baseline} has a baseline hazard of its own."
    if roles.modifiers:
        yield f"Effects may differ by {', '.join(map(str, roles.modifiers))}."
    if curved := splines(study):
        yield f"Natural cubic splines: {', '.join(curved)}."
    if roles.products:
        yield f"Products: {', '.join('{} × {}'.format(*pair) for pair in roles.products)}."
    lists = {part: ", ".join(map(str, roles.confounders[part])) or "none" for part in PARTS}
    if len(set(lists.values())) == 1:
        yield f"Confounders: {lists['outcome']}."
    else:
        yield f"Confounders {'; '.join(f'of the {part} part: {lists[part]}' for part in PARTS)}."


def prior_blocks(names: Iterable[str], priors: Priors, heading: str) -> list[Block]:
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(describe_prior(priors, name), []).append(name)
    rows = [(", ".join(sorted(group)), prior) for prior, group in alike.items()]
    return [Subheading(heading), Grid(("parameter", "prior, on standardised data"), rows, "<<")]


def priors_of(analysis: Analysis, heading: str) -> list[Block]:
    if analysis.likelihood is None or (priors := analysis.estimate.priors) is None:
        return []
    names, draws = prior_names(analysis.estimate.layout), analysis.draws
    if draws is not None:
        theirs = (*draws.extension.replaced, *draws.extension.lost)
        names = [name for name in names if name not in theirs]
        names += ["group_sd"] if draws.grouping else []
    return prior_blocks(names, priors, heading)


def stated_share(analysis: Analysis) -> float | None:
    """The share of false zeros, if it is a finding of the likelihood."""
    found = analysis.verdict.false_zeros
    is_known = found in ("given", "supported") and analysis.likelihood
    return analysis.false_share if is_known else None


def method_fact(analysis: Analysis) -> str:
    if analysis.likelihood is None:
        if isinstance(analysis, PointAnalysis):
            return "Fitted by the robust estimator's equations."
        bootstrap = cast(Any, analysis).bootstrap()
        fact = f"{bootstrap.count:,} independent draws by Bayesian bootstrap; seed {analysis.seed}."
        return f"{fact} {bootstrap.prior.sentence}" if bootstrap.prior else fact
    estimate = analysis.estimate
    if analysis.draws is None:
        method = "posterior mode (MAP)" if estimate.priors else "maximum likelihood"
        if analysis.table.gaps:
            return f"Fitted by {method} to each imputed table; seed {analysis.seed}."
        # Among candidates it has the BIC that ranked it, which for a log-normal may be of bins.
        alone = isinstance(analysis, PointAnalysis) and len(analysis.candidates) == 1
        bic = f", BIC {estimate.bic:,.1f}" if alone else ""
        return f"Fitted by {method}: log-likelihood {estimate.loglik:,.2f}{bic}."
    (chains, draws), idata = analysis.draws.coefficients.shape[:2], analysis.draws.idata
    diverging = idata["sample_stats"].get("diverging") if "sample_stats" in idata else None
    run = f"{counted(chains, 'chain')} of {draws:,} draws"
    run += "" if diverging is None else f", {int(diverging.sum()):,} divergent"
    fact = f"Sampled by NUTS: {run}; seed {analysis.seed}."
    if analysis.draws.is_from_pymc:
        fact = f"Sampled in PyMC: {run}."
    if (grouping := analysis.draws.grouping) is not None:
        fact += (
            f" The {len(grouping):,} groups of {grouping.name} have normal random intercepts, over "
            "which the effects are averaged."
        )
    return " ".join([fact, *analysis.draws.extension.sentences])
