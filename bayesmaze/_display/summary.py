"""What a model and a fit say about themselves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import Fitted
from bayesmaze._core.text import number, percent
from bayesmaze._data.table import PARTS
from bayesmaze._display.page import Block, Bullets, Grid, Heading, Paragraph
from bayesmaze._em.candidates import OK
from bayesmaze._inference.wald import wald_effects
from bayesmaze._spec.effects import InfiniteMeanError
from bayesmaze._spec.estimand import Estimand, ask_each, describe
from bayesmaze._spec.form import Form
from bayesmaze._spec.priors import Priors, describe_prior, prior_names
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

MEANINGS = {
    "NIE1": "indirect, through how much",
    "NIE2": "indirect, through whether any",
    "NIE": "indirect, both together",
    "NDE": "direct",
    "CDE": "direct, mediator held at {:g}",
    "TE": "total",
    "proportion": "share mediated, NIE/TE",
}

_RUNNERS_UP = 3


def of_model(study: Study, form: Form) -> list[Block]:
    return [
        title(study),
        Bullets(list(data_facts(study))),
        Heading("Model"),
        Bullets(list(model_facts(study, form))),
        *prior_blocks(study, form, Priors(), "Default priors, for sample()"),
    ]


def of_analysis(
    analysis: Analysis,
    estimands: Sequence[Estimand] = (),
    tables: Sequence[pd.DataFrame] = (),
) -> list[Block]:
    """By default, effects at the default contrasts; `tables` gives one for each estimand."""
    study, priors = analysis.study, analysis.estimate.priors
    blocks: list[Block] = [
        title(study),
        Bullets(list(data_facts(study, analysis.false_share))),
        Heading("Model"),
        Bullets([*model_facts(study, analysis.form), method_fact(analysis)]),
    ]
    if isinstance(analysis, Fitted):
        blocks += _candidate_blocks(analysis)
    if priors:
        blocks += prior_blocks(study, analysis.form, priors, "Priors")
    warnings = list(analysis.findings)
    for i, estimand in enumerate(estimands or ask_each(study, {})):
        blocks.append(Heading("Effects"))
        try:
            frame = tables[i] if tables else analysis.effects(estimand)
        except InfiniteMeanError as error:
            caption = describe(study, estimand)
            blocks.append(Paragraph(f"{caption} They are infinite: see the warnings."))
            warnings.append(error.finding)
            continue
        warnings += frame.attrs["warnings"]
        blocks += [Paragraph(frame.attrs["caption"]), effects_grid(frame, estimand.mediator_value)]
        if analysis.form.mechanism:
            blocks += _without_false_zeros(analysis, estimand, frame)
    return blocks + warning_blocks(warnings)


def method_fact(analysis: Analysis) -> str:
    estimate = analysis.estimate
    if analysis.draws is None:
        method = "posterior mode (MAP)" if estimate.priors else "maximum likelihood"
        return (
            f"Fitted by {method}: log-likelihood {estimate.loglik:,.2f}, BIC {estimate.bic:,.1f}."
        )
    diverging = analysis.draws.idata["sample_stats"]["diverging"]
    chains, draws = diverging.shape
    return (
        f"Sampled by NUTS: {chains} chain{'s' * (chains > 1)} of {draws:,} draws, "
        f"{int(diverging.sum()):,} divergent; seed {analysis.seed}."
    )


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
    yield f"Mediator: {family} with {k} component{'s' * (k > 1)}{per}{truncation}."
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
    lists = {part: ", ".join(map(str, roles.confounders[part])) or "none" for part in PARTS}
    if len(set(lists.values())) == 1:
        yield f"Confounders: {lists['outcome']}."
    else:
        yield (
            "Confounders " + "; ".join(f"of the {part} part: {lists[part]}" for part in PARTS) + "."
        )


def prior_blocks(study: Study, form: Form, priors: Priors, heading: str) -> list[Block]:
    names: dict[str, list[str]] = {}
    for name in dict.fromkeys(prior_names(Layout(form, study.units))):
        names.setdefault(describe_prior(priors, name), []).append(name)
    rows = [(", ".join(sorted(group)), prior) for prior, group in names.items()]
    return [Heading(heading), Grid(("parameter", "prior, on standardised data"), rows, "<<")]


def effects_grid(frame: pd.DataFrame, mediator_value: float | None = 0.0) -> Grid:
    """With a `mediator_value`, each effect's meaning is spelled out."""
    extras = {
        "p_value": "p",
        "prob_positive": "P(> 1)" if frame.attrs["ratio"] else "P(> 0)",
        "ess": "ESS",
        "r_hat": "R-hat",
        "fmi": "FMI",
    }
    formats = {"p_value": _p, "ess": "{:,.0f}".format, "r_hat": "{:.3f}".format}
    shown = [name for name in extras if name in frame]
    rows = [
        [
            str(effect),
            number(row["estimate"]),
            number(row["se"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
            *(formats.get(name, "{:.3f}".format)(row[name]) for name in shown),
            "" if mediator_value is None else MEANINGS[str(effect)].format(mediator_value),
        ]
        for effect, row in frame.iterrows()
    ]
    interval = f"{100 * frame.attrs['level']:g}% interval"
    header = ["", "estimate", "SE", interval, *(extras[name] for name in shown), ""]
    return Grid(header, rows, "<" + ">" * (len(header) - 2) + "<")


def warning_blocks(warnings: Sequence[str]) -> list[Block]:
    return [Heading("Warnings"), Bullets(list(dict.fromkeys(warnings)))] if warnings else []


def _without_false_zeros(
    analysis: Analysis, estimand: Estimand, frame: pd.DataFrame
) -> list[Block]:
    plain = analysis.optimum.without_false_zeros
    gap = analysis.estimate.loglik - plain.loglik
    if analysis.false_share < 1e-9 and abs(gap) < 1e-6:
        return [Paragraph("Without false zeros the effects are the same.")]
    try:
        other = wald_effects(plain, replace(estimand, proportion=False))
    except InfiniteMeanError:
        return [Paragraph("Without false zeros the effects are infinite.")]
    if analysis.draws is not None:
        how, other = ", at that model's posterior mode", other.drop(columns="p_value")
    else:
        change = f"log-likelihood {abs(gap):.1f} {'lower' if gap >= 0 else 'higher'}"
        how = f" ({change}{'; Wald intervals' * ('resamples' in frame.attrs)})"
    return [Paragraph(f"The same effects without false zeros{how}:"), effects_grid(other, None)]


def _candidate_blocks(fitted: Fitted) -> list[Block]:
    candidates = fitted.candidates
    if len(candidates) == 1:
        return []
    sound = candidates["status"] == OK
    shown = candidates[sound | (candidates.index == 0)].head(1 + _RUNNERS_UP)
    best, name = shown["score"].iloc[0], fitted.criterion.upper()
    rows = [
        [
            row.family,
            str(row.components),
            f"{row.score:,.1f}",
            f"{row.score - best:+,.1f}" if i else "chosen",
        ]
        + [f"{row.bic:,.1f}"] * (name not in ("AIC", "BIC"))
        for i, row in enumerate(shown.itertuples())
    ]
    header = ["family", "K", name, "difference", "BIC"][: len(rows[0])]
    unfit = f"; {(~sound).sum()} could not compete (see candidates)" if not sound.all() else ""
    binned = " Here a log-normal is scored on whole-number bins, like the counts."
    return [
        Heading(f"Choice among {len(candidates)} candidates"),
        Paragraph(f"The lowest {name} wins{unfit}.{binned * fitted.ranks_by_bins}"),
        Grid(header, rows, "<" + ">" * (len(header) - 1)),
    ]


def _p(value: float) -> str:
    return "n/a" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
