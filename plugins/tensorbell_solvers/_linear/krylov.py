"""Krylov solvers, for matrices whose factors would fill in."""

from collections.abc import Callable, Iterator

import numpy as np
from attrs import frozen
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

import tensorbell as tb
from tensorbell.toolkit import as_csr, largest, multiply


@frozen
class Krylov(tb.Options):
    """BiCGSTAB on the rows divided by their diagonal: large, well-mixed problems."""

    max_iterations: int = tb.option(5000, "Most iterations on one system.", least=1)

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a matrix that is not dense.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if isinstance(matrix, tb.ImplicitMatrix):
            yield 50, self
        elif isinstance(matrix, tb.WideStencil):
            yield 70, self
        elif not isinstance(matrix, np.ndarray):
            if not isinstance(matrix, tb.Stencil):
                yield 50, Krylov(max_iterations=40)
            yield (70 if isinstance(matrix, tb.Stencil) and len(matrix.offsets) >= 6 else 90), self

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Prepare to iterate on a matrix.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            What this solver returned for the matrix before, if any.
        """
        if isinstance(matrix, tb.ImplicitMatrix):
            # The diagonal is an estimate, whose sign proves nothing. Any scaling of rows is valid.
            sizes = np.abs(matrix.diagonal())
            sizes[sizes == 0] = largest(sizes) or 1.0
            return Iteration(matrix, sizes, self.max_iterations)
        return Iteration(as_csr(matrix), positive_diagonal(matrix), self.max_iterations)


def positive_diagonal(matrix: tb.Matrix) -> tb.Vector:
    diagonal = np.asarray(matrix.diagonal(), np.float64)
    if not diagonal.min() > 0:
        raise tb.LinearSolveError("The matrix is no M-matrix: its diagonal is not positive.")
    return diagonal


@frozen(eq=False)
class Iteration:
    """A matrix, and an optional approximation of its inverse."""

    matrix: tb.Matrix
    diagonal: tb.Vector
    limit: int
    inverse: Callable[[tb.Vector], tb.Vector] | None = None

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        scaled = rhs / self.diagonal
        if not (scale := largest(scaled)):
            return scaled
        scaled /= scale  # SciPy's tests for a breakdown are absolute
        system = self._operator(lambda x: multiply(self.matrix, x) / self.diagonal)
        inverse = self.inverse
        approximate = inverse and self._operator(lambda x: inverse(x * self.diagonal))
        with np.errstate(all="ignore"):
            solution, info = bicgstab(system, scaled, rtol=rtol, maxiter=self.limit, M=approximate)
            # Rounding can part BiCGSTAB's own residual from the true one.
            left = largest(system.matvec(solution) - scaled)
            sound = left <= max(10 * rtol, 1e-6) * np.linalg.norm(scaled)
            if info < 0 or (info == 0 and not sound):  # a breakdown, which GMRES cannot have
                cycles = 1 + self.limit // 10
                solution, info = gcrotmk(system, scaled, rtol=rtol, maxiter=cycles, M=approximate)
        if info or not np.isfinite(solution).all():
            raise tb.LinearSolveError(
                f"The Krylov iteration stalled after {self.limit} steps. Raise "
                'linear_solver.max_iterations, or use linear_solver.name = "sparse-lu".'
            )
        return np.asarray(solution * scale, np.float64)

    def _operator(self, product: Callable[[tb.Vector], tb.Vector]) -> "LinearOperator[np.float64]":
        size = len(self.diagonal)
        return LinearOperator((size, size), matvec=product, dtype=np.float64)
