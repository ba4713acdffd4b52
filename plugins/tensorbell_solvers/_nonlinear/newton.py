"""Newton's method in `y = x^[m-1]`, in which a tensor equation is convex."""

import functools
import math

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import (
    EPSILON,
    has_safeguards,
    in_units_of,
    is_m_matrix,
    largest,
    least,
    solve_safely,
    spans_a_grid,
)
from tensorbell_solvers._nonlinear.newton_step import advance, solve_afresh, unsafe_start

# What an iterative linear solver may leave of the residual: at most, and at least.
_LOOSEST_RTOL = 1e-2
_TIGHTEST_RTOL = 1e-5

# Thresholds on the relative size of a step.
_CANCELLING = 1e4  # the step has all but cancelled the iterate
_CONVERGING = 0.1  # the ratio of the next step to this one shows the rate of convergence
_SMALL = 1e-3  # the step may be the last, so it must be measured in each state
_TINY = 1e-9  # the step is trusted as far as its linear solve, even before a rate is known
_NEGLIGIBLE = 1e-12  # as _SMALL, where the caller allows a single step in any case
_ADRIFT = 0.95  # of the step before, beyond which no number of steps would converge
_MOST_REFINEMENTS = 30  # of a linear equation, before such steps end the iteration

_SIMILAR_VALUES = 0.01  # the least value over the largest, down to which one scale serves all
_LEAST_SCALE = 1e-9  # at order 2, a value below this share of the largest counts as this share
_ROUNDING = 256 * EPSILON  # a residual below this share of its row's diagonal term is noise


@frozen
class Newton(tb.Options):
    """Newton's method, which converges monotonically after its first step.

    Parameters
    ----------
    max_steps : int, optional
        The most steps on one policy's equation.
    """

    max_steps: int = tb.option(500, "Most steps on one policy's equation.", least=1)

    @has_safeguards
    def solve(
        self,
        equation: tb.Equation,
        guess: tb.Vector | None,
        tolerance: float,
        linear: tb.LinearSolve,
    ) -> tb.Evaluation:
        """Evaluate a policy.

        Parameters
        ----------
        equation, guess, tolerance, linear
            As for `TensorEquationSolver.solve`.

        Returns
        -------
        Evaluation
            The solution: the largest nonnegative one, unless the equation is linear.

        Raises
        ------
        NoSolutionError
            If the tensor is not a strong M-tensor.
        ConvergenceError
            If the steps run out, or rounding loses the solution.
        """
        iteration = functools.partial(_iterate, max_steps=self.max_steps)
        return solve_safely(iteration, equation, guess, tolerance, linear, checks_start=True)


def _iterate(
    equation: tb.Equation,
    value: tb.Vector,
    tolerance: float,
    linear: tb.LinearSolve,
    max_steps: int,
) -> tb.Evaluation:
    # The rounding errors of a solve add up as a random walk does.
    attainable = EPSILON * (4 + math.sqrt(len(value)) / 4)
    previous_change = math.inf
    for steps in range(1, max_steps + 1):
        if equation.is_linear and steps > 1:
            residual = equation.residual(value)  # iterative refinement, with the same factor
        else:
            residual, jacobian = _linearize(equation, value, linear)
        # Above order 2, and under a power, each unknown must be accurate to stay positive.
        solve = linear
        if equation.degree > 1:
            solve = in_units_of(value, linear)
        elif _is_power_over_wide_range(equation, value):
            solve = in_units_of(np.where(value > 0, value, _least_positive(value)), linear)
        step = solve(jacobian, residual, _linear_rtol(equation, tolerance, previous_change))
        previous = value
        value = advance(equation, previous, step, jacobian, solve)
        change = _relative_size(equation, step, value, tolerance)
        if not math.isfinite(change):
            raise unsafe_start()
        if change > _CANCELLING and equation.degree == 1 and equation.rhs.min() >= 0:
            # Corrections would never reach an exact 0.
            value = np.maximum(solve_afresh(equation, previous, jacobian, linear), 0)

        error = change * _contraction(change, previous_change)
        has_stalled = previous_change / 2 <= change < _SMALL
        if error <= attainable:
            return tb.Evaluation(value, True, steps)
        if has_stalled and _is_rounding(equation, residual, jacobian, previous):
            return tb.Evaluation(value, True, steps)
        is_adrift = steps > _MOST_REFINEMENTS and change > max(_ADRIFT * previous_change, _SMALL)
        if is_adrift and equation.is_linear:
            raise tb.ConvergenceError(
                "Iterative refinement gains nothing on a policy's linear equation: it is singular "
                "up to rounding. Rescale the problem, or discount it more."
            )
        if not equation.is_linear:
            error = min(error, change * change)  # convergence is quadratic
        if error <= tolerance:
            return tb.Evaluation(value, False, steps, change)
        previous_change = change
    raise tb.ConvergenceError(
        f"Newton's method did not converge in max_steps = {max_steps}. Raise "
        "solver.max_steps, or rescale the problem if it is close to singular."
    )


def _is_power_over_wide_range(equation: tb.Equation, value: tb.Vector) -> bool:
    """Whether a solve in several variables, accurate in norm, would lose the smallest values."""
    if equation.is_linear or not spans_a_grid(equation.tensor):
        return False
    return _least_positive(value) < _LEAST_SCALE * largest(value)


def _least_positive(value: tb.Vector) -> float:
    return float(value.min(where=value > 0, initial=math.inf))


def _linearize(
    equation: tb.Equation, value: tb.Vector, linear: tb.LinearSolve
) -> tuple[tb.Vector, tb.Matrix]:
    """The residual and the Jacobian, if that is a nonsingular M-matrix."""
    residual, jacobian = equation.linearize(value)
    # Above order 2 the step itself tells: it stays positive just if the Jacobian is one.
    needs_no_test = equation.degree > 1 or (equation.is_linear and equation.is_dominant)
    if not (needs_no_test or is_m_matrix(jacobian, linear)):
        raise unsafe_start()
    return residual, jacobian


def _linear_rtol(equation: tb.Equation, tolerance: float, previous_change: float) -> float:
    """An iterative linear solver need not be more exact than the step that it serves."""
    is_inexact = tolerance == math.inf or (tolerance > 0 and not equation.is_linear)
    if is_inexact:
        return min(max(previous_change, _TIGHTEST_RTOL), _LOOSEST_RTOL)
    return _TIGHTEST_RTOL


def _contraction(change: float, previous_change: float) -> float:
    """An estimate of the next step over this one."""
    if previous_change < _CONVERGING:
        return min(change / previous_change, 1.0)
    if change < _TINY:
        return _LOOSEST_RTOL
    return 1.0


def _relative_size(
    equation: tb.Equation, step: tb.Vector, value: tb.Vector, tolerance: float
) -> float:
    """The size of a step. Where that may end a nonlinear solve, small entries count in full."""
    if equation.degree > 1:
        return largest(step / value)
    size = largest(step)
    scale = largest(value)
    if not scale:
        return float(size > 0)
    small = _NEGLIGIBLE if tolerance == math.inf else _SMALL
    if equation.is_linear or not size <= small * scale:
        return size / scale
    smallest = least(value)
    if smallest > _SIMILAR_VALUES * scale:
        return size / smallest
    return largest(step / (np.abs(value) + _LEAST_SCALE * scale))


def _is_rounding(
    equation: tb.Equation, residual: tb.Vector, jacobian: tb.Matrix, value: tb.Vector
) -> bool:
    """Whether every residual is noise. At order 2 the engine goes on to refine small values."""
    # A diagonal such as 1 - p is small, but has the rounding of its terms.
    diagonal = np.maximum(jacobian.diagonal(), equation.weight)
    scale = value if equation.degree > 1 else largest(value)
    return bool((np.abs(residual) <= _ROUNDING * scale * diagonal).all())
