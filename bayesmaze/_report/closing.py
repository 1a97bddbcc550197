"""What ends every report: the causal assumptions, and what is needed to repeat it."""

import platform
from importlib.metadata import version

import bayesmaze
from bayesmaze._display.page import Block, Bullets, Paragraph
from bayesmaze._spec.study import Study


def assumptions(study: Study | None) -> list[Block]:
    x, m, y = "the exposure", "the mediator", "the outcome"
    if study is not None:
        roles = study.table.roles
        x, m, y = map(str, (roles.exposure, roles.mediator, roles.outcome))
    items = [
        f"Nothing unmeasured affects both {x} and {y}.",
        f"Nothing unmeasured affects both {x} and {m}.",
        f"Nothing unmeasured affects both {m} and {y}.",
        f"Nothing unmeasured affects both whether {m} is positive and how large it is.",
        f"No confounder of the last two relations is itself affected by {x}.",
    ]
    further = ["The models are of the right form, that of false zeros included."]
    if study is None or not study.outcome.linear:
        further.append(
            "With a binary or count outcome, the split of NIE into NIE1 and NIE2 assumes that a "
            f"change in {x} moves the presence of {m} in one direction only, and independently of "
            "its amount. NIE itself does not."
        )
    if study is None:
        further.append("The missing values were missing at random, given the imputation model.")
    else:
        if study.outcome.censored:
            further.append(
                "Censoring says nothing about the time, given the model's other columns."
            )
        if study.table.missing:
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


def provenance(seeds: dict[str, int], sampled: bool) -> list[Block]:
    libraries = [
        "numpy",
        "scipy",
        "pandas",
        "llvmlite",
        "matplotlib",
        *["nutpie", "arviz"] * sampled,
    ]
    versions = [f"bayesmaze {bayesmaze.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in libraries]
    blocks: list[Block] = [Paragraph(f"This page was made with {', '.join(versions)}.")]
    if seeds:
        listed = "; ".join(f"{seed} for the {use}" for use, seed in seeds.items())
        blocks.append(Paragraph(f"Seeds: {listed}."))
    return blocks
