"""Changes of units. They are by powers of two, which round nothing."""

from __future__ import annotations

import numpy as np
from attrs import define, evolve, field
from scipy import sparse

from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import LinearSolve, Matrix, as_csr
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._algebra.stencil import AnyStencil, spans_a_grid
from tensorbell._base.arrays import Indices, Vector, largest, least

_SIMILAR = 0.01  # the least unknown over the largest, down to which one unit serves all
_DROWNED = 1e-9  # below this share of the largest, an iterative solve leaves an unknown as noise
_WIDEST_SHIFT = 2200  # a shift by this many bits takes any double to 0 or to infinity


def binary_exponents(values: Vector) -> Indices:
    """The e with `2^(e-1) <= |value| < 2^e`, and 0 for a value of 0.

    Parameters
    ----------
    values : ndarray
        Finite numbers.
    """
    return np.frexp(values)[1].astype(np.intp)


def times_power_of_two(values: Vector | float, exponents: Indices) -> Vector:
    """`values * 2**exponents`, which is 0 or infinite where that is beyond a double.

    Parameters
    ----------
    values : ndarray or float
        Any numbers.
    exponents : ndarray of int
        Of any size.
    """
    bounded = np.clip(exponents, -_WIDEST_SHIFT, _WIDEST_SHIFT).astype(np.intc)
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(values, bounded), np.float64)


def rescaled_tensor(tensor: SparseTensor, rows: Indices, unknowns: Indices) -> SparseTensor:
    """A tensor in other units, without the entries that then underflow.

    Parameters
    ----------
    tensor : SparseTensor
        Of any order and height.
    rows : ndarray of int
        Row r is divided by `2**rows[r]`.
    unknowns : ndarray of int
        Unknown j is measured in units of `2**unknowns[j]`.
    """
    exponents = unknowns[tensor.indices[1:]].sum(axis=0) - rows[tensor.indices[0]]
    values = times_power_of_two(tensor.values, exponents)
    return evolve(tensor, values=values).select(values != 0)


def in_units_of(sizes: Vector, linear: LinearSolve) -> LinearSolve:
    """A linear solver that is accurate in each unknown, from one that is accurate in norm.

    Parameters
    ----------
    sizes : ndarray
        What each unknown's error is to be measured against. Unless all are positive and they
        differ widely, `linear` is returned as it is.
    linear : LinearSolve
        It is given the matrix in these units, with a diagonal near 1.
    """
    if not 0 < least(sizes) < _SIMILAR * largest(sizes):
        return linear
    return _Equilibrated(linear, times_power_of_two(1.0, binary_exponents(sizes)))


@define
class _Equilibrated:
    linear: LinearSolve
    units: Vector
    _last: tuple[Matrix, Matrix, Vector] | None = field(default=None, init=False)
    """A matrix, its scaled form and its rows' divisors: one object is factored only once."""

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector:
        if isinstance(matrix, AnyStencil) and not self._is_worth_scaling(matrix):
            return self.linear(matrix, rhs, rtol)
        if self._last is None or self._last[0] is not matrix:
            entries = as_csr(matrix) if isinstance(matrix, AnyStencil) else matrix
            self._last = (matrix, *_equilibrate(entries, self.units))
        _, scaled, divisors = self._last
        return self.units * self.linear(scaled, rhs / divisors, rtol)

    def _is_worth_scaling(self, stencil: AnyStencil) -> bool:
        """Scaling loses a stencil's exact row sums, and in one variable its solves are exact."""
        return spans_a_grid(stencil) and least(self.units) < _DROWNED * largest(self.units)


def _equilibrate(
    matrix: sparse.csr_array | Vector | ImplicitMatrix, units: Vector
) -> tuple[Matrix, Vector]:
    """The matrix in these units of its unknowns, and what its rows were divided by."""
    if isinstance(matrix, ImplicitMatrix):  # a Krylov method scales the rows by itself
        return ImplicitMatrix(lambda x: matrix @ (units * x), matrix.shape), np.ones(len(units))
    divisors = times_power_of_two(1.0, binary_exponents(matrix.diagonal() * units))
    if isinstance(matrix, np.ndarray):
        return matrix * units / divisors[:, None], divisors
    data = matrix.data * units[matrix.indices] / np.repeat(divisors, np.diff(matrix.indptr))
    parts = data, matrix.indices.copy(), matrix.indptr.copy()
    return sparse.csr_array(parts, matrix.shape), divisors
