"""Options that come from flags or, failing those, from a TOML file."""

import dataclasses
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ClassVar, Self, get_args, get_origin, get_type_hints

from cyclopts import Parameter, Token

from bayesmaze._core.errors import InputError, suggestion
from bayesmaze._io.decoding import decode
from bayesmaze._io.write import as_path

_LARGEST = 1_000_000
_WORDS = {
    str: ("text", "texts"),
    int: ("a whole number", "whole numbers"),
    float: ("a number", "numbers"),
    bool: ("true or false", "booleans"),
    Path: ("a file's name", "files' names"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a flag and a key of the spec file. None means that neither gave it."""

    rivals: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Groups of fields that exclude each other: a flag of one sets aside the spec's others."""

    def with_spec(self, path: Path | None) -> Self:
        if path is None:
            return self
        hints = get_type_hints(type(self))
        kinds = {field.name: hints[field.name] for field in dataclasses.fields(self)}
        try:
            spec = {key: _checked(key, value, kinds, path) for key, value in _read(path).items()}
        except InputError as error:
            raise InputError(f"In the spec {path}: {error}") from None
        flags = self.given(*kinds)
        if any(self.given(*group) for group in self.rivals):
            overruled = {name for group in self.rivals if not self.given(*group) for name in group}
            spec = {key: value for key, value in spec.items() if key not in overruled}
        for key, value in flags.items():
            both_tables = isinstance(value, dict) and isinstance(spec.get(key), dict)
            spec[key] = spec[key] | value if both_tables else value
        return dataclasses.replace(self, **spec)

    def given(self, *names: str) -> dict[str, Any]:
        """Only what the user set, so that the library's own defaults apply to the rest."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def required(self, *names: str) -> dict[str, Any]:
        given = self.given(*names)
        if absent := [flag_name(name) for name in names if name not in given]:
            raise InputError(f"Give {', '.join(absent)}, on the command line or in a --spec file.")
        return given


def flag_name(field: str) -> str:
    return "--" + field.replace("_", "-")


def repeatable(convert: Any, **settings: Any) -> Parameter:
    """A flag whose values, one each time it is given, go through `convert` together."""

    def converter(_: Any, tokens: Sequence[Token]) -> Any:
        return convert([token.value for token in tokens])

    literal = dict.fromkeys(("consume_multiple", "accepts_keys", "json_dict", "json_list"), False)
    settings = {"n_tokens": -1, **literal, **settings}
    return Parameter(converter=converter, **settings)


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


def _read(path: Path) -> dict[str, Any]:
    try:
        with as_path(path).open("rb") as file:
            raw = file.read(_LARGEST + 1)
        if len(raw) > _LARGEST:
            raise InputError("the file is too large to be a spec.")
        return tomllib.loads(decode(raw, None))
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}.") from None


def _checked(key: str, value: Any, kinds: dict[str, Any], spec: Path) -> Any:
    if key not in kinds:
        raise InputError(f"unknown key {key!r}. {suggestion(key, kinds)}")
    choices = _choices(kinds[key])
    if Path in choices and isinstance(value, str):
        return Path(value) if value.startswith("example:") else spec.parent / as_path(value)
    for candidate in (value, [value]):  # a list of one may go without its brackets
        if any(_conforms(candidate, kind) for kind in choices):
            return candidate
    raise InputError(f"{key} must be {' or '.join(map(_in_words, choices))}; got {value!r}.")


def _choices(kind: Any) -> list[Any]:
    kinds = get_args(kind) if isinstance(kind, UnionType) else [kind]
    return [each for each in kinds if each is not NoneType]


def _conforms(value: Any, kind: Any) -> bool:
    if isinstance(kind, UnionType):
        return any(_conforms(value, each) for each in _choices(kind))
    if container := get_origin(kind):
        items = value.values() if isinstance(value, dict) else value
        item_kind = get_args(kind)[-1]
        return isinstance(value, container) and all(_conforms(item, item_kind) for item in items)
    return kind is Any or type(value) is kind or (kind is float and type(value) is int)


def _in_words(kind: Any, plural: bool = False) -> str:
    if isinstance(kind, UnionType):
        return " or ".join(_in_words(each, plural) for each in _choices(kind))
    if container := get_origin(kind):
        noun, item_kind = "table" if container is dict else "list", get_args(kind)[-1]
        items = "" if item_kind is Any else f" of {_in_words(item_kind, plural=True)}"
        return (f"{noun}s" if plural else f"a {noun}") + items
    return _WORDS[kind][plural]
