"""What the library raises and warns with."""

import math
import os
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import TypeGuard

from bayesmaze._core.findings import Finding

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """The data or an option cannot be used; the message names the cause."""


class UndefinedError(InputError):
    """An estimate does not exist on this table. A display gives the reason in its place."""

    code = "undefined"

    @property
    def finding(self) -> Finding:
        return Finding(self.code, str(self))


class InfiniteMeanError(UndefinedError):
    """The outcome has no finite mean over the mediator's distribution."""

    code = "infinite-mean"


class NoSolutionError(UndefinedError):
    """The estimating equations have no root."""

    code = "no-robust-solution"


class NoLikelihoodError(UndefinedError):
    """Only the robust estimator can fit this model."""

    code = "no-likelihood"


class ImputedError(UndefinedError):
    """This cannot be pooled over imputed tables."""

    code = "not-for-imputed"


class BayesmazeWarning(UserWarning):
    """A result may mislead; the message gives the cause and a next step."""


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote values for a message, cutting a long list short."""
    quoted = [repr(value) for value in values]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """Point to the nearest known name or, failing that, list them."""
    spelled = {str(candidate).casefold(): candidate for candidate in known}
    if near := get_close_matches(str(name).casefold(), spelled, n=1):
        return f"Did you mean {spelled[near[0]]!r}?"
    return f"The choices are {listing(spelled.values())}."


def check_choice(option: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{option} must be one of {listing(allowed)}; got {value!r}.")


def is_number(value: object) -> TypeGuard[float]:
    """A finite one, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_count(option: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        span = f", {least} or more" if math.isinf(most) else f" from {least} to {most:,}"
        raise InputError(f"{option} must be a whole number{span}; got {value!r}.")
    return int(value)


def warn(messages: Iterable[str]) -> None:
    """Raise each as a Python warning, attributed to the user's own line."""
    for message in messages:
        warnings.warn(message, BayesmazeWarning, stacklevel=2, skip_file_prefixes=(_PACKAGE,))


def check_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return level
