"""Choosing a component: by name, as an object, or automatically by priority."""

from collections.abc import Mapping
from operator import itemgetter
from typing import TypeVar, cast

from tensorbell._base.errors import InputError, PluginError
from tensorbell._config.options import Reader
from tensorbell._plugins.section import Section

T = TypeVar("T")


def choose(section: Section[type[T]], given: object, default: str, reader: Reader) -> T | None:
    """A component from a name, a table of its name and options, or itself. None means `auto`."""
    if given is None:
        given = default
    if isinstance(given, str):
        return _build(section, given, {}, default, reader)
    if isinstance(given, Mapping):
        options = dict(given)
        name = str(options.pop("name", default))
        return _build(section, name, options, default, reader)
    if isinstance(given, type):
        raise InputError(f"The {section.kind} is a class. Give an instance: {given.__name__}().")
    fault = section.misfit(type(given))
    if fault:
        raise PluginError(f"The {section.kind} {given!r} {fault}.")
    return cast(T, given)


def _build(
    section: Section[type[T]], name: str, options: dict[str, object], default: str, reader: Reader
) -> T | None:
    if name == "auto":
        name = default
    if name != "auto":
        return reader.build(section.get(name), options, section.kind)
    if options:
        raise InputError(f"Unknown key {section.kind}.{min(options)}. `auto` takes no options.")
    return None


def candidates(section: Section[type[T]], subject: object) -> list[T]:
    """The components that `auto` may use on `subject`, in the order of their priorities."""
    offers: list[tuple[float, T]] = []
    for bidder in section.bidders():
        try:
            offers += [(float(priority), offered) for priority, offered in bidder.bids(subject)]
        except Exception:  # a broken plugin harms nobody else; asking for it gives the cause
            continue
    offers.sort(key=itemgetter(0))
    return [component for _, component in offers]


def label(section: Section[T], component: object) -> str:
    """A component's registered name, or else that of its class."""
    return section.name_of(type(component)) or type(component).__qualname__
