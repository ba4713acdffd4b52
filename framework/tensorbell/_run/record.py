"""The record of a finished run: which components did the work, and in which versions."""

import platform
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy

from tensorbell._iteration.engine import Engine
from tensorbell._plugins.section import Section
from tensorbell._protocols import Model
from tensorbell._protocols.solution import Record, Solution

_VERSIONS = {
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


def record(model: Model[Solution], scheme: object, engine: Engine, started: float) -> Record:
    parts, registry = engine._parts, engine._parts.registry
    # Each component as it was chosen (None is `auto`), and the names of those that did its work.
    chosen: list[tuple[Section[Any], object, Iterable[str]]] = [
        (registry.models, model, ()),
        (registry.discretizations, scheme, ()),
        (registry.pivots, parts.pivot, ()),
        (registry.solvers, parts.solver, ()),
        (registry.linear_solvers, parts.linear.solver, parts.linear.used),
        (registry.operators, parts.operator, ()),
        (registry.kernels, parts.kernels, parts.kernels_used),
    ]
    names, tables, versions = {}, {}, _VERSIONS.copy()
    for shelf, component, used in chosen:
        registered = "auto" if component is None else shelf.name_of(type(component))
        own = registered or type(component).__qualname__
        if component is None or (component is scheme and not registered and _is_own(model, scheme)):
            own = "native"
        names[shelf.kind] = ", ".join(used) or own
        for name in used or (own,):
            shelf.credit(name, versions)
        if registered or component is not model:
            tables[shelf.kind] = registered or ("auto" if component is scheme else own), component
    return Record(
        iterations=engine._iterations,
        inner_iterations=engine._inner_iterations,
        history=tuple(engine._history),
        seconds=time.perf_counter() - started,
        notes=(*engine._notes, *parts.linear.faults),
        components=names,
        versions=versions,
        parts={**tables, "engine": ("", engine._settings)},
    )


def _is_own(model: Model[Solution], scheme: object) -> bool:
    return type(scheme) is type(model.discretization())
