"""The figures of docs/validation.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from benchmarks.validation import calibration
from benchmarks.validation.results import Result, Results, published, with_total
from benchmarks.validation.scores import INDIRECT

OURS, THEIRS, BAND = "#0b5fa5", "#c8641b", "#e6e6e6"
SYMBOLS = {"beta1": "β1", "gamma0": "γ0", "eta": "η", "loglik": "log-likelihood"}


def save_all(results: Results, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for part, name, plot in [("paper", "scenarios", scenarios), ("calibration", "ranks", ranks)]:
        if results[part]:
            plot(results[part]).savefig(folder / f"validation-{name}.png", dpi=130)


def scenarios(results: list[Result]) -> Figure:
    figure = Figure(figsize=(9.5, 7), layout="constrained")
    grid = figure.subplots(2, 3, sharex="row", sharey=True)
    rows = np.arange(len(results))
    measures = {
        "percent_bias": ("bias, %", 0, (-3, 3)),
        "coverage": ("coverage of 95% intervals", 0.95, (0.92, 0.98)),
    }
    for panels, (measure, (label, ideal, target)) in zip(grid, measures.items(), strict=True):
        for axes, effect in zip(panels, INDIRECT, strict=True):
            values, errors = np.transpose([getattr(r.score(effect), measure) for r in results])
            theirs = published().loc[[("mixture", r.name, effect) for r in results], measure]
            axes.axvspan(*target, color=BAND, label="target")
            axes.axvline(ideal, color="gray", linewidth=0.8)
            axes.plot(theirs, rows, "D", color=THEIRS, fillstyle="none", label="the paper")
            ours = "bayesmaze, ± 2 Monte Carlo errors"
            axes.errorbar(values, rows, xerr=2 * errors, fmt="o", ms=5, color=OURS, label=ours)
            axes.set(xlabel=f"{effect}: {label}", ylim=(len(rows) - 0.5, -0.5))
            axes.set_yticks(rows, [result.name for result in results])
            axes.spines[["top", "right"]].set_visible(False)
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
    return figure


def ranks(results: list[Result]) -> Figure:
    results = with_total(results)
    histograms = [calibration.histogram(result.records) for result in results]
    figure = Figure(figsize=(10.5, 1.5 * len(results) + 0.7), layout="constrained")
    grid = figure.subplots(len(results), histograms[0].shape[1], sharex=True, sharey="row")
    width = (calibration.DRAWS + 1) / calibration.BINS
    for panels, result, counts in zip(grid, results, histograms, strict=True):
        for axes, name in zip(panels, counts, strict=True):
            band = binom.interval(0.99, counts[name].sum(), 1 / calibration.BINS)
            axes.axhspan(*band, color=BAND, zorder=0)
            axes.bar(width * counts.index, counts[name], 0.9 * width, align="edge", color=OURS)
            axes.spines[["top", "right"]].set_visible(False)
        panels[0].set_ylabel(result.design.family)
    for axes, name in zip(grid[0], histograms[0], strict=True):
        axes.set_title(SYMBOLS.get(name, name), fontsize="medium")
    caption = "rank of the true value among the draws (grey: where 99% of uniform counts fall)"
    figure.supxlabel(caption, fontsize="medium")
    return figure
