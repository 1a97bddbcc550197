"""False zeros: by the likelihood, by a second look, and under a prior on their share."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError, check_level
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.text import number, percent
from bayesmaze._engine.intervals import critical
from bayesmaze._spec.form import RATE
from bayesmaze.plot import _style
from bayesmaze.plot._results import Drawable, band_name, likelihood_of

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior

_MOST_BANDS, _RECORDS_A_BAND = 8, 40
_BARS = 40


def false_zeros(result: Drawable, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The chance that each true value of the mediator is recorded as zero, with its band."""
    check_level(level)
    analysis, whose = likelihood_of(result)
    form, name = analysis.form, analysis.table.roles.mediator
    if (cause := why_no_curve(analysis)) or (mechanism := form.mechanism) is None:
        raise InputError(f"There is no false-zero curve to draw: this model {cause}.")
    log_rates, note = _log_rates(analysis, level)

    def missed(m: Array) -> Array:
        chance = np.exp(mechanism.log_missed(NUMPY, m, log_rates[:, None]) + np.zeros(len(m)))
        return np.broadcast_to(chance * mechanism.reaches(m), (len(log_rates), len(m)))

    # Stop where even the top of the band has died away, unless it never rose.
    end = 1.2 * mechanism.limit
    probe = np.geomspace(end * 1e-9, end, 400)
    if len(live := probe[missed(probe).max(0) > 0.002]):
        end = min(end, 1.2 * live[-1])
    if form.mediator.discrete:
        m = np.arange(1.0, max(np.ceil(end), 6) + 1)
    else:
        cliff = np.nextafter(mechanism.limit, [0, np.inf])
        m = np.union1d(np.linspace(0, end, 301)[1:], [probe[0], *cliff[cliff < end]])
    curve, *band = missed(m)

    ax = _style.axes(ax, (6.0, 3.8))
    if band:
        words = f"{band_name(analysis, level)} band"
        ax.fill_between(m, *band, color=_style.VERMILION, label=words, **_style.BAND)
    dotted = form.mediator.discrete and len(m) <= 40
    ax.plot(m, curve, "o-" if dotted else "-", color=_style.VERMILION, markersize=4, label=note)
    if mechanism.limit < m[-1]:
        words = f"limit, {mechanism.limit:g}"
        ax.axvline(mechanism.limit, color=_style.GREY, linestyle=":", linewidth=1, label=words)
    if form.mediator.discrete:
        ax.set_xticks([tick for tick in _style.round_ticks(1, m[-1]) if 0 < tick <= m[-1]])
    else:
        ax.ticklabel_format(axis="x", scilimits=(-2, 5))
    ax.set(xlim=(0, 1.02 * m[-1]), ylim=(-0.03, 1.03))
    share = percent(round(analysis.false_share, 9))
    title = f"{share} of the zeros look false" if share != "0%" else "No zero looks false"
    if not analysis.shows_false_zeros:
        title = "The likelihood's false zeros, which the data do not support"
    _style.label(ax, title + whose, f"true {name}", "chance of recording 0")
    _style.legend(ax, loc="best")
    return ax


def why_no_curve(analysis: Analysis) -> str | None:
    if not analysis.form.has_zeros:
        return f"has no zeros in {analysis.table.roles.mediator!r}"
    if analysis.draws is not None and "eta" in analysis.draws.extension.changed:
        return "has your own 'eta', which may differ from row to row"
    return None if analysis.form.mechanism else "takes every zero as true"


def _log_rates(analysis: Analysis, level: float) -> tuple[Array, str]:
    """log η², then its limits if it has any; and the curve's label."""
    estimate, mechanism = analysis.estimate, analysis.form.mechanism
    assert mechanism
    log_rate = estimate.coefficients[RATE, :1]
    if RATE not in analysis.form.scalars:
        eta = mechanism.fixed_eta
        return log_rate, "always missed below the limit" if eta is None else f"η fixed at {eta:g}"
    if analysis.draws is not None:
        log_rates = np.quantile(
            analysis.draws.coefficients[..., RATE, 0], [0.5, (1 + level) / 2, (1 - level) / 2]
        )
        return log_rates, f"posterior median, η = {number(np.exp(log_rates[0] / 2))}"
    if np.isinf(eta := estimate.natural[RATE, 0]):
        return np.array([200.0]), "η = ∞: no sign of false zeros, and no band at this boundary"
    _, [[variance]] = estimate.delta(lambda sets: sets[:, RATE, :1])
    if not variance > 0:
        return log_rate, f"η = {number(eta)}, with no standard error"
    reach = critical(level) * np.sqrt(variance)
    return np.minimum(log_rate + np.array([0, reach, -reach]), 200.0), f"η = {number(eta)}"


def measurement(result: Drawable, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """How often a record is zero, against the size that the row's other records found. Under
    `Replicates` the assumed law stands beside it; the other designs assume none.

    Parameters
    ----------
    result
        One with a second look at the mediator.
    level
        Of the intervals.
    """
    check_level(level)
    if (look := analysis_of(result).answering.look) is None:
        raise InputError(
            "This plot needs a second look at the mediator: fit with false_zeros=Repeats(...), "
            "Replicates(...) or Validated(...)."
        )
    sizes, law, roles = look.witnessed(), look.chances_of_missing(), look.study.table.roles
    shown, zero = sizes > 0, ~look.records.present
    if not shown.any():
        raise InputError("No record of a row that has several is positive, so there is no size.")
    count = int(np.clip(shown.sum() // _RECORDS_A_BAND, 1, _MOST_BANDS))
    cuts = np.quantile(sizes[shown], np.arange(1, count) / count, method="lower")
    codes = np.searchsorted(cuts, sizes)
    bands = [shown & (codes == code) for code in np.unique(codes[shown])]
    middles = [np.median(sizes[band]) for band in bands]
    found = [look.ratio((band & zero).sum(0), band.sum(0)) for band in bands]
    shares, by_row = map(np.array, zip(*found, strict=True))
    reach = critical(level, look.study.table.design.freedom) * look.errors(by_row.T)

    ax, words = _style.axes(ax, (7.0, 3.8)), f"observed, with {100 * level:g}% intervals"
    bars = np.minimum(reach, [shares, 1 - shares])
    ax.errorbar(middles, shares, bars, fmt="o", color=_style.BLUE, label=words, clip_on=False)
    if law is not None:
        expected = [look.ratio((band * law).sum(0), band.sum(0))[0] for band in bands]
        ax.plot(middles, expected, color=_style.VERMILION, label="the assumed law")
    ax.set_ylim(0, min(1.0, 0.05 + 1.25 * ax.get_ylim()[1]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _style.log_axis(ax, "x")
    _style.legend(ax)
    size = f"size by {look.witness}" + ("" if roles.per is None else f", over {roles.per}")
    _style.label(ax, f"How often {roles.mediator} is missed", size, "recorded as zero")
    return ax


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
    if prior.reach < min(prior.largest, top):
        _style.shade(ax, prior.reach, prior.largest, "too few rows to estimate from", _style.ORANGE)
    if prior.largest < min(end, top):
        _style.shade(ax, prior.largest, end, "more than the data allow")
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
