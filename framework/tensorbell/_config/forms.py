"""What an annotation admits, in the terms of a problem file."""

from __future__ import annotations

import functools
import numbers
import os
import types
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import attrs

_FACTORY: type = type(attrs.Factory(dict))  # attrs tells type checkers that it is a function
_LIMITS = ("least", "above", "most")
_CONTAINERS: dict[object, object] = {dict: Mapping, list: Sequence, tuple: Sequence}
_WORDS: dict[object, str] = {
    bool: "true or false",
    int: "an integer",
    float: "a number",
    str: "a string",
    Path: "a path",
    Mapping: "a table",
    Sequence: "a list",
}


@attrs.frozen(eq=False)
class Form:
    """One alternative of an annotation: a class, a `Literal` of `names`, or a container of `items`.

    An annotation that says nothing that can be checked has the origin `object`.
    """

    origin: object
    items: Forms | None = None
    names: tuple[object, ...] = ()

    def suits(self, given: object) -> bool:
        """Whether `given` has this form, or can be converted to it."""
        origin = self.origin
        if origin is float or origin is int:
            if isinstance(given, bool) or not isinstance(given, (float, int, numbers.Real)):
                return False
            return origin is float or isinstance(given, int) or float(given).is_integer()
        if origin is Literal:
            return isinstance(given, (str, int)) and given in self.names
        if origin is Path:
            return isinstance(given, (str, os.PathLike))
        if origin is Sequence:
            is_listed = isinstance(given, (tuple, Sequence)) or getattr(given, "ndim", 0) > 0
            return is_listed and not isinstance(given, (str, bytes))
        if not isinstance(origin, type):
            return True
        try:
            return isinstance(given, origin) or self.builds(given)
        except TypeError:  # a protocol that cannot be checked
            return True

    def builds(self, given: object) -> bool:
        """Whether `given` is a table of the options of this form's class."""
        origin = self.origin
        return isinstance(given, Mapping) and isinstance(origin, type) and attrs.has(origin)

    def __str__(self) -> str:
        if self.origin is Literal:
            return " or ".join(f'"{name}"' for name in self.names)
        keys = fields_of(self.origin)
        if keys:
            return f"a table {{ {', '.join(keys)} }}"
        return _WORDS.get(self.origin, "")


@attrs.frozen(eq=False)
class Forms:
    """The alternatives of an annotation. A value of one of the `plain` types needs no change."""

    alternatives: tuple[Form, ...]
    plain: frozenset[object]

    @classmethod
    def of(cls, hint: object) -> Forms:
        """The alternatives of the annotation `hint`."""
        members: tuple[object, ...] = (hint,)
        if typing.get_origin(hint) in (typing.Union, types.UnionType):
            members = typing.get_args(hint)
        forms = tuple(map(_form, members))
        # A float is never plain: it may be NaN or infinite.
        plain = frozenset(form.origin for form in forms) - {float}
        return cls(forms, plain)

    @property
    def is_numeric(self) -> bool:
        return any(form.origin in (int, float) for form in self.alternatives)

    @property
    def classes(self) -> list[str]:
        """The classes with options among the alternatives, by the names to import them under."""
        names = []
        for form in self.alternatives:
            if isinstance(form.origin, type) and fields_of(form.origin):
                public_module = form.origin.__module__.split("._")[0]
                names.append(f"{public_module}.{form.origin.__name__}")
        return names

    def __str__(self) -> str:
        return " or ".join(filter(None, map(str, self.alternatives))) or "a value"


def _form(hint: object) -> Form:
    origin = typing.get_origin(hint) or hint
    origin = _CONTAINERS.get(origin, origin)
    arguments = typing.get_args(hint)
    if origin is typing.Any:
        return Form(object)
    if origin is Literal:
        return Form(origin, names=arguments)
    if origin is Sequence:
        return Form(origin, Forms.of(arguments[0] if arguments else object))
    if origin is Mapping and arguments[:1] == (str,):
        return Form(origin, Forms.of(arguments[1]))
    return Form(origin)


@attrs.frozen(eq=False)
class Field:
    """One option of a class: the attribute's `name`, and the `argument` that sets it.

    `former_default` stands for the default in a sweep's fingerprint: None leaves the key out, and
    `attrs.NOTHING` means that the default is still the first one.
    """

    name: str
    argument: str
    forms: Forms
    default: object
    help: str
    limits: dict[str, float]
    former_default: object = attrs.NOTHING

    def default_for(self, instance: object) -> object:
        """The default value, which a factory may compute from the `instance`."""
        default: typing.Any = self.default
        if type(self.default) is not _FACTORY:
            return self.default
        if default.takes_self:
            return default.factory(instance)
        return default.factory()


def fields_of(cls: object) -> dict[str, Field]:
    """The options of a class by their keys. `from_` has the key `from`."""
    return _fields_of(cls) if isinstance(cls, type) else {}


@functools.cache
def _fields_of(cls: type) -> dict[str, Field]:
    if not attrs.has(cls):
        return {}
    try:
        hints = typing.get_type_hints(cls)
    except NameError:  # annotations with names that only a type checker sees
        hints = {}
    fields = {}
    for field in attrs.fields(cls):
        if not field.init:
            continue
        metadata = field.metadata
        limits = {name: metadata[name] for name in _LIMITS if metadata.get(name) is not None}
        fields[field.alias.removesuffix("_")] = Field(
            name=field.name,
            argument=field.alias,
            forms=Forms.of(hints.get(field.name, object)),
            default=field.default,
            help=metadata.get("help", ""),
            limits=limits,
            former_default=metadata.get("former_default", attrs.NOTHING),
        )
    return fields
