"""Quantile residuals against the normal distribution."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from bayesmaze._checks.residuals import mediator_residuals, outcome_residuals
from bayesmaze._core.errors import check_choice, check_count, check_level
from bayesmaze.plot import _style
from bayesmaze.plot._results import Drawable, likelihood_of

_MOST_POINTS = 400


def residuals(
    result: Drawable,
    of: str = "mediator",
    *,
    level: float = 0.95,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Randomised quantile residuals, which follow the diagonal if the model holds.

    Parameters
    ----------
    result
        A fit, or a posterior, whose mode is used.
    of
        "mediator", for every row; or "outcome", for the rows whose mediator is positive.
    level
        Of the pointwise band, which is left out with weights or clusters.
    seed
        For the random part of a zero, a count or a censored time.
    """
    check_choice("of", of, ("mediator", "outcome"))
    check_level(level)
    check_count("seed", seed, 0)
    analysis, whose = likelihood_of(result)
    table, roles, design = analysis.table, analysis.table.roles, analysis.typical_design
    if of == "mediator":
        values, weight = mediator_residuals(analysis.estimate, seed, design), table.weight
        title = f"Residuals of {roles.mediator}"
    else:
        values = outcome_residuals(analysis.estimate, seed, design=design)
        weight = table.weight[table.m > 0]
        title = f"Residuals of {roles.outcome}"
        title += f" where {roles.mediator} > 0" if analysis.form.has_zeros else ""
    order, n = np.argsort(values), len(values)
    expected = ndtri((np.cumsum(weight[order]) - weight[order] / 2) / weight.sum())
    # In a long table, keep the tails whole and thin the crowded middle.
    spaced = np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MOST_POINTS))
    ranks = np.arange(n) if n <= _MOST_POINTS else np.unique(spaced.clip(0, n - 1))

    ax = _style.axes(ax, (4.6, 4.2))
    if table.design.is_simple:
        tails = np.c_[[(1 - level) / 2, (1 + level) / 2]]
        band = ndtri(betaincinv(ranks + 1, n - ranks, tails))
        words = f"{100 * level:g}% pointwise band"
        ax.fill_between(expected[ranks], *band, color=_style.PALE, linewidth=0, label=words)
        _style.legend(ax, loc="upper left")
    ax.plot(expected[ranks], values[order][ranks], "o", color=_style.BLUE, markersize=2.5, zorder=3)
    ax.axline((0, 0), slope=1, color=_style.GREY, linewidth=0.8)
    _style.label(ax, title + whose, "normal quantile", "quantile residual")
    return ax
