"""What the plots ask of a fit or a posterior."""

from inspect import signature
from typing import TYPE_CHECKING, Any

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.fit import Fit
from bayesmaze._core.errors import InputError, suggestion

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior

type Drawable = Fit | Posterior


def arguments_for(
    result: Drawable, arguments: dict[str, Any], *, beside_a_fit: bool = False
) -> dict[str, Any]:
    """Check the arguments meant for `result.effects`. Beside a fit, a posterior leaves the
    bootstrap's to it."""
    known = list(signature(result.effects).parameters)
    others = signature(Fit.effects).parameters if beside_a_fit else ()
    for name in arguments:
        if name not in known and name not in others:
            kind = type(result).__name__
            raise InputError(f"{kind}.effects has no argument {name!r}. {suggestion(name, known)}")
    return {name: value for name, value in arguments.items() if name in known}


def band_name(analysis: Analysis, level: float) -> str:
    return f"{100 * level:g}% {'Wald' if analysis.draws is None else 'credible'}"
