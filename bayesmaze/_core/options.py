"""Declares keyword options once, for signatures, docstrings, checks and the command line.

A group of options is a TypedDict, which editors understand. Each key is annotated with an `Option`
and followed by its docstring. Functions take the group as `**options`.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any, get_type_hints

import pandas as pd

from bayesmaze._core.errors import check_choice, listing, suggestion


@dataclass(frozen=True)
class Option:
    default: Any
    choices: Collection[str] = ()
    tidy: Callable[[Any], Any] | None = None
    """Refuses a bad value, and puts a good one in its one form."""
    help: str = ""


@cache
def declared(group: type) -> dict[str, Option]:
    hints, texts = get_type_hints(group, include_extras=True), _docstrings(group.__module__)
    return {name: replace(h.__metadata__[0], help=texts.get(name, "")) for name, h in hints.items()}


def checked(given: Mapping[str, Any], options: Mapping[str, Option]) -> dict[str, Any]:
    """A tidy value for each of the options, with defaults for those not given."""
    for name in given.keys() - options.keys():
        raise TypeError(f"Got an unexpected keyword argument {name!r}. {suggestion(name, options)}")
    values = {name: given.get(name, option.default) for name, option in options.items()}
    for name, option in options.items():
        if option.choices:
            check_choice(name, values[name], option.choices)
        if option.tidy:
            values[name] = option.tidy(values[name])
    return values


def takes[Target: Callable[..., Any]](group: type) -> Callable[[Target], Target]:
    """Spells out the `**options` of a function or a class, in its signature and its docstring."""

    def spelled_out(target: Any) -> Any:
        function = vars(target)["__init__"] if isinstance(target, type) else target
        signature, hints = inspect.signature(function), get_type_hints(group)
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        lines = [inspect.cleandoc(target.__doc__ or "")]
        lines += ["", "Parameters", "----------"] * ("\nParameters\n" not in lines[0])
        for name, option in declared(group).items():
            settings = {"default": option.default, "annotation": hints[name]}
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, **settings))
            choices = f"One of {listing(option.choices)}. " if option.choices else ""
            lines += [name, textwrap.indent(textwrap.fill(choices + option.help, 92), "    ")]
        function.__signature__ = signature.replace(parameters=parameters)
        target.__doc__ = "\n".join(lines)
        return target

    return spelled_out


def as_list(given: Any) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    return list(given) if pd.api.types.is_list_like(given) else [given]


@cache
def _docstrings(module: str) -> dict[str, str]:
    """Python keeps no attribute's docstring, so read them from the source, if it is installed."""
    with suppress(OSError):
        classes = ast.parse(inspect.getsource(sys.modules[module])).body
        return {
            ast.unparse(key.target): " ".join(ast.literal_eval(text.value).split())
            for group in classes
            for key, text in pairwise(getattr(group, "body", ()))
            if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
        }
    return {}
