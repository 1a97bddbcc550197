"""The data beside tables drawn from the fitted model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice, pairwise

import numpy as np
from matplotlib.axes import Axes

from bayesmaze._analysis.base import Analysis
from bayesmaze._core.errors import InputError, check_choice, check_count, check_level
from bayesmaze._core.ops import Array
from bayesmaze._core.text import percent
from bayesmaze._spec.form import Predictors
from bayesmaze._spec.generate import Draw, draw
from bayesmaze.plot import _style
from bayesmaze.plot._bins import Bins
from bayesmaze.plot._mediator import rows_label
from bayesmaze.plot._results import Drawable, likelihood_of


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
    if not _can_replicate(analysis):
        raise InputError(
            "Replicates are not drawn under truncation='component'. Use plot.residuals, or fit "
            "with the default truncation."
        )
    check, outcome = _Check(analysis, replicates, level, seed, whose), analysis.form.outcome
    ax = _style.axes(ax)
    if of == "mediator":
        _histogram(ax, check, of, lambda table: table.recorded)
    elif outcome.binary:
        _events(ax, check)
    elif outcome.censored:
        _survival(ax, check)
    else:
        _histogram(ax, check, of, lambda table: table.outcome)
    _style.legend(ax, loc="best")
    return ax


def _can_replicate(analysis: Analysis) -> bool:
    """Draws follow the default truncation, from which the other departs in count mixtures."""
    form = analysis.form
    departs = form.mediator.discrete and form.has_zeros and form.components > 1
    return form.truncation == "mixture" or not departs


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
                true, recorded, outcome = draw(form, at, rng, table.per)
            values.append(statistic(Draw(true, recorded, outcome)))
        return np.nanquantile(values, [(1 - self.level) / 2, 0.5, (1 + self.level) / 2], axis=0)

    def draw_intervals(self, ax: Axes, x: Array, spread: Array) -> None:
        lower, median, upper = spread
        ax.vlines(x, lower, upper, color=_style.BLUE, linewidth=1.5, label=self.words, zorder=3)
        ax.plot(x, median, "o", color=_style.BLUE, markersize=3, zorder=3)


def _histogram(ax: Axes, check: _Check, of: str, column: Callable[[Draw], Array]) -> None:
    table, values = check.analysis.table, column(check.data)
    is_mediator = of == "mediator"

    def apart(values: Array) -> Array:
        return (values == 0) & is_mediator

    bins = Bins.of(values[~apart(values)], positive=is_mediator)

    def counts(replicate: Draw) -> Array:
        """The bars' heights, then the zeros, then the share that falls in no bar."""
        zero = apart(values := column(replicate))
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
    x = f"{name}{' (log scale)' if bins.log else ''}"
    _style.label(ax, check.title(name), x, rows_label(check.analysis))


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
