"""What a second look shows of the misses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError, check_level
from bayesmaze._engine.intervals import critical
from bayesmaze.plot import _style
from bayesmaze.plot._results import Drawable

_MOST_BANDS, _RECORDS_A_BAND = 8, 40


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
