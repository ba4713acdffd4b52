"""LU factors of dense and of sparse matrices."""

from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

import tensorbell as tb
from tensorbell.toolkit import as_csr, require_memory
from tensorbell_solvers._linear.singular import SINGULAR, superlu, without_zeros


@frozen
class ExactFactor:
    """A `Factor` whose solves need no tolerance."""

    backsolve: Callable[[tb.Vector], object]

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        return np.asarray(self.backsolve(rhs), np.float64)


@frozen
class DenseLU:
    """LAPACK's LU, for dense or tiny matrices."""

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a dense or a small matrix.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if isinstance(matrix, np.ndarray) or matrix.shape[0] <= 100:
            yield 15, self
        elif isinstance(matrix, tb.ImplicitMatrix) and matrix.shape[0] <= 5000:
            yield 95, self

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Factor a matrix with LAPACK.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            What this solver returned for the matrix before, if any.
        """
        remedy = 'Use linear_solver.name = "auto".'
        require_memory(16.0 * matrix.shape[0] ** 2, "A dense LU factorisation", remedy)
        if isinstance(matrix, tb.ImplicitMatrix):
            matrix = matrix.assemble()
        array = matrix if isinstance(matrix, np.ndarray) else as_csr(matrix).toarray()
        # The transpose is dominant by columns, so LAPACK exchanges no rows and zeros stay exact.
        factors, pivots, info = lapack.dgetrf(array.T)
        if info:
            raise tb.LinearSolveError(SINGULAR)
        return ExactFactor(lambda rhs: lapack.dgetrs(factors, pivots, rhs, trans=1)[0])


@frozen
class SparseLU(tb.Options):
    """SuperLU. Exact, but its factors fill in on three variables and on random graphs."""

    takes_wide: ClassVar[bool] = True

    max_front: int | None = tb.option(
        None, "Give up if a breadth-first search meets more states than this at once.", least=1
    )

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a matrix whose factors should stay sparse.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if isinstance(matrix, tb.Stencil | tb.WideStencil):
            width = matrix.width
            if width <= 5000:
                yield (40 if width <= 700 else 80), self
        elif isinstance(matrix, sparse.csr_array):
            yield (40, self) if matrix.shape[0] <= 1000 else (80, SparseLU(max_front=5000))

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Factor a matrix with SuperLU.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            What this solver returned for the matrix before, if any.
        """
        tidy = without_zeros(as_csr(matrix))
        if self.max_front is not None and (front := _front(tidy)) > self.max_front:
            raise tb.LinearSolveError(
                f"The LU factors would fill in: a front of {front:,} states, over max_front = "
                f'{self.max_front:,}. Use linear_solver.name = "krylov".'
            )
        if isinstance(matrix, tb.Stencil | tb.WideStencil):
            return ExactFactor(superlu(tidy, "MMD_AT_PLUS_A").solve)
        return ExactFactor(superlu(tidy, "COLAMD").solve)


def _front(matrix: sparse.csr_array) -> int:
    """The band after renumbering, which estimates the largest dense block of the factors.

    States with very many neighbours are left out: they widen the band, but cause little fill.
    """
    graph = sparse.csr_array(abs(matrix) + abs(matrix.T))
    ordinary = np.flatnonzero(np.diff(graph.indptr) <= 20 * graph.nnz / graph.shape[0])
    graph = graph[ordinary][:, ordinary]
    position = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    rows, columns = graph.nonzero()
    return int(np.abs(position[rows] - position[columns]).max(initial=0))
