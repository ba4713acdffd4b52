"""The record of a finished run: which components did the work, and in which versions."""

import platform
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from tensorbell._plugins.section import Section
from tensorbell._protocols import Model, Record, Solution
from tensorbell._protocols.results.error_estimate import ErrorEstimate
from tensorbell._protocols.results.sensitivities import Sensitivities
from tensorbell._run.assembly import Assembly

_VERSIONS = {
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


class _Entry(NamedTuple):
    """One kind of component in a run."""

    section: Section[Any]
    component: object
    """None for `auto`."""
    name: str | None
    """What the configuration calls it; None if it has no table there."""
    workers: Collection[str]
    """The names of the components that did the work."""


def record(
    model: Model[Solution],
    assembly: Assembly,
    seconds: float,
    estimate: ErrorEstimate,
    sensitivities: Sensitivities,
) -> Record:
    """The engine's counts and notes, with the components, their options and their versions."""
    workers = {}
    parts: dict[str, tuple[str, object]] = {}
    versions = _VERSIONS.copy()
    for entry in _entries(model, assembly):
        kind = entry.section.kind
        workers[kind] = ", ".join(entry.workers)
        if entry.name is not None:
            parts[kind] = entry.name, entry.component
        for name in entry.workers:
            entry.section.credit(name, versions)
    parts["engine"] = "", assembly.settings
    counted = assembly.engine.record
    return Record(
        iterations=counted.iterations,
        inner_iterations=counted.inner_iterations,
        history=counted.history,
        seconds=seconds,
        notes=(*counted.notes, *assembly.components.linear.faults),
        components=workers,
        versions=versions,
        parts=parts,
        error_estimate=estimate,
        sensitivities=sensitivities,
    )


def _entries(model: Model[Solution], assembly: Assembly) -> Iterator[_Entry]:
    components = assembly.components
    registry = components.registry
    yield _model_entry(registry.models, model)
    yield _scheme_entry(registry.discretizations, assembly.scheme, model)
    yield _entry(registry.pivots, components.pivot)
    yield _entry(registry.solvers, components.solver)
    yield _entry(registry.linear_solvers, components.linear.solver, components.linear.used)
    yield _entry(registry.operators, components.operator)
    yield _entry(registry.kernels, components.kernels, components.kernels_used)


def _entry(section: Section[Any], component: object, used: Collection[str] = ()) -> _Entry:
    """An unregistered component goes by its class's name, so that using the record fails."""
    if component is None:
        return _Entry(section, None, "auto", used or ["native"])
    name = section.name_of(type(component)) or type(component).__qualname__
    return _Entry(section, component, name, used or [name])


def _model_entry(section: Section[Any], model: object) -> _Entry:
    """No table can state an unregistered model."""
    name = section.name_of(type(model))
    return _Entry(section, model, name, [name or type(model).__qualname__])


def _scheme_entry(section: Section[Any], scheme: object, model: Model[Solution]) -> _Entry:
    """The model's own scheme needs no name: `auto` finds it again."""
    is_registered = section.name_of(type(scheme)) is not None
    if not is_registered and type(scheme) is type(model.discretization()):
        return _Entry(section, scheme, "auto", ["native"])
    return _entry(section, scheme)
