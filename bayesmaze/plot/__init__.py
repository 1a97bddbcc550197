"""Plots of results. Each takes a result and `ax=`, and returns the matplotlib Axes."""

__all__: list[str] = []
