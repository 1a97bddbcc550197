"""A paragraph for a paper's methods section, true to the options that were used."""

from collections.abc import Iterator

import pandas as pd

from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.imputed import ImputedAnalysis
from bayesmaze._checks.contest import CLEAR_MARGIN
from bayesmaze._core.findings import Finding
from bayesmaze._core.text import in_a_row, joined, percent, show_value
from bayesmaze._core.version import __version__
from bayesmaze._data.roles import PARTS
from bayesmaze._display.answers import Account
from bayesmaze._display.facts import interactions, method_fact, sentence, splines
from bayesmaze._display.pooled import columns
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._spec.estimand import scale_name
from bayesmaze._spec.priors import Priors, describe_prior

type Sentences = Iterator[str]

_LIKELIHOOD = (
    "the likelihood of Jiang, Lee, O'Malley, Li and Li (“Causal Mediation Analysis for "
    "Zero-inflated Mixture Mediators”)"
)
_ROBUST = "a robust estimator, which assumes no shape for the mediator's distribution"
_ASSUMPTION = (
    "A causal reading assumes no unmeasured confounding of the exposure–outcome, exposure–mediator "
    "or mediator–outcome relations, and no confounder of the last that the exposure affects."
)
_PART_NAMES = {
    "outcome": "the outcome",
    "mediator": "the mediator's amount",
    "zero": "its structural zeros",
}


def paragraph(account: Account) -> str:
    writers = (_data, _effects, _outcome, _terms, _robust, _likelihood, _verdict, _intervals)
    sentences = [words for write in writers for words in write(account)]
    return " ".join([*sentences, _ASSUMPTION, *_sensitivity(account)])


def of_pooled(table: pd.DataFrame) -> str:
    attrs = table.attrs
    return (
        f"{_opening(*columns(table), attrs.get('estimator'))} {attrs['caption'].subject}, are "
        f"expressed as a {attrs['scale']}. Each of {attrs['imputations']} imputed data sets was "
        f"analysed, and the effects pooled by Rubin's rules{' in logs' if attrs['ratio'] else ''}, "
        f"with {100 * attrs['level']:g}% intervals from Student's t distribution on Barnard and "
        "Rubin's degrees of freedom. The fraction of missing information was "
        f"{percent(table['fmi']['NIE'])} for the natural indirect effect and "
        f"{percent(table['fmi']['NDE'])} for the natural direct effect. {_ASSUMPTION}"
    )


def _opening(exposure: object, mediator: object, outcome: object, estimator: str | None) -> str:
    return (
        f"We estimated the effect of {exposure} on {outcome} through {mediator} with bayesmaze "
        f"{__version__}, by {_ROBUST if estimator == 'robust' else _LIKELIHOOD}."
    )


def _data(account: Account) -> Sentences:
    analysis = account.analysis
    table, roles = analysis.table, analysis.table.roles
    yield _opening(roles.exposure, roles.mediator, roles.outcome, analysis.verdict.recommended)
    dropped = {
        "with missing values": table.rows_given - len(table) - table.weightless,
        "with a weight of 0": table.weightless,
    }
    left_out = in_a_row(f"{count:,} {why}" for why, count in dropped.items() if count)
    used = joined(
        f"The analysis used {len(table):,} observations",
        "" if roles.weights is None else f"weighted by {roles.weights}",
        f"after leaving out {left_out}" if left_out else "",
        "" if table.missing or table.gaps else "with no values missing",
    )
    zeros = len(table) - analysis.study.positives
    kind = f"zero in {format(zeros, ',') if zeros else 'none'} of them"
    yield f"{used}; {roles.mediator} was {kind if table.kind == 'amount' else table.kind}."
    if isinstance(analysis, ImputedAnalysis):
        yield (
            f"Missing values of {in_a_row(table.gaps)} were imputed {len(analysis.donors)} times "
            "by chained equations with predictive mean matching, from every term of the analysis. "
            "The model was chosen once, and the estimates were pooled by Rubin's rules."
        )


def _effects(account: Account) -> Sentences:
    study, estimand = account.analysis.study, account.estimands[0]
    ends = in_a_row(show_value(one.contrast[1]) for one in account.estimands)
    yield joined(
        f"Effects are those of moving {study.table.roles.exposure} from "
        f"{show_value(estimand.contrast[0])} to {'each of ' if account.answers[1:] else ''}{ends}",
        estimand.setting().replace("the rows", "the observations"),
        f"and are expressed as a {scale_name(study, estimand.scale)}.",
    )
    yield (
        "We report the natural indirect (NIE), natural direct (NDE) and total (TE) effects, and the"
        f" controlled direct effect (CDE) with the mediator held at {estimand.mediator_value:g}."
    )
    if study.has_zeros and study.table.kind == "amount":
        yield (
            "NIE is split into a part through the mediator's level, zeros included (NIE1), and a "
            "part through the outcome's jump between zero and any positive value (NIE2)."
        )
        if not study.outcome.linear:
            yield "The split assumes that the exposure moves presence monotonically."
    if estimand.margins:
        yield (
            "NIE is also split by whether more or fewer observations have any of the mediator "
            "(NIEany), or those with any have more or less (NIEamount)."
        )
    if estimand.four_way:
        yield "TE is also split four ways, after VanderWeele (2014)."
    if estimand.proportion:
        yield f"The proportion mediated is NIE/TE{' in logs' if estimand.scale == 'ratio' else ''}."


def _outcome(account: Account) -> Sentences:
    study, table = account.analysis.study, account.analysis.table
    roles, outcome = table.roles, study.outcome
    amount = str(roles.mediator) if roles.per is None else f"{roles.mediator}/{roles.per}"
    terms = ["the exposure", amount if study.options["amount"] == "raw" else f"log(1 + {amount})"]
    terms += ["its presence"] if study.has_zeros and table.kind == "amount" else []
    free, detail = in_a_row(interactions(study)), ""
    if outcome.binary:
        detail = f" (event: {roles.outcome} = {table.event_level(roles.outcome)})"
    elif outcome.censored:
        notes = joined(
            f"right-censored where {roles.event} = 0",
            "" if roles.entry is None else f"observed from {roles.entry}",
            "" if roles.baseline is None else f"with a baseline hazard for each {roles.baseline}",
            "ties by Efron's method" if outcome.name == "cox" else "",
        )
        detail = f" ({notes})"
    yield (
        f"The outcome{detail} was modelled by {outcome.label} regression on {in_a_row(terms)}, with"
        f" {'an' if free else 'no'} interaction of the exposure with {free or 'the mediator'}."
    )
    if roles.modifiers:
        yield f"Effects could differ by {in_a_row(roles.modifiers)}."
    parts = [part for part in PARTS if study.has_zeros or part != "zero"]
    lists = {part: in_a_row(roles.confounders[part]) for part in parts}
    if not any(lists.values()):
        yield "No confounders were adjusted for."
    elif len(set(lists.values())) == 1:
        yield f"All parts of the model were adjusted for {lists['outcome']}."
    else:
        each = (f"{_PART_NAMES[part]} for {names or 'nothing'}" for part, names in lists.items())
        yield f"We adjusted {'; '.join(each)}."


def _terms(account: Account) -> Sentences:
    analysis, stated = account.analysis, account.stated
    if products := stated.table.roles.products:
        yield f"We included {in_a_row('{} × {}'.format(*pair) for pair in products)}."
    if terms := analysis.verdict.terms:
        yield (
            f"A search of the data for curves and products added {in_a_row(terms)}; the intervals "
            "take these as given."
        )
    elif stated.study.learns and isinstance(stated, PointAnalysis):
        yield "A search of the data for further curves and products added none."
    if curved := splines(analysis.study):
        yield f"Natural cubic splines stood for {in_a_row(curved)}."


def _robust(account: Account) -> Sentences:
    analysis = account.analysis
    if analysis.verdict.recommended == "robust":
        both = "presence by logistic regression, and the positive amount with a log link"
        how = {
            "amount": both if analysis.study.has_zeros else "mean with a log link",
            "binary": "probability by logistic regression",
            "normal": "mean by least squares",
        }[analysis.table.kind]
        assumption = analysis.robust_estimate().equations.measurement.assumption
        is_open = getattr(analysis, "priors", Priors()).false_share is not None
        yield sentence(f"The estimator models the mediator's {how}", "" if is_open else assumption)
    if look := analysis.look:
        yield f"{look.method} One record had a reliability of {look.reliability:.2f}."


def _likelihood(account: Account) -> Sentences:
    analysis, stated = account.analysis, account.stated
    if analysis.likelihood is None:
        return
    form, per = analysis.form, analysis.table.roles.per
    k, family = form.components, form.mediator.label
    kind = (
        "zero-inflated " if form.has_zeros else "zero-truncated " if form.mediator.discrete else ""
    )
    law = f"{kind}{family} variable" if k == 1 else f"{kind}mixture of {k} {family} components"
    by_component = form.truncation == "component" and form.mediator.discrete and k > 1
    is_answer = analysis.verdict.recommended == "likelihood"
    yield sentence(
        "In the likelihood" if is_answer else f"In {_LIKELIHOOD}, fitted for comparison",
        f"the mediator was a {law}",
        "with weights that follow the exposure and confounders" if form.weights_vary else "",
        "each truncated at zero separately" if by_component else "",
        "" if per is None else f"with means in proportion to {per}",
    )
    if mechanism := form.mechanism:
        yield f"It allowed for false zeros, assuming that {mechanism.describe()}."
    elif form.has_zeros:
        yield "It took every recorded zero as true."
    if isinstance(stated, PointAnalysis):
        if len(tried := stated.candidates) > 1:
            families = in_a_row(MEDIATORS[name].label for name in sorted(set(tried["family"])))
            bins = ", with densities integrated around each whole number"
            yield (
                f"That law was chosen by {stated.criterion.upper()} among {len(tried)} candidates "
                f"({families}; {in_a_row(sorted(set(tried['components'])), 'or')} in the mixture)"
                f"{bins if stated.ranks_by_bins else ''}."
            )
        priors = analysis.estimate.priors
        how = f"the posterior mode under {_priors(priors)}" if priors else "maximum likelihood"
        yield f"Its parameters were estimated by {how}."


def _verdict(account: Account) -> Sentences:
    analysis = account.analysis
    verdict = analysis.verdict
    if analysis.likelihood is None or (analysis.draws and analysis.draws.is_shifted):
        return
    if verdict.false_zeros in ("supported", "unsupported"):
        is_gaussian = isinstance(analysis.study.outcome, Gaussian)
        test = "even when errors could be a mixture of normals" if is_gaussian else "and a good fit"
        yield (
            f"To accept false zeros we required a lead of {CLEAR_MARGIN:g} in BIC over the model "
            f"without them, {test}; that was {'' if verdict.false_zeros == 'supported' else 'not '}"
            "met."
        )
    elif not analysis.form.mechanism or analysis.form.mechanism.rate:
        yield (
            "We checked the likelihood by its quantile residuals and against the robust estimator, "
            f"and it {'passed' if verdict.recommended == 'likelihood' else 'did not pass'}."
        )


def _intervals(account: Account) -> Sentences:
    analysis, estimand = account.analysis, account.estimands[0]
    roles, design, level = analysis.table.roles, analysis.table.design, f"{100 * estimand.level:g}%"
    attrs = [table.attrs for table in account.tables]
    units = joined(
        "observations"
        if roles.cluster is None
        else f"the {design.units:,} clusters of {roles.cluster}",
        "" if roles.strata is None else f"within {len(design.sizes):,} strata of {roles.strata}",
        by=" ",
    )
    if all("resamples" in one for one in attrs):
        failures = max(one["failures"] for one in attrs)
        yield sentence(
            f"The {level} confidence intervals are percentile intervals from "
            f"{attrs[0]['resamples']:,} bootstrap resamples of {units}",
            "with the model chosen again in each" if account.arguments.get("reselect") else "",
            f"less {failures:,} that failed" if failures else "",
        )
    elif isinstance(analysis, PointAnalysis):
        is_sandwich = analysis.verdict.recommended == "robust" or not design.is_simple
        allowing = "" if units == "observations" else f" that allow for {units}"
        yield sentence(
            f"The {level} confidence intervals are Wald intervals by the delta method",
            f"with sandwich standard errors{allowing}" if is_sandwich else "",
            "formed on the log scale" if estimand.scale == "ratio" else "",
            "widened for skew where both links of a path were imprecise"
            if any(one.get("skewed") for one in attrs)
            else "",
            f"widened over the {'reliabilities' if analysis.look else 'values of η'} that the "
            "data allow"
            if any(one.get("widened") for one in attrs)
            else "",
            "but for the proportion's, which is Fieller's" if estimand.proportion else "",
        )
    if not isinstance(sampled := account.each[-1].analysis, PointAnalysis):
        priors = sampled.draws and sampled.estimate.priors
        median = " (the median for the proportion)" if estimand.proportion else ""
        yield (
            f"We {'also ' if account.posterior else ''}give posterior means{median} and {level} "
            f"equal-tailed credible intervals{f', under {_priors(priors)}' if priors else ''}. "
            f"{method_fact(sampled)}"
        )


def _sensitivity(account: Account) -> Sentences:
    keys = {reply.key for reply in account.replies if not isinstance(reply.found, Finding)}
    if "sensitivity_to_confounding" in keys:
        is_gaussian = isinstance(account.analysis.study.outcome, Gaussian)
        measure = "ρ and the robustness value" if is_gaussian else "approximate E-values"
        yield f"Sensitivity to a hidden confounder of mediator and outcome is given by {measure}."
    if "sensitivity_to_zeros" in keys:
        yield "The robust estimate was repeated with growing shares of the zeros taken as false."


def _priors(priors: Priors) -> str:
    names = [name for name, value in vars(priors).items() if value != getattr(Priors(), name)]
    changed = in_a_row(f"{n} ~ {describe_prior(priors, n)}" for n in names if n != "false_share")
    exceptions = f" (except {changed}, on standardised data)" if changed else ""
    return f"the package's default weakly informative priors{exceptions}"
