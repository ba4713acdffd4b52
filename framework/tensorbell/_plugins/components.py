"""The parts of one run: chosen by name or given as objects, with `auto` resolved as it goes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import itemgetter
from typing import TypeVar, cast

from attrs import define, field, frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import Matrix
from tensorbell._base.arrays import Policy, Sense, Vector, largest
from tensorbell._base.errors import InputError, PluginError, TensorbellError
from tensorbell._config.options import Reader
from tensorbell._plugins.registry import Registry
from tensorbell._plugins.section import Section
from tensorbell._protocols import (
    Best,
    Evaluation,
    Factor,
    Kernels,
    LinearSolver,
    OperatorFormat,
    PivotRule,
    PolicySet,
    TensorEquationSolver,
)

T = TypeVar("T")


def choose(shelf: Section[type[T]], given: object, default: str, reader: Reader) -> T | None:
    """A component from a name, a table of its name and options, or itself. None means `auto`."""
    given = default if given is None else given
    if isinstance(given, str):
        name = default if given == "auto" else given
        return None if name == "auto" else reader.build(shelf.get(name), {}, shelf.kind)
    if isinstance(given, type):
        raise InputError(f"The {shelf.kind} is a class. Give an instance: {given.__name__}().")
    if not isinstance(given, Mapping):
        if fault := shelf.misfit(type(given)):
            raise PluginError(f"The {shelf.kind} {given!r} {fault}.")
        return cast(T, given)
    options = dict(given)
    name = str(options.pop("name", default))
    if name == "auto" == default:
        if options:
            raise InputError(f"Unknown key {shelf.kind}.{min(options)}. `auto` takes no options.")
        return None
    return reader.build(shelf.get(default if name == "auto" else name), options, shelf.kind)


def label(shelf: Section[T], component: object) -> str:
    """A component's registered name, or else that of its class."""
    return shelf.name_of(type(component)) or type(component).__qualname__


def _bids(shelf: Section[type[T]], subject: object) -> list[T]:
    """What the components that take part in `auto` offer for `subject`, the best first."""
    offers: list[tuple[float, T]] = []
    for bidder in shelf.bidders():
        try:
            offers += bidder.bids(subject)
        except Exception:  # a broken plugin harms nobody else; asking for it gives the cause
            continue
    return [component for _, component in sorted(offers, key=itemgetter(0))]


@define
class LinearSystems:
    """Solves with the given solver, or with the first bidder that does not give up."""

    shelf: Section[type[LinearSolver]]
    solver: LinearSolver | None = None
    used: dict[str, None] = field(factory=dict, init=False)
    faults: dict[str, None] = field(factory=dict, init=False)
    _queue: list[LinearSolver] = field(factory=list, init=False)
    _matrix: Matrix | None = field(default=None, init=False)
    _factor: Factor | None = field(default=None, init=False)

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector:
        last, self._matrix = self._matrix, matrix
        is_alike = last is not None and type(last) is type(matrix) and last.shape == matrix.shape
        if not (self._queue and is_alike):
            self._queue = _bids(self.shelf, matrix) if self.solver is None else [self.solver]
            self._factor = None
        if not self._queue:
            raise PluginError("No linear solver is installed. Enable the `solvers` plugin.")
        while True:
            try:
                fresh = self._factor is None
                if self._factor is None or matrix is not last:
                    self._factor = self._queue[0].factor(matrix, self._factor)
                solution = self._factor.solve(rhs, rtol)
                if fresh:
                    self.used[label(self.shelf, self._queue[0])] = None
                return solution
            except Exception as error:
                failed, self._queue, self._factor = self._queue[0], self._queue[1:], None
                if not self._queue or isinstance(error, MemoryError):
                    raise
                if not isinstance(error, TensorbellError):  # a broken bidder harms nobody else
                    self._blame(label(self.shelf, failed), error)

    def _blame(self, name: str, error: Exception) -> None:
        origin = " and ".join(map(str, self.shelf.origins(name)))
        fault = f"The linear solver {name!r} of {origin} was passed over: it raised {error!r}."
        self.faults[fault] = None


@define
class Components:
    """What the engine is assembled from. An operator or kernels of None means `auto`."""

    registry: Registry
    pivot: PivotRule
    solver: TensorEquationSolver
    linear: LinearSystems
    operator: OperatorFormat | None
    kernels: Kernels | None
    kernels_used: dict[str, None] = field(factory=dict, init=False)
    _last: tuple[PolicySet, PolicySet] | None = field(default=None, init=False)

    def prepare(self, policies: PolicySet) -> PolicySet:
        """The policy set in the chosen storage, or else with the chosen kernels."""
        if self._last is None or self._last[0] is not policies:
            self._last = policies, self._prepared(policies)
        return self._last[1]

    def _prepared(self, policies: PolicySet) -> PolicySet:
        if self.operator is not None:
            return _Stored(policies, self.operator)
        shelf = self.registry.kernels
        for kernels in _bids(shelf, policies) if self.kernels is None else [self.kernels]:
            self.kernels_used[label(shelf, kernels)] = None
            return kernels.accelerate(policies)
        return policies

    def evaluate(self, equation: Equation, guess: Vector | None, tolerance: float) -> Evaluation:
        """Solve one policy's equation, and hold the solver to its protocol."""
        found = self.solver.solve(equation, guess, tolerance, self.linear)
        if (tolerance == 0 and not found.finished) or not math.isfinite(largest(found.value)):
            raise PluginError(
                f"The solver {type(self.solver).__name__} gave an answer that is unfinished or not "
                'finite. It must raise a SolveError then. Try solver.name = "newton".'
            )
        return found


@frozen
class _Stored:
    """A policy set whose equations are tensors of whole order in one format."""

    policies: PolicySet
    format: OperatorFormat

    @property
    def sense(self) -> Sense:
        return self.policies.sense

    def first(self) -> Policy:
        return self.policies.first()

    def equation(self, policy: Policy) -> Equation:
        equation = self.policies.equation(policy).polynomial()
        tensor, *lower = (
            self.format.build(t.entries()) for t in (equation.tensor, *equation.lower_order)
        )
        return Equation(tensor, equation.rhs, tuple(lower))

    def best(self, value: Vector, policy: Policy) -> Best:
        return self.policies.best(value, policy)

    def __getattr__(self, optional: str) -> object:
        return getattr(self.policies, optional)
