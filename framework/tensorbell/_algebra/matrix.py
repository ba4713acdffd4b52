"""The matrices that linear solvers receive, and the few things that all of them can do."""

from __future__ import annotations

import functools
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import EPSILON, Vector

# A row sum below this share of the diagonal may be nothing but the rounding of the sum.
_ROW_SUM_ROUNDING = 16 * EPSILON


@frozen(eq=False)
class Stencil:
    """The matrix `(L x)[i] = slack[i] x[i] + Σ weights[k, i] (x[i] - x[i + offsets[k]])`.

    On a fine grid an assembled diagonal would round the row sums away, so the two stay apart and
    products are formed from differences. As a `TensorOperator` it has order 2.

    Parameters
    ----------
    offsets : tuple of int
        How far each neighbour's index is from the row's own. None is 0.
    weights : ndarray, shape (len(offsets), n)
        Nonnegative, and 0 where they would point outside the vector.
    slack : ndarray, shape (n,)
        The row sums; for a Markov chain, its killing rates.

    Examples
    --------
    >>> import numpy as np
    >>> import tensorbell as tb
    >>> weights = np.array([[0.0, 1.0, 1.0], [1.0, 1.0, 0.0]])
    >>> laplacian = tb.Stencil((-1, 1), weights, np.array([1.0, 0.0, 1.0]))
    >>> laplacian.tocsr().toarray().tolist()
    [[2.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 2.0]]
    """

    offsets: tuple[int, ...]
    weights: Vector
    slack: Vector

    @property
    def order(self) -> int:
        """2, the order of a matrix."""
        return 2

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.slack)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.slack), len(self.slack)

    @property
    def width(self) -> int:
        """The farthest offset, but for those in the matrix's corners, which close a ring."""
        distances = [abs(offset) for offset in self.offsets if 2 * abs(offset) <= self.size]
        return max(distances, default=0)

    def apply(self, x: Vector) -> Vector:
        """The product with the vector `x`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        result = self.slack * x
        for k, offset in enumerate(self.offsets):
            rows, columns = overlap(offset)
            flow = x[rows] - x[columns]
            flow *= self.weights[k, rows]
            total = result[rows]  # a view: `result[rows] += flow` would copy it back as well
            total += flow
        return result

    def jacobian(self, x: Vector) -> Self:
        """The stencil itself, whatever `x` is.

        Parameters
        ----------
        x : ndarray, shape (n,)
            A value for each state.
        """
        return self

    def entries(self) -> SparseTensor:
        """The nonzero entries."""
        return SparseTensor.of(self.tocsr())

    def diagonal(self) -> Vector:
        """The diagonal entries."""
        return np.asarray(self.slack + self.weights.sum(axis=0), np.float64)

    def tocsr(self) -> sparse.csr_array[np.float64]:
        """The assembled matrix."""
        bands: list[Any] = [self.diagonal()]  # the stubs of SciPy take no list of arrays
        for offset, weight in zip(self.offsets, self.weights, strict=True):
            rows, _ = overlap(offset)
            bands.append(-weight[rows])
        offsets = [0, *self.offsets]
        return sparse.csr_array(sparse.diags_array(bands, offsets=offsets, shape=self.shape))


Matrix: TypeAlias = Stencil | sparse.csr_array | Vector | ImplicitMatrix
"""A square matrix. A CSR one may have unsorted and repeated columns."""


class LinearSolve(Protocol):
    """The configured linear solver as a function, which factors each matrix once."""

    def __call__(self, matrix: Matrix, rhs: Vector, rtol: float, /) -> Vector:
        """x with `matrix @ x = rhs`. An iterative method may leave `rtol` of the residual."""


@functools.lru_cache(maxsize=256)
def overlap(offset: int) -> tuple[slice, slice]:
    """Where a band of a matrix lies.

    Parameters
    ----------
    offset : int
        The column less the row. It is not 0.

    Returns
    -------
    rows, columns : slice
        The rows i for which `i + offset` exists, and those columns.
    """
    ahead = slice(abs(offset), None)
    behind = slice(None, -abs(offset))
    if offset > 0:
        return behind, ahead
    return ahead, behind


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
    if isinstance(matrix, Stencil | ImplicitMatrix):
        return matrix.tocsr()
    return sparse.csr_array(matrix)


def multiply(matrix: Matrix, x: Vector) -> Vector:
    """The product of a matrix and a vector.

    Parameters
    ----------
    matrix : Matrix
        In any of its forms.
    x : ndarray
        With an entry for each column.
    """
    if isinstance(matrix, Stencil):
        return matrix.apply(x)
    return np.asarray(matrix @ x, np.float64)


def subtract(left: Matrix, right: Matrix) -> Matrix:
    """`left - right`; a stencil minus a diagonal stays a stencil."""
    if isinstance(left, Stencil) and isinstance(right, Stencil) and not right.offsets:
        return evolve(left, slack=left.slack - right.slack)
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
    if isinstance(matrix, Stencil):
        return Stencil(matrix.offsets, matrix.weights, matrix.slack + diagonal)
    return subtract(matrix, diagonal_matrix(-diagonal))


def diagonal_matrix(diagonal: Vector) -> Stencil:
    """The matrix with this diagonal and nothing else."""
    return Stencil((), np.empty((0, len(diagonal))), diagonal)


def slack_of(matrix: Matrix) -> Vector:
    """The row sums of a Z-matrix, with those that are only rounding set to 0."""
    if isinstance(matrix, Stencil):
        return matrix.slack
    sums = multiply(matrix, np.ones(matrix.shape[1]))
    sums[np.abs(sums) <= _ROW_SUM_ROUNDING * np.abs(matrix.diagonal())] = 0
    return sums
