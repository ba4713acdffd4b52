"""The typed registry that plugins fill, and its discovery through entry points."""

from __future__ import annotations

import functools
import inspect
import os
import pkgutil
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Never, TypeVar, cast

import pluggy
from attrs import define, field, frozen

from tensorbell._errors import InputError, PluginError, suggest

if TYPE_CHECKING:
    import click

    from tensorbell import _protocols as protocols
    from tensorbell._solution import Solution

T = TypeVar("T")
GROUP = "tensorbell"

hookimpl = pluggy.HookimplMarker(GROUP)
"""Marks a plugin's `tensorbell_register(registry)`."""


class _Hooks:
    @pluggy.HookspecMarker(GROUP)
    def tensorbell_register(self, registry: Registry) -> None:
        """Add components to the registry. Import nothing heavy here."""


@frozen
class Origin:
    """Where a component comes from: an entry point of a distribution, or the user's own code."""

    plugin: str = ""
    distribution: str = ""
    version: str = ""

    def __str__(self) -> str:
        return f"{self.distribution} (plugin {self.plugin})" if self.plugin else "this program"


@define
class Shelf(Generic[T]):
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
        origin = self._registry.origin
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
            raise PluginError(f"The {self.kind} {name!r} is claimed by {_both(self.origins(name))}")
        try:
            loaded = pkgutil.resolve_name(component) if isinstance(component, str) else component
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"The {self.kind} {name!r} of {origin} cannot be imported: {_cause(error)}"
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


class Registry:
    """Everything that can be chosen by name. `Registry.installed()` has every plugin's part."""

    def __init__(self) -> None:
        self.origin = Origin()
        self.faults: list[str] = []
        self.models: Shelf[type[protocols.Model[Solution]]] = Shelf("model", self, "Model")
        self.discretizations: Shelf[type[protocols.Discretization[Never, Solution]]] = Shelf(
            "discretization", self, "Discretization"
        )
        self.pivots: Shelf[type[protocols.PivotRule]] = Shelf("pivot", self, "PivotRule")
        self.solvers: Shelf[type[protocols.TensorEquationSolver]] = Shelf(
            "solver", self, "TensorEquationSolver"
        )
        self.linear_solvers: Shelf[type[protocols.LinearSolver]] = Shelf(
            "linear_solver", self, "LinearSolver"
        )
        self.operators: Shelf[type[protocols.OperatorFormat]] = Shelf(
            "operator", self, "OperatorFormat"
        )
        self.kernels: Shelf[type[protocols.Kernels]] = Shelf("kernels", self, "Kernels")
        self.readers: Shelf[Callable[[Path, int | None], object]] = Shelf("reader", self)
        self.examples: Shelf[Path] = Shelf("example", self)
        self.commands: Shelf[click.Command] = Shelf("command", self)

    @classmethod
    def installed(cls, disable: Iterable[str] = ()) -> Registry:
        """A new registry of the installed plugins, less those in `disable` or TENSORBELL_DISABLE.

        Either names entry points or distributions. A plugin that fails is left out and listed
        in `faults`.
        """
        registry = cls()
        off = {_canonical(name) for name in [*disable, *_disabled().split(",")]}
        points = defaultdict(list)
        for point in metadata.entry_points(group=GROUP):
            assert point.dist is not None
            origin = Origin(point.name, point.dist.name, point.dist.version)
            if not off & {_canonical(origin.plugin), _canonical(origin.distribution)}:
                points[point.name].append((origin, point))
        for name, claims in sorted(points.items()):
            if len(claims) > 1:
                rivals = _both([origin for origin, _ in claims])
                registry.faults.append(f"The entry point {name!r} is claimed by {rivals}")
            else:
                registry._load(*claims[0])
        return registry

    def shelves(self) -> list[Shelf[object]]:
        return [shelf for shelf in vars(self).values() if isinstance(shelf, Shelf)]

    def _load(self, origin: Origin, point: metadata.EntryPoint) -> None:
        # A manager for each plugin, so that a failure can be laid at its door.
        manager = pluggy.PluginManager(GROUP)
        manager.add_hookspecs(_Hooks)
        self.origin = origin
        try:
            manager.register(point.load(), origin.plugin)
            manager.check_pending()
            if not manager.hook.tensorbell_register.get_hookimpls():
                raise PluginError("it has no tensorbell_register marked with @tensorbell.hookimpl")
            manager.hook.tensorbell_register(registry=self)
        except (Exception, SystemExit) as error:
            hint = " The hook is tensorbell_register(registry)."
            hint = hint if isinstance(error, pluggy.PluginValidationError) else ""
            self.faults.append(f"{origin} failed to load: {_cause(error)}{hint}")
            for shelf in self.shelves():
                shelf.withdraw(origin)
        finally:
            self.origin = Origin()


def default_registry() -> Registry:
    """The installed plugins, found once. It stays inside the framework, which never adds to it."""
    return _discover(_disabled())


@functools.cache
def _discover(disabled: str) -> Registry:
    return Registry.installed(disabled.split(","))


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


def _disabled() -> str:
    return os.environ.get("TENSORBELL_DISABLE", "")


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.strip().lower())


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}."


def _both(origins: list[Origin]) -> str:
    names = " and ".join(map(str, origins))
    return f"{names}. Rename one, or switch it off with TENSORBELL_DISABLE=distribution."
