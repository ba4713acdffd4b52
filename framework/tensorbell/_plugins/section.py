"""The registered things of one kind, each imported and checked when it is first asked for."""

from __future__ import annotations

import functools
import inspect
import pkgutil
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from attrs import define, field, frozen

from tensorbell._base.errors import InputError, PluginError, suggest

if TYPE_CHECKING:
    from tensorbell import _protocols as protocols
    from tensorbell._plugins.registry import Registry


T = TypeVar("T")


@frozen
class Origin:
    """Where a component comes from: an entry point of a distribution, or the user's own code."""

    plugin: str = ""
    distribution: str = ""
    version: str = ""

    def __str__(self) -> str:
        return f"{self.distribution} (plugin {self.plugin})" if self.plugin else "this program"


@define
class Section(Generic[T]):
    """The registered things of one kind, by name."""

    kind: str
    _registry: Registry = field(repr=False)
    _protocol: str = ""
    _claims: dict[str, list[tuple[Origin, T | str]]] = field(factory=dict, repr=False)
    _loaded: dict[str, T] = field(factory=dict, repr=False)
    _bidders: list[protocols.Bidder[object, Any]] | None = field(default=None, repr=False)

    def add(self, name: str, component: T | str) -> None:
        """Register a component, or the "module:attribute" from which to import it when needed.

        Outside a plugin's hook, adding a name again replaces it, as a notebook would expect.
        """
        if not isinstance(name, str) or name in ("", "auto"):
            raise PluginError(f"{name!r} cannot name a {self.kind}. Call add(name, component).")
        origin = self._registry._origin
        others = [claim for claim in self._claims.get(name, []) if claim[0] != origin]
        self._claims[name] = [*others, (origin, component)]
        self._loaded.pop(name, None)
        self._bidders = None

    def names(self) -> list[str]:
        return list(self._claims)

    def origins(self, name: str) -> list[Origin]:
        return [origin for origin, _ in self._claims.get(name, ())]

    def credit(self, name: str, versions: dict[str, str]) -> None:
        """Add the distribution that a component comes from to `versions`."""
        for origin, _ in self._claims.get(name, ()):
            if origin.plugin:
                versions[origin.distribution] = origin.version

    def get(self, name: str) -> T:
        """The component of this name, imported and checked against its protocol."""
        if name in self._loaded:
            return self._loaded[name]
        if name not in self._claims:
            faults = "".join(f" {fault}" for fault in self._registry.faults)
            raise InputError(f"Unknown {self.kind} {name!r}. {suggest(name, self._claims)}{faults}")
        (origin, component), *rivals = self._claims[name]
        if rivals:
            raise PluginError(
                f"The {self.kind} {name!r} is claimed by {rivalry(self.origins(name))}"
            )
        try:
            loaded = pkgutil.resolve_name(component) if isinstance(component, str) else component
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"The {self.kind} {name!r} of {origin} cannot be imported: {cause_of(error)}"
            ) from error
        if self._protocol and not isinstance(loaded, type):
            raise PluginError(f"The {self.kind} {name!r} of {origin} must be a class.")
        if isinstance(loaded, type) and (fault := self.misfit(loaded)):
            raise PluginError(f"The {self.kind} {name!r} of {origin} {fault}.")
        self._loaded[name] = cast(T, loaded)
        return self._loaded[name]

    def bidders(self) -> list[protocols.Bidder[object, Any]]:
        """An instance of each sound component that takes part in `auto`."""
        if self._bidders is None:
            found = []
            for name in self._claims:
                with suppress(Exception):  # asking for a broken one by name gives the cause
                    cls: Any = self.get(name)
                    found += [cls()] if hasattr(cls, "bids") else []
            self._bidders = found
        return self._bidders

    def name_of(self, cls: type) -> str | None:
        """The name under which a class is registered, if it is."""
        for name, loaded in self._loaded.items():
            if loaded is cls:
                return name
        for name, claims in self._claims.items():
            if (target := claims[0][1]) is cls:
                return name
            if isinstance(target, str) and target.endswith(f":{cls.__name__}"):
                try:
                    if self.get(name) is cls:
                        return name
                except PluginError:
                    continue
        return None

    def misfit(self, cls: type) -> str:
        """What a class lacks of this kind's protocol, as the end of a sentence; else ""."""
        fault = self._protocol and _misfit(cls, self._protocol)
        return f"is no {self._protocol}: {fault}" if fault else ""

    def withdraw(self, origin: Origin) -> None:
        kept = {n: [c for c in claims if c[0] != origin] for n, claims in self._claims.items()}
        self._claims = {name: claims for name, claims in kept.items() if claims}


@functools.lru_cache(maxsize=256)
def _misfit(cls: type, protocol_name: str) -> str | None:
    protocol: Any = pkgutil.resolve_name(f"tensorbell._protocols:{protocol_name}")
    for name, wanted in vars(protocol).items():
        if name.startswith("_"):
            continue
        arguments = list(inspect.signature(wanted).parameters)
        method = inspect.getattr_static(cls, name, None)
        if method is None:
            return f"it has no method {name}({', '.join(arguments)})"
        try:
            if inspect.isfunction(method):
                inspect.signature(method).bind(*arguments)
        except TypeError:
            return f"its method must be {name}({', '.join(arguments)})"
    return None


def cause_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}."


def rivalry(origins: list[Origin]) -> str:
    names = " and ".join(map(str, origins))
    return f"{names}. Rename one, or switch it off with TENSORBELL_DISABLE=distribution."
