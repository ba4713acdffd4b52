"""One policy's equation."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from attrs import field, frozen

from tensorbell._algebra.matrix import Matrix, Stencil, diagonal_matrix, subtract
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Vector, least
from tensorbell._base.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from tensorbell._algebra.operator import TensorOperator


@frozen(eq=False)
class Power:
    """The term `coefficient * x**exponent`, row by row, for any real exponent below 1.

    It is a diagonal operator of order `exponent + 1`. Beside a matrix, it gives the rows
    `x^p (linear row) - b` in the form in which they are cheapest and safest to solve.
    """

    coefficient: Vector
    exponent: float

    @property
    def order(self) -> float:
        return self.exponent + 1

    @property
    def size(self) -> int:
        return len(self.coefficient)

    def apply(self, x: Vector) -> Vector:
        return self._times(_guarded(x, self.exponent))

    def jacobian(self, x: Vector) -> Stencil:
        return diagonal_matrix(self.linearize(x)[1])

    def linearize(self, x: Vector) -> tuple[Vector, Vector]:
        """The term and its derivative."""
        base = _guarded(x, self.exponent)
        term = self._times(base)
        slope = term / base
        slope *= self.exponent
        return term, slope

    def _times(self, base: Vector) -> Vector:
        if self.exponent == -1:  # the paper's case, several times faster than a general power
            return self.coefficient / base
        return self.coefficient * base**self.exponent

    def entries(self) -> SparseTensor:
        raise InputError("A power has no entries of its own. Use Equation.polynomial().")


@functools.lru_cache(maxsize=64)
def power_floor(exponent: float) -> float:
    """The least x that is raised to `exponent`, so that a coefficient of 0 always gives 0."""
    return float(10 ** (-200 / max(1, 1 - exponent)))


def require_above_floor(equation: Equation, x: Vector) -> None:
    """Refuse a solution whose negative power was taken at the floor, and not where it is."""
    for term in equation.lower_order:
        if isinstance(term, Power) and term.exponent < 0:
            floor = power_floor(term.exponent)
            if least(x) < floor and term.coefficient[x < floor].any():
                raise ConvergenceError("The solution is too small for its power. Rescale it.")


def _guarded(x: Vector, exponent: float) -> Vector:
    floor = power_floor(exponent)
    return x if least(x) >= floor else np.maximum(x, floor)


@frozen(eq=False)
class Equation:
    """`tensor x^(m-1) - Σ lower_order - rhs = 0`, with nonnegative terms of lower order.

    A policy set that has found every row strictly dominant may say so, to spare the solver's test.
    If the diagonal is computed as a difference, `weight` is the size of its terms, for rounding.
    """

    tensor: TensorOperator
    rhs: Vector
    lower_order: tuple[TensorOperator, ...] = ()
    is_dominant: bool = False
    weight: float = 0.0
    degree: float = field(init=False)
    """m - 1."""
    is_linear: bool = field(init=False)
    is_concave: bool = field(init=False)
    """Whether the residual is concave in x. If not, it is convex in `x**degree`."""

    def __attrs_post_init__(self) -> None:
        degree, orders = self.tensor.order - 1, [term.order for term in self.lower_order]
        object.__setattr__(self, "degree", degree)
        object.__setattr__(self, "is_linear", degree == 1 and not orders)
        object.__setattr__(self, "is_concave", degree == 1 and max(orders, default=0) <= 1)

    def residual(self, x: Vector) -> Vector:
        result = self.tensor.apply(x) - self.rhs
        for term in self.lower_order:
            result -= term.apply(x)
        return result

    def linearize(self, x: Vector) -> tuple[Vector, Matrix]:
        """The residual and its Jacobian."""
        residual, jacobian = self.tensor.apply(x) - self.rhs, self.tensor.jacobian(x)
        for term in self.lower_order:
            if isinstance(term, Power) and isinstance(jacobian, Stencil):
                value, slope = term.linearize(x)
                slack = np.subtract(jacobian.slack, slope, out=slope)
                jacobian = Stencil(jacobian.offsets, jacobian.weights, slack)
            else:
                value, jacobian = term.apply(x), subtract(jacobian, term.jacobian(x))
            residual -= value
        return residual, jacobian

    def polynomial(self) -> Equation:
        """The same equation in tensors of whole order, as the paper writes it.

        A row `L x - f - c x^(-p)` is multiplied by `x^p`, which gives order p + 2; one that only
        fixes a value g becomes `x^(p+1) = g^(p+1)`.
        """
        power = next((term for term in self.lower_order if isinstance(term, Power)), None)
        if power is None:
            return self
        if power.exponent == 0:
            return Equation(self.tensor, self.rhs + power.coefficient)
        times = int(-power.exponent)
        if times != -power.exponent or self.degree != 1 or len(self.lower_order) > 1:
            raise InputError(
                f"A power with exponent {power.exponent:g} is no tensor of whole order, so it "
                'cannot be stored as one. Set operator.name = "auto".'
            )
        matrix = self.tensor.entries()
        diagonal, rest = matrix.split()
        fixed = (rest.row_sums() == 0) & (power.coefficient == 0) & (diagonal > 0)
        rhs = power.coefficient.copy()
        rhs[fixed] = diagonal[fixed] * (self.rhs[fixed] / diagonal[fixed]) ** (times + 1)
        indices = matrix.indices[[0] * (times + 1) + [1]]
        tensor = SparseTensor(indices, matrix.values, matrix.size, matrix.size)
        rows = np.flatnonzero(~fixed & (self.rhs != 0))
        reward = SparseTensor(np.tile(rows, (times + 1, 1)), self.rhs[rows], len(rhs), len(rhs))
        return Equation(tensor, rhs, (reward,) if len(rows) else ())
