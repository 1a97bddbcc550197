"""The sections of a report on a fit or a posterior."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmaze import plot
from bayesmaze._api.fit import fitted_of
from bayesmaze._api.result import analysis_of
from bayesmaze._checks.residuals import mediator_residuals, outcome_residuals
from bayesmaze._checks.shapes import normality
from bayesmaze._core.text import number
from bayesmaze._display.answers import is_blank, warnings_of
from bayesmaze._display.brief import answer_blocks
from bayesmaze._display.facts import (
    data_facts,
    method_fact,
    model_facts,
    priors_of,
    stated_share,
    title,
)
from bayesmaze._display.page import Block, Bullets, Grid, Heading, Paragraph
from bayesmaze._display.summary import estimator_blocks, every_finding
from bayesmaze._em.candidates import OK
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._report import closing, doubts, methods
from bayesmaze._report.contents import Account, Contents
from bayesmaze._report.parts import (
    HALF,
    WIDE,
    Document,
    Figure,
    Parts,
    Section,
    figure,
    forest_size,
)
from bayesmaze.plot._paths import draw_paths
from bayesmaze.plot._predictive import can_replicate
from bayesmaze.plot._results import band_name

_MOST_CONTRASTS_DRAWN = 4


def document(contents: Contents) -> Document:
    analysis = contents.main.analysis
    sections: dict[str, Iterable[Block | Figure]] = {
        "Answer": answer_blocks(analysis, contents.main.answers, "the effects below"),
        "Warnings": _warnings(contents),
        "Data": [
            Bullets(list(data_facts(analysis.study, stated_share(analysis)))),
            _columns(contents),
        ],
        "Effects": _effects(contents),
        "Subgroups": doubts.subgroups(contents),
        "Unmeasured confounding": doubts.confounding(contents),
        "Model": _model(contents),
        "False zeros": doubts.false_zeros(contents),
        "Checks": _fit_checks(contents),
        "Coefficients": _coefficients(contents),
        "Causal assumptions": closing.assumptions(contents.study),
        "Methods": [Paragraph(methods.paragraph(contents))],
        "Versions and seed": closing.provenance(_seeds(contents), contents.posterior is not None),
    }
    filled = (Section(name, list(parts)) for name, parts in sections.items())
    return Document(title(analysis.study).words, [section for section in filled if section.parts])


def _warnings(contents: Contents) -> Parts:
    first, *others = (warnings_of(one.analysis, one.answers) for one in contents.accounts)
    items: list[str] = [*first]
    for account, own in zip(contents.accounts[1:], others, strict=True):
        items += [f"{account.name}: {item}" for item in own if item not in first]
    if items:
        yield Bullets(items)


def _columns(contents: Contents) -> Grid:
    table = contents.study.table
    roles = dict.fromkeys(table.roles.all_confounders, "confounder")
    for role in ("exposure", "mediator", "outcome", "event", "per", "weights", "cluster"):
        if (name := getattr(table.roles, role)) is not None:
            roles[name] = f"{roles[name]}, {role}" if name in roles else role
    rows = [
        [str(name), roles[name], _describe(table.frame[name], roles[name] == "cluster")]
        for name in table.roles.names
    ]
    heading = "in the rows used" + ", unweighted" * (table.roles.weights is not None)
    return Grid(("column", "role", heading), rows, "<<<")


def _describe(column: pd.Series, are_labels: bool) -> str:
    counts, is_levels = column.value_counts(sort=False), column.dtype == "category"
    if are_labels or (is_levels and len(counts) > 8):
        return f"{len(counts):,} levels, of {counts.min():,} to {counts.max():,} rows"
    if is_levels or len(counts) == 2:
        return "; ".join(
            f"{level if is_levels else format(level, 'g')}: {count:,} rows"
            for level, count in counts.sort_index().items()
        )
    mean, sd, median, low, high = map(number, column.agg(["mean", "std", "median", "min", "max"]))
    return f"mean {mean} (SD {sd}); median {median}; {low} to {high}"


def _effects(contents: Contents) -> Parts:
    main, arguments = contents.main, contents.arguments
    drawn = len(contents.estimands) <= _MOST_CONTRASTS_DRAWN
    for account in contents.accounts:
        yield from _named(contents, account)
        yield from estimator_blocks(account.analysis, account.answers)
    at, analysis = arguments.get("at", "mean"), analysis_of(main.result)
    for i, table in enumerate(main.tables if drawn else []):
        beside = {"robust, recommended": table} if table.attrs["estimator"] == "robust" else {}
        for account in contents.accounts:
            if not is_blank(other := account.answers[i].tables["likelihood"]):
                beside[account.name.lower()] = other
        caption = "NIE1 and NIE2 make up NIE; NIE and NDE make up TE"
        caption += ", as products." if table.attrs["ratio"] else "."
        yield figure(caption, forest_size(len(beside)), plot.forest, beside)
        caption = (
            "Arrows into the mediator give the change that the exposure makes in it. Arrows out "
            "give the outcome model's coefficients, at the contrast's second value."
        )
        yield figure(caption, WIDE, draw_paths, analysis, table, at)
    column = analysis.table.frame[analysis.table.roles.exposure]
    if main.tables and column.nunique() > 2:
        yield figure(
            "Effects across the exposure's range, with pointwise "
            f"{band_name(analysis, contents.level)} intervals.",
            (WIDE[0], 4.6),
            plot.effect_curve,
            main.result,
            reference=contents.estimands[0].contrast[0],
            at=contents.curves_at,
            level=contents.level,
            scale=contents.estimands[0].scale,
        )


def _model(contents: Contents) -> Parts:
    fit, main = contents.fit, contents.main
    facts = [*model_facts(contents.study, contents.form)]
    yield Bullets(facts + [method_fact(account.analysis) for account in contents.accounts])
    caption = (
        "Bars are the data; lines are the rows that the model expects to be recorded. A bar's "
        "area is in proportion to its rows."
    )
    yield figure(caption, WIDE, plot.mediator, main.result)
    with_priors = [one for one in contents.accounts if one.analysis.estimate.priors]
    for one in with_priors:
        heading = f"Priors of the {one.name.lower()}" if len(with_priors) > 1 else "Priors"
        yield from priors_of(one.analysis, heading)
    if fit is not None and len(table := fit.candidates) > 1:
        name = fit.criterion.upper()
        yield Heading(f"Choice among {len(table)} candidates")
        if fitted_of(fit).ranks_by_bins:
            yield Paragraph(
                f"The lowest {name} wins. To be ranked against counts, a log-normal model is "
                f"scored by its mass around each whole number, so here its {name} differs from "
                "that of its density."
            )
        rows = [
            [
                MEDIATORS[row.family].label,
                str(row.components),
                str(row.parameters or ""),
                *(
                    f"{value:,.1f}" if np.isfinite(value) else ""
                    for value in (row.loglik, row.score)
                ),
                "chosen" if i == 0 and row.status == OK else row.status,
            ]
            for i, row in enumerate(table.itertuples())
        ]
        yield Grid(("family", "K", "parameters", "log-likelihood", name, "status"), rows, "<>>>><")
        size = WIDE[0], 1.2 + 0.28 * len(table)
        yield figure("Gaps of more than about 10 are decisive.", size, plot.candidates, fit)


def _fit_checks(contents: Contents) -> Parts:
    fit, posterior, result = contents.fit, contents.posterior, contents.main.result
    main = analysis_of(result)
    facts = []
    if fit is not None:
        facts.append(
            f"The search for the estimate {'converged' if fit.converged else 'did not converge'}."
        )
    if posterior is not None:
        table = posterior.coefficients()
        facts.append(
            f"Over the posterior's parameters, R-hat is at most {table['r_hat'].max():.3f} and the "
            f"effective sample size at least {table['ess'].min():,.0f}."
        )
    for account in contents.accounts:
        shown = warnings_of(account.analysis, account.answers)
        facts += [
            one
            for one in every_finding(account.analysis, account.answers)
            if one not in shown and one.code != "verdict"
        ]
    yield Bullets(list(dict.fromkeys(facts)))
    yield Heading("Quantile residuals")
    plain = main.draws is None or main.draws.is_plain
    yield Paragraph(
        "If the model holds, these are standard normal: mean 0, SD 1, and no skewness or excess "
        "kurtosis. The outcome's are of the rows whose mediator is positive, and so known exactly."
        + f" They are taken at the posterior {'mode' if plain else 'mean'}." * (fit is None)
        + " The table is unweighted, and the plots weighted."
        * (main.table.roles.weights is not None)
    )
    rows = []
    for role, residuals in (("mediator", mediator_residuals), ("outcome", outcome_residuals)):
        values = residuals(main.estimate, design=main.typical_design)
        moments = values.mean(), values.std(), *normality(values)[:2]
        name = str(getattr(main.table.roles, role))
        rows.append([name, f"{len(values):,}", *(f"{moment:z.2f}" for moment in moments)])
    yield Grid(("", "rows", "mean", "SD", "skewness", "excess kurtosis"), rows, "<>>>>>")
    for role in ("mediator", "outcome"):
        caption = f"The {role}'s residuals should follow the line."
        yield figure(caption, HALF, plot.residuals, result, role, level=contents.level)
    if can_replicate(main):
        yield Heading("Predictive checks")
        source = "at the estimate" if posterior is None else "from the posterior"
        for role in ("mediator", "outcome"):
            caption = f"The {role} beside replicates drawn {source}."
            result = contents.accounts[-1].result
            yield figure(
                caption, (WIDE[0], 3.6), plot.predictive, result, role, level=contents.level
            )


def _coefficients(contents: Contents) -> Parts:
    for account in contents.accounts:
        yield from _named(contents, account)
        rows, last = [], None
        for (part, term), row in account.result.coefficients(contents.level).iterrows():
            interval = f"{number(row['lower'])} to {number(row['upper'])}"
            why = "at its boundary" if row.get("at_edge") else "not determined"
            error = ["", why] if np.isnan(row["se"]) else [number(row["se"]), interval]
            estimate = number(row["estimate"]).replace("inf", "∞")
            rows.append([part if part != last else "", term, row["parameter"], estimate, *error])
            last = part
        interval = f"{band_name(analysis_of(account.result), contents.level)} interval"
        yield Grid(("part", "term", "parameter", "estimate", "SE", interval), rows, "<<<>>>")


def _seeds(contents: Contents) -> dict[str, int]:
    fit, posterior, given = contents.fit, contents.posterior, contents.arguments.get("seed")
    draws = contents.accounts[-1].analysis.draws
    averaged = len(contents.estimands[0].weight) > 1
    seeds = {
        "search": fit.seed if fit else None,
        "bootstrap": (given or 0) if contents.is_bootstrap else None,
        "sampler": draws.seed if draws and not draws.is_from_pymc else None,
        "posterior's row weights": given if posterior and averaged else None,
        "residuals and replicates": 0,
    }
    return {name: seed for name, seed in seeds.items() if seed is not None}


def _named(contents: Contents, account: Account) -> list[Block]:
    return [Heading(account.name)] if len(contents.accounts) > 1 else []
