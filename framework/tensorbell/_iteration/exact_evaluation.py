"""Policy evaluation by GTH elimination, for equations of order 2 that are all but singular.

Where a chain takes 1e16 steps to end, a residual no longer tells a good value from a bad one, so
neither iterative refinement nor a certificate can work. Elimination without subtraction needs no
residual, and its error is known beforehand.
"""

import numpy as np
from scipy import sparse

from tensorbell._algebra.chains.elimination import gth_error, gth_solve
from tensorbell._algebra.chains.rates import rates_of
from tensorbell._algebra.equation import Equation, Power
from tensorbell._algebra.rounding import UNDERFLOW
from tensorbell._base.arrays import EPSILON, Vector, largest
from tensorbell._base.errors import ConvergenceError, LinearSolveError, NoSolutionError
from tensorbell._protocols import Evaluation

LOOSE_BOUND = 1e-6
"""The relative error of ordinary methods, beyond which elimination is worth its cost."""

_MOST_POWER_STEPS = 500
_SETTLED = 64 * EPSILON


def is_ill_conditioned(equation: Equation) -> bool:
    """Whether elimination applies to the equation, and ordinary methods lose most digits on it."""
    rates = rates_of(without_power(equation))
    if rates is None:
        return False
    weights, row_sums = rates
    try:
        steps = gth_solve(weights, row_sums, _diagonal(weights, row_sums))
    except LinearSolveError:
        return False
    return EPSILON * largest(steps) > LOOSE_BOUND / 100


def _diagonal(weights: sparse.csr_array, row_sums: Vector) -> Vector:
    return np.asarray(row_sums + weights.sum(axis=1), np.float64)


def evaluate_exactly(equation: Equation, guess: Vector | None, tolerance: float) -> Evaluation:
    """The value, with a bound on each state's error. It needs no guess, and is always exact."""
    rates = rates_of(without_power(equation))
    if rates is None:
        raise ConvergenceError("GTH elimination needs linear rows with no negative row sum.")
    power = _power_of(equation)
    if power is not None:
        return _evaluate_power(*rates, equation.rhs, power)
    rhs = np.broadcast_to(equation.rhs, equation.tensor.size)
    try:
        value, scale = gth_solve(*rates, np.column_stack([rhs, np.abs(rhs)])).T.copy()
    except LinearSolveError as error:
        raise NoSolutionError(str(error)) from None
    if not np.isfinite(largest(scale)):
        raise ConvergenceError("The solution is too large for a double. Rescale the problem.")
    return Evaluation(value, finished=True, steps=1, error=gth_error(len(rhs)) * scale)


def without_power(equation: Equation, value: Vector | None = None) -> Equation:
    """The linear part of an equation with a power, which is held at `value` or else left out.

    An equation that elimination cannot solve in this way is returned as it is.
    """
    power = _power_of(equation)
    if power is None:
        return equation
    if value is None:
        return Equation(equation.tensor, equation.rhs)
    return Equation(equation.tensor, equation.rhs + power.apply(value))


def _power_of(equation: Equation) -> Power | None:
    """The only nonlinear term, if it is a power and nothing is subtracted from it."""
    if equation.degree != 1 or len(equation.lower_order) != 1 or equation.rhs.min() < 0:
        return None
    (term,) = equation.lower_order
    return term if isinstance(term, Power) else None


def _evaluate_power(
    weights: sparse.csr_array, row_sums: Vector, rhs: Vector, power: Power
) -> Evaluation:
    """Newton's method for a negative exponent, and a fixed-point iteration for a positive one.

    Neither subtracts. Both contract ratios, so the last step bounds the relative error.
    """
    decay = max(-power.exponent, 0)
    gap = 1 - max(power.exponent, 0)  # one less the rate of contraction
    size = len(row_sums)
    try:
        # Where the process stays long, the value is nearly constant, and so nearly this.
        value = gth_solve(weights, row_sums, power.coefficient) ** (1 / (1 - power.exponent))
        value += gth_solve(weights, row_sums, rhs)
        last_change = np.inf
        for steps in range(1, _MOST_POWER_STEPS + 1):
            term = power.apply(value)
            divisor = np.maximum(value, UNDERFLOW)
            killing = row_sums + decay * term / divisor
            previous = value
            value = gth_solve(weights, killing, rhs + (1 + decay) * term)
            change = largest((value - previous) / divisor)
            if change <= _SETTLED or last_change <= change <= gth_error(size):
                errors = 2 * (change + gth_error(size)) / gap * value
                return Evaluation(value, finished=True, steps=steps, error=errors)
            if not np.isfinite(change):
                break
            last_change = change
    except LinearSolveError as error:
        raise NoSolutionError(str(error)) from None
    raise ConvergenceError(
        "The power's iteration did not converge, where the process takes astronomically long to "
        "end. Add a small discount, or rescale the problem."
    )
