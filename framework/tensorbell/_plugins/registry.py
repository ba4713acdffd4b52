"""The typed registry that plugins fill, and its discovery through entry points."""

from __future__ import annotations

import functools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Never

import pluggy

from tensorbell._base.errors import PluginError
from tensorbell._plugins.section import Origin, Section, cause_of, rivalry

if TYPE_CHECKING:
    import click

    from tensorbell import _protocols as protocols
    from tensorbell._protocols.solution import Solution

GROUP = "tensorbell"

hookimpl = pluggy.HookimplMarker(GROUP)
"""Marks a plugin's `tensorbell_register(registry)`."""


class _Hooks:
    @pluggy.HookspecMarker(GROUP)
    def tensorbell_register(self, registry: Registry) -> None:
        """Add components to the registry. Import nothing heavy here."""


class Registry:
    """Everything that can be chosen by name. `Registry.installed()` has every plugin's part."""

    def __init__(self) -> None:
        self._origin = Origin()
        self.faults: list[str] = []
        self.models: Section[type[protocols.Model[Solution]]] = Section("model", self, "Model")
        self.discretizations: Section[type[protocols.Discretization[Never, Solution]]] = Section(
            "discretization", self, "Discretization"
        )
        self.pivots: Section[type[protocols.PivotRule]] = Section("pivot", self, "PivotRule")
        self.solvers: Section[type[protocols.TensorEquationSolver]] = Section(
            "solver", self, "TensorEquationSolver"
        )
        self.linear_solvers: Section[type[protocols.LinearSolver]] = Section(
            "linear_solver", self, "LinearSolver"
        )
        self.operators: Section[type[protocols.OperatorFormat]] = Section(
            "operator", self, "OperatorFormat"
        )
        self.kernels: Section[type[protocols.Kernels]] = Section("kernels", self, "Kernels")
        self.readers: Section[Callable[[Path, int | None], object]] = Section("reader", self)
        self.examples: Section[Path] = Section("example", self)
        self.commands: Section[click.Command] = Section("command", self)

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
                rivals = rivalry([origin for origin, _ in claims])
                registry.faults.append(f"The entry point {name!r} is claimed by {rivals}")
            else:
                registry._load(*claims[0])
        return registry

    def shelves(self) -> list[Section[object]]:
        return [shelf for shelf in vars(self).values() if isinstance(shelf, Section)]

    def _load(self, origin: Origin, point: metadata.EntryPoint) -> None:
        # A manager for each plugin, so that a failure can be laid at its door.
        manager = pluggy.PluginManager(GROUP)
        manager.add_hookspecs(_Hooks)
        self._origin = origin
        try:
            manager.register(point.load(), origin.plugin)
            manager.check_pending()
            if not manager.hook.tensorbell_register.get_hookimpls():
                raise PluginError("it has no tensorbell_register marked with @tensorbell.hookimpl")
            manager.hook.tensorbell_register(registry=self)
        except (Exception, SystemExit) as error:
            hint = " The hook is tensorbell_register(registry)."
            hint = hint if isinstance(error, pluggy.PluginValidationError) else ""
            self.faults.append(f"{origin} failed to load: {cause_of(error)}{hint}")
            for shelf in self.shelves():
                shelf.withdraw(origin)
        finally:
            self._origin = Origin()


def default_registry() -> Registry:
    """The installed plugins, found once. It stays inside the framework, which never adds to it."""
    return _discover(_disabled())


@functools.cache
def _discover(disabled: str) -> Registry:
    return Registry.installed(disabled.split(","))


def _disabled() -> str:
    return os.environ.get("TENSORBELL_DISABLE", "")


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.strip().lower())
