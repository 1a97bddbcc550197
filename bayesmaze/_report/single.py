"""A report on a fit or a posterior: the summary's sections, with pictures and an appendix."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmaze import plot
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._api.confounding import ConfoundingSensitivity
from bayesmaze._api.fit import Fit
from bayesmaze._checks.residuals import mediator_residuals, outcome_residuals
from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.text import joined, number
from bayesmaze._display import questions, summary
from bayesmaze._display.answers import Account
from bayesmaze._display.grids import is_blank
from bayesmaze._display.page import Grid, Paragraph, Section, Subheading
from bayesmaze._families.false_zeros import Exponential
from bayesmaze._report import closing, methods
from bayesmaze._report.parts import MOST_CONTRASTS_DRAWN, Parts, diagrams, extended, figure, forest
from bayesmaze._robust.reweighting import why_no_share
from bayesmaze._spec.estimand import Estimand
from bayesmaze.plot._results import Drawable, band_name
from bayesmaze.plot._sensitivity import draw_zeros
from bayesmaze.plot._zeros import why_no_curve


def sections(account: Account, results: list[Drawable], benchmarks: object = ()) -> list[Section]:
    """`results` has one for each of `account.each`."""
    account = account.with_replies(_usual_questions(account, benchmarks))
    roles, result = account.analysis.table.roles, results[0]
    assumptions = closing.assumptions(account.analysis.study)
    more = {
        "Answer": diagrams((roles.exposure, roles.mediator, roles.outcome), account.tables),
        "Data": _columns(account),
        "Effects": _effects(account, result),
        "Second look": _second_look(account, result),
        **{title: _replies(account, keys) for title, keys in summary.QUESTIONS.items()},
        "Model": _model(account, result),
        "Checks": _fit_checks(account, results),
        "Coefficients": _coefficients(account),
        **closing.sections(assumptions, methods.paragraph(account), _seeds(account)),
    }
    return extended(summary.sections(account), more)


def _usual_questions(account: Account, benchmarks: object) -> questions.Replies:
    analysis = account.analysis
    for estimand in account.estimands:
        yield questions.confounding_of_answer(analysis, estimand, benchmarks)
        usual = [
            questions.by_subgroup(analysis, estimand, name)
            for name in analysis.table.roles.modifiers
            if name not in estimand.fixed
        ]
        if why_no_share(analysis.study) is None:
            usual.append(questions.over_shares(analysis, _for_curves(account, estimand)))
        yield from (replace(reply, excuses=InputError) for reply in usual)


def _for_curves(account: Account, estimand: Estimand) -> Estimand:
    """Averaging over the rows at every point would take many times the rest of the page."""
    at = "mean" if estimand.at == "average" else estimand.at
    return replace(estimand, at=at).on(account.analysis.study)


def _columns(account: Account) -> Parts:
    table = account.analysis.table
    roles = {name: ["confounder"] for name in table.roles.all_confounders}
    for role, name in vars(table.roles).items():
        if not isinstance(name, dict | tuple | None):
            roles.setdefault(name, []).append(role)
    rows = [
        [str(name), joined(*roles.get(name, ["further record"])), _describe(column)]
        for name, column in table.frame.items()
        if name != table.roles.cluster
    ]
    heading = "in the rows used" if table.roles.weights is None else "in the rows used, unweighted"
    yield Grid(("column", "role", heading), rows, "<<<")


def _describe(column: pd.Series) -> str:
    counts = column.value_counts(sort=False)
    is_levels = not pd.api.types.is_numeric_dtype(column)
    if is_levels and len(counts) > 8:
        return f"{len(counts):,} levels, of {counts.min():,} to {counts.max():,} rows"
    if is_levels or len(counts) == 2:
        return "; ".join(
            f"{level if is_levels else format(level, 'g')}: {count:,} rows"
            for level, count in counts.sort_index().items()
        )
    mean, sd, median, low, high = map(number, column.agg(["mean", "std", "median", "min", "max"]))
    return f"mean {mean} (SD {sd}); median {median}; {low} to {high}"


def _effects(account: Account, result: Drawable) -> Parts:
    analysis, first = account.analysis, account.estimands[0]
    for i in range(min(len(account.answers), MOST_CONTRASTS_DRAWN)):
        beside = {
            joined(
                name,
                "" if isinstance(one.analysis, PointAnalysis) else "posterior",
                "recommended" if table is account.tables[i] else "",
            ): table
            for one in account.each
            for name, table in one.answers[i].tables.items()
            if not is_blank(table)
        }
        products = ", as products" if first.scale == "ratio" else ""
        caption = f"NIE1 and NIE2 make up NIE; NIE and NDE make up TE{products}."
        if beside:
            yield forest(caption, beside, len(beside))
    if analysis.table.frame[analysis.table.roles.exposure].nunique() > 2:
        caption = "Effects across the exposure's range, with pointwise intervals."
        asked: dict[str, Any] = {"level": first.level, "scale": first.scale}
        asked |= {"reference": first.contrast[0], "at": _for_curves(account, first).at}
        yield figure(caption, plot.effect_curve, result, height=4.6, **asked)


def _second_look(account: Account, result: Drawable) -> Parts:
    if (look := account.analysis.look) and look.witnessed().any():
        caption = "How often a record is zero in rows where another is positive."
        yield figure(caption, plot.measurement, result, level=account.estimands[0].level)


def _replies(account: Account, keys: tuple[str, ...]) -> Parts:
    drawn = [one.contrast for one in account.estimands[:MOST_CONTRASTS_DRAWN]]
    for reply in account.replies:
        if reply.key not in keys or reply.estimand.contrast not in drawn:
            continue
        if isinstance(found := reply.found, Finding):
            continue
        if reply.key == "effects_by":
            yield forest(f"{reply.topic}.", found, found["value"].nunique())
        elif reply.key == "sensitivity_to_zeros":
            caption = "The robust estimate, as more of the zeros are assumed to be false."
            yield figure(caption, draw_zeros, account.analysis, reply.estimand, found, "NIE")
        elif reply.key == "sensitivity_to_confounding" and found.linear:
            result = ConfoundingSensitivity(found)
            caption = "At ρ = 0 nothing unmeasured confounds mediator and outcome."
            yield figure(caption, plot.confounding, result)
            caption = joined("Each line is a value of NIE", account.move(reply.estimand), by=" ")
            caption += ", if the confounder works wholly against it."
            yield figure(caption, plot.confounding, result, show="contours", height=5.2)


def _model(account: Account, result: Drawable) -> Parts:
    analysis, estimand = account.analysis, _for_curves(account, account.estimands[0])
    if analysis.likelihood is None:
        return
    if isinstance(result, Fit) and (count := len(result.candidates)) > 1:
        caption = "Gaps of more than about 10 are decisive."
        yield figure(caption, plot.candidates, result, height=1.2 + 0.28 * count)
    caption = "Bars are the data; lines are the rows that the likelihood expects to be recorded."
    yield figure(caption, plot.mediator, result)
    if why_no_curve(analysis):
        return
    caption = "The chance that a positive value is recorded as zero."
    yield figure(caption, plot.false_zeros, result, level=estimand.level, height=3.4)
    has_profile = isinstance(analysis.form.mechanism, Exponential) and not analysis.table.gaps
    if isinstance(result, Fit) and has_profile:
        for i, one in enumerate(account.estimands[:MOST_CONTRASTS_DRAWN]):
            table = result.refined.profile_false_zeros(one.contrast, at=one.at, level=one.level)
            if not i:
                caption = "Twice the fall in log-likelihood from the best value of η."
                yield figure(caption, plot.profile, table, show="deviance", height=3.8)
            if table["nie"].notna().any():
                caption = "The model is fitted again at each value of η. At ∞ no zero is false."
                yield figure(caption, plot.profile, table, height=4.6)


def _fit_checks(account: Account, results: list[Drawable]) -> Parts:
    analysis, level = account.analysis, account.estimands[0].level
    if (sampled := account.each[-1].analysis).draws:
        table = sampled.coefficients(level)
        yield Paragraph(
            f"Over the posterior's parameters, R-hat is at most {table['r_hat'].max():.3f} and the "
            f"effective sample size at least {table['ess'].min():,.0f}."
        )
    if analysis.likelihood is None:
        return
    yield Subheading("The likelihood's quantile residuals")
    yield Paragraph(
        "If the model holds, these are standard normal: mean 0, SD 1, and no skewness or excess "
        "kurtosis. The outcome's are of the rows whose mediator is positive, and so known exactly. "
        "The table counts every row alike."
    )
    rows = []
    for role, residuals in (("mediator", mediator_residuals), ("outcome", outcome_residuals)):
        values = residuals(analysis.estimate, design=analysis.typical_design)
        z = (values - values.mean()) / values.std()  # scipy.stats is slow to import
        moments = values.mean(), values.std(), np.mean(z**3), np.mean(z**4) - 3
        name = str(getattr(analysis.table.roles, role))
        rows.append([name, f"{len(values):,}", *(f"{moment:z.2f}" for moment in moments)])
    yield Grid(("column", "rows", "mean", "SD", "skewness", "excess kurtosis"), rows)
    for role in ("mediator", "outcome"):
        caption = f"The {role}'s residuals should follow the line."
        yield figure(caption, plot.residuals, results[0], role, level=level, height=3.6, half=True)
    yield Subheading("Predictive checks")
    result, source = (results[-1], "posterior") if sampled.draws else (results[0], "fitted model")
    for role in ("mediator", "outcome"):
        caption = f"The {role} beside replicates drawn from the {source}."
        yield figure(caption, plot.predictive, result, role, level=level, height=3.6)


def _coefficients(account: Account) -> Parts:
    level = account.estimands[0].level
    for analysis in (one.analysis for one in account.each):
        whose = "the likelihood" if analysis.likelihood else "the robust estimator"
        yield Subheading(f"Of {whose}{'' if isinstance(analysis, PointAnalysis) else ', sampled'}")
        rows = []
        for (part, term), row in analysis.coefficients(level).iterrows():
            interval = f"{number(row['lower'])} to {number(row['upper'])}"
            why = "at its boundary" if row.get("at_edge") else "not determined"
            error = ["n/a", why] if np.isnan(row["se"]) else [number(row["se"]), interval]
            term = joined(term, f"({row['parameter']})" if row.get("parameter") else "", by=" ")
            rows.append([part, term, number(row["estimate"]).replace("inf", "∞"), *error])
        interval = f"{band_name(analysis, level)} interval"
        yield Grid(("part", "term", "estimate", "SE", interval), rows, "<<")


def _seeds(account: Account) -> dict[str, int]:
    first, last, given = account.stated, account.each[-1].stated, account.arguments.get("seed")
    seeds: dict[str, int] = {}
    if isinstance(first, PointAnalysis):
        seeds["fit"] = first.seed
    if account.arguments.get("method") == "bootstrap":
        seeds["bootstrap"] = given or 0
    if not isinstance(last, PointAnalysis):
        if not (last.draws and last.draws.is_from_pymc):
            seeds["sampler"] = last.seed
        if account.estimands[0].is_averaged and given is not None:
            seeds["posterior's row weights"] = given
    if account.analysis.likelihood:
        seeds["residuals and replicates"] = 0
    return seeds
