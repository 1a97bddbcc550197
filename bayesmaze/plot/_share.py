"""A prior on the share of false zeros, against what the data leave of it."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError
from bayesmaze._core.text import percent
from bayesmaze.plot import _style

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior

_BARS = 40


def false_share(posterior: "Posterior", *, ax: Axes | None = None) -> Axes:
    """Your prior on the share of the zeros that are false, and what the data leave of it.

    The posterior must have been sampled with `Priors(false_share=...)` or `Priors(eta=...)`. The
    data only bound the share, so below that bound the prior keeps its shape.
    """
    analysis = cast(Any, analysis_of(posterior).answering)
    if analysis.method != "posterior" or not analysis.has_share_prior:
        raise InputError(
            "plot.false_share needs a posterior with a prior on the false zeros, such as "
            "fit.sample(Priors(false_share=(0, 0.3)), estimator='recommended')."
        )
    prior, ax = analysis.bootstrap().prior, _style.axes(ax)
    draws = np.minimum(prior.draws, 1.0)  # a small η implies more false zeros than there are zeros
    top = max(draws.max(), 0.01)
    # A bar ends at the bound, so that none is cut in two.
    width = top / _BARS
    if width <= prior.reach < top:
        width = prior.reach / round(prior.reach / width)
    edges = np.arange(np.ceil(top / width - 1e-9) + 1) * width * (1 + 1e-12)
    whole, kept = (np.histogram(own, edges, density=True)[0] for own in (draws, prior.kept))
    ax.stairs(kept, edges, fill=True, color=_style.BLUE, alpha=0.35, label="what the data leave")
    ax.stairs(whole, edges, color=_style.INK, linewidth=1.5, label="prior")
    end = min(1.15 * top, 1.02)
    spans = {
        "too few rows to estimate from": (prior.reach, prior.largest, _style.ORANGE),
        "more than the data allow": (prior.largest, end, _style.GREY),
    }
    for words, (low, high, colour) in spans.items():
        if low < min(high, top):
            ax.axvspan(low, high, color=colour, alpha=0.15, linewidth=0, label=words)
    ax.set(xlim=(0, end), yticks=[])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    title = (
        f"The data allow up to {percent(prior.largest)} of the zeros to be false, which rules out "
        f"{percent(prior.ruled_out) if prior.ruled_out else 'none'} of the prior"
    )
    name = analysis.table.roles.mediator
    _style.label(ax, title, f"share of the zeros in {name} that are false", "density")
    _style.legend_below(ax, *ax.get_legend_handles_labels())
    return ax
