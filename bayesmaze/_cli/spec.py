"""Options from a TOML file, checked against the types of their flags."""

import tomllib
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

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


def read_spec(path: Path, kinds: dict[str, Any]) -> dict[str, Any]:
    try:
        with as_path(path).open("rb") as file:
            raw = file.read(_LARGEST + 1)
        if len(raw) > _LARGEST:
            raise InputError("the file is too large to be a spec.")
        spec = tomllib.loads(decode(raw, None))
        return {key: _checked(key, value, kinds, path) for key, value in spec.items()}
    except OSError as error:
        cause = f"the file cannot be read: {error.strerror}."
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cause = f"this is not valid TOML: {error}."
    except InputError as error:
        cause = str(error)
    raise InputError(f"In the spec {path}: {cause}")


def _checked(key: str, value: Any, kinds: dict[str, Any], spec: Path) -> Any:
    if key not in kinds:
        raise InputError(f"unknown key {key!r}. {suggestion(key, kinds)}")
    if Path in alternatives(kinds[key]) and isinstance(value, str):
        return Path(value) if value.startswith("example:") else spec.parent / as_path(value)
    for candidate in (value, [value]):  # a list of one may go without its brackets
        if _conforms(candidate, kinds[key]):
            return candidate
    raise InputError(f"{key} must be {in_words(kinds[key])}; got {value!r}.")


def alternatives(union: Any) -> list[Any]:
    return [each for each in get_args(union) if each is not NoneType]


def _conforms(value: Any, kind: Any) -> bool:
    if isinstance(kind, UnionType):
        return any(_conforms(value, each) for each in alternatives(kind))
    if container := get_origin(kind):
        items = value.values() if isinstance(value, dict) else value
        item_kind = get_args(kind)[-1]
        return isinstance(value, container) and all(_conforms(item, item_kind) for item in items)
    return kind is Any or type(value) is kind or (kind is float and type(value) is int)


def in_words(kind: Any, plural: bool = False) -> str:
    if isinstance(kind, UnionType):
        return " or ".join(in_words(each, plural) for each in alternatives(kind))
    if container := get_origin(kind):
        noun, item_kind = "table" if container is dict else "list", get_args(kind)[-1]
        items = "" if item_kind is Any else f" of {in_words(item_kind, plural=True)}"
        return (f"{noun}s" if plural else f"a {noun}") + items
    return _WORDS[kind][plural]
