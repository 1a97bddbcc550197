"""The data beside what the likelihood expects: its fitted law, residuals and replicates."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice, pairwise

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from bayesmaze._analysis.base import Analysis
from bayesmaze._checks.residuals import mediator_residuals, outcome_residuals, seen_above
from bayesmaze._core.errors import InputError, check_choice, check_count, check_level
from bayesmaze._core.ops import Array
from bayesmaze._core.text import counted, percent
from bayesmaze._data.table import Table
from bayesmaze._spec.form import Predictors
from bayesmaze._spec.generate import Draw, draw
from bayesmaze.plot import _style
from bayesmaze.plot._bins import Bins
from bayesmaze.plot._results import Drawable, likelihood_of

_MOST_ROWS, _MOST_POINTS = 10_000, 400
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
        styles = cycle(_COMPONENT_LINES), cycle(_COMPONENT_COLOURS)
        for k, line, colour in zip(range(form.components), *styles, strict=False):
            words = f"component {k + 1} ({percent(shares[k])} of positives)"
            ax.plot(bins.centres, expected[k], line, color=colour, label=words)
    bins.set_ticks(ax, zero)
    name = table.roles.mediator
    title = f"{name}: {form.mediator.label}, {counted(form.components, 'component')}{whose}"
    _label_histogram(ax, table, bins, title, f"{name} as recorded")
    ax.set_ylim(0, ax.dataLim.y1 * (1.3 if bins.log else 1.08))  # room for the legend
    _style.legend(ax, loc="upper right")
    return ax


def _label_histogram(ax: Axes, table: Table, bins: Bins, title: str, x: object) -> None:
    rows = "rows per bin" if table.roles.weights is None else "weighted rows per bin"
    _style.label(ax, title, f"{x} (log scale)" if bins.log else x, rows)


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


def predictive(
    result: Drawable,
    of: str = "mediator",
    *,
    replicates: int = 200,
    level: float = 0.95,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The data against replicates drawn at each row's own exposure and confounders.

    Parameters
    ----------
    result
        A posterior, for a posterior predictive check; or a fit, to draw at its estimate.
    of
        "mediator" or "outcome", as a histogram. A binary outcome shows its share of events by
        the mediator, and a survival time its Kaplan-Meier curve.
    replicates, level, seed
        How many tables to draw, the share of them that the intervals hold, and the seed.
    """
    check_choice("of", of, ("mediator", "outcome"))
    check_count("replicates", replicates, 20)
    check_level(level)
    check_count("seed", seed, 0)
    analysis, whose = likelihood_of(result)
    form = analysis.form
    # Draws follow the default truncation, from which the other departs in count mixtures.
    departs = form.mediator.discrete and form.has_zeros and form.components > 1
    if departs and form.truncation != "mixture":
        raise InputError(
            "Replicates are not drawn under truncation='component'. Use plot.residuals, or fit "
            "with the default truncation."
        )
    check, ax = _Check(analysis, replicates, level, seed, whose), _style.axes(ax)
    if of == "outcome" and form.outcome.binary:
        _events(ax, check)
    elif of == "outcome" and form.outcome.censored:
        _survival(ax, check)
    else:
        _histogram(ax, check, of)
    _style.legend(ax, loc="best")
    return ax


@dataclass(frozen=True)
class _Check:
    analysis: Analysis
    replicates: int
    level: float
    seed: int
    whose: str

    @property
    def data(self) -> Draw:
        table = self.analysis.table
        return Draw(table.m, table.m, table.y)

    @property
    def words(self) -> str:
        return f"{100 * self.level:g}% of replicates"

    def title(self, name: object) -> str:
        kind = "Predictive" if self.analysis.draws is None else "Posterior predictive"
        return f"{kind} check of {name}{self.whose}"

    def spread(self, statistic: Callable[[Draw], Array]) -> Array:
        """The lower limit, median and upper limit of a statistic over the replicates."""
        form, table = self.analysis.form, self.analysis.table
        rng, values = np.random.default_rng(self.seed), []
        for design in islice(cycle(self.analysis.designs(self.replicates)), self.replicates):
            at = Predictors.at(*design, table.per)
            with np.errstate(over="ignore"):
                replicate = draw(form, at, rng, table.per)
            values.append(statistic(replicate))
        return np.nanquantile(values, [(1 - self.level) / 2, 0.5, (1 + self.level) / 2], axis=0)

    def draw_intervals(self, ax: Axes, x: Array, spread: Array) -> None:
        lower, median, upper = spread
        ax.vlines(x, lower, upper, color=_style.BLUE, linewidth=1.5, label=self.words, zorder=3)
        ax.plot(x, median, "o", color=_style.BLUE, markersize=3, zorder=3)


def _histogram(ax: Axes, check: _Check, of: str) -> None:
    table, is_mediator = check.analysis.table, of == "mediator"
    bins = Bins.of(table.m[table.m > 0] if is_mediator else table.y, positive=is_mediator)

    def counts(replicate: Draw) -> Array:
        """The bars' heights, then the zeros, then the share that falls in no bar."""
        values = replicate.recorded if is_mediator else replicate.outcome
        zero = (values == 0) & is_mediator
        heights, zeros = bins.heights(values[~zero], table.weight[~zero]), table.weight @ zero
        return np.append(heights, [zeros, 1 - (heights @ bins.widths + zeros) / len(table)])

    seen, middle = counts(check.data)[:-1], None
    spread, beyond = np.hsplit(check.spread(counts), [-1])
    if (share := beyond[1, 0]) >= 0.005:
        ax.plot([], [], " ", label=f"{percent(share)} of replicated values lie beyond the data")
    bins.draw(ax, seen[:-1], label="data")
    check.draw_intervals(ax, bins.centres, spread[:, :-1])
    if zeros := seen[-1]:
        left, right, width = bar = bins.zero_bar(zeros, seen[:-1].max())
        ax.bar(left, zeros / width, right - left, align="edge", color=_style.PALE, ec="white")
        middle = bins.mark_zero_bar(ax, bar, max(zeros, spread[2, -1]) / width)
        check.draw_intervals(ax, np.array([middle]), spread[:, -1:] / width)
        ax.collections[-1].set_label("")
    bins.set_ticks(ax, middle)
    name = getattr(table.roles, of)
    _label_histogram(ax, table, bins, check.title(name), name)


def _events(ax: Axes, check: _Check) -> None:
    """Any model gets the overall share of events right, so look within groups of the mediator."""
    table, roles = check.analysis.table, check.analysis.table.roles
    positive = table.m[table.m > 0]
    cuts = np.unique([0, *np.quantile(positive, [0.25, 0.5, 0.75], method="lower")])
    cuts = cuts[cuts < positive.max()]
    names = ["0", *(f"({a:.3g}, {b:.3g}]" for a, b in pairwise(cuts)), f"> {cuts[-1]:.3g}"]
    first = 0 if check.analysis.form.has_zeros else 1

    def shares(replicate: Draw) -> Array:
        group = np.searchsorted(cuts, replicate.recorded)
        events, rows = (
            np.bincount(group, table.weight * y, len(names))[first:] for y in (replicate.outcome, 1)
        )
        return np.divide(events, rows, out=np.full(len(rows), np.nan), where=rows > 0)

    x = np.arange(len(names) - first)
    ax.bar(x, shares(check.data), 0.7, color=_style.PALE, label="data")
    check.draw_intervals(ax, x, check.spread(shares))
    _style.level_ticks(ax, names[first:])
    ax.set_ylim(0, 1.35 * ax.get_ylim()[1])  # room for the legend
    share = f"share with {roles.outcome} = {table.event_level(roles.outcome)}"
    _style.label(ax, check.title(roles.outcome), f"{roles.mediator} as recorded", share)


def _survival(ax: Axes, check: _Check) -> None:
    """Replicates are followed as long as the data were, so that both curves are equally noisy."""
    table = check.analysis.table
    times = np.linspace(0, table.y.max(), 200)
    ends, followed = kaplan_meier(table.y, 1 - table.event, table.weight)
    rng = np.random.default_rng([check.seed, 1])

    def survival(time: Array, event: Array) -> Array:
        steps, alive = kaplan_meier(time, event, table.weight)
        return np.append(1.0, alive)[np.searchsorted(steps, times, side="right")]

    def censored(replicate: Draw) -> Array:
        end = ends[np.searchsorted(-followed, -rng.random(len(table))).clip(0, len(ends) - 1)]
        return survival(np.minimum(replicate.outcome, end), replicate.outcome <= end)

    lower, median, upper = check.spread(censored)
    ax.fill_between(times, lower, upper, color=_style.BLUE, label=check.words, **_style.BAND)
    ax.plot(times, median, "--", color=_style.BLUE, linewidth=1)
    ax.plot(times, survival(table.y, table.event), color=_style.INK, label="data (Kaplan–Meier)")
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.02))
    name = table.roles.outcome
    _style.label(ax, check.title(name), name, "share without the event")


def kaplan_meier(time: Array, event: Array, weight: Array) -> tuple[Array, Array]:
    """The distinct times, and the share that survives each."""
    steps, index = np.unique(time, return_inverse=True)
    at_risk = np.bincount(index, weight)[::-1].cumsum()[::-1]
    return steps, np.cumprod(1 - np.bincount(index, weight * event) / at_risk)
