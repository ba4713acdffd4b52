"""Policy evaluation by GTH elimination, for linear equations that are all but singular.

Where a chain takes 1e16 steps to end, a residual no longer tells a good value from a bad one, so
neither iterative refinement nor a certificate can work. Elimination without subtraction needs no
residual, and its error is known beforehand.
"""

import numpy as np
from scipy import sparse

from tensorbell._algebra.elimination import gth_error, gth_solve
from tensorbell._algebra.equation import Equation
from tensorbell._algebra.rates import rates_of
from tensorbell._base.arrays import EPSILON, Vector, largest
from tensorbell._base.errors import ConvergenceError, LinearSolveError, NoSolutionError
from tensorbell._protocols import Evaluation

ILL_CONDITIONED = 1e-6
"""The relative error of ordinary methods, beyond which elimination is worth its cost."""


def is_ill_conditioned(equation: Equation) -> bool:
    """Whether elimination applies to the equation, and ordinary methods lose most digits on it."""
    rates = rates_of(equation)
    if rates is None:
        return False
    weights, row_sums = rates
    try:
        steps = gth_solve(weights, row_sums, _diagonal(weights, row_sums))
    except LinearSolveError:
        return False
    return EPSILON * largest(steps) > ILL_CONDITIONED / 100


def _diagonal(weights: sparse.csr_array, row_sums: Vector) -> Vector:
    return np.asarray(row_sums + weights.sum(axis=1), np.float64)


def evaluate_exactly(equation: Equation, guess: Vector | None, tolerance: float) -> Evaluation:
    """The value, with a bound on each state's error. It needs no guess, and is always exact."""
    rates = rates_of(equation)
    if rates is None:
        raise ConvergenceError("GTH elimination needs linear rows with no negative row sum.")
    rhs = np.broadcast_to(equation.rhs, equation.tensor.size)
    try:
        value, scale = gth_solve(*rates, np.column_stack([rhs, np.abs(rhs)])).T.copy()
    except LinearSolveError as error:
        raise NoSolutionError(str(error)) from None
    if not np.isfinite(largest(scale)):
        raise ConvergenceError("The solution is too large for a double. Rescale the problem.")
    return Evaluation(value, finished=True, steps=1, error=gth_error(len(rhs)) * scale)
