"""One policy's equation."""

from __future__ import annotations

import functools

import numpy as np
from attrs import field, frozen

from tensorbell._algebra.matrix import Matrix, diagonal_matrix, subtract
from tensorbell._algebra.operator import MatrixFreeOperator, image_of, jacobian_of
from tensorbell._algebra.sparse import SparseTensor, entries_of
from tensorbell._algebra.stencil import AnyStencil, Stencil
from tensorbell._base.arrays import Vector, least
from tensorbell._base.errors import ConvergenceError, InputError

# A power and its derivative stay below 10 to this power, far from overflow.
_LARGEST_EXPONENT = 200


@frozen(eq=False)
class Power:
    """The term `coefficient * x**exponent`, row by row.

    It is a diagonal operator of order `exponent + 1`. Beside a matrix, it gives the rows
    `x^p (linear row) - b` in the form in which they are cheapest and safest to solve.

    Parameters
    ----------
    coefficient : ndarray, shape (n,)
        Nonnegative.
    exponent : float
        Any real number below 1.
    """

    coefficient: Vector
    exponent: float

    @property
    def order(self) -> float:
        """`exponent + 1`."""
        return self.exponent + 1

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.coefficient)

    def apply(self, x: Vector) -> Vector:
        """The term at `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        return self._times(_guarded(x, self.exponent))

    def jacobian(self, x: Vector) -> Stencil:
        """The derivative at `x`, a diagonal matrix.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        _, slope = self.linearize(x)
        return diagonal_matrix(slope)

    def linearize(self, x: Vector) -> tuple[Vector, Vector]:
        """The term at `x`, and the diagonal of its derivative.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        base = _guarded(x, self.exponent)
        term = self._times(base)
        slope = term / base
        slope *= self.exponent
        return term, slope

    def entries(self) -> SparseTensor:
        """Raises `InputError`: see `Equation.polynomial`."""
        raise InputError("A power has no entries of its own. Use Equation.polynomial().")

    def _times(self, base: Vector) -> Vector:
        if self.exponent == -1:  # the paper's case, several times faster than a general power
            return self.coefficient / base
        return self.coefficient * base**self.exponent


@functools.lru_cache(maxsize=64)
def power_floor(exponent: float) -> float:
    """The least x that a `Power` raises to its exponent, so that a coefficient of 0 always gives 0.

    Parameters
    ----------
    exponent : float
        Any real number below 1.
    """
    return float(10 ** (-_LARGEST_EXPONENT / max(1, 1 - exponent)))


def require_above_floor(equation: Equation, x: Vector) -> None:
    """Refuse a solution whose negative power was taken at the floor, and not where it is."""
    for term in equation.lower_order:
        if isinstance(term, Power) and term.exponent < 0:
            floor = power_floor(term.exponent)
            if least(x) < floor and term.coefficient[x < floor].any():
                raise ConvergenceError("The solution is too small for its power. Rescale it.")


def _guarded(x: Vector, exponent: float) -> Vector:
    floor = power_floor(exponent)
    if least(x) >= floor:
        return x
    return np.maximum(x, floor)


@frozen(eq=False)
class Equation:
    """`tensor x^(m-1) - Σ lower_order - rhs = 0`: the equation of one policy.

    Parameters
    ----------
    tensor : MatrixFreeOperator
        A Z-tensor of order m.
    rhs : ndarray
        The right side b.
    lower_order : tuple of MatrixFreeOperator, optional
        Nonnegative terms of orders below m.
    is_dominant : bool, optional
        True if every row is known to be strictly diagonally dominant, which spares a test.
    weight : float, optional
        If the diagonal is computed as a difference, the size of its terms, which sets its rounding.

    Examples
    --------
    The equations `2 x² - x y = 1` and `y² = 1`, at their solution:

    >>> import numpy as np
    >>> import tensorbell as tb
    >>> tensor = tb.SparseTensor.from_entries([[0, 0, 1], [0, 0, 1], [0, 1, 1]], [2, -1, 1], 2)
    >>> residual, jacobian = tb.Equation(tensor, np.ones(2)).linearize(np.ones(2))
    >>> residual.tolist()
    [0.0, 0.0]
    >>> jacobian.toarray().tolist()
    [[3.0, -1.0], [0.0, 2.0]]
    """

    tensor: MatrixFreeOperator
    rhs: Vector
    lower_order: tuple[MatrixFreeOperator, ...] = ()
    is_dominant: bool = False
    weight: float = 0.0
    degree: float = field(init=False)
    """m - 1."""
    is_linear: bool = field(init=False)
    """Whether m is 2, and there are no lower-order terms."""
    is_concave: bool = field(init=False)
    """Whether the residual is concave in x. If not, it is convex in `x**degree`."""

    def __attrs_post_init__(self) -> None:
        degree = self.tensor.order - 1
        is_concave = degree == 1
        for term in self.lower_order:
            is_concave &= term.order <= 1
        object.__setattr__(self, "degree", degree)
        object.__setattr__(self, "is_linear", degree == 1 and not self.lower_order)
        object.__setattr__(self, "is_concave", is_concave)

    def residual(self, x: Vector) -> Vector:
        """The left side at `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        height = max(len(self.rhs), len(x))
        result = image_of(self.tensor, x, height) - self.rhs
        for term in self.lower_order:
            result -= image_of(term, x, height)
        return result

    def linearize(self, x: Vector) -> tuple[Vector, Matrix]:
        """The residual at `x`, and its Jacobian in a form that linear solvers take.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        height = max(len(self.rhs), len(x))
        residual = image_of(self.tensor, x, height) - self.rhs
        jacobian = jacobian_of(self.tensor, x, height)
        for term in self.lower_order:
            if isinstance(term, Power) and isinstance(jacobian, AnyStencil):
                value, slope = term.linearize(x)
                row_sums = np.subtract(jacobian.slack, slope, out=slope)
                jacobian = jacobian.with_row_sums(row_sums)
            else:
                value = image_of(term, x, height)
                jacobian = subtract(jacobian, jacobian_of(term, x, height))
            residual -= value
        return residual, jacobian

    def polynomial(self) -> Equation:
        """The same equation in tensors of integer order, as the paper writes it.

        A row `L x - f - c x^(-p)` is multiplied by `x^p`, which gives order p + 2. A Dirichlet
        row, which only fixes a value g, becomes `x^(p+1) = g^(p+1)`.

        Raises
        ------
        InputError
            If p is not an integer, or L has no entries.
        """
        power = next((term for term in self.lower_order if isinstance(term, Power)), None)
        if power is None:
            return self
        if power.exponent == 0:
            return Equation(self.tensor, self.rhs + power.coefficient)
        p = int(-power.exponent)
        if p != -power.exponent or self.degree != 1 or len(self.lower_order) > 1:
            raise InputError(
                f"A power with exponent {power.exponent:g} is not a tensor of integer order, so it "
                'cannot be stored as one. Set operator.name = "auto".'
            )
        matrix = entries_of(self.tensor)
        size = matrix.size
        indices = matrix.indices[[0] * (p + 1) + [1]]
        tensor = SparseTensor(indices, matrix.values, size, size)

        diagonal, coupling = matrix.split()
        fixed = (coupling.row_sums() == 0) & (power.coefficient == 0) & (diagonal > 0)
        rhs = power.coefficient.copy()
        rhs[fixed] = diagonal[fixed] * (self.rhs[fixed] / diagonal[fixed]) ** (p + 1)

        rows = np.flatnonzero(~fixed & (self.rhs != 0))
        if not len(rows):
            return Equation(tensor, rhs)
        reward = SparseTensor(np.tile(rows, (p + 1, 1)), self.rhs[rows], size, size)
        return Equation(tensor, rhs, (reward,))
