"""Options are attrs fields. Their annotations decide what a file or a caller may give."""

from __future__ import annotations

import functools
import math
import numbers
import os
import sys
import types
import typing
from collections import abc
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Literal, TypeVar, cast

import attrs
import numpy as np

from tensorbell._errors import InputError, suggest
from tensorbell._formula import Formula

T = TypeVar("T")


def option(
    default: T,
    help: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
) -> T:
    """An attrs field with a default, help for `tensorbell plugins`, and a range for numbers."""
    limits = {"least": least, "above": above, "most": most}
    return attrs.field(default=default, metadata={"help": help, **limits})


class Options:
    """A base for attrs classes whose fields are checked when Python code creates them, too.

    Tables, lists and strings become the annotated classes, tuples and paths, as in a file.
    """

    __slots__ = ()

    def __attrs_post_init__(self) -> None:
        for key, (field, hint) in fields_of(type(self)).items():
            given = getattr(self, field.name)
            if given is not field.default:
                object.__setattr__(self, field.name, _PLAIN.field(field, hint, given, key))


def fields_of(cls: object) -> dict[str, tuple[attrs.Attribute[object], object]]:
    """The options of a class by their keys, with their annotations. `from_` has the key `from`."""
    return _fields_of(cls) if isinstance(cls, type) else {}


@functools.cache
def _fields_of(cls: type) -> dict[str, tuple[attrs.Attribute[object], object]]:
    if not attrs.has(cls):
        return {}
    try:
        hints = typing.get_type_hints(cls)
    except NameError:  # annotations with names that only a type checker sees
        hints = {}
    return {
        field.alias.removesuffix("_"): (field, hints.get(field.name, object))
        for field in attrs.fields(cls)
        if field.init
    }


@attrs.frozen
class Reader:
    """Builds objects from tables. Paths start at `folder`; numbers may use `parameters`."""

    folder: Path | None = None
    parameters: Mapping[str, float] = attrs.field(factory=dict)
    files: Mapping[str, Path] = attrs.field(factory=dict)  # copies that stand in for some paths

    def build(self, cls: Callable[..., T], table: Mapping[str, object], key: str) -> T:
        """An instance of `cls` with the options in `table`, which stands under `key`."""
        known, arguments = fields_of(cls), {}
        for name, given in table.items():
            if (found := known.get(name.removesuffix("_"))) is None:
                hint = suggest(name, known) if known else "It takes no options."
                raise InputError(f"Unknown key {_join(key, name)}. {hint}")
            arguments[str(found[0].alias)] = self.field(*found, given, _join(key, name))
        for name, (field, wanted) in known.items():
            if field.default is attrs.NOTHING and field.alias not in arguments:
                raise InputError(f"{_join(key, name)} is missing. Give {describe(wanted)}.")
        try:
            return cls(**arguments)
        except InputError:
            raise
        except (TypeError, ValueError) as error:  # from the component's own attrs validators
            raise InputError(f"{key}: {error.args[0] if error.args else error}") from error

    def field(
        self, field: attrs.Attribute[object], hint: object, given: object, key: str
    ) -> object:
        value = self.convert(hint, given, key)
        for name, (words, holds) in _LIMITS.items() if len(field.metadata) else ():
            if (limit := field.metadata.get(name)) is not None:
                for number in value.values() if isinstance(value, dict) else [value]:
                    if isinstance(number, (int, float)) and not holds(number, limit):
                        raise InputError(f"{key} is {given!r}. It must be {words} {limit:g}.")
        return value

    def convert(self, hint: object, given: object, key: str) -> object:
        """`given` as the first alternative of `hint` that its form suits."""
        choices = _alternatives(hint)
        for origin, _ in choices:
            if type(given) is origin and origin is not float:
                return given
        for origin, inner in choices:
            if _suits(origin, inner, given):
                if origin is abc.Mapping and inner[0] is str:
                    pairs = cast(Mapping[object, object], given).items()
                    return {str(k): self.convert(inner[1], v, f"{key}.{k}") for k, v in pairs}
                if origin is abc.Sequence:
                    items = enumerate(cast(Iterable[object], given))
                    return tuple(self.convert(inner[0], v, f"{key}[{k}]") for k, v in items)
                if isinstance(origin, type) and attrs.has(origin) and isinstance(given, Mapping):
                    return self.build(origin, given, key)
                return self._scalar(origin, given, key)
        origins = [origin for origin, _ in choices]
        if isinstance(given, str) and Literal not in origins and {int, float} & set(origins):
            try:
                number = float(Formula.parse(given, key).evaluate(self.parameters))
            except InputError as error:
                raise InputError(f"{key} must be {describe(hint)}. {error}") from None
            return self.convert(hint, number, key)
        names = [name for origin, inner in choices if origin is Literal for name in inner]
        nearest = f" {suggest(given, map(str, names))}" if names and isinstance(given, str) else ""
        nearest = nearest if "Did you" in nearest else ""
        raise InputError(f"{key} is {_brief(given)}. It must be {describe(hint)}.{nearest}")

    def _scalar(self, origin: object, given: object, key: str) -> object:
        if origin is Path:
            path = self.files.get(str(given)) or Path(os.path.expanduser(cast(str, given)))  # noqa: PTH111
            return path if self.folder is None else self.folder / path
        if origin is float:
            number = cast(float, given)
            if not abs(number) <= sys.float_info.max:
                raise InputError(f"{key} is {_brief(given)}. It must be a finite number.")
            return float(number)
        return int(cast(int, given)) if origin is int else given


_PLAIN = Reader()
_LIMITS: dict[str, tuple[str, Callable[[float, float], bool]]] = {
    "least": ("at least", lambda number, limit: number >= limit),
    "above": ("above", lambda number, limit: number > limit),
    "most": ("at most", lambda number, limit: number <= limit),
}
_CONTAINERS: dict[object, object] = {dict: abc.Mapping, list: abc.Sequence, tuple: abc.Sequence}
_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "a string",
    Path: "a path",
    abc.Mapping: "a table",
    abc.Sequence: "a list",
}


@functools.cache
def _alternatives(hint: object) -> list[tuple[object, tuple[object, ...]]]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    choices: list[tuple[object, tuple[object, ...]]] = []
    for choice in typing.get_args(hint) if is_union else [hint]:
        origin = typing.get_origin(choice) or choice
        choices.append((_CONTAINERS.get(origin, origin), typing.get_args(choice) or (object,) * 2))
    return choices


def _suits(origin: object, inner: tuple[object, ...], given: object) -> bool:
    if origin is float or origin is int:
        if isinstance(given, bool) or not isinstance(given, (float, int, numbers.Real)):
            return False
        return (
            origin is float or isinstance(given, int) or (math.isfinite(given) and given % 1 == 0)
        )
    if origin is Literal:
        return isinstance(given, str | int) and given in inner
    if origin is Path:
        return isinstance(given, str | os.PathLike)
    if origin is abc.Sequence:
        return isinstance(given, (list, tuple, range)) or np.ndim(given) > 0  # type: ignore[arg-type]
    if not isinstance(origin, type) or origin is typing.Any:
        return True
    if attrs.has(origin) and isinstance(given, Mapping):
        return True
    try:
        return isinstance(given, origin)
    except TypeError:  # a protocol that cannot be checked
        return True


def describe(hint: object) -> str:
    """An annotation in the words of a problem file."""
    words: list[str] = []
    for origin, inner in _alternatives(hint):
        if origin is Literal:
            words += [f'"{name}"' for name in inner]
        elif isinstance(origin, type) and attrs.has(origin):
            words.append(f"a table {{ {', '.join(fields_of(origin))} }}")
        elif origin in _WORDS:
            words.append(_WORDS[origin])
    return " or ".join(words) or "a value"


def table_of(value: object) -> object:
    """The inverse of `Reader.convert`. Raises TypeError for what a file cannot hold."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, dict):
        return {key: table_of(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [table_of(item) for item in value]
    if not attrs.has(type(value)):
        raise TypeError(f"{type(value).__name__} has no form in a problem file")
    options = {key: getattr(value, f.name) for key, (f, _) in fields_of(type(value)).items()}
    return {key: table_of(item) for key, item in options.items() if item is not None}


def _join(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


def _brief(given: object) -> str:
    text = repr(list(given) if isinstance(given, tuple) else given)
    return text if len(text) <= 60 else f"{text[:57]}..."
