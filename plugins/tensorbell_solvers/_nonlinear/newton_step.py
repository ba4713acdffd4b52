"""One step of Newton's method, which keeps the unknowns of nonlinear rows positive."""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import UnsafeStartError, least, nonlinear_rows

_EXACT_RTOL = 1e-10  # a solve for the whole iterate is not followed by a correction
_NEARLY_ALL = 0.99  # subtracting more than this share of a number loses digits
_DAMPING = 0.1  # the factor on an unknown that the step would take below 0


def advance(
    equation: tb.Equation,
    value: tb.Vector,
    step: tb.Vector,
    jacobian: tb.Matrix,
    linear: tb.LinearSolve,
) -> tb.Vector:
    """The next iterate: a correction of the last is more exact, unless it nearly cancels it."""
    if equation.degree == 1:
        return _advance_in_values(equation, value, step, jacobian, linear)
    return _advance_in_powers(equation, value, step, jacobian, linear)


def _advance_in_values(
    equation: tb.Equation,
    value: tb.Vector,
    step: tb.Vector,
    jacobian: tb.Matrix,
    linear: tb.LinearSolve,
) -> tb.Vector:
    result = value - step
    if equation.is_linear or least(result) > 0:
        return result
    nonlinear = nonlinear_rows(equation)
    if (result[nonlinear] <= 0).any():
        result = solve_afresh(equation, value, jacobian, linear)
    # Only a negative right side can still leave such an unknown below 0.
    return np.where(nonlinear & (result <= 0), _DAMPING * value, result)


def _advance_in_powers(
    equation: tb.Equation,
    value: tb.Vector,
    step: tb.Vector,
    jacobian: tb.Matrix,
    linear: tb.LinearSolve,
) -> tb.Vector:
    degree = equation.degree
    decrease = degree * step / value  # of value**degree, as a share of it
    if decrease.max() < _NEARLY_ALL:
        return value + value * np.expm1(np.log1p(-decrease) / degree)
    ratio = degree * solve_afresh(equation, value, jacobian, linear) / value
    if not ratio.min() > 0:
        raise unsafe_start()
    return value * ratio ** (1 / degree)


def solve_afresh(
    equation: tb.Equation, value: tb.Vector, jacobian: tb.Matrix, linear: tb.LinearSolve
) -> tb.Vector:
    """Solve the linearised equation for the next iterate itself, not for a correction.

    By Euler's identity for homogeneous functions, its right side needs no subtraction.
    """
    rhs = equation.rhs
    for term in equation.lower_order:
        share = 1 - (term.order - 1) / equation.degree
        rhs = rhs + share * term.apply(value)
    return linear(jacobian, rhs, _EXACT_RTOL)


def unsafe_start() -> UnsafeStartError:
    """The error for an iterate whose Jacobian is not a nonsingular M-matrix."""
    return UnsafeStartError(
        "Newton's method lost the positive solution to rounding: the equation is close to "
        "singular, or its solution is too large for a double. Rescale it, or use a coarser grid."
    )
