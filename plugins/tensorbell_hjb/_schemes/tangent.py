"""The derivative of a run through time by a parameter, carried along from step to step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import multiply, plus_diagonal
from tensorbell_hjb._schemes.dates import cross_date
from tensorbell_hjb._schemes.nested import NestedIteration
from tensorbell_hjb._schemes.observers import Level, Taken
from tensorbell_hjb._schemes.steppers import TimeDerivative

_RTOL = 1e-9  # of the residual, for an iterative linear solver
_DOMINANT = 2.0**500  # a history beside which every other source vanishes


class Nearby:
    """The equation at a nearby value of the parameter, `shift` away, and where its dates lie.

    Between two dates its steps are those of the solved equation, stretched evenly.
    """

    def __init__(self, nested: NestedIteration, shift: float, solved: NestedIteration) -> None:
        self.nested = nested
        self.shift = shift
        self._solved_ends = _ends(solved)
        self._ends = _ends(nested)
        self._moves = self._ends - self._solved_ends
        self._stretches = np.diff(self._moves) / np.diff(self._solved_ends)

    def date(self, date: float) -> float:
        """What corresponds to a date of the solved equation."""
        return float(self._ends[self._solved_ends.searchsorted(date)])

    def time(self, time: float) -> float:
        """What corresponds to any time."""
        return time + float(np.interp(time, self._solved_ends, self._moves))

    def stretch(self, start: float) -> float:
        """By what share the step that goes back from `start` is longer."""
        return float(self._stretches[self._solved_ends.searchsorted(start) - 1])


def _ends(nested: NestedIteration) -> tb.Vector:
    model = nested.assembly.model
    assert model.horizon is not None
    return np.unique([0.0, *model.dates(), model.horizon.length])


class _Rows(NamedTuple):
    """One policy's equations, as steps at the reference rate and with no history.

    `timed` is 1 in the rows that have a time derivative, and 0 in those that prescribe a value.
    """

    policy: tb.Policy
    solved: tb.Equation
    lower: tb.Equation
    upper: tb.Equation
    timed: tb.Vector


class Tangent:
    """An `Observer` that solves the linearized equation of each step under that step's policy.

    Attributes
    ----------
    derivative
        That of the run's latest value.
    """

    def __init__(
        self, solved: NestedIteration, lower: Nearby, upper: Nearby, engine: tb.Engine
    ) -> None:
        self._solved = solved
        self._ends = (lower, upper)
        self._engine = engine
        self._width = upper.shift - lower.shift
        # The steps differ only in their rate and history, which enter linearly. So they are posed
        # once, at a rate that is below any step's.
        self._rate = 1 / float(_ends(solved)[-1])
        self._is_time_dependent = solved.assembly.model.is_time_dependent
        self._posed: list[tb.PolicySet] = []
        self._rows: _Rows | None = None
        self._last_matrix: tuple[float, tb.Matrix] | None = None
        at_lower, at_upper = (end.nested.assembly.terminal() for end in self._ends)
        self.derivative = (at_upper - at_lower) / self._width
        self._change = np.zeros_like(self.derivative)

    def stepped(self, taken: Taken) -> None:
        rate, history, carried = taken.derivative
        value = taken.earlier.value
        rows = self._rows_of(taken)
        lower, upper = self._ends

        later = self.derivative
        source = rate * (later + carried * self._change) if carried else rate * later
        stretch = upper.stretch(taken.step.start) - lower.stretch(taken.step.start)
        if stretch:
            source += stretch / self._width * (rate * value - history)
        source *= rows.timed
        source += (rows.lower.residual(value) - rows.upper.residual(value)) / self._width

        matrix = self._jacobian(rows, rate, value)
        # Solved for the step's change, an iterative method starts from the later derivative.
        self._change = self._engine.linear(matrix, source - multiply(matrix, later), _RTOL)
        self.derivative = later + self._change

    def crossed(self, after: Level, before: Level) -> None:
        values = []
        for end in self._ends:
            moved = Level(end.date(after.time), after.value + end.shift * self.derivative, None, 0)
            values.append(cross_date(end.nested.assembly, moved).value)
        self.derivative = (values[1] - values[0]) / self._width

    def _rows_of(self, taken: Taken) -> _Rows:
        policy = taken.earlier.policy
        assert policy is not None
        if self._is_time_dependent or self._rows is None:
            self._posed = self._pose(taken.step.sampled)
        elif np.array_equal(policy, self._rows.policy):
            return self._rows
        solved, lower, upper = (policies.equation(policy) for policies in self._posed)
        if not np.isfinite(lower.rhs + upper.rhs).all():
            raise tb.InputError("A change of it forbids an optimal action.")
        self._rows = _Rows(policy, solved, lower, upper, np.rint(solved.rhs / _DOMINANT))
        self._last_matrix = None
        return self._rows

    def _pose(self, time: float) -> list[tb.PolicySet]:
        """The solved equation, whose source shows the rows that take a history; then the others."""
        size = self._solved.assembly.grid.size
        posed = [self._solved.policies(time, TimeDerivative(self._rate, np.full(size, _DOMINANT)))]
        no_history = TimeDerivative(self._rate, np.zeros(size))
        posed += [end.nested.policies(end.time(time), no_history) for end in self._ends]
        if self._is_time_dependent:  # preparing would not pay for one use
            return list(posed)
        return [self._engine.prepare(policies) for policies in posed]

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
