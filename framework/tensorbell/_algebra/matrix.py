"""The matrices that linear solvers receive, and the few things that all of them can do."""

from __future__ import annotations

from typing import Protocol, TypeAlias

import numpy as np
from attrs import evolve
from scipy import sparse

from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.stencil import AnyStencil, Stencil, WideStencil
from tensorbell._base.arrays import EPSILON, Vector

ROW_SUM_ROUNDING = 16 * EPSILON
"""A row sum below this share of the diagonal may be nothing but the rounding of the sum."""


Matrix: TypeAlias = Stencil | WideStencil | sparse.csr_array | Vector | ImplicitMatrix
"""A square matrix. A CSR one may have unsorted and repeated columns."""


class LinearSolve(Protocol):
    """The configured linear solver as a function, which factors each matrix once."""

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector:
        """x with `matrix @ x = rhs`. An iterative method may leave `rtol` of the residual."""


def as_csr(matrix: Matrix) -> sparse.csr_array[np.float64]:
    """A matrix in CSR form.

    Parameters
    ----------
    matrix : Matrix
        It is returned as it is, not copied, if it has that form already.

    Raises
    ------
    LinearSolveError
        If it is an `ImplicitMatrix`, which has no entries.
    """
    if isinstance(matrix, sparse.csr_array):
        return matrix
    if isinstance(matrix, AnyStencil | ImplicitMatrix):
        return matrix.tocsr()
    return sparse.csr_array(matrix)


def stored_entries(matrix: Matrix) -> int:
    """How many numbers a product with the matrix reads from it.

    Parameters
    ----------
    matrix : Matrix
        One that is dense or implicit counts as full.
    """
    if isinstance(matrix, sparse.csr_array):
        return len(matrix.data)
    if isinstance(matrix, Stencil):
        return matrix.size + matrix.weights.size
    if isinstance(matrix, WideStencil):
        return stored_entries(matrix.band) + stored_entries(matrix.links)
    return int(matrix.shape[0]) ** 2


def multiply(matrix: Matrix, x: Vector) -> Vector:
    """The product of a matrix and a vector.

    Parameters
    ----------
    matrix : Matrix
        In any of its forms.
    x : ndarray
        With an entry for each column.
    """
    if isinstance(matrix, AnyStencil):
        return matrix.apply(x)
    return np.asarray(matrix @ x, np.float64)


def subtract(left: Matrix, right: Matrix) -> Matrix:
    """`left - right`; a stencil minus a diagonal stays a stencil."""
    if isinstance(right, Stencil) and not right.offsets:
        if isinstance(left, Stencil):  # a subclass stays one
            return evolve(left, slack=left.slack - right.slack)
        if isinstance(left, WideStencil):
            return left.with_row_sums(left.slack - right.slack)
    for matrix in (left, right):
        if isinstance(matrix, ImplicitMatrix):
            return ImplicitMatrix(
                lambda x: multiply(left, x) - multiply(right, x), matrix.shape, matrix.scale
            )
    if not isinstance(left, np.ndarray):
        return sparse.csr_array(as_csr(left) - as_csr(right))
    if not isinstance(right, np.ndarray):
        return left - as_csr(right).toarray()
    return left - right


def plus_diagonal(matrix: Matrix, diagonal: Vector) -> Matrix:
    """A matrix with something added to its diagonal. A stencil stays a stencil.

    Parameters
    ----------
    matrix : Matrix
        It is not changed.
    diagonal : ndarray
        With an entry for each row.
    """
    if isinstance(matrix, AnyStencil):
        return matrix.with_row_sums(matrix.slack + diagonal)
    return subtract(matrix, diagonal_matrix(-diagonal))


def diagonal_matrix(diagonal: Vector) -> Stencil:
    """The matrix with this diagonal and nothing else."""
    return Stencil((), np.empty((0, len(diagonal))), diagonal)


def slack_of(matrix: Matrix) -> Vector:
    """The row sums of a Z-matrix, with those that are only rounding set to 0."""
    if isinstance(matrix, AnyStencil):
        return matrix.slack
    sums = multiply(matrix, np.ones(matrix.shape[1]))
    sums[np.abs(sums) <= ROW_SUM_ROUNDING * np.abs(matrix.diagonal())] = 0
    return sums
