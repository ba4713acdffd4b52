"""Algebraic multigrid, by PyAMG."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
from attrs import define, frozen
from scipy import sparse
from scipy.sparse.linalg import SuperLU

import tensorbell as tb
from tensorbell.toolkit import as_csr, missing_extra
from tensorbell_solvers._linear.krylov import Iteration, positive_diagonal
from tensorbell_solvers._linear.singular import require_nonsingular, superlu, without_zeros


@frozen
class Multigrid(tb.Options):
    """Ruge-Stüben multigrid inside BiCGSTAB: two and three state variables. Needs `fast`."""

    max_iterations: int = tb.option(30, "Most iterations with a new hierarchy.", least=1)
    reuse_iterations: int = tb.option(
        6, "Most iterations with the last matrix's hierarchy.", least=0
    )

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a large, wide stencil, if PyAMG is installed.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if isinstance(matrix, tb.Stencil | tb.WideStencil):
            width = matrix.width
            if width > 100 and matrix.size > 4000 and find_spec("pyamg"):
                yield 30, self

    def factor(self, matrix: tb.Matrix, previous: tb.Factor | None) -> tb.Factor:
        """Prepare cycles for a matrix, on the previous hierarchy where that is allowed.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        previous : Factor or None
            What this solver returned for the matrix before, if any.
        """
        cycle = previous.cycle if isinstance(previous, _Cycles) and self.reuse_iterations else None
        return _Cycles(self, as_csr(matrix), positive_diagonal(matrix), cycle)


@define(eq=False)
class _Cycles:
    options: Multigrid
    matrix: sparse.csr_array
    diagonal: tb.Vector
    cycle: Callable[[tb.Vector], tb.Vector] | None
    is_own: bool = False

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        if self.cycle is not None and not self.is_own:
            try:
                return self._iterate(self.options.reuse_iterations, rhs, rtol)
            except tb.LinearSolveError:
                self.cycle = None  # the policy has changed too much for the old hierarchy
        if self.cycle is None:
            self.cycle, self.is_own = _hierarchy(self.matrix), True
        return self._iterate(self.options.max_iterations, rhs, rtol)

    def _iterate(self, limit: int, rhs: tb.Vector, rtol: float) -> tb.Vector:
        return Iteration(self.matrix, self.diagonal, limit, self.cycle).solve(rhs, rtol)


def _hierarchy(matrix: sparse.csr_array) -> Callable[[tb.Vector], tb.Vector]:
    """One V-cycle for `matrix`, as a function of the right side."""
    try:
        import pyamg
    except ImportError:
        raise missing_extra("fast", "The multigrid solver") from None
    tidy = without_zeros(matrix)
    require_nonsingular(tidy)

    def solve_coarsest(_: object, rhs: tb.Vector) -> tb.Vector:
        return np.asarray(coarsest.solve(rhs), np.float64)

    # Where drift dominates, direct interpolation needs several times the cycles, and its hierarchy
    # serves no other matrix. The classical one costs as little only on a five-point stencil.
    is_classical = tidy.nnz <= 5 * tidy.shape[0]
    with np.errstate(all="ignore"):
        levels = pyamg.ruge_stuben_solver(
            tidy,
            CF=("RS", {"second_pass": is_classical}),
            interpolation="classical" if is_classical else "direct",
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=300,
            coarse_solver=solve_coarsest,
        )
    coarsest: SuperLU = superlu(without_zeros(levels.levels[-1].A.tocsr()), "COLAMD")
    cycle = levels.aspreconditioner()
    return lambda rhs: np.asarray(cycle.matvec(rhs), np.float64)
