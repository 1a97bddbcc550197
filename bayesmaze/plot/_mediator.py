"""The mediator's distribution, and the chance that a value is missed."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bayesmaze._analysis.base import Analysis
from bayesmaze._checks.residuals import seen_above
from bayesmaze._core.errors import InputError, check_level
from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._core.text import counted, number, percent
from bayesmaze._spec.form import RATE
from bayesmaze.plot import _style
from bayesmaze.plot._bins import Bins
from bayesmaze.plot._results import Drawable, band_name, likelihood_of

_MOST_ROWS = 10_000
_COMPONENT_COLOURS = (_style.BLUE, _style.GREEN, _style.PURPLE, _style.ORANGE, _style.SKY)
_COMPONENT_LINES = ("--", "-.", ":")


def mediator(result: Drawable, *, ax: Axes | None = None) -> Axes:
    """The recorded mediator's histogram, with the fitted components and the zeros split into
    true and false. Lines give the rows that the model expects to be recorded in each bin."""
    analysis, whose = likelihood_of(result)
    table, form = analysis.table, analysis.form
    positive = table.m > 0
    bins = Bins.of(table.m[positive], positive=True)
    heights = bins.heights(table.m[positive], table.weight[positive])

    ax, zero = _style.axes(ax), None
    if form.has_zeros:
        zero = _draw_zeros(ax, analysis, bins, heights.max())
    bins.draw(ax, heights, label="positive values")
    expected = _expected_rows(analysis, bins) / bins.widths
    ax.plot(bins.centres, expected.sum(0), color=_style.INK, linewidth=1.6, label="fitted")
    if form.components > 1:
        shares = expected @ bins.widths / (expected @ bins.widths).sum()
        for k, (component, share) in enumerate(zip(expected, shares, strict=True)):
            ax.plot(
                bins.centres,
                component,
                _COMPONENT_LINES[k % len(_COMPONENT_LINES)],
                color=_COMPONENT_COLOURS[k % len(_COMPONENT_COLOURS)],
                label=f"component {k + 1} ({percent(share)} of positives)",
            )
    bins.set_ticks(ax, zero)
    k, name = form.components, table.roles.mediator
    _style.label(
        ax,
        f"{name}: {form.mediator.label}, {counted(k, 'component')}{whose}",
        f"{name} as recorded{' (log scale)' if bins.log else ''}",
        rows_label(analysis),
    )
    ax.set_ylim(0, ax.dataLim.y1 * (1.3 if bins.log else 1.08))  # room for the legend
    _style.legend(ax, loc="upper right")
    return ax


def rows_label(analysis: Analysis) -> str:
    return "rows per bin" if analysis.table.roles.weights is None else "weighted rows per bin"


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


def _draw_zeros(ax: Axes, analysis: Analysis, bins: Bins, tallest: float) -> float:
    """Returns where the bar stands."""
    zeros = analysis.table.weight[analysis.table.m == 0].sum()
    left, right, width = bins.zero_bar(zeros, tallest)
    false = analysis.false_share * zeros

    def bar(rows: float, below: float, kind: str, colour: str) -> None:
        about = "about " if 1e-6 < rows < zeros - 1e-6 else ""
        words = f"{kind} ({about}{counted(round(rows), 'row')})"
        ax.bar(
            left, rows / width, right - left, below / width, align="edge", color=colour, label=words
        )

    if analysis.form.mechanism is None:
        bar(zeros, 0, "zeros, all taken as true", _style.GREY)
    elif not analysis.shows_false_zeros:
        bar(zeros, 0, "zeros; none can be shown false", _style.GREY)
    else:
        bar(zeros - false, 0, "true zeros", _style.GREY)
        bar(false, zeros - false, "false zeros", _style.VERMILION)
    return bins.mark_zero_bar(ax, (left, right, width), zeros / width)


def _expected_rows(analysis: Analysis, bins: Bins) -> Array:
    """Of shape (components, bins). A posterior's draws share out the rows between them."""
    table = analysis.table
    rows = np.random.default_rng(0).permutation(len(table))[:_MOST_ROWS]
    designs = list(analysis.designs(min(100, len(rows))))
    above = sum(
        np.tensordot(
            table.weight[some],
            seen_above(analysis.form, one.coefficients, one.rows[some], table.per[some], bins.cuts),
            1,
        )
        for one, some in zip(designs, np.array_split(rows, len(designs)), strict=True)
    )
    return -np.diff(above) * len(table) / table.weight[rows].sum()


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
    reach = ndtri((1 + level) / 2) * np.sqrt(variance)
    return np.minimum(log_rate + np.array([0, reach, -reach]), 200.0), f"η = {number(eta)}"
