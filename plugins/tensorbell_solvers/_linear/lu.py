"""LU factors of dense and of sparse matrices."""

import math
from collections.abc import Callable, Iterator
from typing import ClassVar, Literal

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.linalg import lapack

import tensorbell as tb
from tensorbell.toolkit import Cost, as_csr, require_memory, stored_entries
from tensorbell_solvers._linear.singular import SINGULAR, superlu, without_zeros
from tensorbell_solvers._linear.structure import front_and_core

TINY = 100  # rows: with so few, an estimate would take as long as the solve
_LARGEST_DENSE = 5000
_WIDEST_FRONT = 5000  # beyond it, elimination takes minutes
_MOST_COLUMN_PAIRS = 2000  # for each state. Minimum degree is slow in proportion to these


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
        if isinstance(matrix, np.ndarray) or matrix.shape[0] <= TINY:
            yield 15, self
        elif matrix.shape[0] <= _LARGEST_DENSE:
            yield 95, self

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost | None:
        """Estimate LAPACK's work for `auto`. None for a tiny matrix, or one without entries.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        size = matrix.shape[0]
        if size <= TINY or isinstance(matrix, tb.ImplicitMatrix):
            return None
        return Cost(5e4 + 8 * size**2 + 0.02 * size**3, 0.6 * size**2)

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
            if width <= _WIDEST_FRONT:
                yield (40 if width <= 700 else 80), self
        elif isinstance(matrix, sparse.csr_array):
            yield (40 if matrix.shape[0] <= 1000 else 80), self

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost:
        """Estimate SuperLU's work for `auto`, from the largest dense block of the factors.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        size = matrix.shape[0]
        entries = stored_entries(matrix)
        is_stencil = isinstance(matrix, tb.Stencil)
        front = core = 0.0
        if isinstance(matrix, tb.Stencil):
            front = matrix.width
            core = size
        elif is_thorough:
            front, core = front_and_core(as_csr(matrix))
        if front > _WIDEST_FRONT:
            return Cost(math.inf, 0)
        # Nested dissection of a grid, or else dense elimination of all that is not a tree.
        dense = min(3.5 * front**3, 0.3 * core**3, 0.1 * size**3)
        rows = size * (200 + 150 * math.sqrt(front))
        substitution = 1e4 + 2 * entries + rows / 30 + dense / 200
        return Cost(4e5 + 50 * entries + rows + dense, substitution, varies=not is_stencil)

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
        if self.max_front is not None and (front := front_and_core(tidy)[0]) > self.max_front:
            raise tb.LinearSolveError(
                f"The LU factors would fill in: a front of {front:,} states, over max_front = "
                f'{self.max_front:,}. Use linear_solver.name = "krylov".'
            )
        return ExactFactor(superlu(tidy, _ordering(tidy)).solve)


def _ordering(matrix: sparse.csr_array) -> Literal["COLAMD", "MMD_AT_PLUS_A"]:
    """Minimum degree leaves half the fill, but COLAMD sets states with many neighbours aside."""
    size = matrix.shape[0]
    degrees = np.maximum(np.bincount(matrix.indices, minlength=size), np.diff(matrix.indptr))
    return "COLAMD" if degrees @ degrees > _MOST_COLUMN_PAIRS * size else "MMD_AT_PLUS_A"
