"""The derivative of a run through time by a parameter, carried along from step to step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import multiply, plus_diagonal
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._generator.reaction import linearized
from tensorbell_hjb._results.kinks import averaged_at_kinks
from tensorbell_hjb._schemes.derivatives.envelope import following
from tensorbell_hjb._schemes.derivatives.nearby import Nearby, moving_nodes
from tensorbell_hjb._schemes.stationary.infinite import split
from tensorbell_hjb._schemes.stationary.nested import NestedIteration
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative
from tensorbell_hjb._schemes.time_stepping.dates import cross_date
from tensorbell_hjb._schemes.time_stepping.observers import Level, Taken
from tensorbell_hjb._schemes.time_stepping.step_kernels import KernelSteps, LinearizedSteps

_RTOL = 1e-9  # of the residual, for an iterative linear solver
_DOMINANT = 2.0**500  # a history beside which every other source vanishes


class _Rows(NamedTuple):
    """One policy's equations, as steps at the reference rate and with no history.

    `loss` is what `_loss` gives for the two ends. `timed` is 1 in the rows that have a time
    derivative, and 0 in those that prescribe a value.
    """

    policy: tb.Policy
    solved: tb.Equation
    loss: Callable[[tb.Vector], tb.Vector]
    timed: tb.Vector


class _Compiled(NamedTuple):
    """The kernels' steps for the solved `product`, and for what corresponds to it at the ends."""

    product: GridProduct
    steps: LinearizedSteps
    ends: tuple[LinearizedSteps, LinearizedSteps]


def _loss(lower: tb.Equation, upper: tb.Equation) -> Callable[[tb.Vector], tb.Vector]:
    """How far the residual falls from one equation to the other, as a function of the value."""
    one = lower.tensor
    other = upper.tensor
    if isinstance(one, tb.Stencil) and isinstance(other, tb.Stencil):
        are_alike = lower.is_linear and one.offsets == other.offsets
        if are_alike:  # then one product serves for two
            matrix = tb.Stencil(one.offsets, one.weights - other.weights, one.slack - other.slack)
            source = lower.rhs - upper.rhs
            return lambda value: matrix.apply(value) - source
    return lambda value: lower.residual(value) - upper.residual(value)


class Tangent:
    """An `Observer` that solves the linearized equation of each step under that step's policy.

    Attributes
    ----------
    derivative
        That of the run's latest value.
    """

    def __init__(
        self,
        solved: NestedIteration,
        lower: Nearby,
        upper: Nearby,
        engine: tb.Engine,
        kernel_steps: KernelSteps,
    ) -> None:
        self._ends = (lower, upper)
        self._engine = engine
        self._width = upper.shift - lower.shift
        # The steps differ only in their rate and history, which enter linearly. So they are posed
        # once, at a rate that is below any step's.
        model = solved.assembly.model
        assert model.horizon is not None
        self._rate = 1 / model.horizon.length
        # The tangent of a reward that reads U changes in each step too.
        self._is_time_dependent = model.is_time_dependent or model.has_reaction
        self._is_line = len(solved.assembly.grid.axes) == 1
        self._no_history = TimeDerivative(self._rate, np.zeros(solved.assembly.grid.size))
        # A copy, so that the solve keeps what it has cached for its own rate.
        self._at_solved = Nearby(NestedIteration(solved.assembly), 0.0, solved)
        self._step_ends = self._ends
        if self._is_time_dependent and lower.shift and upper.shift:
            # Each end is then evaluated in every step, and a one-sided difference saves one.
            self._step_ends = (self._at_solved, upper)
        self._kernel_steps = kernel_steps
        self._kernels_at_ends = [KernelSteps(engine, _RTOL) for _ in self._ends]
        self._may_use_kernels = not model.has_reaction
        self._compiled: _Compiled | None = None
        self._product: GridProduct | None = None
        self._posed_ends: list[tb.PolicySet] = []
        self._posed_marked: tb.PolicySet | None = None
        self._rows: _Rows | None = None
        self._last_matrix: tuple[float, tb.Matrix] | None = None
        at_lower, at_upper = (split(end.nested.assembly.terminal())[0] for end in self._ends)
        self._moving_nodes = moving_nodes(solved)
        self.derivative = self._difference(at_lower, at_upper)
        self._previous = self.derivative

    def stepped(self, taken: Taken) -> None:
        rate, history, carried, _ = taken.derivative
        value = taken.earlier.value
        lower, upper = self._step_ends
        width = upper.shift - lower.shift

        later = self.derivative
        source = rate * (later + carried * (later - self._previous)) if carried else rate * later
        stretch = upper.stretch(taken.step.start) - lower.stretch(taken.step.start)
        if stretch:
            source += stretch / width * (rate * value - history)
        earlier = self._by_kernels(taken, source, width)
        self.derivative = self._by_engine(taken, source, width) if earlier is None else earlier
        self._previous = later

    def crossed(self, after: Level, before: Level) -> None:
        values = []
        for end in self._ends:
            value = after.value + end.shift * self.derivative
            moved = Level(end.date(after.time), value, None, 0, after.infinite)
            values.append(cross_date(end.nested.assembly, moved).value)
        self.derivative = self._difference(*values, is_last=after.time == 0)

    def _difference(
        self, lower: tb.Vector, upper: tb.Vector, *, is_last: bool = False
    ) -> tb.Vector:
        """The derivative, from the values at the two ends. It is averaged if motion follows."""
        derivative = (upper - lower) / self._width
        if self._moving_nodes is None or is_last:
            return derivative
        return averaged_at_kinks(self._moving_nodes, lower, derivative)

    def _by_kernels(self, taken: Taken, source: tb.Vector, width: float) -> tb.Vector | None:
        """The step's derivative, where `source` is that of its history; None if not covered."""
        compiled = self._compiled
        if self._may_use_kernels and (compiled is None or compiled.product is not taken.product):
            compiled = self._compiled = self._compile(taken)
            self._may_use_kernels = compiled is not None
        if compiled is None:
            return None
        _, value, policy, *_ = taken.earlier
        assert policy is not None
        rate = taken.derivative.rate
        change = compiled.steps.response(compiled.ends, rate, width * source, policy, value)
        return None if change is None else change / width

    def _compile(self, taken: Taken) -> _Compiled | None:
        steps = self._kernel_steps.of(taken.product)
        if not issubclass(type(steps), LinearizedSteps):  # far quicker than `isinstance`
            return None
        lower, upper = (
            kernels.of(end.product_at(taken)) if end.shift else steps
            for end, kernels in zip(self._step_ends, self._kernels_at_ends, strict=True)
        )
        if type(lower) is not type(steps) or type(upper) is not type(steps):
            return None
        own, *ends = cast("list[LinearizedSteps]", [steps, lower, upper])
        return _Compiled(taken.product, own, (ends[0], ends[1]))

    def _by_engine(self, taken: Taken, source: tb.Vector, width: float) -> tb.Vector:
        """The same for any equation."""
        value = taken.earlier.value
        rows = self._rows_of(taken)
        source = source * rows.timed + rows.loss(value) / width
        matrix = self._jacobian(rows, taken.derivative.rate, value)
        if self._is_line:
            return self._engine.linear(matrix, source, _RTOL)
        # Solved for the step's change, an iterative method starts near its answer.
        remainder = source - multiply(matrix, self.derivative)
        return self.derivative + self._engine.linear(matrix, remainder, _RTOL)

    def _rows_of(self, taken: Taken) -> _Rows:
        policy = taken.earlier.policy
        assert policy is not None
        earlier = self._product
        if earlier is not None and taken.product.settled is not earlier.settled:
            self._forget_equations()  # other nodes may be infinite in this step
        self._product = taken.product
        last = self._rows
        is_same_policy = last is not None and np.array_equal(policy, last.policy)
        if last and is_same_policy and not self._is_time_dependent:
            return last
        ends = (following(policies, taken.earlier.value) for policies in self._pose_ends(taken))
        lower, upper = (policies.equation(policy) for policies in ends)
        if not np.isfinite(lower.rhs + upper.rhs).all():
            raise tb.InputError("A change of it forbids an optimal action.")
        if last and is_same_policy:  # then one of the ends is the solved equation
            solved = upper if self._step_ends[0].shift else lower
            timed = last.timed
        else:
            solved = self._pose_marked(taken).equation(policy)
            timed = np.rint(solved.rhs / _DOMINANT)
        self._rows = _Rows(policy, solved, _loss(lower, upper), timed)
        self._last_matrix = None
        return self._rows

    def _forget_equations(self) -> None:
        self._rows = None
        self._posed_ends = []
        self._posed_marked = None

    def _pose_ends(self, taken: Taken) -> list[tb.PolicySet]:
        if self._posed_ends:
            return self._posed_ends
        posed: list[tb.PolicySet] = []
        for end in self._step_ends:
            product = taken.product
            assembly = end.nested.assembly
            time = end.time(taken.step.sampled)
            if assembly.model.has_reaction:
                assert taken.earlier.policy is not None
                product = linearized(assembly, taken.earlier.policy, taken.earlier.value, time)
            elif end.shift:
                product = end.product_at(taken)
            posed.append(end.nested.with_derivative(product, self._no_history))
        if not self._is_time_dependent:
            self._posed_ends = [self._engine.prepare(policies) for policies in posed]
        return posed

    def _pose_marked(self, taken: Taken) -> tb.PolicySet:
        """The solved equation, with a source that marks the rows which take a history."""
        if self._posed_marked:
            return self._posed_marked
        marking = TimeDerivative(self._rate, np.full(taken.product.size, _DOMINANT))
        posed = self._at_solved.nested.with_derivative(taken.product, marking)
        if not self._is_time_dependent:
            self._posed_marked = self._engine.prepare(posed)
        return posed

    def _jacobian(self, rows: _Rows, rate: float, value: tb.Vector) -> tb.Matrix:
        """The same object while it is the same matrix, so that it is factored once."""
        equation = rows.solved
        if equation.is_linear and self._last_matrix and self._last_matrix[0] == rate:
            return self._last_matrix[1]
        jacobian: tb.Matrix
        if equation.is_linear and isinstance(equation.tensor, tb.Stencil):
            jacobian = equation.tensor
        else:
            _, jacobian = equation.linearize(value)
        matrix = plus_diagonal(jacobian, (rate - self._rate) * rows.timed)
        self._last_matrix = (rate, matrix)
        return matrix
