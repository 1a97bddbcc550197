"""The kinds of flag, and the groups that the help lists them in."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from cyclopts import Group, Parameter, Token

from bayesmaze._core.errors import InputError

COLUMNS, MODEL, FALSE_ZEROS, EFFECTS, SAMPLING, OUTPUT, READING = (
    Group(name, sort_key=position)
    for position, name in enumerate(
        ("Columns", "Model", "False zeros", "Effects", "Posterior", "Output", "Reading the table")
    )
)


def flag(group: Group, metavar: str, text: str, **settings: Any) -> Parameter:
    return Parameter(group=group, metavar=metavar, help=text, **settings)


def _exactly(kind: type[int] | type[float], noun: str, _: Any, tokens: Sequence[Token]) -> float:
    """cyclopts would round 1.5 to a whole number, and take `none` for a flag left out."""
    try:
        return kind(tokens[0].value)
    except ValueError:
        raise InputError(f"it takes {noun}; got {tokens[0].value!r}.") from None


whole = partial(flag, converter=partial(_exactly, int, "a whole number"))
number = partial(flag, converter=partial(_exactly, float, "a number"))


def switch(group: Group, text: str, **settings: Any) -> Parameter:
    return Parameter(group=group, help=text, **settings)
