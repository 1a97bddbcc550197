"""Effects across the exposure's range."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._core.text import joined, show_value
from bayesmaze._data.table import Table
from bayesmaze._spec.estimand import default_contrasts
from bayesmaze._spec.means import EFFECTS
from bayesmaze.plot import _style
from bayesmaze.plot._forest import GLOSSES, mark_no_effect
from bayesmaze.plot._results import Drawable, by_whom, effects_of

_POINTS = 25
_LINES = ("-", "--", "-.", ":")


def effect_curve(
    result: Drawable,
    *,
    effects: str | Iterable[str] = ("NIE1", "NIE2", "NDE"),
    reference: Any = None,
    estimator: str = "recommended",
    ax: Axes | None = None,
    **effects_arguments: Any,
) -> Axes:
    """The effects of moving the exposure from one value to each other, with pointwise intervals.

    Parameters
    ----------
    effects
        Which to draw. The default three make up the total effect.
    reference
        Where the exposure starts: by default, where the default contrast does.
    estimator
        "recommended", as in `answer`; "likelihood"; or "robust".
    effects_arguments
        As for `Fit.effects`, apart from `contrast` and `proportion`.
    """
    analysis = analysis_of(result)
    table, term = analysis.table, analysis.table.exposure
    names = [effects] if isinstance(effects, str) else list(dict.fromkeys(effects))
    for name in names or [""]:
        check_choice("An effect", name, EFFECTS)
    if "contrast" in effects_arguments or any(
        map(effects_arguments.get, ("proportion", "four_way", "margins"))
    ):
        raise InputError(
            "effect_curve takes reference=, and not contrast=, proportion=, four_way= or margins=."
        )
    start = default_contrasts(table)[0][0] if reference is None else term.resolve(reference)
    values, is_curve = _exposures(table, start)
    others = [value for value in values if value != start]
    frames = {
        value: effects_of(result, estimator, effects_arguments | {"contrast": (start, value)})
        for value in others
    }
    attrs = frames[others[0]].attrs
    still = pd.DataFrame(float(attrs["ratio"]), EFFECTS, ["estimate", "lower", "upper"])

    ax, handles = _style.axes(ax, (7.0, 4.3)), []
    for i, name in enumerate(names):
        estimate, lower, upper = np.transpose(
            [frames.get(value, still).loc[name, still.columns] for value in values]
        )
        colour = _style.EFFECT_COLOURS[name]
        if is_curve:
            ax.fill_between(values, lower, upper, color=colour, **_style.BAND)
            handles += ax.plot(values, estimate, _LINES[i % len(_LINES)], color=colour)
        else:
            x = np.arange(len(values)) + 0.12 * (i - (len(names) - 1) / 2)
            ax.vlines(x, lower, upper, color=colour, linewidth=1.8)
            handles += ax.plot(x, estimate, _style.MARKERS[i], color=colour, markersize=5.5)
    if not is_curve:
        _style.level_ticks(ax, [show_value(value) for value in values])
    mark_no_effect(ax, "y", attrs["ratio"])
    _style.label(
        ax,
        joined(f"Effects of moving {term.name} from {show_value(start)}", attrs["caption"].setting),
        f"{term.name} moved to",
        f"{attrs['scale']}, with {100 * attrs['level']:g}% intervals{by_whom(frames[others[0]])}",
    )
    _style.legend_below(ax, handles, [f"{name}, {GLOSSES[name]}" for name in names])
    return ax


def _exposures(table: Table, start: Any) -> tuple[list[Any], bool]:
    """The values to move to, and whether a line should join them."""
    if table.exposure.levels:
        return list(table.exposure.levels), False
    seen = np.unique(table.frame[table.roles.exposure])
    if len(seen) == 2:
        return np.union1d(seen, start).tolist(), False
    return np.union1d(np.linspace(seen[0], seen[-1], _POINTS), start).tolist(), True
