"""The typed registry that plugins fill."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Never

import pluggy

from tensorbell._plugins.distributions import GROUP
from tensorbell._plugins.loader import Loader
from tensorbell._plugins.section import Section

if TYPE_CHECKING:
    import click

    from tensorbell import _protocols as protocols
    from tensorbell._protocols.results.solution import Solution

hookimpl = pluggy.HookimplMarker(GROUP)
"""Marks a plugin's `tensorbell_register(registry)`."""


class Registry:
    """Everything that can be chosen by name.

    `Registry()` is empty; `Registry.installed()` has the components of every plugin. Each section
    has the methods `add(name, component)`, `get(name)` and `names()`.

    Attributes
    ----------
    models, discretizations, pivots, solvers, linear_solvers, operators, kernels : Section
        The classes that implement each protocol.
    readers : Section
        Functions that read a tensor file, by its suffix.
    examples : Section
        Paths of problem files.
    commands : Section
        Subcommands of `tensorbell`.
    faults : list of str
        A message for each distribution, plugin or component that was left out.

    Examples
    --------
    >>> import tensorbell as tb
    >>> class Greedy:
    ...     def pick(self, state):
    ...         return state.unvisited(state.best.policy)
    >>> registry = tb.Registry.installed()
    >>> registry.pivots.add("greedy", Greedy)
    >>> problem = tb.load(registry.examples.get("paper-1"))
    >>> tb.solve(problem, pivot="greedy", registry=registry).record.components["pivot"]
    'greedy'
    """

    def __init__(self) -> None:
        loader = Loader(self)
        self._loader = loader
        self.faults: list[str] = loader.faults
        self.models: Section[type[protocols.Model[Solution]]] = Section("model", loader, "Model")
        self.discretizations: Section[type[protocols.Discretization[Never, Solution]]] = Section(
            "discretization", loader, "Discretization"
        )
        self.pivots: Section[type[protocols.PivotRule]] = Section("pivot", loader, "PivotRule")
        self.solvers: Section[type[protocols.TensorEquationSolver]] = Section(
            "solver", loader, "TensorEquationSolver"
        )
        self.linear_solvers: Section[type[protocols.LinearSolver]] = Section(
            "linear_solver", loader, "LinearSolver"
        )
        self.operators: Section[type[protocols.OperatorFormat]] = Section(
            "operator", loader, "OperatorFormat"
        )
        self.kernels: Section[type[protocols.Kernels]] = Section("kernels", loader, "Kernels")
        self.readers: Section[Callable[[Path, int | None], object]] = Section("reader", loader)
        self.examples: Section[Path] = Section("example", loader)
        self.commands: Section[click.Command] = Section("command", loader)

    @classmethod
    def installed(cls, disable: Iterable[str] = ()) -> Registry:
        """Make a new registry of the installed plugins.

        A plugin that fails is left out, with a warning, and listed in `faults`. One that is
        installed later is loaded when a name is asked for that the registry does not know.

        Parameters
        ----------
        disable : iterable of str, optional
            Entry points or distributions to leave out, beside those in TENSORBELL_DISABLE.

        Returns
        -------
        Registry
        """
        registry = cls()
        registry._loader.start([*disable, *_disabled().split(",")])
        registry._loader.load_pending()
        return registry

    def shelves(self) -> list[Section[object]]:
        """List the sections of the registry.

        Returns
        -------
        list of Section
            One for each kind of component.
        """
        return [section for section in vars(self).values() if isinstance(section, Section)]


def default_registry() -> Registry:
    """The installed plugins, found once. It stays inside the framework, which never adds to it."""
    registry, loader = _shared_registry(_disabled())
    # Only now that it is cached may the plugins run: they may solve something, and ask for it.
    if loader.has_work:
        loader.load_pending()
    return registry


@functools.cache
def _shared_registry(disabled: str) -> tuple[Registry, Loader]:
    registry = Registry()
    loader = registry._loader  # noqa: SLF001 (the class is this module's own)
    loader.start(disabled.split(","))
    return registry, loader


def _disabled() -> str:
    return os.environ.get("TENSORBELL_DISABLE", "")
