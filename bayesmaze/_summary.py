"""What a model and a fit say about themselves."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmaze._design import Layout
from bayesmaze._effects import InfiniteMeanError, Question
from bayesmaze._estimate import Estimate
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._inference import wald_effects
from bayesmaze._page import Block, Bullets, Grid, Heading, Paragraph, number, percent
from bayesmaze._priors import Priors, describe_prior, prior_names
from bayesmaze._question import ask, default_contrasts, describe
from bayesmaze._ranking import OK
from bayesmaze._setup import Setup
from bayesmaze._structure import Structure
from bayesmaze._table.table import PARTS
from bayesmaze._weak_eta import Alternative

if TYPE_CHECKING:
    from bayesmaze._fit import Fit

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


def of_model(setup: Setup, structure: Structure) -> list[Block]:
    return [
        title(setup),
        Bullets(list(data_facts(setup))),
        Heading("Model"),
        Bullets(list(model_facts(setup, structure))),
        *prior_blocks(setup, structure, Priors(), "Default priors, for sample()"),
    ]


def of_fit(
    fit: "Fit",
    questions: Sequence[Question] = (),
    level: float = 0.95,
    tables: Sequence[pd.DataFrame] = (),
) -> list[Block]:
    """By default, Wald effects at the default contrasts; `tables` gives one for each question."""
    solution, setup = fit._solution, fit.model._setup
    estimate, table = solution.estimate, setup.table
    method = "posterior mode (MAP)" if fit.priors else "maximum likelihood"
    result = f"Fitted by {method}: log-likelihood {fit.loglik:,.2f}, BIC {fit.bic:,.1f}."
    blocks = [
        title(setup),
        Bullets(list(data_facts(setup, estimate.false_share))),
        Heading("Model"),
        Bullets([*model_facts(setup, estimate.structure), result]),
        *_candidate_blocks(fit.candidates, fit.criterion),
    ]
    if fit.priors:
        blocks += prior_blocks(setup, estimate.structure, fit.priors, "Priors")
    warnings = list(fit.warnings)
    plain = solution.without_false_zeros if estimate.structure.mechanism else None
    questions = questions or [ask(table, setup.outcome, pair) for pair in default_contrasts(table)]
    for i, question in enumerate(questions):
        blocks.append(Heading("Effects"))
        frame = tables[i] if tables else _effects(estimate, question, level, solution.other_etas)
        if frame is None:
            caption = describe(table, setup.outcome, question)
            blocks.append(Paragraph(f"{caption} They are infinite: see the warnings."))
            continue
        warnings += frame.attrs["warnings"]
        blocks += [Paragraph(frame.attrs["caption"]), effects_grid(frame, question.mediator_value)]
        if plain is None:
            continue
        if estimate.false_share < 1e-9 and abs(plain.loglik - fit.loglik) < 1e-6:
            blocks.append(Paragraph("Without false zeros the effects are the same."))
        elif (other := _effects(plain, question, level)) is not None:
            gap = fit.loglik - plain.loglik
            change = f"log-likelihood {abs(gap):.1f} {'lower' if gap >= 0 else 'higher'}"
            change += "; Wald intervals" * ("resamples" in frame.attrs)
            blocks.append(Paragraph(f"The same effects without false zeros ({change}):"))
            blocks.append(effects_grid(other, None))
    return blocks + warning_blocks(warnings)


def title(setup: Setup) -> Heading:
    roles = setup.table.roles
    return Heading(f"Mediation: {roles.exposure} → {roles.mediator} → {roles.outcome}")


def data_facts(setup: Setup, false_share: float | None = None) -> Iterator[str]:
    table, mechanism = setup.table, setup.false_zeros
    roles, rows = table.roles, len(table)
    dropped = table.rows_given - rows - table.weightless
    gaps = ", ".join(f"{name}: {count:,}" for name, count in table.missing.items())
    yield (
        f"{rows:,} rows used; {dropped:,} dropped for missing values{f' ({gaps})' if gaps else ''}"
        + (f" and {table.weightless:,} for a weight of 0." if table.weightless else ".")
    )
    if zeros := rows - setup.positives:
        fact = f"{roles.mediator} is zero in {zeros:,} rows ({percent(zeros / rows)})"
        if mechanism and false_share is not None:
            count = round(false_share * zeros)
            fact += f"; about {count:,} of those ({percent(round(false_share, 9))}) look false"
        yield fact + "."
    else:
        yield f"{roles.mediator} has no zeros, so the model has no zero part and NIE2 is 0."
        if "amount" in setup.interactions:
            yield "CDE with the mediator held at 0 extrapolates: choose a mediator_value."
    if setup.outcome.binary:
        level, events = table.event_level(roles.outcome), int(table.y.sum())
        share = percent(events / rows)
        yield f"The event is {roles.outcome} = {level}, in {events:,} rows ({share})."
    if setup.outcome.censored:
        events = int(table.event.sum())
        yield f"{events:,} times end in an event ({roles.event}); {rows - events:,} are censored."
    if roles.weights is not None:
        effective = rows / np.mean(table.weight**2)
        yield f"Rows are weighted by {roles.weights}, and worth about {effective:,.0f} equal ones."
    if roles.cluster is not None:
        yield f"Errors allow for {table.cluster.max() + 1:,} clusters of {roles.cluster}."


def model_facts(setup: Setup, structure: Structure) -> Iterator[str]:
    table, k = setup.table, structure.components
    roles = table.roles
    family = f"{'zero-inflated ' * structure.has_zeros}{structure.mediator.label}"
    per = "" if roles.per is None else f", per unit of {roles.per}"
    truncation = ", truncated by component" if structure.truncation == "component" else ""
    yield f"Mediator: {family} with {k} component{'s' * (k > 1)}{per}{truncation}."
    if mechanism := structure.mechanism:
        under = percent(np.mean(mechanism.reaches(table.m[table.m > 0])))
        reach = f"; {under} of the positive values lie under that limit" if mechanism.rate else ""
        yield f"False zeros: {mechanism.describe()}{reach}."
    elif structure.has_zeros:
        yield "False zeros: none; every zero is taken as true."
    terms = [name for name in structure.interactions if structure.has_zeros or name != "presence"]
    amount = ", on log(1 + mediator)" if structure.amount == "log1p" else ""
    interactions = " and ".join(f"exposure × {name}" for name in terms) or "no interaction"
    yield f"Outcome: {structure.outcome.label}{amount}, with {interactions}."
    lists = {part: ", ".join(map(str, roles.confounders[part])) or "none" for part in PARTS}
    if len(set(lists.values())) == 1:
        yield f"Confounders: {lists['outcome']}."
    else:
        yield (
            "Confounders " + "; ".join(f"of the {part} part: {lists[part]}" for part in PARTS) + "."
        )


def prior_blocks(setup: Setup, structure: Structure, priors: Priors, heading: str) -> list[Block]:
    names: dict[str, list[str]] = {}
    for name in dict.fromkeys(prior_names(Layout(structure, setup.units))):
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


def _effects(
    estimate: Estimate, question: Question, level: float, other_etas: tuple[Alternative, ...] = ()
) -> pd.DataFrame | None:
    try:
        return wald_effects(estimate, question, level, other_etas=other_etas)
    except InfiniteMeanError:
        return None


def _candidate_blocks(candidates: pd.DataFrame, criterion: str) -> list[Block]:
    if len(candidates) == 1:
        return []
    sound = candidates["status"] == OK
    shown = candidates[sound | (candidates.index == 0)].head(1 + _RUNNERS_UP)
    best, name = shown["score"].iloc[0], criterion.upper()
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
    kinds = {
        MEDIATORS[family].discrete for family in candidates["family"][candidates["score"].notna()]
    }
    binned = " Here a log-normal is scored on whole-number bins, like the counts." * (
        len(kinds) > 1
    )
    return [
        Heading(f"Choice among {len(candidates)} candidates"),
        Paragraph(f"The lowest {name} wins{unfit}.{binned}"),
        Grid(header, rows, "<" + ">" * (len(header) - 1)),
    ]


def _p(value: float) -> str:
    return "n/a" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
