"""Running the hooks of the installed plugins, so that none can harm the rest."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterable
from importlib.machinery import ModuleSpec
from typing import Protocol

import pluggy
from attrs import define

from tensorbell._base.errors import PluginError, PluginWarning
from tensorbell._plugins.distributions import GROUP, Plugin, forget_folder_listings, scan
from tensorbell._plugins.imports import import_under_way, is_being_imported, prints_to_stderr
from tensorbell._plugins.origin import Origin, canonical, cause_of
from tensorbell._plugins.section import Section

# Re-entrant, since a plugin may solve a problem while it is being loaded.
_LOCK = threading.RLock()


class Sections(Protocol):
    """What a loader needs of the registry that it fills."""

    def shelves(self) -> list[Section[object]]: ...


class _Hooks:
    @pluggy.HookspecMarker(GROUP)
    def tensorbell_register(self, registry: Sections) -> None:
        """Add components to the registry. Import nothing heavy here."""


@define
class _Progress:
    """How far the loading of one plugin has got."""

    plugin: Plugin
    is_pending: bool = True
    is_running: bool = False
    fault: str = ""
    lacks_import: bool = False  # then installing something may mend it
    # A plugin that fails inside another import may only be half imported itself: the user
    # imported it, and it is solving something. It is tried again when that import has finished.
    waits_for: ModuleSpec | None = None


class Loader:
    """Fills a registry from the installed plugins, once `start` has been called.

    Attributes
    ----------
    origin : Origin
        The plugin whose hook is running, or else the user's program.
    faults : list of str
        A message for each distribution, plugin or component that was left out.
    has_work : bool
        Whether `load_pending` may have something to do. It is cheap enough for every solve.
    """

    def __init__(self, registry: Sections) -> None:
        self.origin = Origin()
        self.faults: list[str] = []
        self.has_work = False
        self._registry = registry
        self._disabled: frozenset[str] | None = None  # None until it is started
        self._plugins: dict[tuple[str, str], _Progress] = {}
        self._skipped: list[str] = []
        self._listed: list[str] = []
        self._warned: set[str] = set()

    def start(self, disable: Iterable[str]) -> None:
        """Find the installed plugins, except the named entry points and distributions."""
        self._disabled = frozenset(canonical(name) for name in disable) - {""}
        self._scan()

    def look_again(self) -> None:
        """Load the plugins that were installed or mended since the last look."""
        if self._disabled is None:
            return
        with _LOCK:
            for progress in self._plugins.values():
                if progress.lacks_import or progress.waits_for is not None:
                    progress.is_pending = True
                    progress.waits_for = None
            self._scan()
            self.load_pending()

    def load_pending(self) -> None:
        """Run the hooks that are due. A plugin that solves something re-enters here."""
        with _LOCK:
            for progress in list(self._plugins.values()):
                is_due = progress.is_pending and not progress.is_running
                if is_due and not is_being_imported(progress.waits_for):
                    self._load(progress)
            self.has_work = any(progress.is_pending for progress in self._plugins.values())
            self._report()

    def _scan(self) -> None:
        forget_folder_listings()
        found = scan(self._disabled or frozenset())
        self._skipped = found.faults
        for plugin in found.plugins:
            self._plugins.setdefault(plugin.key, _Progress(plugin))
        self.has_work = True

    def _load(self, progress: _Progress) -> None:
        origin = progress.plugin.origin
        progress.is_running = True
        progress.fault = ""
        progress.lacks_import = False
        progress.waits_for = None
        try:
            with prints_to_stderr(origin):
                self._run_hook(progress.plugin)
        except (Exception, SystemExit) as error:
            progress.fault = _failure(progress.plugin, error)
            progress.lacks_import = isinstance(error, ImportError)
            progress.waits_for = import_under_way()
            for section in self._registry.shelves():
                section.withdraw(origin)
        finally:
            progress.is_running = False
        progress.is_pending = progress.waits_for is not None

    def _run_hook(self, plugin: Plugin) -> None:
        # A manager for each plugin, so that a failure is attributed to the right one.
        manager = pluggy.PluginManager(GROUP)
        manager.add_hookspecs(_Hooks)
        manager.register(plugin.entry_point.load(), plugin.origin.plugin)
        manager.check_pending()
        if not manager.hook.tensorbell_register.get_hookimpls():
            raise PluginError("it has no tensorbell_register marked with @tensorbell.hookimpl")
        outer_origin = self.origin
        self.origin = plugin.origin
        try:
            manager.hook.tensorbell_register(registry=self._registry)
        finally:
            self.origin = outer_origin

    def _report(self) -> None:
        """Bring `faults` up to date, and warn once of each that is certain."""
        failed = [progress for progress in self._plugins.values() if progress.fault]
        certain = [*self._skipped, *(p.fault for p in failed if not p.is_pending)]
        for section in self._registry.shelves():
            certain += section.overruled()
        provisional = [p.fault for p in failed if p.is_pending]
        added_by_others = [fault for fault in self.faults if fault not in self._listed]
        self._listed = [*certain, *provisional]
        self.faults[:] = [*self._listed, *added_by_others]
        for fault in certain:
            if fault not in self._warned:
                self._warned.add(fault)
                _warn(fault)


def _failure(plugin: Plugin, error: BaseException) -> str:
    message = f"{plugin.origin} failed to load: {cause_of(error)}"
    if isinstance(error, pluggy.PluginValidationError):
        return f"{message} The hook is tensorbell_register(registry)."
    package = plugin.entry_point.value.partition(":")[0].partition(".")[0].strip()
    if isinstance(error, ModuleNotFoundError) and error.name == package:
        return f"{message} After an editable install, restart Python."
    return message


def _warn(fault: str) -> None:
    try:
        warnings.warn(fault, PluginWarning, stacklevel=1)
    except PluginWarning as warning:
        # Warnings are errors in this program, but another package's fault must not stop it.
        warnings.showwarning(warning, PluginWarning, __file__, 0)
