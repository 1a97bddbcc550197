"""What a posterior says about itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bayesmaze import _summary
from bayesmaze._effects import InfiniteMeanError, Question
from bayesmaze._inference import wald_effects
from bayesmaze._page import Block, Bullets, Heading, Paragraph
from bayesmaze._question import ask, default_contrasts, describe

if TYPE_CHECKING:
    from bayesmaze._posterior import Posterior


def of_posterior(
    posterior: "Posterior",
    questions: Sequence[Question] = (),
    level: float = 0.95,
    tables: Sequence[pd.DataFrame] = (),
) -> list[Block]:
    """By default, effects at the default contrasts; `tables` gives one for each question."""
    setup, structure = posterior.model._setup, posterior.model._structure
    table, zeros = setup.table, setup.table.m == 0
    share = float(posterior._memberships[zeros, 1:].sum(1).mean()) if structure.mechanism else None
    blocks = [
        _summary.title(setup),
        Bullets(list(_summary.data_facts(setup, share))),
        Heading("Model"),
        Bullets([*_summary.model_facts(setup, structure), run_fact(posterior)]),
        *_summary.prior_blocks(setup, structure, posterior.priors, "Priors"),
    ]
    warnings = list(posterior.warnings)
    questions = questions or [ask(table, setup.outcome, pair) for pair in default_contrasts(table)]
    for i, question in enumerate(questions):
        blocks.append(Heading("Effects"))
        try:
            frame = tables[i] if tables else posterior._effects(question, level)
        except InfiniteMeanError as error:
            caption = describe(table, setup.outcome, question)
            blocks.append(Paragraph(f"{caption} They are infinite: see the warnings."))
            warnings.append(str(error))
            continue
        warnings += frame.attrs["warnings"]
        blocks.append(Paragraph(frame.attrs["caption"]))
        blocks.append(_summary.effects_grid(frame, question.mediator_value))
        if structure.mechanism:
            blocks += _without_false_zeros(posterior, question, level)
    return blocks + _summary.warning_blocks(warnings)


def run_fact(posterior: "Posterior") -> str:
    diverging = posterior.idata["sample_stats"]["diverging"]
    chains, draws = diverging.shape
    return (
        f"Sampled by NUTS: {chains} chain{'s' * (chains > 1)} of {draws:,} draws, "
        f"{int(diverging.sum()):,} divergent; seed {posterior.seed}."
    )


def _without_false_zeros(posterior: "Posterior", question: Question, level: float) -> list[Block]:
    try:
        frame = wald_effects(posterior._solution.without_false_zeros, question, level)
    except InfiniteMeanError:
        return [Paragraph("Without false zeros the effects are infinite.")]
    return [
        Paragraph("The same effects without false zeros, at that model's posterior mode:"),
        _summary.effects_grid(frame.drop(columns="p_value"), None),
    ]
