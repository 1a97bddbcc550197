"""Causal mediation analysis for mediators that are often zero.

>>> import bayesmaze as bmz
>>> data = bmz.datasets.load("rand")
>>> fit = bmz.fit(data, exposure="coins", mediator="mdvis", outcome="log_spend")
>>> effects = fit.effects(contrast=(0, 50))
"""

import lazy_loader as _lazy_loader

# The names of `__init__.pyi` load on first use, so a fit never waits for PyMC or matplotlib.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted({*_names} - {"__version__", "pymc"})  # a star import must not hide PyMC itself
