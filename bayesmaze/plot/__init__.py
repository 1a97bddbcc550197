"""Plots of results. Each takes a result and `ax=`, and returns the matplotlib Axes."""

from bayesmaze.plot._choice import candidates, profile
from bayesmaze.plot._diagnostics import mediator, predictive, residuals
from bayesmaze.plot._effects import effect_curve, forest
from bayesmaze.plot._paths import paths
from bayesmaze.plot._screen import top_hits, volcano
from bayesmaze.plot._sensitivity import confounding, sensitivity_to_zeros
from bayesmaze.plot._zeros import false_share, false_zeros, measurement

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
