"""The sections on what a reviewer asks next: false zeros, hidden confounders, and for whom."""

import numpy as np

from bayesmaze import plot
from bayesmaze._api.confounding import ConfoundingSensitivity
from bayesmaze._core.options import declared
from bayesmaze._display import sensitivity
from bayesmaze._display.grids import subgroups_grid
from bayesmaze._display.page import Paragraph
from bayesmaze._families.false_zeros import Exponential
from bayesmaze._report.contents import Contents
from bayesmaze._report.parts import WIDE, Parts, figure, forest_size
from bayesmaze._robust.reweighting import why_no_share
from bayesmaze._spec.options import CurveOptions
from bayesmaze.plot._mediator import why_no_curve


def false_zeros(contents: Contents) -> Parts:
    if contents.fit is not None and why_no_share(contents.study) is None:
        estimand = contents.estimands[0]
        asked = {"at": contents.curves_at, "level": estimand.level, "scale": estimand.scale}
        caption = "The robust estimate, as more of the zeros are assumed to be false."
        yield figure(
            caption, WIDE, plot.sensitivity_to_zeros, contents.fit, estimand.contrast, **asked
        )
    if why_no_curve(contents.main.analysis):
        return
    caption = "The chance that a positive value is recorded as zero."
    yield figure(
        caption, (WIDE[0], 3.4), plot.false_zeros, contents.main.result, level=contents.level
    )
    if contents.fit is None or not isinstance(contents.form.mechanism, Exponential):
        return
    at, contrast = contents.curves_at, contents.estimands[0].contrast
    table = contents.fit.profile_false_zeros(contrast, at=at, level=contents.level)
    if table["nie"].notna().any():
        caption = "The model is fitted again with η held at each value. At ∞ no zero is false."
        yield figure(caption, (WIDE[0], 4.6), plot.profile, table)
    caption = "Twice the fall in log-likelihood from the best value of η."
    yield figure(caption, (WIDE[0], 3.8), plot.profile, table, show="deviance")


def confounding(contents: Contents) -> Parts:
    if (found := contents.confounding) is None:
        return
    yield from sensitivity.blocks(found)
    if found.linear and np.isfinite(found.table.at["NIE", "rho_zero"]):
        result = ConfoundingSensitivity(found)
        yield figure(
            "At ρ = 0 nothing unmeasured confounds mediator and outcome.",
            WIDE,
            plot.confounding,
            result,
        )
        caption = "Each line is a value of NIE, if the confounder works wholly against it."
        yield figure(caption, (WIDE[0], 5.2), plot.confounding, result, show="contours")


def subgroups(contents: Contents) -> Parts:
    estimand, result = contents.estimands[0], contents.main.result
    asked = {
        name: contents.arguments[name]
        for name in declared(CurveOptions)
        if name in contents.arguments
    }
    for name in contents.study.table.roles.modifiers:
        if name not in estimand.fixed and contents.main.tables:
            table = result.effects_by(name, estimand.contrast, estimator="recommended", **asked)
            yield from (Paragraph(table.attrs["caption"]), subgroups_grid(table))
            yield figure(
                f"The effects by {name}.", forest_size(table["value"].nunique()), plot.forest, table
            )
