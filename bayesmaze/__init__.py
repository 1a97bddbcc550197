"""Causal mediation analysis for mediators that are often zero.

>>> import bayesmaze as bmz
>>> data = bmz.datasets.load("rand")
>>> fit = bmz.fit(data, exposure="coins", mediator="mdvis", outcome="log_spend")
>>> effects = fit.effects(contrast=(0, 50))
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from bayesmaze import datasets
from bayesmaze._errors import BayesmazeWarning, InputError
from bayesmaze._families.false_zeros import DetectionLimit, Exponential
from bayesmaze._fit import Fit
from bayesmaze._model import Model
from bayesmaze._priors import Priors
from bayesmaze._selection import fit
from bayesmaze._simulate import simulate

if TYPE_CHECKING:
    from bayesmaze import plot
    from bayesmaze._compare import compare
    from bayesmaze._pool import pool
    from bayesmaze._posterior import Posterior
    from bayesmaze._report import report
    from bayesmaze._screen import screen
    from bayesmaze._store import load
    from bayesmaze._table.read import read_table

__version__ = "0.1.0"

__all__ = [
    "BayesmazeWarning",
    "DetectionLimit",
    "Exponential",
    "Fit",
    "InputError",
    "Model",
    "Posterior",
    "Priors",
    "compare",
    "datasets",
    "fit",
    "load",
    "plot",
    "pool",
    "read_table",
    "report",
    "screen",
    "simulate",
]

# These load on first use, so that a point estimate never waits for PyMC or matplotlib.
_LAZY_NAMES = {
    "Posterior": "_posterior",
    "compare": "_compare",
    "load": "_store",
    "pool": "_pool",
    "read_table": "_table.read",
    "report": "_report",
    "screen": "_screen",
}
_LAZY_MODULES = ("plot", "pymc")


def __getattr__(name: str) -> object:
    if name in _LAZY_NAMES:
        return getattr(_import_module(f"bayesmaze.{_LAZY_NAMES[name]}"), name)
    if name in _LAZY_MODULES:
        return _import_module(f"bayesmaze.{name}")
    raise AttributeError(f"module 'bayesmaze' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
