"""Where a policy evaluation may start."""

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.m_tensors.positivity import positive_direction
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._base.arrays import Mask, Vector, largest, least
from tensorbell._base.errors import ConvergenceError

_LARGEST_EXPONENT = 300  # of ten: the tensor's term at the start must not overflow
_CLEARLY_POSITIVE = 0.5  # a guess's image counts if it is this share of the right side


def admissible(equation: Equation, guess: Vector | None) -> Vector:
    """`guess`, made positive wherever the equation is not linear in it."""
    if guess is None:
        return np.full(equation.tensor.size, 0.0 if equation.is_linear else 1.0)
    if equation.is_linear or least(guess) > 0:
        return guess
    return np.where((guess <= 0) & nonlinear_rows(equation), largest(guess) or 1.0, guess)


def nonlinear_rows(equation: Equation) -> Mask:
    """The rows that are not linear, whose unknowns must stay positive.

    Parameters
    ----------
    equation : Equation
        One policy's equation.

    Returns
    -------
    Mask
        True in every row above order 2, and else in the rows that have a lower-order term.
    """
    ones = np.ones(equation.tensor.size)
    nonlinear = np.full(len(ones), equation.degree > 1)
    for term in equation.lower_order:
        nonlinear |= term.apply(ones) > 0
    return nonlinear


def supersolution(equation: Equation, linear: LinearSolve, near: Vector | None = None) -> Vector:
    """A positive vector with a nonnegative residual, from which monotone iterations are safe.

    It is a multiple of `near` where that will do. Raises `NoSolutionError` if the tensor is not a
    strong M-tensor.
    """
    if near is not None and _is_positive_direction(equation, near):
        direction = near
    else:
        direction = positive_direction(equation.tensor, linear)
    image = equation.tensor.apply(direction)
    terms = [(equation.rhs, 0.0)]
    terms += [(term.apply(direction), term.order - 1) for term in equation.lower_order]
    scale = 0.0
    for term, degree in terms:
        # Scaled by this much, the tensor's term outweighs each other one len(terms) times.
        with np.errstate(over="ignore"):
            ratio = np.maximum(len(terms) * (term / image).max(), 0)
            scale = max(scale, float(ratio ** (1 / (equation.degree - degree))))
    if not scale * largest(direction) < 10 ** (_LARGEST_EXPONENT / equation.degree):
        raise ConvergenceError("The solution is too large for a double. Rescale the problem.")
    return direction * (scale or 1.0)


def _is_positive_direction(equation: Equation, vector: Vector) -> bool:
    """Whether the vector and its image are positive, by far more than rounding."""
    if not (least(vector) > 0 and equation.rhs.min() > 0):
        return False
    return bool((equation.tensor.apply(vector) > _CLEARLY_POSITIVE * equation.rhs).all())
