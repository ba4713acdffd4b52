"""`solve`: assemble the components, run the discretization, and write the record."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from math import inf
from numbers import Real
from typing import Never, TypeAlias, TypeVar, cast

from attrs import evolve, frozen

from tensorbell._accuracy.estimate import CoarseGridEstimate
from tensorbell._accuracy.tolerance import solve_to_tolerance
from tensorbell._base.errors import InputError
from tensorbell._plugins.blame import Culprit
from tensorbell._plugins.registry import Registry
from tensorbell._protocols import (
    Discretization,
    Engine,
    Kernels,
    LinearSolver,
    Model,
    OperatorFormat,
    PivotRule,
    PolicySet,
    Refinable,
    Solution,
    Start,
    Step,
    TensorEquationSolver,
)
from tensorbell._protocols.results.error_estimate import NO_GRID, ErrorEstimate, Point
from tensorbell._protocols.results.start import StartOffer
from tensorbell._run.assembly import Assembly, assemble
from tensorbell._run.notes import accuracy_notes
from tensorbell._run.problem import Problem
from tensorbell._run.record import record
from tensorbell._run.sensitivities import LinearizedSensitivities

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
    start: Solution | None = None,
    tolerance: float | None = None,
    at: Iterable[Point] = (),
    progress: Callable[[Step], None] | None = None,
    registry: Registry | None = None,
) -> S:
    """Solve a model or a loaded problem by policy iteration.

    A component is given by its name, as a table of its name and options, or as an object.
    Arguments take precedence over the problem's tables.

    Parameters
    ----------
    problem : Problem or Model
        What `load` returned, or a model such as `Diffusion`, `Bellman` or `MDP`.
    discretization : optional
        What turns the model into Bellman equations; by default the model's own.
    pivot : optional
        The rule that picks the next policy; by default Howard's, "locally-optimal".
    solver : optional
        The method of policy evaluation; by default "newton".
    linear_solver, operator, kernels : optional
        The linear solver, the storage of tensors, and the implementation of the passes over the
        states; by default "auto".
    rtol : float, optional
        The error to allow in each state, relative to that state's own scale; by default 1e-9.
    max_iterations : int, optional
        The most policy iterations on one equation.
    start : Solution, optional
        An earlier solution of a similar problem, to start the iteration from. It has the same
        states; for a diffusion, the same variables and regimes, on any grid.
    tolerance : float, optional
        Refine the grid and extrapolate, until the estimated absolute discretization error is
        below this. By default `discretization.tolerance`; without either, one grid is solved.
    at : list of points, optional
        Where the tolerance must hold; by default everywhere.
    progress : callable, optional
        Called with a `Step` after each iteration.
    registry : Registry, optional
        Where names are looked up; by default among the installed plugins.

    Returns
    -------
    Solution
        The value, an optimal policy, an enclosure and the record, in the model's own subclass.

    Raises
    ------
    InputError
        If the problem or an option is wrong, or the start does not fit.
    SolveError
        If there is no solution, or the iteration does not find it.
    ToleranceError
        If the tolerance cannot be met. It holds the best solution.

    Examples
    --------
    One state with two choices, `2 u² = 8` and `u² = 9`. The larger value wins:

    >>> import tensorbell as tb
    >>> from tensorbell_tensors import Bellman
    >>> solution = tb.solve(Bellman([[[[2.0]]], [[[1.0]]]], [8, 9]))
    >>> round(solution.at(0), 9), solution.policy.tolist()
    (3.0, [1])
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
    warm = None if start is None else Start.of(start)
    assembly = assemble(problem, tables, registry, progress, warm)
    scheme = assembly.scheme
    again = _Again(problem, tables, registry, assembly.settings.rtol, warm)
    if tolerance is None and hasattr(scheme, "requested_tolerance"):
        tolerance = scheme.requested_tolerance()
    if tolerance is None:
        return cast(S, _solve_once(assembly, again, started))

    if isinstance(tolerance, bool) or not (isinstance(tolerance, Real) and 0 < tolerance < inf):
        raise InputError(f"The tolerance is {tolerance!r}. Give a positive number, such as 1e-4.")
    if not isinstance(scheme, Refinable):
        raise InputError(
            "A tolerance is for the error of a grid, and this problem has none to refine. "
            "To set the accuracy of its solve, use engine.rtol."
        )
    points = [at] if isinstance(at, str | Real | Mapping) else list(at)
    problem.require_points(points)
    solution = solve_to_tolerance(again, problem.model, scheme, tolerance, points, progress)
    seconds = time.perf_counter() - started
    return cast(S, evolve(solution, record=evolve(solution.record, seconds=seconds)))


def solve_on_grid(
    problem: Problem[Solution],
    scheme: object,
    registry: Registry | None,
    progress: Callable[[Step], None] | None,
) -> Solution:
    """Solve with this very scheme, whatever tolerance its options ask for."""
    return _Again(problem, {}, registry, 1.0)(scheme, progress=progress)


@frozen
class _Again:
    """Solves a problem with the same components, on any grid."""

    problem: Problem[Solution]
    tables: Mapping[str, object]
    registry: Registry | None
    rtol: float
    start: Start | None = None

    def __call__(
        self, scheme: object, /, rtol: float = 1.0, progress: Callable[[Step], None] | None = None
    ) -> Solution:
        started = time.perf_counter()
        tables = {**self.tables, "discretization": scheme}
        if rtol < self.rtol:
            tables["rtol"] = rtol
        assembly = assemble(self.problem, tables, self.registry, progress, self.start)
        return _solve_once(assembly, self, started)

    def starting_from(self, scheme: object, solution: Solution | None) -> Solution:
        """Solve from this solution, if there is one, in place of any start that the user gave."""
        again = self if solution is None else evolve(self, start=Start.of(solution))
        return again(scheme)

    def __reduce__(self) -> tuple[type[_Again], tuple[object, ...]]:
        # A solution holds this, and must pickle; a registry does not.
        return _Again, (self.problem, self.tables, None, self.rtol, self.start)


def _solve_once(assembly: Assembly, again: _Again, started: float) -> Solution:
    model = again.problem.model
    scheme = assembly.scheme
    engine = assembly.engine
    if assembly.components.operator is not None:
        # The format may refuse the full size: find that out before any coarse grid runs.
        stored = engine.prepare(scheme.pose(model))
        stored.equation(stored.first())
    solution: object = scheme.solve(model, engine)
    if not isinstance(solution, Solution):
        culprit = Culprit(assembly.components.registry, "discretization", scheme, "solve")
        raise culprit.returned(solution, "a tensorbell.Solution")
    if assembly.offer is not None and not assembly.offer.is_claimed:
        _check_unclaimed(assembly.offer, assembly, solution)
    for note in (*again.problem.notes, *accuracy_notes(solution, engine.rtol)):
        engine.note(note)
    estimate: ErrorEstimate = NO_GRID
    if hasattr(scheme, "refined"):  # far quicker than a test for the protocol
        estimate = CoarseGridEstimate(solution, model, scheme, again.starting_from)
    sensitivities = LinearizedSensitivities(
        solution, again.problem, scheme, again.tables, again.registry
    )
    seconds = time.perf_counter() - started
    return evolve(solution, record=record(model, assembly, seconds, estimate, sensitivities))


def _check_unclaimed(offer: StartOffer, assembly: Assembly, solution: Solution) -> None:
    """Where a discretization ignores starts, only its answer shows whether one fits."""
    if not isinstance(assembly.scheme, Refinable):
        offer.start.for_states(solution.value.size)
    if not offer.is_used:
        assembly.engine.note(
            "The start is not used: this discretization poses no equation with as many states."
        )


def as_problem(problem: Problem[S] | Model[S]) -> Problem[S]:
    """A problem as it is, or a model as a problem with no tables."""
    if isinstance(problem, Problem):
        return problem
    if not hasattr(problem, "discretization") or isinstance(problem, type):
        raise InputError(
            f"A {type(problem).__name__} is not a model. Give one such as Diffusion(...), "
            "Bellman(...) or MDP.from_pairs(...), or tensorbell.load(path)."
        )
    return Problem(problem)


@frozen
class Direct:
    """The discretization of a model that is a Bellman equation already: a `PolicySet`."""

    def pose(self, model: PolicySet) -> PolicySet:
        """The model itself.

        Parameters
        ----------
        model : PolicySet
            A model that is its own policy set.
        """
        return model

    def solve(self, model: PolicySet, engine: Engine) -> Solution:
        """Solve the model's one equation.

        Parameters
        ----------
        model : PolicySet
            A model that is its own policy set.
        engine : Engine
            What solves it.
        """
        start = engine.claim_start(model)
        if start is None:
            return engine.solve(model)
        return engine.solve(model, start=start.for_states(len(model.first())))
