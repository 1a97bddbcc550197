"""Plots of results. Each takes a result and `ax=`, and returns the matplotlib Axes."""

from bayesmaze.plot._choice import candidates, profile
from bayesmaze.plot._curve import effect_curve
from bayesmaze.plot._forest import forest
from bayesmaze.plot._measurement import measurement
from bayesmaze.plot._mediator import false_zeros, mediator
from bayesmaze.plot._paths import paths
from bayesmaze.plot._predictive import predictive
from bayesmaze.plot._residuals import residuals
from bayesmaze.plot._screen import top_hits, volcano
from bayesmaze.plot._sensitivity import confounding, sensitivity_to_zeros
from bayesmaze.plot._share import false_share

__all__ = [
    "candidates",
    "confounding",
    "effect_curve",
    "false_share",
    "false_zeros",
    "forest",
    "measurement",
    "mediator",
    "paths",
    "predictive",
    "profile",
    "residuals",
    "sensitivity_to_zeros",
    "top_hits",
    "volcano",
]
