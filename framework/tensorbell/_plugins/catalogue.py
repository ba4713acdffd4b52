"""A description of every registered thing, for `tensorbell plugins` and the manual."""

import json

import attrs

from tensorbell._base.errors import PluginError
from tensorbell._config.forms import fields_of
from tensorbell._plugins.registry import Registry
from tensorbell._plugins.section import Section


@attrs.frozen
class Option:
    """One key of a component's table, in words."""

    key: str
    type: str
    default: str
    help: str


@attrs.frozen
class Entry:
    """One registered name. `fault` says why its component cannot be used."""

    kind: str
    name: str
    origin: str
    summary: str = ""
    options: tuple[Option, ...] = ()
    fault: str = ""


def catalogue(registry: Registry) -> list[Entry]:
    """An entry for each name, by kind and then alphabetically. It imports every component."""
    return [
        _entry(section, name) for section in registry.shelves() for name in sorted(section.names())
    ]


def _entry(section: Section[object], name: str) -> Entry:
    entry = Entry(section.kind, name, " and ".join(map(str, section.origins(name))))
    try:
        component = section.get(name)
    except PluginError as error:
        return attrs.evolve(entry, fault=str(error))
    if not isinstance(component, type):
        return entry
    options = tuple(
        Option(key, str(field.forms), _default(field.default), field.help)
        for key, field in fields_of(component).items()
    )
    summary = (component.__doc__ or "").strip().partition("\n")[0]
    return attrs.evolve(entry, summary=summary, options=options)


def _default(default: object) -> str:
    if default is attrs.NOTHING:
        return "required"
    if isinstance(default, str | int | float):
        return f"default {json.dumps(default)}"
    return "optional"
