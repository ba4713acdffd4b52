"""The rounding error of an equation's rows, each by its own terms."""

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.matrix import Matrix, multiply
from tensorbell._base.arrays import EPSILON, Vector

UNDERFLOW = 1e-290
"""Below this a number is as good as 0: its rounding errors are no longer relative."""


def diagonal_of(equation: Equation, jacobian: Matrix) -> Vector:
    """The Jacobian's diagonal; where that is computed as a difference, the size of its terms."""
    return np.asarray(np.maximum(jacobian.diagonal(), equation.weight), np.float64)


def rounding_error(equation: Equation, jacobian: Matrix, diagonal: Vector, value: Vector) -> Vector:
    """A unit in the last place of each row's absolute sum. `diagonal` is that of `diagonal_of`."""
    size = np.abs(value)
    # A Z-matrix with its signs off the diagonal reversed is twice its diagonal minus itself.
    absolute_sum = np.abs(2 * diagonal * size - multiply(jacobian, size))
    return np.asarray(EPSILON * (absolute_sum + np.abs(equation.rhs)), np.float64)
