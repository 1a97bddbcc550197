"""A paragraph for a paper's methods section, true to the options that were used."""

from collections.abc import Iterable, Iterator

import bayesmaze
from bayesmaze._api.fit import fitted_of
from bayesmaze._checks.contest import CLEAR_MARGIN
from bayesmaze._core.text import show_value
from bayesmaze._data.roles import PARTS
from bayesmaze._display.facts import further_terms
from bayesmaze._em.candidates import OK
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import Gaussian
from bayesmaze._report.contents import Contents
from bayesmaze._spec.estimand import scale_name
from bayesmaze._spec.priors import Priors, describe_prior

METHOD = (
    "the method of Jiang, Lee, O'Malley, Li and Li (“Causal Mediation Analysis for Zero-inflated "
    f"Mixture Mediators”), as implemented and extended in bayesmaze {bayesmaze.__version__}"
)
ROBUST_METHOD = (
    f"the robust estimator of bayesmaze {bayesmaze.__version__}, which regresses the outcome on "
    "the mediator's amount and presence, the presence by a logit, and the amount by "
    "quasi-Poisson, with sandwich standard errors"
)
ASSUMPTION = (
    "A causal reading assumes no unmeasured confounding of the exposure–outcome, exposure–mediator "
    "or mediator–outcome relations or between the mediator's presence and amount, and no "
    "confounder of the last two that is affected by the exposure."
)
_PART_NAMES = {
    "outcome": "the outcome",
    "mediator": "the mediator's amount",
    "zero": "its structural zeros",
}


def paragraph(contents: Contents) -> str:
    writers = (_data, _mediator, _outcome, _choice, _estimation, _effects, _intervals, _verdict)
    return " ".join([*(sentence for write in writers for sentence in write(contents)), ASSUMPTION])


def _data(contents: Contents) -> Iterator[str]:
    table = contents.study.table
    roles = table.roles
    yield (
        f"We estimated the effect of {roles.exposure} on {roles.outcome} through {roles.mediator} "
        f"by {METHOD}."
    )
    dropped = {
        "with missing values": table.rows_given - len(table) - table.weightless,
        "with a weight of 0": table.weightless,
    }
    zeros = len(table) - contents.study.positives
    left_out = _listed(f"{count:,} {why}" for why, count in dropped.items() if count)
    yield (
        f"The analysis used {len(table):,} observations"
        + f", after leaving out {left_out}" * bool(left_out)
        + f"; {roles.mediator} was zero in {format(zeros, ',') if zeros else 'none'} of them."
    )


def _mediator(contents: Contents) -> Iterator[str]:
    form, roles = contents.form, contents.study.table.roles
    k, family = form.components, form.mediator.label
    kind = "zero-inflated " if form.has_zeros else "zero-truncated " * form.mediator.discrete
    law = f"{kind}{family} variable" if k == 1 else f"{kind}mixture of {k} {family} components"
    by_component = form.truncation == "component" and form.mediator.discrete and k > 1
    yield (
        f"The mediator was modelled as a {law}"
        + ", with weights that follow the exposure and confounders" * form.weights_vary
        + ", each truncated at zero separately" * by_component
        + f", with means in proportion to {roles.per}" * (roles.per is not None)
        + ", with a logistic model for structural zeros" * form.has_zeros
        + "."
    )
    if mechanism := form.mechanism:
        yield f"We allowed for false zeros, assuming that {mechanism.describe()}."
    elif form.has_zeros:
        yield "Every recorded zero was taken as true."


def _outcome(contents: Contents) -> Iterator[str]:
    form, table = contents.form, contents.study.table
    roles, outcome = table.roles, form.outcome
    amount = str(roles.mediator) if roles.per is None else f"{roles.mediator}/{roles.per}"
    amount = amount if form.amount == "raw" else f"log(1 + {amount})"
    terms = ["the exposure", f"the mediator's amount ({amount})"]
    terms += ["its presence"] * form.has_zeros
    free = [name for name in form.interactions if form.has_zeros or name != "presence"]
    interactions = f"interaction of the exposure with {_listed(free) or 'the mediator'}"
    detail = ""
    if outcome.binary:
        detail = f" (event: {roles.outcome} = {table.event_level(roles.outcome)})"
    elif outcome.censored:
        detail = f" (right-censored where {roles.event} = 0)"
    yield (
        f"The outcome{detail} followed a {outcome.label} regression on {_listed(terms)}, with "
        f"{'an' if free else 'no'} {interactions}."
    )
    if roles.modifiers:
        yield (
            "The effects of the exposure and of the mediator could differ by "
            f"{_listed(roles.modifiers)}."
        )
    if curved := [f"{t.name} ({len(t.labels)} df)" for t in table.terms.values() if t.knots]:
        yield f"Natural cubic splines stood for {_listed(curved)}."
    parts = [part for part in PARTS if form.has_zeros or part != "zero"]
    lists = {part: _listed(roles.confounders[part]) for part in parts}
    if not any(lists.values()):
        yield "No confounders were adjusted for."
    elif len(set(lists.values())) == 1:
        yield f"All parts of the model were adjusted for {lists['outcome']}."
    else:
        each = (f"{_PART_NAMES[part]} for {names or 'nothing'}" for part, names in lists.items())
        yield f"We adjusted {'; '.join(each)}."


def _choice(contents: Contents) -> Iterator[str]:
    if (fit := contents.fit) is None or len(table := fit.candidates) == 1:
        return
    families = _listed(f.label for name, f in MEDIATORS.items() if name in set(table["family"]))
    counts = _listed(sorted(set(table["components"])), "or")
    unfit = int((table["status"] != OK).sum())
    yield (
        f"The mediator's model was chosen by {fit.criterion.upper()} among {len(table)} candidates "
        f"({families}, with {counts} component{'s' * (counts != '1')})"
        + f", of which {unfit} could not be fitted soundly" * bool(unfit)
        + "; for this ranking, log-normal densities were integrated around each whole number"
        * fitted_of(fit).ranks_by_bins
        + "."
    )


def _estimation(contents: Contents) -> Iterator[str]:
    fit, posterior, roles = contents.fit, contents.posterior, contents.study.table.roles
    if fit is not None:
        how = (
            f"the posterior mode under {_priors(fit.priors)}"
            if fit.priors
            else "maximum likelihood"
        )
        weighted = f", with observations weighted by {roles.weights}" * (roles.weights is not None)
        yield f"Parameters were estimated by {how}, using EM and Newton steps{weighted}."
        if fit.params["eta"] == float("inf"):
            yield "The estimate of η was infinite: the data showed no sign of false zeros."
    if posterior is not None:
        analysis = contents.accounts[-1].analysis
        chains, draws = posterior.idata["posterior/beta0"].shape
        run = f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws"
        if analysis.draws and analysis.draws.is_from_pymc:
            how = f"in PyMC ({run})"
        else:
            tune = posterior.idata["sample_stats"].attrs["tune"]
            how = f"by the No-U-Turn sampler ({run} after {tune:,} tuning steps)"
        also = "also " * (fit is not None)
        yield f"The posterior under {_priors(posterior.priors)} was {also}sampled {how}."
        yield from further_terms(analysis)


def _effects(contents: Contents) -> Iterator[str]:
    table, form, estimand = contents.study.table, contents.form, contents.estimands[0]
    start = show_value(estimand.contrast[0])
    ends = _listed(show_value(one.contrast[1]) for one in contents.estimands)
    ends = f"each of {ends}" if len(contents.estimands) > 1 else ends
    setting = estimand.setting().replace("the rows", "the observations")
    yield (
        f"Effects are those of moving {table.roles.exposure} from {start} to {ends}"
        f"{', ' * bool(setting)}{setting}, and are expressed as a "
        f"{scale_name(contents.study, estimand.scale)}."
    )
    split = (
        ", split into a part through the mediator's amount (NIE1) and a part through its presence "
        "(NIE2)"
    )
    yield (
        f"We report the natural indirect effect (NIE){split * form.has_zeros}; the natural "
        f"direct effect (NDE); the controlled direct effect (CDE) with the mediator held at "
        f"{estimand.mediator_value:g}; and the total effect (TE)."
    )
    if form.has_zeros and form.outcome.link != "identity":
        yield "The split assumes that the exposure moves presence monotonically."
    if estimand.four_way:
        yield "TE is also split four ways, after VanderWeele (2014)."
    if contents.arguments.get("proportion"):
        logs = ", on the log scale" * (estimand.scale == "ratio")
        yield f"The proportion mediated is NIE/TE{logs}."


def _intervals(contents: Contents) -> Iterator[str]:
    table, level, fit = contents.study.table, f"{100 * contents.level:g}%", contents.fit
    cluster, reselected = table.roles.cluster, contents.arguments.get("reselect")
    tables = [one.tables["likelihood"] for one in contents.main.answers]
    units = (
        "observations" if cluster is None else f"the {table.design.units:,} clusters of {cluster}"
    )
    if fit is not None and all("resamples" in frame.attrs for frame in tables):
        attrs = [frame.attrs for frame in tables]
        failures = max(one["failures"] for one in attrs)
        yield (
            f"The {level} confidence intervals are percentile intervals from "
            f"{attrs[0]['resamples']:,} bootstrap resamples of {units}"
            + ", with the model chosen again in each" * bool(reselected)
            + f"; {failures:,} failed and were left out" * bool(failures)
            + "."
        )
    elif fit is not None:
        errors = ", with sandwich standard errors" * (not table.design.is_simple)
        yield (
            f"The {level} confidence intervals are Wald intervals by the delta method{errors}"
            + f" that allow for {units}" * (cluster is not None)
            + ", formed on the log scale" * (contents.estimands[0].scale == "ratio")
            + ", widened to likelihood-ratio limits where both links of a path were imprecise"
            * any(frame.attrs.get("skewed") for frame in tables)
            + ", widened by the profile likelihood of the weakly determined η"
            * any(frame.attrs.get("widened") for frame in tables)
            + "; that of the proportion is Fieller's" * bool(contents.arguments.get("proportion"))
            + "."
        )
    if fit is not None and len(fit.candidates) > 1 and not reselected:
        yield "They take the chosen model as given."
    if contents.posterior is not None:
        median = " (the median for the proportion)" * bool(contents.arguments.get("proportion"))
        yield f"We give posterior means{median} and {level} equal-tailed credible intervals."


def _verdict(contents: Contents) -> Iterator[str]:
    analysis = contents.main.analysis
    verdict, gaussian = analysis.verdict, isinstance(contents.study.outcome, Gaussian)
    shifted = analysis.draws is not None and analysis.draws.is_shifted
    if verdict.false_zeros in ("supported", "unsupported"):
        test = "the model without them, and that the residuals fit"
        if gaussian:
            test = (
                "models without them, when errors could be a mixture of up to three normals and "
                "zeros could have errors of their own"
            )
        yield (
            f"To accept false zeros we required a lead of {CLEAR_MARGIN:g} in BIC over {test}; "
            f"that was {'not ' * (verdict.false_zeros == 'unsupported')}met."
        )
    elif not shifted and (not contents.form.mechanism or contents.form.mechanism.rate):
        yield (
            "We checked the model by quantile residuals, and by comparing its effects with those "
            "of a robust estimator."
        )
    if verdict.recommended == "likelihood":
        yield "We report the likelihood's estimates."
    else:
        errors = "" if contents.fit else " (for the posterior, a Bayesian bootstrap)"
        assumption = analysis.robust_estimate().equations.measurement.assumption
        failed = "The model did not pass, so" if verdict.false_zeros != "unsupported" else "So"
        yield (
            f"{failed} our main estimates are by "
            f"{ROBUST_METHOD}{errors}{assumption and ', '}{assumption}."
        )
    if contents.confounding:
        measure = "ρ and the robustness value" if gaussian else "approximate E-values"
        yield (
            f"Sensitivity to unmeasured confounding of mediator and outcome is given by {measure}."
        )


def _priors(priors: Priors) -> str:
    names = [name for name, value in vars(priors).items() if value != getattr(Priors(), name)]
    changed = _listed(f"{name} ~ {describe_prior(priors, name)}" for name in names)
    return "the package's default weakly informative priors" + (
        f" (except {changed}, on standardised data)" * bool(changed)
    )


def _listed(items: Iterable[object], last: str = "and") -> str:
    words = list(map(str, items))
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)
