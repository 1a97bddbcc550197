"""Draws rand.png, the picture in the README."""

from pathlib import Path

from matplotlib.figure import Figure

import bayesmaze as bmz

fit = bmz.fit(
    bmz.datasets.load("rand"),
    exposure="coins",
    mediator="mdvis",
    outcome="log_spend",
    confounders=["xage", "female", "disea"],
    false_zeros=None,
)
figure = Figure((11.5, 4.3), layout="constrained")
left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
bmz.plot.mediator(fit, ax=left)
bmz.plot.forest(fit, contrast=(0, 95), ax=right)
titles = "Visits to a doctor (mdvis) are often zero", "Raising coinsurance from 0 to 95%"
for ax, title in zip((left, right), titles, strict=True):
    ax.set_title(title, loc="left", size="medium", weight="bold")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=140)
