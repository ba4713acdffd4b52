"""`solve`: assemble the components, run the discretization, and write the record."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, Never, TypeAlias, TypeVar, cast

from attrs import evolve, frozen

from tensorbell._base.errors import InputError
from tensorbell._config.forms import fields_of
from tensorbell._iteration.engine import Engine, Settings
from tensorbell._plugins.components import Components, LinearSystems, choose
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._plugins.section import Section
from tensorbell._protocols import (
    Discretization,
    Kernels,
    LinearSolver,
    Model,
    OperatorFormat,
    PivotRule,
    PolicySet,
    TensorEquationSolver,
)
from tensorbell._protocols.solution import Solution, Step
from tensorbell._run.problem import Problem
from tensorbell._run.record import record

S = TypeVar("S", bound=Solution)
Named: TypeAlias = str | Mapping[str, object] | None
"""A component's name, or a table of its name and options; None leaves it to the problem."""


def solve(
    problem: Problem[S] | Model[S],
    *,
    discretization: Discretization[Never, S] | Named = None,
    pivot: PivotRule | Named = None,
    solver: TensorEquationSolver | Named = None,
    linear_solver: LinearSolver | Named = None,
    operator: OperatorFormat | Named = None,
    kernels: Kernels | Named = None,
    rtol: float | None = None,
    max_iterations: int | None = None,
    progress: Callable[[Step], None] | None = None,
    registry: Registry | None = None,
) -> S:
    """Solve a model or a loaded problem. Arguments take precedence over the problem's tables.

    Raises `InputError` for bad input, and a `SolveError` where there is no answer.
    """
    started = time.perf_counter()
    problem = as_problem(problem)
    given = {
        "discretization": discretization,
        "pivot": pivot,
        "solver": solver,
        "linear_solver": linear_solver,
        "operator": operator,
        "kernels": kernels,
        "rtol": rtol,
        "max_iterations": max_iterations,
    }
    tables = {key: value for key, value in given.items() if value is not None}
    scheme, engine = assemble(problem, tables, registry, progress)
    if engine._parts.operator is not None:
        # The format may refuse the full size: find that out before any coarse grid runs.
        stored = engine.prepare(scheme.pose(problem.model))
        stored.equation(stored.first())
    solution = scheme.solve(problem.model, engine)
    if solution.bracket is None:
        engine.note(
            "No error bound could be proved: up to rounding, the policy ties with one that never "
            "ends, or all but never. The values are this policy's; there may be other solutions."
        )
    return evolve(solution, record=record(problem.model, scheme, engine, started))


def assemble(
    problem: Problem[S],
    given: Mapping[str, object],
    registry: Registry | None,
    progress: Callable[[Step], None] | None,
) -> tuple[Discretization[object, S], Engine]:
    """The discretization and the engine, from what is `given` or else from the problem's tables."""
    registry, reader = registry or default_registry(), problem.reader
    tables: dict[str, Any] = {**problem.tables, **given}

    def part(shelf: Section[Any], default: str) -> Any:
        return choose(shelf, tables.get(shelf.kind), default, reader)

    components = Components(
        registry,
        pivot=part(registry.pivots, "locally-optimal"),
        solver=part(registry.solvers, "newton"),
        linear=LinearSystems(registry.linear_solvers, part(registry.linear_solvers, "auto")),
        operator=part(registry.operators, "auto"),
        kernels=part(registry.kernels, "auto"),
    )
    limits = {key: given[key] for key in fields_of(Settings) if key in given}
    settings = reader.build(Settings, {**tables.get("engine", {}), **limits}, "engine")
    scheme = scheme_of(problem, registry, given.get("discretization"))
    return scheme, Engine(components, settings, progress)


def as_problem(problem: Problem[S] | Model[S]) -> Problem[S]:
    if isinstance(problem, Problem):
        return problem
    if not hasattr(problem, "discretization") or isinstance(problem, type):
        raise InputError(
            f"A {type(problem).__name__} is no model. Give one such as Diffusion(...), "
            "Bellman(...) or MDP.from_pairs(...), or tensorbell.load(path)."
        )
    return Problem(problem)


def scheme_of(
    problem: Problem[S], registry: Registry, given: object = None
) -> Discretization[object, S]:
    """The chosen discretization. Options without a name change those of the model's own."""
    given = problem.tables.get("discretization", {}) if given is None else given
    given = {"name": given} if isinstance(given, str) else given
    scheme: Any
    if isinstance(given, Mapping) and given.get("name", "auto") == "auto":
        scheme = problem.model.discretization()
        if options := {key: value for key, value in given.items() if key != "name"}:
            own = {key: getattr(scheme, f.name) for key, f in fields_of(type(scheme)).items()}
            scheme = problem.reader.build(type(scheme), own | options, "discretization")
    else:
        scheme = choose(registry.discretizations, given, "", problem.reader)
    return cast(Discretization[object, S], scheme)


@frozen
class Direct:
    """The discretization of a model that is a Bellman equation already: a `PolicySet`."""

    def pose(self, model: PolicySet) -> PolicySet:
        return model

    def solve(self, model: PolicySet, engine: Engine) -> Solution:
        return engine.solve(model)
