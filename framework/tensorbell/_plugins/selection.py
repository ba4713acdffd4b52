"""Choosing a component: by name, as an object, or automatically by priority."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar, cast

from tensorbell._base.errors import InputError, PluginError
from tensorbell._config.options import Reader
from tensorbell._plugins.section import Section

T = TypeVar("T")


class Bid(NamedTuple):
    """A configured component, and the bidder that offered it."""

    priority: float
    component: Any
    bidder: object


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


def candidates(section: Section[type[T]], subject: object, steps: int = 1) -> list[T]:
    """The components that `auto` may use on `subject`, in the order of their priorities."""
    return [bid.component for bid in bids_for(section, subject, steps)]


def bids_for(section: Section[type[T]], subject: object, steps: int = 1) -> list[Bid]:
    """All bids for `subject`, which recurs in so many time `steps`, by priority."""
    bids: list[Bid] = []
    for bidder in section.bidders():
        try:
            if steps > 1 and "bids_for_steps" in vars(type(bidder)):
                offers = cast(Any, bidder).bids_for_steps(subject, steps)
            else:
                offers = bidder.bids(subject)
            bids += [Bid(float(priority), offered, bidder) for priority, offered in offers]
        except Exception:  # a broken plugin harms nobody else; asking for it gives the cause
            continue
    bids.sort(key=itemgetter(0))
    return bids


def label(section: Section[T], component: object) -> str:
    """A component's registered name, or else that of its class."""
    return section.name_of(type(component)) or type(component).__qualname__
