"""Iteration on the many small weights of a matrix, with the large ones as the preconditioner."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres

import tensorbell as tb
from tensorbell.toolkit import Mask, as_csr, largest, row_states
from tensorbell_solvers._linear.krylov import positive_diagonal
from tensorbell_solvers._linear.singular import superlu, without_zeros

_STRONG = 0.05  # of the diagonal: a link of this weight is factored with the band
_DENSE_ROW = 16  # no stencil has so many weak links in the mean row
_SMALL_SIZE = 100  # such a matrix is factored sooner than it is split
_WIDEST_BAND = 700  # a wider one fills in too far
_RESTART = 60
_FINEST_RTOL = 1e-14
_PRIORITY = 20


@frozen
class Splitting(tb.Options):
    """GMRES, preconditioned by the LU factors of all but the weak links: the rows of jumps.

    Parameters
    ----------
    max_iterations : int, default 600
        The maximum number of iterations on one system.
    """

    takes_wide: ClassVar[bool] = True

    max_iterations: int = tb.option(600, "Most iterations on one system.", least=1)

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a wide stencil whose rows are dense with weak links.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if not isinstance(matrix, tb.WideStencil) or matrix.size <= _SMALL_SIZE:
            return
        is_dense = matrix.links.nnz > _DENSE_ROW * matrix.size
        if is_dense and matrix.band.width <= _WIDEST_BAND:
            yield _PRIORITY, self

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Factor the band, the diagonal and the strong links.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with. Any but a `WideStencil` has only links.
        previous : Factor or None
            Not used.
        """
        diagonal = positive_diagonal(matrix)
        if isinstance(matrix, tb.WideStencil):
            local = matrix.band.with_row_sums(diagonal - matrix.band.weights.sum(axis=0)).tocsr()
            links = matrix.links
        else:
            local = sparse.csr_array(sparse.diags_array(diagonal))
            links = local - as_csr(matrix)
        rows = row_states(links.indptr.astype(np.intp))
        is_strong = links.data >= _STRONG * diagonal[rows]
        factors = superlu(without_zeros(local - _part(links, is_strong)), "MMD_AT_PLUS_A")
        weak = _part(links, ~is_strong) if is_strong.any() else links
        return _Split(factors, weak, self.max_iterations)


def _part(links: sparse.csr_array, is_kept: Mask) -> sparse.csr_array:
    (kept,) = is_kept.nonzero()
    parts = links.data[kept], links.indices[kept], kept.searchsorted(links.indptr)
    return sparse.csr_array(parts, links.shape)


@frozen(eq=False)
class _Split:
    """The matrix M - N, as the factors of M and the `weak` links N."""

    factors: SuperLU
    weak: sparse.csr_array
    limit: int

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        """Solve `x - M⁻¹ N x = M⁻¹ rhs`. Its rows are all of one size, however fine the grid."""
        local = np.asarray(self.factors.solve(rhs), np.float64)
        scale = largest(local)
        if scale == 0:
            return local

        def product(x: tb.Vector) -> tb.Vector:
            return np.asarray(x - self.factors.solve(self.weak @ x), np.float64)

        system = LinearOperator(self.weak.shape, matvec=product, dtype=np.float64)
        restart = min(_RESTART, self.limit)
        with np.errstate(all="ignore"):
            solution, info = gmres(
                system,
                local / scale,
                rtol=max(rtol, _FINEST_RTOL),
                restart=restart,
                maxiter=-(-self.limit // restart),
            )
        if info or not np.isfinite(solution).all():
            raise tb.LinearSolveError(
                f"The iteration on the weak links stalled after {self.limit} steps. Raise "
                'linear_solver.max_iterations, or use linear_solver.name = "sparse-lu".'
            )
        return np.asarray(solution * scale, np.float64)
