"""A matrix that is known only by its products with vectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from tensorbell._base.arrays import Indices, Vector
from tensorbell._base.errors import LinearSolveError

# With this many probes, even a row with a single neighbour all but surely has its diagonal
# estimated within a factor of four, which is enough to scale rows and to size rounding errors.
_PROBES = 24


class ImplicitMatrix:
    """A matrix without entries: what a linear solver gets when a Jacobian is a `LinearOperator`.

    SciPy's iterative solvers take it as it is. Asking for its entries raises `LinearSolveError`.

    Parameters
    ----------
    product : callable
        Gives the product with a vector.
    shape : tuple of int
        The numbers of rows and of columns.
    scale : ndarray, optional
        The positive sizes of the unknowns, if they differ. `diagonal` probes at these sizes.
    """

    dtype = np.dtype(np.float64)

    def __init__(
        self,
        product: Callable[[Vector], Vector],
        shape: tuple[int, int],
        scale: Vector | None = None,
    ) -> None:
        self.shape = shape
        self.scale = scale
        self._product = product
        self._diagonal: Vector | None = None

    def matvec(self, x: Vector) -> Vector:
        """The product with the vector `x`, as `matrix @ x` is.

        Parameters
        ----------
        x : ndarray
            With an entry for each column.
        """
        return self._product(np.ravel(x))

    def __matmul__(self, x: Vector) -> Vector:
        return self.matvec(x)

    def diagonal(self, states: Indices | None = None) -> Vector:
        """An estimate of the diagonal, from products with seeded vectors of random signs.

        Parameters
        ----------
        states : ndarray of int, optional
            The column of each row's diagonal entry, if the matrix is not square.
        """
        if states is not None:
            return self._estimate_diagonal(states)
        if self._diagonal is None:
            self._diagonal = self._estimate_diagonal(np.arange(self.shape[0]))
        return self._diagonal

    def assemble(self) -> Vector:
        """The matrix as a dense array, at the cost of one product for each column."""
        array = np.empty(self.shape)
        for column in range(self.shape[1]):
            unit = np.zeros(self.shape[1])
            unit[column] = 1
            array[:, column] = self._product(unit)
        return array

    def transposed(self) -> ImplicitMatrix:
        """The transpose, which only a subclass can know.

        Raises
        ------
        LinearSolveError
            Always, in this class.
        """
        raise LinearSolveError(
            "The Jacobian is known only by its products, so it has no transpose. Return a dense "
            "or sparse Jacobian."
        )

    def _estimate_diagonal(self, states: Indices) -> Vector:
        """The estimator of Bekas, Kokiopoulou and Saad."""
        random = np.random.default_rng(0)
        size = self.shape[1]
        scale = np.ones(size) if self.scale is None else self.scale
        total = np.zeros(self.shape[0])
        for _ in range(_PROBES):
            probe = np.where(random.integers(2, size=size, dtype=np.bool_), scale, -scale)
            total += self._product(probe) / probe[states]
        return total / _PROBES

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        """Raises `LinearSolveError`, since there are no entries.

        Parameters
        ----------
        *args, **kwargs
            Ignored.
        """
        raise LinearSolveError(
            "This linear solver needs the entries of a matrix, but the Jacobian is a "
            'LinearOperator. Use linear_solver.name = "auto" or "krylov", or return a dense or '
            "sparse Jacobian."
        )

    # The ways in which a solver that expects a dense or a CSR matrix asks for its entries.
    tocsr = tocsc = tocoo = toarray = __array__ = _refuse
    data = indices = indptr = nnz = property(_refuse)
