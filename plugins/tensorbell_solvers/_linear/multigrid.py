"""Algebraic multigrid, by PyAMG."""

import importlib.util
import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from attrs import define, frozen
from scipy import sparse
from scipy.sparse.linalg import SuperLU

import tensorbell as tb
from tensorbell.toolkit import Cost, Watch, as_csr, missing_extra, stored_entries, unwatched
from tensorbell_solvers._linear.krylov import Iteration, conversion_cost, positive_diagonal
from tensorbell_solvers._linear.singular import require_nonsingular, superlu, without_zeros
from tensorbell_solvers._linear.structure import is_mostly_two_way, spread

_SMALL = 4000  # rows: so few are factored sooner than PyAMG is imported
_MOST_SPREAD = 2500  # a grid in three variables has a third of it
_EXPECTED_STEPS = 2.5

find_spec = cache(importlib.util.find_spec)  # each search reads the disk


@frozen
class Multigrid(tb.Options):
    """Ruge-Stüben multigrid inside BiCGSTAB: two and three state variables. Needs `fast`."""

    max_iterations: int = tb.option(30, "Most iterations with a new hierarchy.", least=1)
    reuse_iterations: int = tb.option(
        6, "Most iterations with the last matrix's hierarchy.", least=0
    )

    def bids(self, matrix: tb.Matrix) -> Iterator[tuple[float, tb.LinearSolver]]:
        """Offer `auto` a priority for a large sparse matrix, if PyAMG is installed.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        """
        if isinstance(matrix, np.ndarray | tb.ImplicitMatrix) or matrix.shape[0] <= _SMALL:
            return
        if find_spec("pyamg"):
            is_grid = isinstance(matrix, tb.Stencil | tb.WideStencil) and matrix.width > 100
            yield (30 if is_grid else 85), self

    def cost(self, matrix: tb.Matrix, is_thorough: bool) -> Cost:
        """Estimate an iteration for `auto`, and a share of a hierarchy, which is often reused.

        Parameters
        ----------
        matrix : Matrix
            The matrix to solve with.
        is_thorough : bool
            Whether the estimate may search the matrix's graph.
        """
        entries = stored_entries(matrix)
        per_entry = 150
        if is_thorough and isinstance(matrix, sparse.csr_array):
            grid_like = min(matrix.shape[0] / 32, _MOST_SPREAD)
            if spread(matrix, grid_like) > grid_like:
                return Cost(math.inf, 0)  # the coarse levels of a random graph are dense
            if not is_mostly_two_way(matrix):
                per_entry = 1500  # a hierarchy of transport converges slowly, and serves once
        setup = conversion_cost(matrix) + 2e6 + per_entry * entries
        return Cost(setup, 4e5 + 32 * entries, _EXPECTED_STEPS)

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
        return self.iterate(rhs, rtol, unwatched)

    def iterate(self, rhs: tb.Vector, rtol: float, watch: Watch) -> tb.Vector:
        if self.cycle is not None and not self.is_own:
            try:
                return self._iteration(self.options.reuse_iterations).solve(rhs, rtol)
            except tb.LinearSolveError:
                self.cycle = None  # the policy has changed too much for the old hierarchy
        if self.cycle is None:
            self.cycle = _hierarchy(self.matrix)
            self.is_own = True
        return self._iteration(self.options.max_iterations).iterate(rhs, rtol, watch)

    def _iteration(self, limit: int) -> Iteration:
        return Iteration(self.matrix, self.diagonal, limit, self.cycle)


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
