"""Making a value accurate in each state, when its solver was accurate only in norm.

Iterative refinement alone does not do it: the rounding errors of large rows stay in the residual,
and a solve spreads a share of them to the small ones. So each round corrects only the rows whose
residual is more than their own rounding. The round's errors are then relative to those rows.
"""

import numpy as np
from attrs import evolve

from tensorbell._algebra.equation import Equation, Power
from tensorbell._algebra.graph import walks
from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import LinearSolve, Matrix, as_csr
from tensorbell._algebra.rounding import UNDERFLOW, diagonal_of, rounding_error
from tensorbell._algebra.stencil import AnyStencil
from tensorbell._algebra.units import in_units_of
from tensorbell._base.arrays import EPSILON, Mask, Vector, largest, least
from tensorbell._base.errors import LinearSolveError
from tensorbell._iteration.starting_values import nonlinear_rows

_SIMILAR = 0.01  # the least value over the largest, down to which the norm speaks for every state
_NOISE = 32  # a residual of this many rounding errors needs no correction
_NOISE_GROWTH = 8  # long rows round more, which shows when a round gains nothing
_ACCURATE_IN_NORM = 1e-10  # a larger relative residual is a fault, which refining would hide
_MOST_ROUNDS = 60  # at 8 digits a round, that spans the range of doubles
_LINEAR_RTOL = 1e-8
_FAR = 1e4  # a residual this many times the noise is not rounding
_DAMPING = 1e-3  # the factor on a positive unknown that a correction would take below 0


def is_of_one_size(values: Vector) -> bool:
    """Whether an error relative to the largest value is nearly as small relative to each."""
    lowest = least(values)
    highest = values.item(values.argmax())
    return lowest >= _SIMILAR * highest >= 0 or highest <= _SIMILAR * lowest <= 0


def refine(equation: Equation, value: Vector, linear: LinearSolve) -> Vector:
    """A converged value, corrected until every row's residual is its own rounding."""
    if is_of_one_size(value) or (equation.degree > 1 and least(value) <= 0):
        return value
    if not equation.is_linear:
        linear = in_units_of(value, linear)
    return _refine(equation, value, linear, _ACCURATE_IN_NORM * largest(value))


def own_scale(equation: Equation, value: Vector, linear: LinearSolve) -> Vector:
    """What each state's error is measured against.

    That is its absolute value; where rewards of both signs can cancel, the value of the same
    policy with absolute rewards.
    """
    rhs = np.asarray(equation.rhs)
    if not (equation.is_linear and rhs.min() < 0 < rhs.max()):
        return np.abs(value)
    absolute = evolve(equation, rhs=np.abs(rhs))
    try:
        estimate = linear(absolute.linearize(value)[1], absolute.rhs, _LINEAR_RTOL)
    except LinearSolveError:
        return np.abs(value)
    if not is_of_one_size(estimate):
        estimate = _refine(absolute, estimate, linear, np.inf)
    return np.maximum(estimate, np.abs(value))


def _refine(equation: Equation, value: Vector, linear: LinearSolve, last_error: float) -> Vector:
    """`last_error` is the largest residual, over its diagonal, that is to be corrected."""
    residual, jacobian = equation.linearize(value)
    diagonal = diagonal_of(equation, jacobian)
    noise = _NOISE
    zeros: Mask | None = None
    is_converging = False
    for _ in range(_MOST_ROUNDS):
        allowed = noise * rounding_error(equation, jacobian, diagonal, value)
        excess = np.where(np.abs(residual) > allowed + EPSILON * UNDERFLOW * diagonal, residual, 0)
        error = largest(excess / diagonal)
        if error == 0 or (zeros is None and not error <= last_error):
            break
        if zeros is None:
            zeros = _exact_zeros(equation, jacobian)
        elif error > last_error / 2 and not is_converging:
            noise *= _NOISE_GROWTH
        last_error = error
        # Far from the solution, Newton's steps on a power can grow for a long while.
        is_converging = not equation.is_linear and bool((np.abs(excess) > _FAR * allowed).any())
        try:
            corrected = value - linear(jacobian, excess, _LINEAR_RTOL)
        except LinearSolveError:
            break  # the error bound will say what is left
        corrected[zeros] = 0
        if equation.is_linear:
            value = corrected
            residual = equation.residual(value)
        else:
            is_lost = nonlinear_rows(equation) & (corrected <= 0)
            value = np.where(is_lost, _DAMPING * value, corrected)
            value = _raised_to_subsolution(equation, value)
            residual, jacobian = equation.linearize(value)
            diagonal = diagonal_of(equation, jacobian)
    return value


def _raised_to_subsolution(equation: Equation, value: Vector) -> Vector:
    """The value, but no less than what a power would give each state if its neighbours were 0.

    From far below that, Newton's method would take several steps for each order of magnitude.
    """
    power = equation.lower_order[0] if equation.lower_order else None
    if not (isinstance(power, Power) and isinstance(equation.tensor, AnyStencil)):
        return value
    diagonal = equation.tensor.diagonal()
    if equation.rhs.min() < 0 or not least(diagonal) > 0:
        return value
    alone = (power.coefficient / diagonal) ** (1 / (1 - power.exponent))
    return np.where(alone > 0, np.maximum(value, alone), value)


def _exact_zeros(equation: Equation, jacobian: Matrix) -> Mask:
    """The states that never reach a reward. No number of corrections would bring them to 0."""
    has_source: Mask = (equation.rhs != 0) | nonlinear_rows(equation)
    if has_source.all() or isinstance(jacobian, ImplicitMatrix):
        return np.zeros_like(has_source)
    graph = as_csr(jacobian).copy()
    graph.eliminate_zeros()
    return walks(graph, has_source) < 0
