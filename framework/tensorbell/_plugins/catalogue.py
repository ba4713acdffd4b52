"""A description of every registered thing, for `tensorbell plugins` and the manual."""

import json

import attrs

from tensorbell._base.errors import PluginError
from tensorbell._config.forms import fields_of
from tensorbell._plugins.registry import Registry
from tensorbell._plugins.section import Section


@attrs.frozen
class Option:
    key: str
    type: str
    default: str
    help: str


@attrs.frozen
class Entry:
    kind: str
    name: str
    origin: str
    summary: str = ""
    options: tuple[Option, ...] = ()
    fault: str = ""


def catalogue(registry: Registry) -> list[Entry]:
    return [_entry(shelf, name) for shelf in registry.shelves() for name in sorted(shelf.names())]


def _entry(shelf: Section[object], name: str) -> Entry:
    entry = Entry(shelf.kind, name, " and ".join(map(str, shelf.origins(name))))
    try:
        component = shelf.get(name)
    except PluginError as error:
        return attrs.evolve(entry, fault=str(error))
    if not isinstance(component, type):
        return entry
    options = tuple(
        Option(key, str(field.forms), _default(field.default), field.help)
        for key, field in fields_of(component).items()
    )
    return attrs.evolve(
        entry, summary=(component.__doc__ or "").strip().partition("\n")[0], options=options
    )


def _default(default: object) -> str:
    if default is attrs.NOTHING:
        return "required"
    is_plain = isinstance(default, str | int | float)
    return f"default {json.dumps(default)}" if is_plain else "optional"
