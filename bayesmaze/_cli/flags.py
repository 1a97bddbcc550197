"""How a flag is declared. Each is also a key of the spec file."""

import inspect
import re
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, make_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_origin, get_type_hints

from cyclopts import Group, Parameter, Token

from bayesmaze._cli.spec import alternatives, in_words, read_spec
from bayesmaze._core.errors import InputError

COLUMNS = Group("Columns", sort_key=0)
MEDIATORS = Group("Mediators", sort_key=1)
MODEL = Group("Model", sort_key=2)
FALSE_ZEROS = Group("False zeros", sort_key=3)
EFFECTS = Group("Effects", sort_key=4)
QUESTIONS = Group("Further questions", sort_key=5)
SAMPLING = Group("Posterior", sort_key=6)
RUNNING = Group("Running", sort_key=7)
OUTPUT = Group("Output", sort_key=8)
READING = Group("Reading the table", sort_key=9)

_PLURAL = re.compile(
    "(benchmark|confounder|interaction|mediator|missing_code|modifier|param|prior|product|spline)s"
)
"""Keys whose flag gives one item, and so is singular."""


def flag(
    group: Group,
    metavar: str,
    text: str,
    convert: Callable[[list[str]], Any] | None = None,
    **settings: Any,
) -> Any:
    """A field of `Options`. One that holds a list or a table takes a word each time that it is
    given, and those words go through `convert` together."""
    if convert:
        settings["converter"] = partial(_all, convert)
    return Parameter(group=group, metavar=metavar, help=text, **settings)


two_values = partial(flag, n_tokens=2, allow_repeating=False, allow_leading_hyphen=True)


def switch(group: Group, text: str) -> Any:
    return Parameter(group=group, help=text)


NO_FLAG: Any = Parameter(parse=False)
"""For a field that only the spec can give."""


@dataclass_transform(frozen_default=True, kw_only_default=True)
@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a flag and a key of the spec file. None means that neither gave it."""

    rivals: ClassVar[frozenset[tuple[str, ...]]] = frozenset()
    """Groups of fields that exclude each other: a flag of one sets aside the spec's others."""

    def __init_subclass__(cls) -> None:
        """Makes the dataclass that cyclopts reads, which has each `flag` in its annotation."""
        annotations = {}
        for name, kind in inspect.get_annotations(cls).items():
            implied = Parameter(name=flag_name(name), **_parsing(kind))
            annotations[name] = Annotated[kind, implied, getattr(cls, name)]
            setattr(cls, name, None)
        cls.__annotations__ = annotations
        dataclass(frozen=True, kw_only=True)(cls)

    @classmethod
    def only(cls, *names: str) -> Any:
        """A base class for a command that shares just these flags."""
        kinds = {field.name: field.type for field in fields(cls)}
        shared = [(name, kinds[name], None) for name in names]
        return make_dataclass("SharedFlags", shared, frozen=True, kw_only=True)

    def with_spec(self, path: Path | None) -> Self:
        if path is None:
            return self
        hints = get_type_hints(type(self))
        kinds = {field.name: hints[field.name] for field in fields(self)}
        spec = read_spec(path, kinds)
        if any(self.given(*group) for group in self.rivals):
            overruled = {name for group in self.rivals if not self.given(*group) for name in group}
            spec = {key: value for key, value in spec.items() if key not in overruled}
        for key, value in self.given(*kinds).items():
            both_tables = isinstance(value, dict) and isinstance(spec.get(key), dict)
            spec[key] = spec[key] | value if both_tables else value
        return replace(self, **spec)

    def given(self, *names: str) -> dict[str, Any]:
        """Only what the user set, so that the library's own defaults apply to the rest."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def required(self, *names: str) -> dict[str, Any]:
        given = self.given(*names)
        if absent := [flag_name(name) for name in names if name not in given]:
            raise InputError(f"Give {', '.join(absent)}, on the command line or in a --spec file.")
        return given


def flag_name(field: str) -> str:
    return "--" + _PLURAL.sub(r"\1", field).replace("_", "-")


def assignments(words: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE pairs, whose values are numbers or lists: 1.5, or 0,2, or [[1,0],[2,0]]."""
    pairs = {}
    for word in words:
        name, _, value = word.partition("=")
        try:
            values = tomllib.loads(f"values = [{value}]")["values"]
        except (tomllib.TOMLDecodeError, RecursionError):
            values = []
        if not values:
            raise InputError(f"Write NAME=NUMBERS, as in beta1=0,0.5; got {word!r}.")
        pairs[name.strip()] = values[0] if len(values) == 1 else values
    return pairs


def _parsing(kind: Any) -> dict[str, Any]:
    """What a field's type implies, unless its `flag` says otherwise."""
    kinds = alternatives(kind)
    if any(map(get_origin, kinds)):
        literal = ("consume_multiple", "accepts_keys", "json_dict", "json_list")
        return dict.fromkeys(literal, False) | {"n_tokens": -1, "converter": partial(_all, list)}
    return {"converter": partial(_exactly, *kinds)} if kinds in ([int], [float]) else {}


def _all(convert: Callable[[list[str]], Any], _: Any, tokens: Sequence[Token]) -> Any:
    return convert([token.value for token in tokens])


def _exactly(kind: type[int] | type[float], _: Any, tokens: Sequence[Token]) -> float:
    """cyclopts would round 1.5 to a whole number, and take `none` for a flag left out."""
    try:
        return kind(tokens[0].value)
    except ValueError:
        raise InputError(f"it takes {in_words(kind)}; got {tokens[0].value!r}.") from None
