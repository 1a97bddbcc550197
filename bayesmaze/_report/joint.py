"""A report on many mediators in one model."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayesmaze import plot
from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._core.errors import InputError, listing
from bayesmaze._core.text import percent, show_value
from bayesmaze._core.version import __version__
from bayesmaze._display import joint as display
from bayesmaze._display.grids import effect_blocks
from bayesmaze._display.page import Block, Bullets, Grid, Paragraph, Section, Subheading
from bayesmaze._report import closing
from bayesmaze._report.parts import MOST_CONTRASTS_DRAWN, Parts, diagrams, extended, figure, forest

_MOST_DRAWN, _MOST_LEFT_OUT = 15, 20
_RULES = {
    "adaptive": "the Benjamini–Hochberg rule, counting only the paths that have a strong link",
    "bh": "the Benjamini–Hochberg rule",
    "by": "the Benjamini–Yekutieli rule",
}


def sections(joined: JointAnalysis, arguments: dict[str, Any]) -> list[Section]:
    if others := arguments.keys() - {"scale", "proportion"}:
        raise InputError(
            f"A joint fit's report takes only scale and proportion; got {listing(sorted(others))}. "
            "Give contrast, at and level to joint(), so that each mediator's effects follow."
        )
    tables, roles = joined.tables(**arguments), joined.spec.table.roles
    more = {
        "Answer": diagrams((roles.exposure, display.counted(joined), roles.outcome), tables),
        "Mediators": _mediators(joined),
        "Data": _data(joined),
        "Overall effects": _overall(tables),
        **closing.sections(_assumptions(joined), " ".join(_methods(joined))),
    }
    return extended(display.sections(joined, tables, "the table of mediators", None), more)


def _overall(tables: list[pd.DataFrame]) -> Parts:
    for table in tables:
        yield from effect_blocks(table)
    drawn = tables[:MOST_CONTRASTS_DRAWN]
    labelled = {" to ".join(map(show_value, table.attrs["contrast"])): table for table in drawn}
    yield forest("The effects through all mediators together.", labelled, len(drawn))


def _mediators(joined: JointAnalysis) -> Parts:
    if len(shown := display.leading(joined, len(joined.mediators))):
        yield Paragraph(
            "NIE1 runs through a mediator's level, zeros included, and NIE2 through the outcome's "
            "jump at zero. The intervals do not allow for picking out the best."
        )
    tested = joined.mediators[joined.spec.kept]
    height = 1.6 + 0.25 * min(len(tested), _MOST_DRAWN)
    caption = "The smallest p-values."
    yield figure(caption, plot.top_hits, joined.mediators, count=_MOST_DRAWN, height=height)
    if len(tested) > _MOST_DRAWN:
        yield figure("Every mediator that was tested.", plot.volcano, joined.mediators)
    named = tested.loc[shown.index.union(tested["p_value"].nsmallest(_MOST_DRAWN).index)]
    pairs = zip(display.names(joined, named), map(str, named["mediator"]), strict=True)
    if rows := [pair for pair in pairs if pair[0] != pair[1]]:
        yield from (Subheading("Names in full"), Grid(("shown as", "in full"), rows, "<<"))


def _data(joined: JointAnalysis) -> Parts:
    table = joined.mediators
    left_out = table[~joined.spec.kept].sort_values("zero_share", kind="stable")
    if len(left_out) > _MOST_LEFT_OUT:
        yield Paragraph(f"These are the {_MOST_LEFT_OUT} commonest of the {len(left_out):,}.")
    if len(shown := left_out.head(_MOST_LEFT_OUT)):
        shares = map(percent, 1 - shown["zero_share"])
        yield Grid.of({"left out": display.names(joined, shown), "positive in": shares})


def _assumptions(joined: JointAnalysis) -> list[Block]:
    table = joined.spec.table
    x, y = table.roles.exposure, table.roles.outcome
    items = [
        f"Nothing unmeasured affects both {x} and {y}, or both {x} and a mediator.",
        f"Nothing unmeasured affects both a mediator and {y}.",
        f"No mediator's effect on {y} depends on {x} or on the other mediators.",
        "A mediator's own effect is that of moving it alone: what it does through other mediators "
        "is credited to them.",
    ]
    if joined.spec.compositional:
        items.append(joined.spec.assumption)
    if not joined.model.choice.is_complete:
        items.append(f"Few of the mediators affect {y}.")
    if table.missing:
        items.append("Leaving out the incomplete rows has not biased the rest.")
    lead = "The effects are causal only if all of these hold, given the confounders."
    return [Paragraph(lead), Bullets(items)]


def _methods(joined: JointAnalysis) -> Iterator[str]:
    spec, choice = joined.spec, joined.model.choice
    roles = spec.table.roles
    yield (
        f"Mediation of the effect of {roles.exposure} on {roles.outcome} by "
        f"{display.counted(joined)}, each {spec.filter}, was analysed jointly with bayesmaze "
        f"{__version__}, on {next(display.facts(joined))}"
    )
    if spec.compositional:
        yield (
            "Abundances were recovered by a size factor for each sample, fixed so that the "
            f"{'reference taxa had a mean' if spec.reference else 'taxa had a modal'} slope of 0 "
            "in the exposure. A "
            "taxon's amount was log(1 + abundance/its typical positive abundance), its presence "
            "was adjusted for the size factor, and the outcome for the estimated total load. "
            "Intervals were stretched by as much as false zeros might shrink each path."
        )
    yield (
        "Each mediator's presence was modelled with a logit link, and its positive amount"
        f"{', as log(1 + mediator),' if spec.amount == 'log1p' else ''} with a log link. One "
        f"{'logistic' if spec.study.outcome.binary else 'linear'} model of the outcome held "
        "the mediators' amounts and presences."
    )
    if not choice.is_complete:
        yield (
            "Each coefficient was tested by double selection, given the latent factors "
            f"({choice.nuisance.shape[1] - spec.compositional}), the terms that the lasso and "
            f"backward elimination chose for the outcome ({len(choice.chosen)}), and the terms "
            "most like its own. The effects came from one model that held the factors, those "
            "terms, and the terms that the lasso chose for the exposure."
        )
    errors = "sandwich estimates (HC3)"
    if roles.cluster is not None:
        errors = f"by a jackknife over the clusters of {roles.cluster}"
    if roles.strata is not None:
        errors = f"design-based, within the strata of {roles.strata}"
    yield (
        f"Errors were {errors}. A path was tested by its weaker link. The "
        "two-part test joined a mediator's two paths by Bonferroni's rule, and the log-scale test "
        "took the outcome to follow log(amount + a floor). Each test's q-values came from "
        f"{_RULES[joined.mediators.attrs['adjust']]}, and the global p-value was twice the least."
    )
