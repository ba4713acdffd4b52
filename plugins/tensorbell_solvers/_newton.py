"""Newton's method in `y = x^[m-1]`, in which a tensor equation is convex."""

import math

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, is_m_matrix, largest, least
from tensorbell_solvers._start import curved_rows, on_support, supersolution

_LOOSEST = 1e-2  # the most of its residual that a linear solve may leave
_LOST = (
    "Newton's method lost the positive solution to rounding: the equation is close to singular, "
    "or its solution is too large for a double. Rescale it, or use a coarser grid."
)


class _UnsafeStart(tb.ConvergenceError):
    """The Jacobian at an iterate is not a nonsingular M-matrix."""


@frozen
class Newton(tb.Options):
    """Newton's method, which converges monotonically after its first step."""

    max_steps: int = tb.option(500, "Most steps on one policy's equation.", least=1)

    def solve(
        self,
        equation: tb.Equation,
        guess: tb.Vector | None,
        tolerance: float,
        linear: tb.LinearSolve,
    ) -> tb.Evaluation:
        def method(equation: tb.Equation, start: tb.Vector) -> tb.Evaluation:
            # The last policy's value is usually a good start, but it is not a safe one.
            try:
                return self._iterate(equation, start, tolerance, linear, _LOOSEST)
            except tb.ConvergenceError:
                start = supersolution(equation, linear)
            if equation.is_linear:
                start = np.zeros_like(start)
            try:
                return self._iterate(equation, start, 0.0, linear, 1e-10)
            except _UnsafeStart:
                if equation.is_concave or equation.rhs.min() >= 0:
                    raise
            # From above, a convex equation's iterates fall to its largest solution if it has one.
            raise tb.NoSolutionError(
                "There is no positive solution: the right side is too negative."
            )

        return on_support(equation, guess, method)

    def _iterate(
        self,
        equation: tb.Equation,
        value: tb.Vector,
        tolerance: float,
        linear: tb.LinearSolve,
        loosest: float,
    ) -> tb.Evaluation:
        is_linear, previous = equation.is_linear, math.inf
        rounding = EPSILON * (4 + math.sqrt(len(value)) / 4)  # it adds up as a random walk does
        for steps in range(1, self.max_steps + 1):
            if is_linear and steps > 1:
                residual = equation.residual(value)  # iterative refinement, with the same factor
            else:
                residual, jacobian = equation.linearize(value)
                is_proved = equation.degree > 1 or (is_linear and equation.is_dominant)
                if not (is_proved or is_m_matrix(jacobian, linear)):
                    raise _UnsafeStart(_LOST)
            # An iterative linear solver need not be more exact than the step that it serves.
            rough = tolerance == math.inf or not (is_linear or tolerance == 0)
            rtol = min(loosest, max(previous, 1e-5) if rough else 1e-5)
            step = linear(jacobian, residual, rtol)
            last, value = value, _advance(equation, value, step, jacobian, linear)
            change = _change(equation, step, value, is_last=tolerance == math.inf)
            if not math.isfinite(change):
                raise _UnsafeStart(_LOST)
            if change > 1e4 and equation.degree == 1 and equation.rhs.min() >= 0:
                # The correction all but cancelled the iterate, and would never reach an exact 0.
                value = np.maximum(linear(jacobian, _intercept(equation, last), 1e-10), 0)
            # Until two steps show the rate, a tiny one is trusted as far as its linear solve.
            rate = change / previous if previous < 0.1 else _LOOSEST if change < 1e-9 else 1
            left = change * min(1, rate)
            stalled = previous / 2 <= change < 1e-3 and _is_rounding(residual, jacobian, last)
            if left <= rounding or stalled:
                return tb.Evaluation(value, True, steps)
            if (left if is_linear else min(left, change**2)) <= tolerance:
                return tb.Evaluation(value, False, steps, change)
            previous = change
        raise tb.ConvergenceError(
            f"Newton's method did not settle in max_steps = {self.max_steps}. Raise "
            "solver.max_steps, or rescale the problem if it is close to singular."
        )


def _advance(
    equation: tb.Equation,
    value: tb.Vector,
    step: tb.Vector,
    jacobian: tb.Matrix,
    linear: tb.LinearSolve,
) -> tb.Vector:
    """The next iterate: a correction of the last is more exact, unless it nearly cancels it."""
    degree = equation.degree
    if degree == 1:
        result = value - step
        if equation.is_linear or least(result) > 0:
            return result
        curved = curved_rows(equation)
        if (result[curved] <= 0).any():
            result = linear(jacobian, _intercept(equation, value), 1e-10)
        return np.where(curved & (result <= 0), value / 10, result)  # under a negative right side
    shrink = degree * step / value
    if shrink.max() < 0.99:
        return value + value * np.expm1(np.log1p(-shrink) / degree)
    ratio = degree * linear(jacobian, _intercept(equation, value), 1e-10) / value
    if not ratio.min() > 0:
        raise _UnsafeStart(_LOST)
    return value * ratio ** (1 / degree)


def _intercept(equation: tb.Equation, value: tb.Vector) -> tb.Vector:
    """The right side of the linearised equation. By Euler's identity it needs no subtraction."""
    result = equation.rhs
    for term in equation.lower_order:
        result = result + (1 - (term.order - 1) / equation.degree) * term.apply(value)
    return result


def _change(equation: tb.Equation, step: tb.Vector, value: tb.Vector, *, is_last: bool) -> float:
    """The size of a step. Where that may end a nonlinear solve, small entries count in full."""
    size, scale = largest(step), largest(value)
    if not scale:
        return float(size > 0)
    if equation.is_linear or not size <= (1e-12 if is_last else 1e-3) * scale:
        return size / scale
    if (smallest := least(value)) > 0.01 * scale:
        return size / smallest
    return largest(step / (np.abs(value) + (1e-9 * scale if equation.degree == 1 else 0)))


def _is_rounding(residual: tb.Vector, jacobian: tb.Matrix, value: tb.Vector) -> bool:
    return bool((np.abs(residual) <= 256 * EPSILON * largest(value) * jacobian.diagonal()).all())
