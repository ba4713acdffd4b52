"""From a problem's tables to the discretization and the engine of one run."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tensorbell._config.forms import fields_of
from tensorbell._iteration.driver import PolicyIteration
from tensorbell._plugins.components import Components
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._plugins.selection import choose
from tensorbell._protocols import Discretization, Engine, Settings, Solution, Step
from tensorbell._protocols.results.record import GIVEN_AS_OBJECT
from tensorbell._protocols.results.start import Start, StartOffer
from tensorbell._run.problem import Problem


class Assembly(NamedTuple):
    """The parts of one run."""

    scheme: Discretization[object, Solution]
    components: Components
    settings: Settings
    engine: Engine
    offer: StartOffer | None


def assemble(
    problem: Problem[Solution],
    given: Mapping[str, object],
    registry: Registry | None,
    progress: Callable[[Step], None] | None,
    start: Start | None = None,
) -> Assembly:
    """The parts that are `given`, and for the rest those that the problem's tables name."""
    registry = registry or default_registry()
    tables: dict[str, Any] = {**problem.tables, **given}
    components = Components.chosen(tables, registry, problem.reader)
    limits = {key: given[key] for key in fields_of(Settings) if key in given}
    settings = problem.reader.build(Settings, {**tables.get("engine", {}), **limits}, "engine")
    scheme = scheme_of(problem, registry, given.get("discretization"))
    offer = None if start is None else StartOffer(start, problem.model)
    engine = Engine(PolicyIteration(components), settings, progress, offer)
    return Assembly(scheme, components, settings, engine, offer)


def scheme_of(
    problem: Problem[Solution], registry: Registry, given: object = None
) -> Discretization[object, Solution]:
    """The chosen discretization. Options without a name change those of the model's own."""
    if given is None:
        given = problem.tables.get("discretization", {})
    if isinstance(given, str):
        given = {"name": given}
    if isinstance(given, Mapping):
        given = {key: item for key, item in given.items() if key != GIVEN_AS_OBJECT}
    scheme: Any
    if isinstance(given, Mapping) and given.get("name", "auto") == "auto":
        scheme = _own_scheme(problem, {key: item for key, item in given.items() if key != "name"})
    else:
        scheme = choose(registry.discretizations, given, "", problem.reader)
    chosen: Discretization[object, Solution] = scheme
    return chosen


def _own_scheme(problem: Problem[Solution], options: dict[str, object]) -> object:
    scheme = problem.model.discretization()
    if not options:
        return scheme
    own = {key: getattr(scheme, field.name) for key, field in fields_of(type(scheme)).items()}
    return problem.reader.build(type(scheme), own | options, "discretization")
