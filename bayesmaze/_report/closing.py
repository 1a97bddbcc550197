"""What ends every report: the causal assumptions, the methods, and what is needed to repeat it."""

import platform
from importlib.metadata import version

from bayesmaze._core.text import joined
from bayesmaze._core.version import __version__
from bayesmaze._display.page import Block, Bullets, Paragraph, Subheading
from bayesmaze._spec.study import Study

_YOURS_TO_ADD = (
    "The question and why this mediator, and any registration or protocol.",
    "The study's design, who took part, how the sample's size was set, and its ethical approval.",
    "How and when each column was measured, in which units, and that the exposure came before the "
    "mediator and the mediator before the outcome.",
    "Why these confounders, best shown in a causal diagram, and which ones you could not measure.",
    "How far the assumptions above are believable here, and what follows if they are not.",
)


def sections(
    assumed: list[Block], methods: str, seeds: dict[str, int] | None = None
) -> dict[str, list[Block]]:
    guideline = "The AGReMA guideline for reports of mediation (Lee et al. 2021) also asks for:"
    yours = Subheading("What only you can add"), Paragraph(guideline), Bullets(_YOURS_TO_ADD)
    return {
        "Causal assumptions": assumed,
        "Methods": [Paragraph(methods), *yours],
        "Versions and seed" if seeds else "Versions": _provenance(seeds or {}),
    }


def assumptions(study: Study | None, *columns: object) -> list[Block]:
    """Without a study, for effects that were pooled, give the three columns."""
    if study:
        roles = study.table.roles
        columns = roles.exposure, roles.mediator, roles.outcome
    x, m, y = columns
    has_two_parts = study is None or (study.has_zeros and study.table.kind == "amount")
    items = [f"Nothing unmeasured affects both {a} and {b}." for a, b in ((x, y), (x, m), (m, y))]
    if has_two_parts:
        items.append(
            f"Nothing unmeasured affects both whether {m} is positive and how large it is."
        )
    items.append(f"Nothing that {x} affects is a confounder of {m} and {y}.")
    further = ["The models are of the right form, and so is what they say of false zeros."]
    if has_two_parts and not (study and study.outcome.linear):
        further.append(
            "Unless the outcome is linear, the split of NIE into NIE1 and NIE2 assumes that "
            f"a change in {x} moves the presence of {m} in one direction only, and independently "
            "of its amount. NIE itself does not."
        )
    if study and study.outcome.censored:
        further.append("Censoring says nothing about the time, given the model's other columns.")
    if study is None or study.table.gaps:
        further.append("The missing values were missing at random, given the imputation model.")
    if study and study.table.missing:
        further.append("Leaving out the rows with missing values has not biased the rest.")
    return [
        Paragraph(
            "The effects are causal only if all of these hold, given the confounders. The data "
            "cannot test them, and randomising the exposure secures only the first two."
        ),
        Bullets(items),
        Paragraph("The estimates also assume:"),
        Bullets(further),
    ]


def _provenance(seeds: dict[str, int]) -> list[Block]:
    libraries = ["numpy", "scipy", "pandas", "llvmlite", "matplotlib"]
    libraries += ["nutpie", "arviz"] if "sampler" in seeds else []
    versions = [f"bayesmaze {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in libraries]
    listed = "; ".join(f"{seed} for the {use}" for use, seed in seeds.items())
    made = f"This page was made with {', '.join(versions)}."
    return [Paragraph(joined(made, listed and f"Seeds: {listed}.", by=" "))]
