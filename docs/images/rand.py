"""Draws rand.png, the picture in the README."""

from pathlib import Path

from matplotlib.figure import Figure

import bayesmaze as bmz

data = bmz.datasets.load("rand")
roles = {
    "exposure": "coins",
    "mediator": "mdvis",
    "outcome": "log_spend",
    "confounders": ["xage", "female", "disea"],
}
fit = bmz.fit(data, **roles)
plain = bmz.fit(data, **roles, family=fit.family, components=fit.components, false_zeros=None)

figure = Figure((11.5, 4.3), layout="constrained")
left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
bmz.plot.mediator(fit, ax=left)
left.set_title(
    "Visits to a doctor (mdvis) are often zero", loc="left", size="medium", weight="bold"
)
results = {"every zero true": plain, "with false zeros": fit}
bmz.plot.forest(results, contrast=(0, 50), ax=right)
right.set_title("Raising coinsurance from 0 to 50%", loc="left", size="medium", weight="bold")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=140)
