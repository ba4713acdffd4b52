"""Parameters that were set or varied, although nothing reads them."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from tensorbell._base.errors import InputError
from tensorbell._config.forms import fields_of
from tensorbell._config.formula import Formula
from tensorbell._run.tables import key_parts

_PARAMETER_TABLES = (["parameters"], ["model", "parameters"])


def unread_notes(keys: Iterable[str], problems: Iterable[Mapping[str, object]]) -> list[str]:
    """A note for each of the `keys` that is a parameter on which none of the `problems` depends."""
    names = {key: name for key in keys if (name := _parameter_at(key_parts(key)))}
    if not names:
        return []
    read = _read_parameters(problems)
    return [
        f"Nothing reads {key}, so its value does not change the solution. "
        f"Use {name} in a formula of the model, or change the key that you mean."
        for key, name in names.items()
        if name not in read
    ]


def _parameter_at(path: list[str]) -> str | None:
    """The parameter that stands at this path, or of which an item does."""
    for table in _PARAMETER_TABLES:
        if path[: len(table)] == table and len(path) > len(table):
            return path[len(table)]
    return None


def _read_parameters(problems: Iterable[Mapping[str, object]]) -> set[str]:
    """The names that the problems read, directly or through other parameters."""
    read_by: dict[str | None, set[str]] = defaultdict(set)  # None stands for the problem itself
    for tables in problems:
        for path, leaf in _leaves(tables, []):
            read_by[_parameter_at(path)].update(_names_in(leaf))
    read = read_by[None]
    waiting = list(read)
    while waiting:
        further = read_by[waiting.pop()] - read
        read |= further
        waiting += further
    return read


def _leaves(value: object, path: list[str]) -> Iterator[tuple[list[str], object]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _leaves(item, [*path, key])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item, path)
    elif not isinstance(value, Formula) and (options := fields_of(type(value))):  # as a `Horizon`
        for option in options.values():
            yield from _leaves(getattr(value, option.name), path)
    else:
        yield path, value


def _names_in(leaf: object) -> Iterable[str]:
    """What a formula reads, or a function by the names of its arguments."""
    with suppress(InputError, ValueError):  # a path, or a function without a signature
        if isinstance(leaf, str):
            leaf = Formula.parse(leaf)
        if isinstance(leaf, Formula):
            return leaf.names
        if callable(leaf):
            return inspect.signature(leaf).parameters
    return ()
