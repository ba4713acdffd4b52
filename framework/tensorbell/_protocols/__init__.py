"""What a component must provide, and the messages that components exchange."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
from attrs import frozen

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import LinearSolve as LinearSolve
from tensorbell._algebra.matrix import Matrix
from tensorbell._algebra.operator import TensorOperator as TensorOperator
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Indices, Mask, Policy, Sense, Vector
from tensorbell._protocols.solution import Bracket, Solution

if TYPE_CHECKING:
    from tensorbell._iteration.engine import Engine
    from tensorbell._protocols.visits import Visits

Model_contra = TypeVar("Model_contra", contravariant=True)
Solution_co = TypeVar("Solution_co", bound=Solution, covariant=True)
Subject_contra = TypeVar("Subject_contra", contravariant=True)
Component_co = TypeVar("Component_co", covariant=True)


class OperatorFormat(Protocol):
    """A way to store tensors, which `[operator]` selects."""

    def build(self, tensor: SparseTensor, /) -> TensorOperator:
        """An operator with these entries."""


@frozen(eq=False)
class Best:
    """Each state's best choice at some value, and the residual `A x^(m-1) - b` that it gives."""

    policy: Policy
    residual: Vector


class PolicySet(Protocol):
    """A Bellman equation: the choices of every state. A state's choice decides its row alone."""

    @property
    def sense(self) -> Sense:
        """With "max" the best choice has the least residual; with "min", the greatest."""

    def first(self) -> Policy:
        """A policy to start from: one whose equation has a solution, if such is known."""

    def equation(self, policy: Policy, /) -> Equation:
        """The equation of one policy."""

    def best(self, value: Vector, policy: Policy, /) -> Best:
        """The best choices at `value`. Where it ties, up to rounding, `policy` is kept."""


@runtime_checkable
class Finite(Protocol):
    """Optional for a `PolicySet`: its policies can be listed and drawn at random."""

    def counts(self) -> Indices:
        """Shaped as a policy: each entry of a policy is an integer below this count."""


class Bounded(Protocol):
    """Optional for a `PolicySet`: it bounds the error of a value without solving anything."""

    def bracket(self, value: Vector, best: Best, /) -> Bracket | None:
        """How far the solution can lie from `value`, if that can be told from `best`."""


class Kernels(Protocol):
    """A faster implementation of policy sets, which `[kernels]` selects."""

    def accelerate(self, policies: PolicySet, /) -> PolicySet:
        """The same policies and equations; `policies` itself where there is nothing to gain."""


@frozen(eq=False)
class PivotState:
    """What a pivot rule sees. At least one state is `improvable`."""

    policies: PolicySet
    policy: Policy
    value: Vector
    best: Best
    improvable: Mask
    visits: Visits
    iteration: int

    def gain(self, policy: Policy | None = None) -> Vector:
        """How much each row's residual improves under `policy`; by default under the best."""
        current = self.policies.equation(self.policy).residual(self.value)
        other = self.best.residual
        if policy is not None:
            other = self.policies.equation(policy).residual(self.value)
        return current - other if self.policies.sense == "max" else other - current

    def switch(self, states: Mask | Indices | int, to: Policy | None = None) -> Policy:
        """The current policy, but with the best choices (or those of `to`) in `states`."""
        policy = np.copy(self.policy)
        policy[states] = (self.best.policy if to is None else to)[states]
        return policy

    def unvisited(self, wanted: Policy) -> Policy | None:
        """`wanted`, unless it has been solved; then any policy that has not, if one is left."""
        return wanted if wanted not in self.visits else self.visits.another(self.policies)


class PivotRule(Protocol):
    """Picks the next policy."""

    def pick(self, state: PivotState, /) -> Policy | None:
        """A policy that is not in `state.visits`, or None if none is left."""


class Factor(Protocol):
    """A matrix, ready to be solved."""

    def solve(self, rhs: Vector, rtol: float, /) -> Vector:
        """x with `matrix @ x = rhs`. An iterative method may leave `rtol` of the residual."""


class LinearSolver(Protocol):
    """Solves M-matrix systems. Raises `LinearSolveError` if it cannot."""

    def factor(self, matrix: Matrix, previous: Factor | None, /) -> Factor:
        """Prepare `matrix`. `previous` is this solver's last factor of that size, to reuse."""


@frozen(eq=False)
class Evaluation:
    """A policy's value. It is `finished` if further work would only change its rounding.

    `change`, if known, is the relative size of the last of its `steps`.
    """

    value: Vector
    finished: bool
    steps: int
    change: float = 0.0


class TensorEquationSolver(Protocol):
    """Solves one policy's equation. Raises `NoSolutionError` if it has no solution."""

    def solve(
        self, equation: Equation, guess: Vector | None, tolerance: float, linear: LinearSolve, /
    ) -> Evaluation:
        """The solution: the largest nonnegative one, unless the equation is linear.

        A `tolerance` of 0 asks for a finished evaluation; a positive one allows that relative
        error; infinity allows a single Newton step. Doing more is always allowed.
        """


class Discretization(Protocol[Model_contra, Solution_co]):
    """Turns a model into Bellman equations, and their solutions into the model's terms."""

    def pose(self, model: Model_contra, /) -> PolicySet:
        """The model's equation, or the first of many: what `diagnose` examines."""

    def solve(self, model: Model_contra, engine: Engine, /) -> Solution_co:
        """Call `engine.solve` on as many equations as it takes, and report the answer."""


@runtime_checkable
class Refinable(Protocol[Model_contra]):
    """Optional for a `Discretization`: it can be made twice as fine, as `converge` needs."""

    def refined(self, model: Model_contra, /) -> Self:
        """The same scheme with every step halved."""

    def resolution(self, model: Model_contra, /) -> dict[str, int]:
        """The counts that `refined` doubles, by name."""


class Model(Protocol[Solution_co]):
    """A problem in its own terms.

    If it has a method `locate(point)`, that is called to refuse a wrong point before any solve.
    """

    def discretization(self) -> Discretization[Self, Solution_co]:
        """The discretization to use when none is chosen."""


class Bidder(Protocol[Subject_contra, Component_co]):
    """Optional for a `LinearSolver` or `Kernels`: it takes part in `auto`."""

    def bids(self, subject: Subject_contra, /) -> Iterable[tuple[float, Component_co]]:
        """A rank and a configured component for each offer. The lowest rank is tried first."""
