"""Priors, stated on the standardised scale so that they suit data in any units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayesmaze._core.errors import InputError, is_number, listing
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import LOG_SQRT_2PI, Array
from bayesmaze._spec.form import AMOUNT, BASE, LOCATIONS, PRESENCE, WEIGHTS, ZERO
from bayesmaze._spec.scaling import Layout

type Normal = tuple[float, float]

_ONE_NUMBER = {"psi": "a concentration", "kappa": "an SD", "group_sd": "a scale"}
_NORMAL = "Normal({:g}, {:g})"
_IN_WORDS = {
    "psi": "Dirichlet({:g})",
    "kappa": "Normal(0, {:g}) between any two components",
    "group_sd": "HalfNormal({:g})",
    "delta": f"{_NORMAL} on log δ",
    "sigma": f"{_NORMAL} on log σ",
    "r": f"{_NORMAL} on log r",
    "eta": f"{_NORMAL} on log(η² × typical value)",
}


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Independent priors, each a normal's `(mean, sd)`, but for three single numbers.

    They apply after standardising: exposure and confounder columns have mean 0 and SD 1, and so
    has a Gaussian outcome or a log time; the mediator is divided by its typical positive value.
    Replace any by name, as in `Priors(beta1=(0, 0.5))`.
    """

    beta0: Normal = (0.0, 2.5)
    """The outcome's intercept."""
    beta1: Normal = (0.0, 2.5)
    """The mediator's amount."""
    beta2: Normal = (0.0, 2.5)
    """The mediator's presence."""
    beta3: Normal = (0.0, 2.5)
    """The exposure."""
    beta4: Normal = (0.0, 2.5)
    """Exposure × presence, and any modifier × presence."""
    beta5: Normal = (0.0, 2.5)
    """Exposure × amount, and any modifier × amount."""
    beta_z: Normal = (0.0, 2.5)
    """Confounders of the outcome."""
    delta: Normal = (-0.5, 1.5)
    """On log δ."""
    alpha0: Normal = (0.0, 1.5)
    """Each component's log size, relative to the typical value."""
    alpha: Normal = (0.0, 0.75)
    """Each component's slopes."""
    sigma: Normal = (-0.5, 1.0)
    """On log σ."""
    r: Normal = (1.5, 1.5)
    """On log r."""
    psi: float = 2.0
    """The concentration of a symmetric Dirichlet."""
    kappa: float = 1.0
    """With varying weights: the SD of a slope in the log odds of one component against another."""
    gamma0: Normal = (0.0, 2.0)
    """The log odds of a structural zero."""
    gamma: Normal = (0.0, 1.0)
    """Their slopes."""
    eta: Normal = (1.0, 2.5)
    """On log(η² × typical value)."""
    group_sd: float = 1.0
    """With `groups=`: the scale of a half-normal on the SD of each part's intercepts."""
    false_share: Any = None
    """For the robust posterior: the share of the zeros that are false. (low, high) is a uniform
    prior; or give one number, or an array of draws."""

    def __post_init__(self) -> None:
        if self.false_share is not None:
            object.__setattr__(self, "false_share", _shares(self.false_share))
        for name, kind in _ONE_NUMBER.items():
            if not is_number(given := getattr(self, name)) or given <= 0:
                raise InputError(f"The prior {name} must be {kind} above 0; got {given!r}.")
        for name, given in vars(self).items():
            if isinstance(getattr(Priors, name), tuple):
                object.__setattr__(self, name, _normal(name, given))


def _normal(name: str, given: Any) -> Normal:
    pair = tuple(given) if isinstance(given, tuple | list) else ()
    if len(pair) != 2 or not all(map(is_number, pair)) or pair[1] <= 0:
        raise InputError(f"The prior {name} must be (mean, sd) with sd above 0; got {given!r}.")
    return float(pair[0]), float(pair[1])


def _shares(given: Any) -> tuple[float, ...]:
    try:
        shares = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        shares = np.empty(0)
    is_backwards = len(shares) == 2 and shares[0] > shares[1]
    if not len(shares) or is_backwards or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(
            f"The prior false_share must be (low, high), or draws, from 0 to 1; got {given!r}."
        )
    return tuple(shares.tolist())


def changed_priors(priors: Priors | None) -> set[str]:
    given = vars(priors or Priors())
    return {name for name, value in given.items() if value != getattr(Priors, name)}


def describe_prior(priors: Priors, name: str) -> str:
    return _IN_WORDS.get(name, _NORMAL).format(*np.atleast_1d(getattr(priors, name)))


def check_priors(priors: object) -> Priors | None:
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors must be None or a bayesmaze.Priors; got {priors!r}.")
    return priors


def unused_priors(
    priors: Priors | None, layouts: Iterable[Layout], also: Iterable[str] = ()
) -> list[Finding]:
    """A warning, if a prior was changed that none of these models has a parameter for.
    The priors in `also` count as used."""
    if names := changed_priors(priors) - {*also, "false_share"}:
        names -= {name for layout in layouts for name in prior_names(layout)}
    text = (
        f"The priors on {listing(sorted(names))} have no effect: the model has no such "
        "parameter. Check family and interactions, or leave those priors out."
    )
    return [Finding("unused-priors", text)] if names else []


def prior_names(layout: Layout) -> list[str]:
    """For each element of θ, the field of `Priors` that governs it."""
    form = layout.form
    names = np.empty((form.predictors, form.width), dtype=object)
    for predictors, intercept, slope in (
        (BASE, "beta0", "beta_z"),
        (AMOUNT, "beta1", "beta5"),
        (PRESENCE, "beta2", "beta4"),
        (ZERO, "gamma0", "gamma"),
        (LOCATIONS, "alpha0", "alpha"),
        (WEIGHTS, "psi", "kappa"),
    ):
        names[predictors, 0], names[predictors, 1:] = intercept, slope
    names[BASE, form.exposure_columns] = "beta3"
    names[list(form.scalars), 0] = [scalar.name for scalar in form.scalars.values()]
    return layout.pack(names).tolist()


class PriorDensity:
    """The priors as a density of θ, the Jacobian of the weights' transform included.

    With `kept`, of those elements alone. They must make up whole variables.
    """

    def __init__(self, priors: Priors, layout: Layout, kept: Array | slice = slice(None)) -> None:
        names = np.array(prior_names(layout))[kept]
        normals = [
            (0.0, math.inf) if name in _ONE_NUMBER else getattr(priors, name) for name in names
        ]
        self.mean, sd = np.array(normals).T.copy()
        self.precision, components = np.diag(sd**-2.0), layout.form.components
        if len(slopes := np.flatnonzero(names == "kappa")):
            # Differences from the first component, of slopes that treat all components alike.
            among = 2 * (np.eye(components - 1) - 1 / components) / priors.kappa**2
            same_column = np.eye(len(slopes) // (components - 1))
            self.precision[np.ix_(slopes, slopes)] = np.kron(among, same_column)
        self._normal = normal = names != "psi"
        self.logits = np.flatnonzero(~normal)
        self.concentration, self._total = priors.psi, priors.psi * (len(self.logits) + 1)
        self.constant = (
            np.linalg.slogdet(self.precision[np.ix_(normal, normal)])[1] / 2
            - normal.sum() * LOG_SQRT_2PI
            + gammaln(self._total)
            - (len(self.logits) + 1) * gammaln(priors.psi)
        )

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        gap = self.mean - theta
        gradient = self.precision.dot(gap)
        value = self.constant - 0.5 * gap.dot(gradient)
        if len(self.logits):
            logits = theta[self.logits]
            log_total = np.logaddexp.reduce(logits, initial=0.0)
            value += self.concentration * logits.sum() - self._total * log_total
            gradient[self.logits] = self.concentration - self._total * np.exp(logits - log_total)
        return value, gradient

    def hessian(self, theta: Array) -> Array:
        hessian = -self.precision
        logits = theta[self.logits]
        psi = np.exp(logits - np.logaddexp.reduce(logits, initial=0.0))
        block = self._total * (np.outer(psi, psi) - np.diag(psi))
        hessian[np.ix_(self.logits, self.logits)] = block
        return hessian

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        theta, normal = np.empty((*size, len(self.mean))), self._normal
        covariance = np.linalg.inv(self.precision[np.ix_(normal, normal)])
        theta[..., normal] = rng.multivariate_normal(self.mean[normal], covariance, size)
        log_psi = np.log(rng.gamma(self.concentration, size=(*size, len(self.logits) + 1)))
        theta[..., self.logits] = log_psi[..., 1:] - log_psi[..., :1]
        return theta
